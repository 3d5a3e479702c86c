"""Reading Points layers as world positions on their image."""

import numpy as np
from napari.layers import Layer, Points

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.units import conversion
from tiepoint.layers.placement import spatial_matrix

POINTS_IN = ("world", "pixels")


def require_points(layer: object, argument: str) -> None:
    if not isinstance(layer, Points):
        raise RegistrationError(
            f"{argument} must be a Points layer, not {type(layer).__name__}. "
            "For arrays, use tiepoint.Landmarks and tiepoint.fit."
        )


def points_matrix(points: Layer, image: Layer, grid: Grid, points_in: str) -> Floats:
    """From a Points layer's data to its image's world, in the image's unit."""
    if points_in not in POINTS_IN:
        raise RegistrationError(f"points_in must be 'world' or 'pixels', not {points_in!r}.")
    if points_in == "pixels":
        return grid.matrix
    matrix, unit = spatial_matrix(points, grid.ndim, like=image)
    return arrays.scaling(conversion(unit, grid.unit), grid.ndim) @ matrix


def spatial_data(points: Layer, ndim: int) -> Floats:
    data = np.array(points.data, dtype=np.float64)
    return data[:, -ndim:] if len(data) else np.empty((0, ndim))


def world_points(points: Layer, image: Layer, grid: Grid, points_in: str) -> Floats:
    data = spatial_data(points, grid.ndim)
    finite = np.isfinite(data).all(axis=1, keepdims=True)
    # Leaving other rows as they are lets Landmarks tell an infinite point from an unplaced one.
    matrix = points_matrix(points, image, grid, points_in)
    return np.where(finite, arrays.apply(matrix, data), data)


def warn_if_outside(points: Layer, image: Layer, grid: Grid, points_in: str) -> None:
    world = world_points(points, image, grid, points_in)
    placed = np.isfinite(world).all(axis=1)
    outside = np.count_nonzero(~grid.contains(world[placed]))
    if not outside:
        return
    if points_in == "world":
        remedy = 'If they are pixel indices, read them as pixels (points_in="pixels").'
    else:
        remedy = 'If napari draws them on the image, read them so (points_in="world").'
    warn(
        f"{outside} of the {placed.sum()} points in {points.name!r} "
        f"{'lies' if outside == 1 else 'lie'} outside {image.name!r}. {remedy} "
        "Otherwise check that each Points layer goes with its own image."
    )
