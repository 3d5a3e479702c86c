"""Rectangular blocks of pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from operator import add
from typing import Any

import numpy as np

from tiepoint.geometry.arrays import Floats, box_corners


@dataclass(frozen=True)
class Box:
    """The pixels from `start` up to, but not including, `stop`."""

    start: tuple[int, ...]
    stop: tuple[int, ...]

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Box":
        return cls((0,) * len(shape), shape)

    @classmethod
    def of(cls, slices: tuple[slice, ...]) -> "Box":
        return cls(tuple(part.start for part in slices), tuple(part.stop for part in slices))

    @classmethod
    def covering(cls, low: Floats, high: Floats, margin: Floats, shape: tuple[int, ...]) -> "Box":
        """The pixels of an image that surround positions from `low` to `high`, with a margin."""
        last = np.array(shape) - 1
        start = np.clip(np.floor(low) - margin, 0, last).astype(int)
        stop = np.clip(np.ceil(high) + margin, 0, last).astype(int) + 1
        return cls(tuple(start.tolist()), tuple(stop.tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(stop - start for start, stop in zip(self.start, self.stop, strict=True))

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.start, self.stop))

    @property
    def corners(self) -> Floats:
        return box_corners(self.start, np.array(self.stop) - 1)

    def within(self, outer: "Box") -> Any:
        """The index of this box in an array whose last axes hold `outer`."""
        start, stop = np.subtract(self.start, outer.start), np.subtract(self.stop, outer.start)
        return (..., *map(slice, start, stop))

    def part(self, index: tuple[slice, ...]) -> "Box":
        """The box that an index picks out of an array which holds this one."""
        own = Box.of(index)
        return Box(tuple(map(add, self.start, own.start)), tuple(map(add, self.start, own.stop)))

    def tiles(self, shape: tuple[int, ...]) -> Iterator["Box"]:
        for start in product(*map(range, self.start, self.stop, shape)):
            yield Box(start, tuple(map(min, map(add, start, shape), self.stop)))

    def halves(self) -> Iterator["Box"]:
        shape = list(self.shape)
        longest = int(np.argmax(shape))
        shape[longest] = -(-shape[longest] // 2)
        return self.tiles(tuple(shape))
