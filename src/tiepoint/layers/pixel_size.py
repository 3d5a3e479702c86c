"""Correcting an image's calibration."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike

from tiepoint.errors import RegistrationError
from tiepoint.geometry import arrays
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.units import as_unit
from tiepoint.layers.placement import (
    grid_of,
    layer_matrix,
    placement_for,
    require_raster,
)
from tiepoint.layers.points import points_matrix, require_points


def set_pixel_size(
    layer: Layer, size: ArrayLike, unit: object, *, points: Sequence[Layer] = ()
) -> None:
    """Set an image's scale and units, so that its pixels measure `size` in `unit`.

    Parameters
    ----------
    layer : Image or Labels layer
    size : (D,) array
        One size for each spatial axis, in ((z,) y, x) order.
    unit : str or None
        The numbers are not converted: this says what they mean.
    points : sequence of Points layers
        Layers that are to stay on their pixels. Their placement changes, not their data.
    """
    require_raster(layer, "layer")
    ndim = np.size(size) if np.ndim(size) else min(layer.ndim, 3)
    sizes, name = arrays.as_vector(size, ndim, "The pixel size"), as_unit(unit) or "pixel"
    if np.any(sizes <= 0):
        raise RegistrationError("A pixel size must be greater than zero.")
    before = grid_of(layer, ndim)
    for follower in points:
        require_points(follower, "Each of points")
    to_pixels = [
        arrays.invert(before.matrix) @ points_matrix(p, layer, before, "world") for p in points
    ]
    scale = np.array(layer.scale, dtype=float)
    scale[-ndim:] *= sizes / arrays.lengths(layer_matrix(layer)[-ndim - 1 : -1, -ndim - 1 : -1].T)
    layer.scale = scale
    layer.units = (*layer.units[:-ndim], *[name] * ndim)
    for follower, matrix in zip(points, to_pixels, strict=True):
        place_on(follower, grid_of(layer, ndim), matrix)


def place_on(points: Layer, grid: Grid, to_pixels: arrays.Floats) -> None:
    """Place a layer so that `to_pixels` takes its data to the grid's pixels."""
    matrix = layer_matrix(points)
    matrix[-grid.ndim - 1 :, -grid.ndim - 1 :] = grid.matrix @ to_pixels
    units = (*points.units[: -grid.ndim], *[grid.unit or "pixel"] * grid.ndim)
    for name, value in placement_for(matrix, units).items():
        setattr(points, name, value)
