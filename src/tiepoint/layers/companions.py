"""Layers that lay on an image's pixels until the image was given another size or place."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Layer

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid, is_plain
from tiepoint.geometry.units import conversion
from tiepoint.layers.axes import axes_beside
from tiepoint.layers.history import keep_latest
from tiepoint.layers.placement import (
    axis_units,
    grid_of,
    is_raster,
    layer_matrix,
    placement_on,
    set_placement,
)
from tiepoint.layers.points import Marked

Place = tuple[Floats, str | None]
_MOST = 4096

# These outlive the widget, since the layers do.
_places: dict[Any, Place] = {}
_left: dict[tuple[Any, Any], Place] = {}  # By the image's id and the layer's.


def observe(layers: Sequence[Layer]) -> None:
    """Call this whenever an image may have moved."""
    before = {layer.unique_id: _places.get(layer.unique_id) for layer in layers}
    for layer in layers:
        keep_latest(_places, layer.unique_id, _place(layer), _MOST)
    for image in filter(is_raster, layers):
        was, now = before[image.unique_id], _places[image.unique_id]
        if was is None or _is_same(was, now):
            continue
        for layer in layers:
            own = _places[layer.unique_id]
            if _is_same(own, was) and (is_raster(layer) or len(layer.data)):
                keep_latest(_left, (image.unique_id, layer.unique_id), own, _MOST)


def note_copy(copy: Layer, original: Layer) -> None:
    """A copy in another place leaves behind what lay on the original."""
    keep_latest(_places, copy.unique_id, _place(original), _MOST)


def is_left_behind(layer: Layer, marked: Marked) -> bool:
    axes = axes_beside(layer, marked.image, marked.axes)
    if layer in (marked.image, marked.points) or axes is None or layer.ndim < -min(axes):
        return False
    if _is_same(own := _place(layer), _place(marked.image)):
        return False
    if (was := _left.get((marked.image.unique_id, layer.unique_id))) is not None:
        return _is_same(was, own)
    # A mask that was opened later, from a file without a pixel size.
    bare = Grid(marked.grid.shape)
    return is_raster(layer) and not is_plain(marked.grid) and grid_of(layer, axes) == bare


def put_on(layer: Layer, marked: Marked) -> None:
    """Place a layer so that its data are pixels of the image."""
    axes = axes_beside(layer, marked.image, marked.axes) or marked.axes
    set_placement(layer, placement_on(marked.grid, axes, layer_matrix(layer), layer.units))


def _place(layer: Layer) -> Place:
    return layer_matrix(layer), axis_units(layer)[-1]


def _is_same(first: Place, second: Place) -> bool:
    """On the last axes that both have. A layer without a unit is taken to have the other's."""
    shared = min(len(first[0]), len(second[0]), 4)
    own, other = (matrix[-shared:-1, -shared:] for matrix, _ in (first, second))
    return np.allclose(own * conversion(first[1], second[1]), other, rtol=1e-9, atol=0)
