"""A file's planes as a lazy array, which threads may share and a cluster may be sent."""

import itertools
import math
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.geometry.image import as_sliceable
from tiepoint.io.images.common import LAZY_FROM_BYTES
from tiepoint.io.reading import reading

# From a plane's index along t, c and z, and its rows and columns, to (y, x) or (y, x, s) values.
ReadPlane = Callable[[Mapping[str, int], slice, slice], NDArray[Any]]
_CHUNK_SIDE = 2048  # A whole camera frame, or a piece of a slide that is quick to read.


class KeptOpen:
    """A library's reader, opened at its first use in each process and closed with this object.

    Opening parses the file's whole directory, which is too slow to do for each plane.
    """

    def __init__(self, opener: Callable[[Path], Any], path: Path) -> None:
        self._opener, self._path = opener, path
        self._lock = threading.Lock()
        self._reader: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptOpen, (self._opener, self._path)

    @contextmanager
    def borrowed(self) -> Iterator[Any]:
        with self._lock:
            if self._reader is None:
                self._reader = self._opener(self._path)
                weakref.finalize(self, self._reader.close)
            yield self._reader


@dataclass(frozen=True)
class RawPlanes:
    """Uncompressed values that lie at regular steps. The file is open only during a read."""

    source: Path | bytes  # The file, or what was unpacked from it.
    channels: tuple[tuple[int, str], ...]  # The first byte and the type of each channel or colour.
    strides: Mapping[str, int]  # In bytes, for t, z, y and x.
    is_colour: bool = False

    def __call__(self, index: Mapping[str, int], rows: slice, columns: slice) -> NDArray[Any]:
        corner = {**index, "y": rows.start, "x": columns.start}
        start = sum(corner.get(axis, 0) * stride for axis, stride in self.strides.items())
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        strides = (self.strides["y"], self.strides["x"])
        file = self.source if isinstance(self.source, bytes) else np.memmap(self.source, mode="r")
        chosen = self.channels if self.is_colour else [self.channels[index.get("c", 0)]]
        parts = [np.ndarray(shape, dtype, file, start + first, strides) for first, dtype in chosen]
        return np.stack(parts, axis=-1) if self.is_colour else parts[0]


class Planes:
    """Takes whole numbers, slices and a list as an index, each along its own axis."""

    def __init__(self, path: Path, sizes: Mapping[str, int], dtype: Any, read: ReadPlane) -> None:
        self._path, self._read = path, read
        self.axes = "".join(a for a in "tczyxs" if a in "yx" or sizes.get(a, 1) > 1)
        self.shape = tuple(sizes[axis] for axis in self.axes)
        self.ndim, self.dtype = len(self.shape), np.dtype(dtype).newbyteorder("=")
        sides = {"y": _CHUNK_SIDE, "x": _CHUNK_SIDE, "s": sizes.get("s", 1)}
        self.chunks = tuple(min(sides.get(axis, 1), sizes[axis]) for axis in self.axes)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        parts = list(key) if isinstance(key, tuple) else [key]
        at = next((n for n, part in enumerate(parts) if part is Ellipsis), len(parts))
        parts[at : at + 1] = [slice(None)] * (self.ndim - len(parts) + (at < len(parts)))
        picks = [np.arange(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        spans = [np.atleast_1d(pick) for pick in picks]
        result = np.empty([len(span) for span in spans], self.dtype)
        if result.size:
            with reading(self._path, "an image"):
                self._fill(result, spans)
        return result[tuple(slice(None) if pick.ndim else 0 for pick in picks)]

    def _fill(self, result: NDArray[Any], spans: list[NDArray[Any]]) -> None:
        y = self.axes.index("y")
        box = [slice(int(span.min()), int(span.max()) + 1) for span in spans[y : y + 2]]
        starts = [box[0].start, box[1].start, 0]
        for place in itertools.product(*(range(len(span)) for span in spans[:y])):
            index = {self.axes[n]: int(spans[n][position]) for n, position in enumerate(place)}
            plane = self._read(index, *box)
            for axis, span in enumerate(spans[y:]):
                if len(span) != plane.shape[axis] or np.any(np.diff(span) != 1):
                    plane = plane[*[slice(None)] * axis, span - starts[axis]]
            result[place] = plane

    def pixels(self) -> Any:
        """A NumPy array if it is small, and otherwise a dask array."""
        is_small = math.prod(self.shape) * self.dtype.itemsize < LAZY_FROM_BYTES
        return self[...] if is_small else as_sliceable(self)

    def spatial_shape(self) -> dict[str, int]:
        return {a: size for a, size in zip(self.axes, self.shape, strict=True) if a in "zyx"}
