"""Grids in the patient's world. Matrices come in here in (x, y, z) order and in LPS."""

from collections.abc import Sequence

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.io.frames import reversal

_LEVEL = 1e-6  # The slope up to which a slice counts as axial.


def grid_of(shape: Sequence[int], matrix: Floats, unit: str | None) -> Grid:
    """`shape` is in array order."""
    return Grid(shape, matrix=reversal(len(shape)) @ matrix @ reversal(len(shape)), unit=unit)


def is_placeholder(matrix: Floats) -> bool:
    """Whether it is what writers put where they know nothing: the identity, in LPS or in RAS."""
    identity = np.eye(len(matrix))
    turned = np.diag([-1.0, -1, 1, 1][: len(matrix)])
    return any(np.allclose(matrix, each, rtol=0, atol=1e-9) for each in (identity, turned))


def is_axial(steps: Floats) -> bool:
    """Whether the (3, 2) steps along a slice's x and y stay at one height."""
    return bool(np.abs(steps[2]).max() <= _LEVEL * np.abs(steps).max())


def slice_grid(
    shape: Sequence[int], steps: Floats, origin: Floats, thickness: float | None, unit: str | None
) -> Grid:
    """An axial slice is a 2D image. Any other needs a third axis to keep its place in space."""
    if is_axial(steps):
        return grid_of(shape, arrays.homogeneous(steps[:2], origin[:2]), unit)
    normal = np.cross(*steps.T)
    normal *= (thickness or arrays.lengths(steps.T).min()) / np.linalg.norm(normal)
    return grid_of((1, *shape), arrays.homogeneous(np.column_stack([steps, normal]), origin), unit)
