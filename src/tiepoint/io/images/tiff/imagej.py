"""ImageJ's description of an image, read as its own `FileOpener` reads it."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import warn
from tiepoint.io.images.common import Length, length_unit
from tiepoint.io.images.tiff import resolution
from tiepoint.io.images.tiff.calibration import Calibration, number, ramp_colour, seconds

_SIGNED_16_BIT = [-32768, 1]  # ImageJ stores signed pixels as unsigned ones with this line.
_NO_FUNCTION = 20
_POLYNOMIALS = range(4)
# ImageJ's other calibration functions by their numbers, with how many coefficients they take.
_CURVES: dict[int, tuple[int, Callable[..., Any]]] = {
    4: (2, lambda x, a, b: a * np.exp(b * x)),
    5: (2, lambda x, a, b: a * x**b),
    7: (4, lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b)),
    11: (3, lambda x, a, b, c: a * np.exp(-b * x) + c),
    13: (3, lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c),
}


def calibration(page: Any, notes: dict[str, Any], letters: str, labels: bool) -> Calibration:
    """`letters` are the image's spatial axes, in array order."""
    notes = {
        key: _unescaped(value) if key.endswith("unit") else value for key, value in notes.items()
    }
    sizes = _sizes(page, notes)
    raw = {letter: number(notes.get(f"{letter}origin")) or 0.0 for letter in letters}
    origins: dict[str, Length] = {}
    for letter, origin in raw.items():
        size, unit = sizes.get(letter, sizes.get("x", (1, None)))
        origins[letter] = -origin * size, unit
    more = {}
    if any(f"{letter}origin" in notes for letter in letters):
        more["space"] = {"imagej_origin": list(raw.values())}
    values = _values(notes, page.dtype, labels) if page.samplesperpixel == 1 else None
    names, tables = notes.get("Labels"), notes.get("LUTs", [])
    return Calibration(
        sizes,
        origins,
        names=[str(each) for each in names[: notes.get("channels", 0)]]
        if isinstance(names, list)
        else (),
        colours=[ramp_colour(each.T) for each in np.reshape(tables, (-1, 3, 256))],
        ranges=_ranges(notes, values),
        time_step=seconds(notes.get("finterval"), notes.get("tunit") or "s"),
        values=values,
        more=more,
    )


def _unescaped(text: object) -> str:
    """The description is a Java properties file, which is ASCII."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(text))


def _sizes(page: Any, notes: dict[str, Any]) -> dict[str, Length]:
    word, code = notes.get("unit"), resolution.unit_code(page)
    unit, spacing = length_unit(word), abs(number(notes.get("spacing")) or 0)
    if unit in ("inch", "inches") or (not word and code != resolution.NO_UNIT):
        sizes = resolution.from_tags(page, resolution.INCH if unit else None)
        if sizes and unit and spacing:
            sizes["z"] = spacing, length_unit(notes.get("zunit")) or unit
        return sizes if sizes or unit or not spacing else {"z": (spacing, None)}
    plain = resolution.pixel_sizes(page)
    if word == "um" and code == resolution.CENTIMETRE:
        plain = {letter: size * resolution.MICRONS[code] for letter, size in plain.items()}
    if word and not unit and word.lower() not in ("pixel", "pixels", "px"):
        warn(f"The file's unit, {word!r}, is no length, so its pixel size has no unit here.")
    if "x" not in plain:
        unit = None
    plain["z"] = spacing or 1  # ImageJ leaves out a spacing of 1.
    return {
        letter: (size, unit and (length_unit(notes.get(f"{letter}unit")) or unit))
        for letter, size in plain.items()
    }


def _values(notes: dict[str, Any], dtype: np.dtype[Any], labels: bool) -> NDArray[Any] | None:
    function = notes.get("cf", _NO_FUNCTION)
    if function == _NO_FUNCTION or dtype.name not in ("uint8", "uint16"):
        return None
    terms = [term for n in range(5) if (term := number(notes.get(f"c{n}"))) is not None]
    stored = np.arange(np.iinfo(dtype).max + 1.0)
    if function == 0 and terms == _SIGNED_16_BIT:
        return (stored + terms[0]).astype(np.int16)
    if labels or (function == 0 and terms == [0, 1]):
        return None
    if function in _POLYNOMIALS and len(terms) >= function + 2:
        values = np.polynomial.polynomial.polyval(stored, terms[: function + 2])
    elif function in _CURVES and len(terms) == _CURVES[function][0]:
        with np.errstate(all="ignore"):
            values = _CURVES[function][1](stored, *terms)
    else:
        warn(
            f"ImageJ calibrates this file's values with its function number {function}, which "
            "Tiepoint does not apply. The stored values are read. For calibrated ones, convert "
            "the image to 32-bit in ImageJ."
        )
        return None
    with np.errstate(over="ignore"):
        return (np.maximum(values, 0) if notes.get("zeroclip") else values).astype(np.float32)


def _ranges(notes: dict[str, Any], values: NDArray[Any] | None) -> list[tuple[float, float] | None]:
    """ImageJ states them in stored values."""
    ends = notes.get("Ranges") or [number(notes.get(end)) or 0 for end in ("min", "max")]
    pairs = np.array(ends[: len(ends) // 2 * 2], float).reshape(-1, 2)
    if values is not None:
        pairs = np.sort(values[np.nan_to_num(pairs).clip(0, len(values) - 1).round().astype(int)])
    return [
        (low, high) if -np.inf < low < high < np.inf else None
        for low, high in pairs.astype(float).tolist()
    ]
