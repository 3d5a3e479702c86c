"""Mass-spectrometry images."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.image import Image
from tiepoint.io.images.common import Length, length_unit, plain_grid
from tiepoint.io.reading import library

_COUNT, _EXTENT = ({"x": f"IMS:100004{n}", "y": f"IMS:100004{n + 1}"} for n in (2, 4))
_SIZE = {"x": "IMS:1000046", "y": "IMS:1000047"}
_ZLIB = "MS:1000574"
_MOST_PIXELS = 10**9  # Positions that span more pixels than this come from a damaged file.
# Two statements of the pixel size agree within this share, as files round them.
_SIZE_TOLERANCE = 0.05


def read_image(path: Path, mz: tuple[float, float] | None) -> Image:
    if mz is not None and not (np.shape(mz) == (2,) and mz[0] <= mz[1]):
        raise RegistrationError(f"mz must be (low, high), not {mz!r}.")
    spectra = next(
        (p for p in path.parent.iterdir() if p.stem == path.stem and p.suffix.lower() == ".ibd"),
        None,
    )
    if spectra is None:
        raise RegistrationError(f"its spectra are missing. Put {path.stem}.ibd beside it.")
    module = library("pyimzml.ImzMLParser", "Reading imzML")
    with path.open("rb") as xml, spectra.open("rb") as binary, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It remarks on every term that is spelt differently.
        parser = module.ImzMLParser(xml, ibd_file=binary, parse_lib="ElementTree")
        terms = {term.get("accession"): term for term in parser.root.findall(".//{*}cvParam")}
        if _ZLIB in terms:
            raise RegistrationError("its spectra are compressed. Export it without compression.")
        sums = [_summed(parser, index, mz) for index in range(len(parser.coordinates))]
    places = np.array(parser.coordinates)[:, ::-1]
    places -= np.minimum(places.min(axis=0), 1)
    stated = [1, *(int(terms[_COUNT[a]].get("value")) if _COUNT[a] in terms else 1 for a in "yx")]
    shape = np.maximum(places.max(axis=0) + 1, stated)
    if math.prod(shape.tolist()) > _MOST_PIXELS:
        raise RegistrationError(
            f"its positions span {shape.tolist()} pixels, which cannot be right."
        )
    data = np.zeros(shape)
    data[tuple(places.T)] = sums
    if mz is not None and not data.any():
        warn(f"There is no signal from m/z {mz[0]:g} to {mz[1]:g}. Choose another window.")
    grid = plain_grid(dict(zip("yx", shape[1:].tolist(), strict=True)), _pixel_sizes(terms), {})
    name = "total ion current" if mz is None else f"m/z {mz[0]:g} to {mz[1]:g}"
    data = data[0] if len(data) == 1 else data
    return Image(data, grid, axes="zyx"[-data.ndim :], channel_names=[name])


def _summed(parser: Any, index: int, mz: tuple[float, float] | None) -> float:
    masses, counts = parser.getspectrum(index)
    if len(counts) != parser.intensityLengths[index]:
        raise RegistrationError("its .ibd file is cut short. Copy it again.")
    if mz is not None:
        counts = counts[(masses >= mz[0]) & (masses <= mz[1])]
    return float(counts.sum(dtype=np.float64))


def _pixel_sizes(terms: dict[str, Any]) -> dict[str, Length]:
    def length(accession: str) -> Length | None:
        term = terms.get(accession)
        if term is None or not float(term.get("value") or 0):
            return None
        return float(term.get("value")), length_unit(term.get("unitName")) or "um"

    stated = {axis: size for axis in "yx" if (size := length(_SIZE[axis]))}
    if len(stated) == 2:
        return stated
    # In the first version of the format, the term for x meant the pixel's area.
    extents = {a: (e, c) for a in "yx" if (e := length(_EXTENT[a])) and (c := length(_COUNT[a]))}
    derived = {axis: (extent[0] / count[0], extent[1]) for axis, (extent, count) in extents.items()}
    if len(derived) == 2:
        is_area = "x" in stated and math.isclose(
            stated["x"][0], derived["x"][0] * derived["y"][0], rel_tol=_SIZE_TOLERANCE
        )
        agrees = "x" not in stated or math.isclose(
            stated["x"][0], derived["x"][0], rel_tol=_SIZE_TOLERANCE
        )
        if is_area or agrees:
            return derived if is_area else derived | stated
    return dict.fromkeys("yx", stated["x"]) if "x" in stated else {}
