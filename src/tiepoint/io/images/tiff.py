"""Reading OME-TIFF, ImageJ TIFF, slides and plain TIFF."""

import re
import threading
import weakref
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.image import Details, Image, as_sliceable
from tiepoint.io.images import ome_tiff
from tiepoint.io.images.common import LAZY_FROM_BYTES, Length, arranged, length_unit, plain_grid
from tiepoint.io.reading import library

# The resolutions that programs write by default or for printing. They are no pixel size.
_PRINT_DPI = [25.4, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 720, 1200]
_FINEST_DPI = 2400  # Up to this, a resolution in inches is taken to be meant for printing.
_OTHER_LOOKS: dict[int, str] = {
    tifffile.PHOTOMETRIC.MINISWHITE: "shows zero as white",
    tifffile.PHOTOMETRIC.SEPARATED: "holds inks (CMYK)",
}
_MICRONS = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}  # In each ResolutionUnit.
_TILED_LAZY_FROM_BYTES = 2**20  # Tiles are cheap to read one by one, so such a file is lazy sooner.
# Pixels. Larger lazy chunks make a smaller graph, but each takes longer to read.
_CHUNK_SIDE = 2048


def read_image(path: Path, series: int | str | None = None, *, lazy: bool | None = None) -> Image:
    with _opened(path) as file:
        number = _series_number(file, series)
        chosen = file.series[number]
        axes = _letters(chosen.axes, chosen.shape)
        if (look := _OTHER_LOOKS.get(chosen.keyframe.photometric)) and chosen.dtype != bool:
            warn(f"The file {look}. Its values are read as they are, so it will look different.")
        if file.is_ome:
            found = ome_tiff.calibration(file.ome_metadata or "", number)
        elif file.is_imagej:
            found = _from_imagej(chosen.keyframe, file.imagej_metadata or {})
        else:
            found = ome_tiff.Calibration(_from_tags(chosen.keyframe))
        if lazy is None:
            least = _TILED_LAZY_FROM_BYTES if chosen.keyframe.is_tiled else LAZY_FROM_BYTES
            lazy = chosen.is_pyramidal or chosen.nbytes > least
        if lazy:
            levels = [
                as_sliceable(_Level(path, number, n, level))
                for n, level in enumerate(chosen.levels)
            ]
        else:
            levels = [chosen.asarray()]
    shape = dict(zip(axes, levels[0].shape, strict=True))
    if found.axes and all(size == 1 or axis in found.axes for axis, size in shape.items()):
        levels, axes = [arranged(level, axes, found.axes) for level in levels], found.axes
        shape = dict(zip(axes, levels[0].shape, strict=True))
    if found.axes and "z" not in found.sizes:
        shape.pop("z", None)
    grid = plain_grid(shape, found.sizes, found.origins)
    shapes = [[level.shape[axes.index(a)] for a in "zyx"[-grid.ndim :]] for level in levels]
    return Image(
        levels if len(levels) > 1 else levels[0],
        grid,
        axes=axes,
        channel_names=found.names if len(found.names or ()) == shape.get("c", 1) else None,
        details=Details(time_step=found.time_step, level_maps=_level_maps(np.array(shapes))),
    )


def _opened(path: Path) -> tifffile.TiffFile:
    """Planes that tifffile wrote one by one are a stack, although it calls each a series."""
    file = tifffile.TiffFile(path)
    kinds = [(each.shape, each.dtype, len(each)) for each in file.series] if file.is_shaped else []
    if len(kinds) < 2 or len(set(kinds)) > 1 or kinds[0][-1] > 1:
        return file
    file.close()
    return tifffile.TiffFile(path, is_shaped=False)


def _level_maps(shapes: NDArray[Any]) -> tuple[Floats, ...]:
    """Writers reduce by whole factors and round the shape, which TIFF does not record."""
    maps, factors = [np.eye(shapes.shape[1] + 1)], np.ones(shapes.shape[1])
    for finer, shape in pairwise(shapes):
        steps = np.maximum(np.rint(finer / shape), 1)
        is_whole = np.abs(finer / steps - shape) <= 1
        factors = np.where(is_whole, factors * steps, shapes[0] / shape)
        maps.append(arrays.homogeneous(np.diag(factors), (factors - 1) / 2))
    return tuple(maps) if len(maps) > 1 else ()


def _series_number(file: tifffile.TiffFile, series: int | str | None) -> int:
    count = len(file.series)
    # A slide's other series are its label and overview.
    if series is None and count > 1 and file.series[0].kind in ("ome", "shaped", "generic"):
        warn(f"The file holds {count} images, and the first is read. Choose another with series.")
    if not str(series or 0).isdecimal() or int(series or 0) >= count:
        raise RegistrationError(
            f"it has no image {series or 0}: it holds {count}, numbered from 0."
        )
    return int(series or 0)


