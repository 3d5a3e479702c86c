"""Mass-spectrometry images."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, counted, warn
from tiepoint.geometry.image import Details, Image
from tiepoint.io.images.common import plain_grid, unchanged
from tiepoint.io.images.imzml.binary import find_binary, read_array, require_sound
from tiepoint.io.images.imzml.index import Index, Spectrum, read_index, whole_number
from tiepoint.io.images.imzml.pixel_size import COUNT, pixel_sizes

_MOST_PIXELS = 10**9  # Positions that span more pixels than this come from a damaged file.


def read_image(path: Path, mz: tuple[float, float] | None) -> Image:
    if mz is not None and not (np.shape(mz) == (2,) and mz[0] <= mz[1]):
        raise RegistrationError(f"mz must be (low, high), not {mz!r}.")
    binary, index = find_binary(path), read_index(path)
    require_sound(binary, index)
    spectra = _with_positions(index.spectra)
    places = np.array([spectrum.place for spectrum in spectra])
    places -= np.minimum(places.min(axis=0), 1)
    shape = _shape(places, index)
    pixels, owners, repeats = np.unique(
        np.ravel_multi_index(tuple(places.T), shape), return_inverse=True, return_counts=True
    )
    data = np.zeros(shape)
    data.flat[pixels] = np.bincount(owners, list(_sums(binary, spectra, mz))) / repeats
    if repeated := int(np.count_nonzero(repeats > 1)):
        warn(
            f"The file has repeated spectra at {counted(repeated, 'position')}, where their mean "
            "is shown. If it holds several regions or scan modes, export each by itself."
        )
    if empty := shape[0] - len(np.unique(places[:, 0])):
        warn(f"The file has no spectra in {empty} of its {shape[0]} planes, which are left at 0.")
    if mz is not None and not data.any():
        warn(f"There is no signal from m/z {mz[0]:g} to {mz[1]:g}. Choose another window.")
    grid = plain_grid(dict(zip("yx", shape[1:], strict=True)), pixel_sizes(index), {})
    name = "total ion current" if mz is None else f"m/z {mz[0]:g} to {mz[1]:g}"
    data = data[0] if len(data) == 1 else data
    # The release showed the last of repeated spectra, and took compressed bytes for numbers.
    has_changed = repeated or any(spectrum.intensities.compression for spectrum in spectra)
    details = Details(earlier_layout=unchanged if has_changed else None)
    return Image(data, grid, axes="zyx"[-data.ndim :], channel_names=[name], details=details)


def _with_positions(spectra: list[Spectrum]) -> list[Spectrum]:
    placed = [spectrum for spectrum in spectra if spectrum.place]
    if not placed:
        raise RegistrationError("its spectra have no x and y positions. Export it as an image.")
    if missing := len(spectra) - len(placed):
        warn(
            f"The position is missing for {missing} of {len(spectra)} spectra, which are left out."
        )
    return placed


def _shape(places: np.ndarray, index: Index) -> tuple[int, ...]:
    counts = [index.terms.get(COUNT[axis], {}) for axis in "yx"]
    stated = [1, *(whole_number(term) if term.get("value") else 1 for term in counts)]
    shape = np.maximum(places.max(axis=0) + 1, stated).tolist()
    if math.prod(shape) > _MOST_PIXELS:
        raise RegistrationError(
            f"its positions span {shape} pixels, which cannot be right. Export it with positions "
            "that count pixels."
        )
    return tuple(shape)


def _sums(binary: Path, spectra: list[Spectrum], mz: tuple[float, float] | None) -> Iterator[float]:
    known, inside = None, np.empty(0, bool)  # Continuous spectra share their m/z values.
    with binary.open("rb") as file:
        for spectrum in spectra:
            intensities = read_array(file, spectrum.intensities)
            if mz is not None:
                if spectrum.masses != known:
                    known, masses = spectrum.masses, read_array(file, spectrum.masses)
                    inside = (masses >= mz[0]) & (masses <= mz[1])
                if len(inside) != len(intensities):
                    raise RegistrationError(
                        f"a spectrum has {len(inside)} m/z values, but {len(intensities)} "
                        "intensities. Export it again."
                    )
                intensities = intensities[inside]
            yield float(intensities.sum(dtype=np.float64))
