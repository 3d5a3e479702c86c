"""Correcting an image's calibration."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike

from tiepoint.errors import RegistrationError
from tiepoint.geometry import arrays
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.units import as_unit
from tiepoint.layers.axes import axes_beside, checked_axes, guess_axes
from tiepoint.layers.history import former_grids, note_correction
from tiepoint.layers.placement import (
    grid_of,
    is_raster,
    layer_matrix,
    placement_on,
    require_raster,
    set_placement,
    spatial_matrix,
)
from tiepoint.layers.points import Marked, require_points


def set_pixel_size(
    layer: Layer,
    size: ArrayLike,
    unit: object,
    *,
    points: Sequence[Layer] = (),
    spatial_axes: Sequence[int] | None = None,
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
    spatial_axes : sequence of int, optional
        By default they are guessed from the layer's units and axis labels.
    """
    require_raster(layer, "layer")
    if spatial_axes is None:
        axes = guess_axes(layer, min(max(np.size(size), 2), 3) if np.ndim(size) else 3)
    else:
        axes = checked_axes(layer, spatial_axes)
    sizes, name = arrays.as_vector(size, len(axes), "The pixel size"), as_unit(unit) or "pixel"
    if np.any(sizes <= 0):
        raise RegistrationError("A pixel size must be greater than zero.")
    for follower in points:
        require_points(follower, "Each of points")
    followers = [Marked(layer, axes, follower) for follower in points]
    to_pixels = [follower.to_pixels() for follower in followers]
    note_correction(layer, grid_of(layer, axes))
    scale = np.array(layer.scale, dtype=float)
    scale[list(axes)] *= sizes / arrays.lengths(layer_matrix(layer)[:-1, :-1].T)[list(axes)]
    layer.scale = scale
    layer.units = tuple(name if n in axes else layer.units[n] for n in range(-layer.ndim, 0))
    for follower, matrix in zip(followers, to_pixels, strict=True):
        follower.follow(matrix)


def is_left_behind(layer: Layer, marked: Marked) -> bool:
    """Whether a layer seems to belong on the image's pixels, but lacks their size."""
    axes = axes_beside(layer, marked.image, marked.axes)
    if layer in (marked.image, marked.points) or axes is None or layer.ndim < -min(axes):
        return False
    grid = marked.grid
    matrix, unit = spatial_matrix(layer, axes, [grid.unit] * len(axes))
    own = Grid(grid.shape, matrix=matrix, unit=unit)
    if np.allclose(own.in_unit(grid.unit).pixel_size, grid.pixel_size, rtol=1e-5, atol=0):
        return False
    if is_raster(layer):
        return grid_of(layer, axes).shape == grid.shape
    return any(np.array_equal(matrix, former.matrix) for former in former_grids(marked.image))


def put_on(layer: Layer, marked: Marked) -> None:
    """Place a layer so that its data are pixels of the image."""
    axes = axes_beside(layer, marked.image, marked.axes) or marked.axes
    set_placement(layer, placement_on(marked.grid, axes, layer_matrix(layer), layer.units))