def _letters(axes: str, shape: tuple[int, ...]) -> str:
    """tifffile has other letters for axes that the file does not explain."""
    letters = list(axes.lower())
    if "s" in letters and (letters[-1] != "s" or shape[-1] not in (3, 4)):
        letters[letters.index("s")] = "?"
    for index in reversed(range(len(letters))):
        if letters[index] not in "tczyxs":
            is_channel = shape[index] <= 4 or axes[index] == "S"
            free = [each for each in ("czt" if is_channel else "zct") if each not in letters]
            if not free:
                raise RegistrationError(f"its axes are {axes}, more than Tiepoint can name.")
            letters[index] = free[0]
    return "".join(letters)


def _resolution(page: Any) -> dict[str, float]:
    """Pixels in one unit."""
    tags = {letter: page.tags.valueof(f"{letter.upper()}Resolution") for letter in "yx"}
    return {letter: ratio[0] / ratio[1] for letter, ratio in tags.items() if ratio and all(ratio)}


def spacing_in_itk(path: Path) -> dict[str, float]:
    """In millimetres. ITK believes the resolution tags, and nothing else."""
    with tifffile.TiffFile(path) as file:
        return {axis: size / 1000 for axis, size in _tagged_microns(file.pages[0]).items()}


def _tagged_microns(page: Any) -> dict[str, float]:
    microns = _MICRONS.get(int(page.tags.valueof("ResolutionUnit", 2)))
    return {axis: microns / count for axis, count in _resolution(page).items()} if microns else {}


def _from_tags(page: Any) -> dict[str, Length]:
    if slide := re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description):
        return dict.fromkeys("yx", (float(slide.group(1)), "um"))
    microns = _MICRONS.get(int(page.tags.valueof("ResolutionUnit", 2)))
    if microns is None:
        return {}
    sizes = _tagged_microns(page)
    dpi = 25400 / sizes.get("x", np.inf)
    is_print = np.isclose(dpi, [*_PRINT_DPI, _FINEST_DPI], rtol=0.001).any() or (
        microns == 25400 and dpi < _FINEST_DPI
    )
    is_unset = set(_resolution(page).values()) == {1} and microns >= 1e4
    return {} if is_print or is_unset else {letter: (size, "um") for letter, size in sizes.items()}


def _from_imagej(page: Any, notes: dict[str, Any]) -> ome_tiff.Calibration:
    unit = length_unit(notes.get("unit"))
    if unit in (None, "inch"):
        sizes = _from_tags(page) if unit or "unit" not in notes else {}
    else:
        counts = _resolution(page) | {"z": 1 / float(notes.get("spacing") or 1)}
        sizes = {a: (1 / n, length_unit(notes.get(f"{a}unit")) or unit) for a, n in counts.items()}
    origins = {a: (-float(notes.get(f"{a}origin", 0)) * size, u) for a, (size, u) in sizes.items()}
    labels = notes.get("Labels")
    names = (
        [str(each) for each in labels[: notes.get("channels", 0)]]
        if isinstance(labels, list)
        else None
    )
    return ome_tiff.Calibration(sizes, origins, names, notes.get("finterval"))


class _Level:
    """One level, which opens its file when it is first read: so it can be sent to a cluster."""

    _lock = threading.Lock()

    def __init__(self, path: Path, series: int, level: int, about: Any) -> None:
        self._where = path.resolve(), series, level
        self.shape, self.dtype, self.ndim = about.shape, np.dtype(about.dtype), about.ndim
        self.chunks = tuple(
            min(size, _CHUNK_SIDE) if axis in "YXS" else 1
            for axis, size in zip(about.axes, about.shape, strict=True)
        )
        self._array: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_array": None}

    def __getitem__(self, index: Any) -> Any:
        with self._lock:
            if self._array is None:
                self._array = self._open()
        return np.array(self._array[index], self.dtype)

    def _open(self) -> Any:
        path, series, level = self._where
        file = _opened(path)
        weakref.finalize(self, file.close)
        chosen = file.series[series].levels[level]
        if chosen.dataoffset is not None:
            stored = self.dtype.newbyteorder(file.byteorder)
            return np.memmap(path, stored, "r", chosen.dataoffset, self.shape)
        store = file.series[series].aszarr(level=level)
        return library("zarr", "Reading a large TIFF").open(store, mode="r")
