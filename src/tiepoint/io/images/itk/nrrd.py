"""NRRD, in (z, y, x) LPS millimetres."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import length_unit, unchanged
from tiepoint.io.images.itk.nrrd_file import NrrdFile
from tiepoint.io.images.medical.air import air_in
from tiepoint.io.images.medical.world import grid_of, is_placeholder, slice_grid

_SPATIAL_KINDS = ("domain", "space", "none", "???")
# ITK writes a colour picture as a vector.
_COLOUR_KINDS = ("rgb-color", "rgba-color", "3-color", "4-color", "vector")
_TO_LPS = {"ras": (-1, -1, 1), "las": (1, -1, 1)}
_SECONDS = {"s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "min": 60}
_PIXELS = ("pixel", "pixels", "px", "voxel", "voxels")
_SEGMENT = re.compile(r"Segment\d+_")


def read_image(path: Path) -> Image:
    file = NrrdFile.open(path)
    data = file.array()
    has_segments = any(map(_SEGMENT.match, file.notes))
    letters = _letters(file, may_be_colour=data.dtype == np.uint8 and not has_segments)
    stored = letters[::-1]
    axes = "".join(letter for letter in "ctzyxs" if letter in stored)
    data = data.transpose([stored.index(letter) for letter in axes])
    earlier = _earlier_layout(file, stored, axes, data)
    if "c" in axes and _kinds(file)[letters.index("c")] == "complex" and data.dtype.kind == "f":
        data, axes = data[0] + 1j * data[1], axes[1:]
    grid = _grid(file, [letters.index(letter) for letter in "xyz" if letter in letters])
    if grid.ndim == 3 and "z" not in axes:
        data, axes = np.expand_dims(data, axes.index("y")), axes.replace("y", "zy")
    details = Details(
        is_medical=True,
        is_labels=has_segments and data.dtype.kind in "iu" and not _is_fractional(file),
        is_diffusion=any(key.startswith(("DWMRI_gradient", "DWMRI_B-matrix")) for key in file.notes)
        or file.notes.get("modality", "").strip() == "DWMRI",
        time_step=_time_step(file, letters.index("t")) if "t" in letters else None,
        earlier_layout=earlier,
    )
    image = Image(data, grid, axes=axes, details=details)
    image.details = replace(details, background=air_in(image))
    return image


def _is_fractional(file: NrrdFile) -> bool:
    """Slicer can also save how much of each voxel a segment covers."""
    keys = ("Segmentation_MasterRepresentation", "Segmentation_SourceRepresentation")
    return any("Fractional" in file.notes.get(key, "") for key in keys)


def _kinds(file: NrrdFile) -> list[str]:
    return file.per_axis("kinds", "none")


def _directions(file: NrrdFile) -> list[Floats | None]:
    return file.per_axis("space directions", None)


def _letters(file: NrrdFile, may_be_colour: bool) -> str:
    """What each axis is, with the fastest first."""
    kinds, sizes = _kinds(file), file.per_axis("sizes", 1)
    spatial = [axis for axis, kind in enumerate(kinds) if kind in _SPATIAL_KINDS]
    directions, is_spaced = _directions(file), np.isfinite(file.per_axis("spacings", np.nan))
    if any(row is not None for row in directions):
        spatial = [
            axis
            for axis, row in enumerate(directions)
            if row is not None and kinds[axis] != "time" and np.any(row[:3])
        ]
    elif is_spaced[spatial].sum() >= 2 and not is_spaced[0] and (len(spatial) > 3 or sizes[0] <= 4):
        spatial = [axis for axis in spatial if axis]  # Headers without kinds mark channels so.
    letters = dict(zip(spatial, "xyz", strict=False))
    others = [axis for axis in range(len(kinds)) if axis not in letters]
    for axis in sorted(others, key=lambda axis: kinds[axis] != "time"):
        if kinds[axis] == "time" or (kinds[axis] in _SPATIAL_KINDS and axis > 2):
            choices = "tc"
        else:
            is_colour = may_be_colour and kinds[axis] in _COLOUR_KINDS and sizes[axis] in (3, 4)
            choices = "sct" if is_colour else "ct"
        letters[axis] = next((each for each in choices if each not in letters.values()), "?")
    if len(spatial) < 2 or "?" in letters.values():
        raise RegistrationError(
            f"it has {len(spatial)} spatial axes out of {len(kinds)}. Tiepoint reads two or three, "
            "with time and channels. Save the part that you need."
        )
    return "".join(letters[axis] for axis in range(len(kinds)))


def _earlier_layout(
    file: NrrdFile, stored: str, axes: str, data: Any
) -> Callable[[Any], Any] | None:
    """ITK took time and unmarked axes for space, and any three or four bytes for colour."""
    kinds = _kinds(file)
    if all(kind in (*_SPATIAL_KINDS, "time") for kind in kinds):
        if stored == "tzyx"[-len(stored) :]:
            return None
        return partial(np.transpose, axes=[axes.index(letter) for letter in stored])
    was_colour = axes[0] == "c" and data.dtype == np.uint8 and len(data) in (3, 4)
    return unchanged if was_colour or any("masked" in kind for kind in kinds) else None


def _grid(file: NrrdFile, spatial: list[int]) -> Grid:
    shape = [file.fields["sizes"][axis] for axis in reversed(spatial)]
    if _directions(file)[spatial[0]] is not None:
        steps, origin, words = _oriented(file, spatial)
    else:
        steps, origin, words = _upright(file, spatial)
    units = [length_unit(word) for word in words]
    stated = next(filter(None, units), None)
    strange = [word for word, unit in zip(words, units, strict=True) if word and not unit]
    if strange and not (stated is None and strange[0].lower() in _PIXELS):
        warn(f"The file's unit {strange[0]!r} is no length, so its pixel size counts as unknown.")
    factors = np.array([1 if strange else conversion(unit or stated, "mm") for unit in units])
    steps, origin = steps * factors[:, None], origin * factors
    unit = None if strange else "mm"
    if len(steps) > len(spatial):
        is_blank = not origin.any() and is_placeholder(arrays.homogeneous(steps[:2]))
        return slice_grid(shape, steps, origin, None, None if is_blank and not stated else unit)
    matrix = arrays.homogeneous(steps, origin)
    return grid_of(shape, matrix, None if is_placeholder(matrix) and not stated else unit)


def _oriented(file: NrrdFile, spatial: list[int]) -> tuple[Floats, Floats, list[str]]:
    """The steps as columns, the first pixel's centre, and the unit of each of the world's axes."""
    steps = np.array([_directions(file)[axis] for axis in spatial], float).T[:3]
    origin = np.nan_to_num(file.fields.get("space origin", np.zeros(3)))[: len(steps)]
    space = file.fields.get("space", "").lower()
    initials = "".join(word[0] for word in re.findall("[a-z]+", space)) if len(space) > 4 else space
    signs = np.array(_TO_LPS.get(initials[:3], (1, 1, 1)))[: len(steps)]
    words = [*file.fields.get("space units", []), "", "", ""][: len(steps)]
    if not any(words) and len(steps) == len(spatial):  # Against the rules, but it is clear.
        words = [file.per_axis("units", "")[spatial[np.abs(row).argmax()]] for row in steps]
    return steps * signs[:, None], origin * signs, words


def _upright(file: NrrdFile, spatial: list[int]) -> tuple[Floats, Floats, list[str]]:
    """The same from the fields that describe each axis on its own."""
    sizes, spacings, lows, highs = (
        np.array(file.per_axis(name, np.nan), float)[spatial]
        for name in ("sizes", "spacings", "axis mins", "axis maxs")
    )
    is_cell = np.array(file.per_axis("centerings", "cell"))[spatial] != "node"
    spans = (highs - lows) / np.maximum(sizes - 1 + is_cell, 1)
    spacings = np.where(np.isfinite(spacings), spacings, spans)
    words = [file.per_axis("units", "")[axis] for axis in spatial]
    if not any(words):
        words = [*file.fields.get("space units", []), "", "", ""][: len(spatial)]
    is_known = np.isfinite(spacings) & (spacings != 0)
    if not is_known.any():
        spacings, words = np.ones(len(spatial)), ["pixel"] * len(spatial)
    elif not is_known.all():
        known = int(is_known.argmax())
        warn(
            f"The file gives no pixel size along {'xyz'[is_known.argmin()]}, so that of "
            f"{'xyz'[known]} is used. Correct it if it is wrong."
        )
        spacings = np.where(is_known, spacings, spacings[known])
        words = np.where(is_known, words, words[known]).tolist()
    origin = np.nan_to_num(lows + is_cell * spacings / 2)
    if "space origin" in file.fields and np.isnan(lows).all():
        origin = np.nan_to_num([*file.fields["space origin"], 0])[: len(spatial)]
    return np.diag(spacings), origin, words


def _time_step(file: NrrdFile, axis: int) -> float | None:
    step, unit = file.per_axis("spacings", np.nan)[axis], file.per_axis("units", "")[axis]
    if (direction := _directions(file)[axis]) is not None:
        step, unit = direction[-1], file.fields.get("space units", [""])[-1]
    return float(step * _SECONDS[unit]) if unit in _SECONDS and step > 0 else None
