"""Where a warped layer's axes go, so that napari draws it on the fixed image."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image, as_sliceable, levels_of
from tiepoint.layers.convert.placement import Axes, layer_matrix, placement_on


@dataclass(frozen=True)
class Layout:
    """The spatial axes go where the fixed layer has them. The others keep their order."""

    spatial: Axes  # In the result.
    sources: Axes  # The other axes in the layer,
    targets: Axes  # and in the result.
    ndim: int

    @classmethod
    def of(cls, others: Axes, onto_axes: Axes) -> "Layout":
        ndim = max(len(others) + len(onto_axes), -min(onto_axes))
        free = tuple(axis for axis in range(-ndim, 0) if axis not in onto_axes)
        return cls(onto_axes, others, free[len(free) - len(others) :], ndim)

    def arguments(self, layer: Layer, onto: Layer, grid: Grid) -> dict[str, Any]:
        """The placement and the axis labels."""
        own, matrix = layer_matrix(layer), np.eye(self.ndim + 1)
        units = ["pixel"] * self.ndim
        labels = [str(axis) for axis in range(-self.ndim, 0)]
        for source, target in zip(self.sources, self.targets, strict=True):
            matrix[target - 1, [target - 1, -1]] = own[source - 1, [source - 1, -1]]
            units[target] = layer.units[source]
            if not str(layer.axis_labels[source]).startswith(("-", "axis -")):
                labels[target] = layer.axis_labels[source]
        for axis in self.spatial:
            if -axis <= onto.ndim:
                labels[axis] = onto.axis_labels[axis]
        return placement_on(grid, self.spatial, matrix, units) | {"axis_labels": tuple(labels)}

    def rows(self, data: Floats, spatial: Floats) -> Floats:
        """Coordinates in the result, from those in the layer and the new spatial ones."""
        result = np.zeros((len(spatial), self.ndim))
        result[:, self.targets], result[:, self.spatial] = data[:, self.sources], spatial
        return result

    def array(self, image: Image, *, is_rgb: bool) -> Any:
        levels = [self._arranged(level, image.spatial_axes, is_rgb) for level in levels_of(image)]
        return levels if len(levels) > 1 else levels[0]

    def _arranged(self, level: Any, spatial: tuple[int, ...], is_rgb: bool) -> Any:
        count = len(level.shape) - is_rgb
        others = [axis for axis in range(count) if axis not in spatial]
        origin = dict(zip((*self.targets, *self.spatial), (*others, *spatial), strict=True))
        order = [origin[axis] for axis in sorted(origin)]
        if order == sorted(order) and count == self.ndim:
            return level
        index = tuple(slice(None) if axis in origin else None for axis in range(-self.ndim, 0))
        return as_sliceable(level).transpose(*order, *[count] * is_rgb)[index]
