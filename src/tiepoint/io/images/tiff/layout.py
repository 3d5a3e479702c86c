"""From the axes and levels that tifffile finds to Tiepoint's."""

from itertools import pairwise
from typing import Any

import numpy as np
import tifffile

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.io.images.common import arranged
from tiepoint.io.images.orientation import Orientation
from tiepoint.io.images.tiff.samples import Samples, converted

_MOST_UNNAMED_CHANNELS = 4  # A longer axis that the file does not explain is taken for depth.
_NOT_DEPTH = "AEHLPRV"  # tifffile's letters for angle, wavelength, lifetime and the like.


def letters_for(axes: str, shape: tuple[int, ...]) -> str:
    """tifffile has other letters for axes that the file does not explain. Samples keep their s."""
    if not {"Y", "X"} <= set(axes):
        raise RegistrationError(
            f"it holds no picture with rows and columns: its axes are {axes}, as in a line scan. "
            "Export the plane that you need."
        )
    letters = list(axes.lower())
    may_be_colour = axes[-1] == "S" and shape[-1] in (3, 4)
    reserved = "c" if "S" in axes and not may_be_colour else ""
    for index in reversed(range(len(letters))):
        if letters[index] in "tczyxs" and letters.index(letters[index]) == index:
            continue
        order = "czt" if shape[index] <= _MOST_UNNAMED_CHANNELS else "zct"
        order = "ctz" if axes[index] in _NOT_DEPTH else order
        free = sorted((each for each in order if each not in letters), key=reserved.count)
        if not free:
            raise RegistrationError(
                f"its axes are {axes}, more than Tiepoint can name. Export a part of it."
            )
        letters[index] = free[0]
        if axes[index] in _NOT_DEPTH and (free[0] != "c" or axes[index] == "R"):
            warn(
                f"Tiepoint has no {tifffile.TIFF.AXES_NAMES[axes[index]]} axis, so that of the "
                f"file is read as {free[0]}."
            )
    return "".join(letters)


def with_samples(data: Any, axes: str, samples: Samples) -> tuple[Any, str]:
    """Colours come last, and other samples become channels."""
    if samples.is_colour:
        wanted = axes.replace("s", "") + "s"
        data = arranged(data, axes, wanted) if "s" in axes else data
        return converted(data, samples.convert, "s" in axes) if samples.convert else data, wanted
    if "s" not in axes or "c" not in axes:
        return data, axes.replace("s", "c")
    kept = axes.replace("s", "")
    data, first = arranged(data, axes, kept.replace("c", "cs")), kept.index("c")
    return data.reshape(*data.shape[:first], -1, *data.shape[first + 2 :]), kept


def level_maps(shapes: list[list[int]], turn: Orientation | None) -> tuple[Floats, ...]:
    """Writers reduce by whole factors and round the stored shape, which TIFF does not record."""
    sizes = np.array(shapes)
    maps, factors = [np.eye(sizes.shape[1] + 1)], np.ones(sizes.shape[1])
    for finer, shape in pairwise(sizes):
        steps = np.maximum(np.rint(finer / shape), 1)
        is_whole = np.abs(finer / steps - shape) <= 1
        factors = np.where(is_whole, factors * steps, sizes[0] / shape)
        maps.append(arrays.homogeneous(np.diag(factors), (factors - 1) / 2))
    if turn:
        maps = [
            turn.to_shown(shapes[0]) @ each @ np.linalg.inv(turn.to_shown(shape))
            for each, shape in zip(maps, shapes, strict=True)
        ]
    return tuple(maps) if len(maps) > 1 else ()
