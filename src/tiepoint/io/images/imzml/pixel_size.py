"""The pixel size, which the scan settings state in several ways."""

import math

from tiepoint.errors import warn
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import Length, length_unit
from tiepoint.io.images.imzml.index import Index, Terms

COUNT = {"y": "IMS:1000043", "x": "IMS:1000042"}
_EXTENT = {"y": "IMS:1000045", "x": "IMS:1000044"}
_SIZE = {"y": "IMS:1000047", "x": "IMS:1000046"}
_UNITS = {
    "UO:0000008": "meter",
    "UO:0000015": "centimeter",
    "UO:0000016": "millimeter",
    "UO:0000017": "micrometer",
    "UO:0000018": "nanometer",
    "UO:0000080": "square meter",
    "UO:0000081": "square centimeter",
    "UO:0000082": "square millimeter",
}
# Two statements of the pixel size agree within this share, as files round them.
_SIZE_TOLERANCE = 0.05


def pixel_sizes(index: Index) -> dict[str, Length]:
    """By axis letter; empty if the file does not know them."""
    terms = index.terms
    rivals = {tuple(_number(each, _SIZE[a]) for a in "yx") for each in index.scan_settings}
    if len(rivals - {(None, None)}) > 1:
        warn("The file's scan settings give several pixel sizes, and the last is used. Check it.")
    given = [_SIZE[a] for a in "yx" if _number(terms, _SIZE[a])]
    # Cardinal writes the step between indices in place of a size.
    if given and all(_number(terms, each) == 1 and not _unit(terms, each) for each in given):
        return {}
    stated = {a: size for a in "yx" if (size := _length(terms, _SIZE[a]))}
    derived = {
        a: (extent[0] / count, extent[1])
        for a in "yx"
        if (extent := _length(terms, _EXTENT[a])) and (count := _number(terms, COUNT[a]))
    }
    if "x" in stated:
        return _reconciled(terms, stated, derived if len(derived) == 2 else {})
    if given and not stated:
        warn(f"The pixel size is given in {_unit(terms, given[0])!r}, which is no length. Set it.")
        return {}
    is_count = not _unit(terms, _EXTENT["x"]) and all(size == 1 for size, _ in derived.values())
    return derived | stated if len(derived) == 2 and not is_count else {}


def _reconciled(
    terms: Terms, stated: dict[str, Length], derived: dict[str, Length]
) -> dict[str, Length]:
    """The first version of the format called the term for x "pixel size", and meant an area."""
    value, unit = stated["x"]
    side = dict.fromkeys("yx", (math.sqrt(value), unit))
    word = _unit(terms, _SIZE["x"])
    is_area = word.startswith("square ")
    if derived:
        height, width = (size * conversion(own, unit) for size, own in derived.values())
        fits_length = math.isclose(value, width, rel_tol=_SIZE_TOLERANCE)
        if fits_length and not is_area:
            return derived | stated
        if math.isclose(value, height * width, rel_tol=_SIZE_TOLERANCE):
            is_same = "y" not in stated or stated["y"] == stated["x"]
            return derived if is_same else stated
    if is_area:
        return side
    if "y" in stated:
        return stated
    if terms[_SIZE["x"]].get("name", "").strip().lower() != "pixel size":
        return dict.fromkeys("yx", stated["x"])
    sizes = dict.fromkeys("yx", stated["x"]) if word else side
    warn(
        f"The file's pixel size of {value:g} may be a length or, as in early imzML, an area. "
        f"Pixels are taken to be {sizes['x'][0]:g} {unit} wide. Correct that if it is wrong."
    )
    return sizes


def _number(terms: Terms, accession: str) -> float | None:
    """The term for y once held the image's shape in words."""
    try:
        number = float(terms[accession]["value"].replace(",", "."))
    except (KeyError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _unit(terms: Terms, accession: str) -> str:
    """The name comes first, as some files give micrometers the accession of centimeters."""
    term = terms.get(accession, {})
    code = term.get("unitAccession", "")
    return term.get("unitName", "").strip() or _UNITS.get(code, code)


def _length(terms: Terms, accession: str) -> Length | None:
    word = _unit(terms, accession).removeprefix("square ")
    unit = (length_unit(word) or length_unit(word.lower())) if word else "um"
    number = _number(terms, accession)
    return (number, unit) if number and unit else None
