"""An image laid out for picking: on its own voxel axes, so that every slice is a true one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from scipy.optimize import linear_sum_assignment

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import as_sliceable, levels_of
from tiepoint.layers.convert.axes import axis_name, last_axes
from tiepoint.layers.convert.placement import Axes, image_of, placement_on

LOOKS = ("contrast_limits", "gamma", "colormap", "interpolation2d", "contour")


@dataclass(frozen=True)
class Upright:
    """Views of the image's data, with the spatial axes last and as near the world's as they go."""

    levels: list[Any]
    grid: Grid  # From the views' pixels to the pane's own world.
    from_pixels: Floats  # From the image's pixels to the views'.
    labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Layer, axes: Axes) -> "Upright":
        image = image_of(layer, axes)
        own, ndim = image.grid, len(axes)
        order, is_flipped = np.arange(ndim), np.zeros(ndim, bool)
        matrix = own.matrix.copy()
        if ndim == 3:
            directions = own.matrix[:-1, :-1] / own.pixel_size
            order = linear_sum_assignment(-np.abs(directions))[1]
            is_flipped = directions[np.arange(ndim), order] < 0
            matrix = arrays.homogeneous(np.diag(own.pixel_size[order]))
        # The canvas works in float32, so a far origin or a tiny unit would blur the clicks.
        matrix = arrays.homogeneous(matrix[:-1, :-1] / own.pixel_size.min())
        shape = np.array(own.shape)[order]
        signs = np.where(is_flipped, -1.0, 1.0)
        from_pixels = arrays.homogeneous(
            np.eye(ndim)[order] * signs[:, None], is_flipped * (shape - 1)
        )
        others = [axis for axis in range(layer.ndim) if axis not in image.spatial_axes]
        arranged = [*others, *(image.spatial_axes[axis] for axis in order)]
        flips = (*[slice(None)] * len(others), *(slice(None, None, int(sign)) for sign in signs))
        levels = levels_of(image)
        if arranged != sorted(arranged) or is_flipped.any():
            colour = range(layer.ndim, len(levels[0].shape))
            levels = [as_sliceable(level).transpose(*arranged, *colour)[flips] for level in levels]
        labels = (*(axis_name(layer, axis - layer.ndim) for axis in others), *"zyx"[-ndim:])
        return cls(levels, Grid(shape.tolist(), matrix=matrix), from_pixels, labels)

    def to_pane(self, pixels: Floats) -> Floats:
        return self.grid.to_world(arrays.apply(self.from_pixels, pixels))

    def to_pixels(self, position: Floats) -> Floats:
        return arrays.apply(arrays.invert(self.from_pixels), self.grid.to_pixels(position))

    def layer_like(self, layer: Layer) -> Layer:
        """A layer of our own: one that two viewers share is sliced wrongly in both."""
        arguments = placement_on(self.grid, last_axes(self.grid.ndim), np.eye(layer.ndim + 1))
        arguments |= {
            name: getattr(layer, name) for name in (*LOOKS[:-1], "rgb") if hasattr(layer, name)
        }
        arguments |= {"axis_labels": self.labels, "multiscale": layer.multiscale, "opacity": 1}
        kind = "image" if hasattr(layer, "rgb") else "labels"
        return Layer.create(self.levels if layer.multiscale else self.levels[0], arguments, kind)
