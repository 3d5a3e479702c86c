"""The Orientation tag of TIFF and Exif, which says how stored rows and columns are shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiepoint.geometry.arrays import Floats

TAG = 274
# The shown axes that run backwards, once rows and columns have been swapped where they must be.
_REVERSED = {2: "x", 3: "yx", 4: "y", 5: "", 6: "x", 7: "yx", 8: "y"}


@dataclass(frozen=True)
class Orientation:
    code: int
    axes: str  # Of the arrays that it turns.

    @classmethod
    def of(cls, code: Any, axes: str) -> "Orientation | None":
        """None for an upright image, and for a value that the standard does not define."""
        return cls(int(code), axes) if code in _REVERSED else None

    @property
    def swaps(self) -> bool:
        return self.code >= 5

    def shown(self, stored: Any) -> Any:
        return self._flipped(self._swapped(stored))

    def stored(self, shown: Any) -> Any:
        return self._swapped(self._flipped(shown))

    def to_shown(self, stored_shape: list[int]) -> Floats:
        """The matrix from stored to shown pixels, for a shape in ((z,) y, x) order."""
        count = len(stored_shape)
        order = list(range(count))
        if self.swaps:
            order[-2:] = count - 1, count - 2
        matrix = np.eye(count + 1)[[*order, count]]
        for letter in _REVERSED[self.code]:
            row = count - 2 + "yx".index(letter)
            matrix[row] *= -1
            matrix[row, -1] = stored_shape[order[row]] - 1
        return matrix

    def _swapped(self, data: Any) -> Any:
        return data.swapaxes(self.axes.index("y"), self.axes.index("x")) if self.swaps else data

    def _flipped(self, data: Any) -> Any:
        steps = [-1 if axis in _REVERSED[self.code] else 1 for axis in self.axes]
        return data[tuple(slice(None, None, step) for step in steps)]
