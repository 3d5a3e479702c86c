"""An array made of frames, which reads only those that a slice touches."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.io.images import common
from tiepoint.io.images.dicom.values import Values
from tiepoint.io.images.medical.raw import lazy

ABSENT = -1
_CHUNK_SIDE = 2048  # A chunk for each tile would make a slide's graph slow to build.


class Mosaic:
    """`layout` has the leading axes and then the rows and columns of tiles, and numbers frames."""

    def __init__(
        self, frames: Sequence[Values], layout: NDArray[Any], size: Sequence[int], fill: float = 0
    ) -> None:
        self._frames, self._layout, self._fill = frames, layout, fill
        self._tile = frames[0].shape
        self.shape = (*layout.shape[:-2], *size, *self._tile[2:])
        self.ndim = len(self.shape)
        self.dtype = np.result_type(*{frame.dtype for frame in frames})

    def as_array(self, is_lazy: bool = False) -> Any:
        if not is_lazy and math.prod(self.shape) * self.dtype.itemsize <= common.LAZY_FROM_BYTES:
            return self[()]
        self._frames[0].read()  # What cannot be decoded is refused now, and not while drawing.
        sides = [side * max(_CHUNK_SIDE // side, 1) for side in self._tile[:2]]
        return lazy(self, [*[1] * (self._layout.ndim - 2), *sides, *self._tile[2:]])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[()], dtype)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        parts = list(index) if isinstance(index, tuple) else [index]
        at = parts.index(Ellipsis) if Ellipsis in parts else len(parts)
        given = [part for part in parts if part is not Ellipsis]
        parts = [*given[:at], *[slice(None)] * (self.ndim - len(given)), *given[at:]]
        chosen = [
            np.arange(*part.indices(size))
            if isinstance(part, slice)
            else np.array([range(size)[part]])
            for part, size in zip(parts, self.shape, strict=True)
        ]
        y = self._layout.ndim - 2
        result = np.full([*map(len, chosen[: y + 2]), *self._tile[2:]], self._fill, self.dtype)
        rows, columns = (_by_tile(chosen[y + a], self._tile[a]) for a in (0, 1))
        for place in np.ndindex(result.shape[:y]):
            tiles = self._layout[tuple(chosen[axis][k] for axis, k in enumerate(place))]
            for (row, to_y, from_y), (column, to_x, from_x) in product(rows, columns):
                if (number := tiles[row, column]) != ABSENT:
                    result[*place, to_y, to_x] = self._frames[number].read()[from_y, from_x]
        kept = [slice(None) if isinstance(part, slice) else 0 for part in parts[: y + 2]]
        return result[*kept, *parts[y + 2 :]]


def _by_tile(wanted: NDArray[Any], side: int) -> list[tuple[int, slice, slice]]:
    """Each tile along one axis, where its pixels go, and which of them are wanted."""
    step = int(wanted[1] - wanted[0]) if len(wanted) > 1 else 1
    found = []
    for tile, start, count in zip(
        *np.unique(wanted // side, return_index=True, return_counts=True), strict=True
    ):
        first = wanted[start] % side
        stop = first + count * step
        found.append(
            (tile, slice(start, start + count), slice(first, stop if stop >= 0 else None, step))
        )
    return found
