"""Where the pixels were in projects of version 1, for which ITK stacked a whole series along z."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.geometry.image import as_sliceable
from tiepoint.io.images.common import unchanged
from tiepoint.io.images.dicom.files import File
from tiepoint.io.images.dicom.frames import Frame
from tiepoint.io.images.dicom.mosaic import ABSENT
from tiepoint.io.images.dicom.stacks import Stack, by_place, grouped
from tiepoint.io.images.dicom.values import Values


def layout_of(
    stack: Stack, layout: NDArray[Any], values: list[Values]
) -> Callable[[Any], Any] | None:
    """`layout` gives the number of the frame at each index of the leading axes."""
    now = {
        (stack.frames[number].file, stack.frames[number].index): at
        for at, number in enumerate(layout.ravel().tolist())
        if number != ABSENT
    }
    order = [now.get((frame.file, frame.index), ABSENT) for frame in _earlier_order(stack)]
    was_film = stack.frames[0].is_timed and len(order) > 1
    if order != list(range(layout.size)) or layout.ndim > 1 or was_film:
        return partial(_planes, leading=layout.ndim, order=order)
    first, file = values[0], stack.files[0]
    is_plain = file.get("PhotometricInterpretation") == "MONOCHROME2" and first.table is None
    is_same = is_plain and not any(each.is_rescaled for each in values) and first.highest > 1
    has_new_axis = layout.shape == (1,)
    return None if is_same and not has_new_axis else unchanged


def _earlier_order(stack: Stack) -> list[Frame]:
    """By position where that sets all apart, else by number where that does, else by name."""
    file = stack.files[0]
    if file.count > 1:
        return [Frame(each, k) for each in stack.files for k in range(each.count)]
    alike = [each for each in stack.whole_series if _size(each) == _size(file)]
    own = {frame.file: frame for frame in stack.frames}
    return _sorted([own.get(each) or Frame(each, 0) for each in alike])


def _size(file: File) -> tuple[int, ...]:
    return file.get("Rows"), file.get("Columns"), file.count


def _sorted(frames: list[Frame]) -> list[Frame]:
    frames = sorted(frames, key=lambda frame: frame.file.path.name)
    is_placed = all(frame.position is not None for frame in frames)
    # ITK took the normal of whichever file the disk listed first, so most likely the usual one.
    usual_first = sorted(grouped(frames, lambda frame: tuple(frame.normal)), key=len, reverse=True)
    if is_placed and len(places := by_place(list(chain(*usual_first)))) == len(frames):
        return [place[0] for place in places]
    if len({frame.file_order[0] for frame in frames}) == len(frames):
        return sorted(frames, key=lambda frame: frame.file_order)
    return frames


def _planes(data: Any, leading: int, order: list[int]) -> Any:
    """Planes that now belong to another image are left empty."""
    planes = as_sliceable(data).reshape(-1, *data.shape[leading:])
    if ABSENT in order:
        planes = np.concatenate([planes, np.zeros_like(planes[:1])])
    return planes[order] if len(order) > 1 else planes[order[0]]


def tiles(data: Any, side: tuple[int, int]) -> Any:
    """A slide's plane as the stack of its tiles."""
    counts = [-(-size // each) for size, each in zip(data.shape, side, strict=False)]
    spare = [(0, -size % each) for size, each in zip(data.shape, side, strict=False)]
    whole = np.pad(as_sliceable(data), spare + [(0, 0)] * (data.ndim - 2))
    split = whole.reshape(counts[0], side[0], counts[1], side[1], *data.shape[2:])
    return split.swapaxes(1, 2).reshape(-1, *side, *data.shape[2:])
