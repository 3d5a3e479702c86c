"""What files of points and of pairs hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid, is_plain
from tiepoint.geometry.landmarks import Landmarks
from tiepoint.geometry.units import conversion

SPACES = ("pixels", "world")
POINTS_NOT_PAIRS = "it holds one list of points, not pairs. Give a file for each image."


class SpaceUnknownError(RegistrationError):
    """Only the user can say whether the points are pixels or world coordinates."""


@dataclass(frozen=True, eq=False)
class Points:
    """One list of points.

    Attributes
    ----------
    coordinates : (N, D) array
        In ((z,) y, x) order; from medical tools, LPS. NaN for a point that is not placed.
    names : tuple of str
        Their numbers from 1, if the file has no names.
    space : {"pixels", "world", None}
        None if the format does not tell.
    unit : str or None
    """

    coordinates: Floats
    labels: Sequence[str] | None = None
    space: str | None = None
    unit: str | None = None
    is_medical: bool = False
    depth_is_index: bool = False  # ImageJ counts slices even where it calibrates x and y.
    unselected: frozenset[int] = frozenset()  # Rows, in Slicer's files.
    titles: Sequence[str] = ()  # A table's titles for the coordinates,
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)  # all its cells,
    to_cells: Floats | None = None  # and the matrix from the coordinates to its own numbers.

    @property
    def names(self) -> tuple[str, ...]:
        labels = self.labels or [""] * len(self.coordinates)
        return tuple(label or str(number) for number, label in enumerate(labels, start=1))

    def __len__(self) -> int:
        return len(self.coordinates)

    def to_world(self, grid: Grid | None, space: str | None = None) -> Floats:
        """Positions in the grid's world and unit. `space` counts where the file does not tell."""
        if space not in (None, *SPACES):
            raise RegistrationError(f"space must be 'pixels' or 'world', not {space!r}.")
        if grid is None:
            return self.coordinates
        points, space = self._in(grid.ndim), self.space or space
        if space is None and not is_plain(grid):
            raise SpaceUnknownError(
                "The file does not say whether it holds pixels or world coordinates, and for this "
                "image they differ. Say which: space='pixels' or 'world', or --points-in."
            )
        if space == "pixels":
            return grid.to_world(points)
        world = points * conversion(self.unit, grid.unit)
        if self.depth_is_index and grid.ndim == 3:
            world[:, 0] = points[:, 0] * grid.matrix[0, 0] + grid.matrix[0, -1]
        return world

    def _in(self, ndim: int) -> Floats:
        points = self.coordinates
        placed = points[arrays.are_finite(points)]
        if not len(placed):
            return np.full((len(points), ndim), np.nan)
        is_flat = points.shape[1] == 3 and (self.depth_is_index or not np.ptp(placed[:, 0]))
        if points.shape[1] != ndim and not is_flat:
            raise RegistrationError(
                f"The points have {points.shape[1]} coordinates, but the image has {ndim} spatial "
                "axes. Check that the file belongs to this image."
            )
        return points[:, -ndim:]


@dataclass(frozen=True)
class PairFile:
    landmarks: Landmarks
    space: str | None = "world"
    is_medical: bool = False
    model: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    grids: tuple[Grid, Grid] | None = None  # A project's, fixed and moving.
    follows_file: bool = False  # Its world is the calibration that another tool found.


def from_x_first(rows: Any, ndim: int) -> Floats:
    points = arrays.as_floats(rows, "Coordinates").reshape(len(rows), ndim)[:, ::-1]
    return np.where(arrays.are_finite(points)[:, None], points, np.nan)
