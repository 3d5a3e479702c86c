"""Warping a layer into a new one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari import layers as kinds
from napari.layers import Layer

from tiepoint.errors import RegistrationError
from tiepoint.geometry.transform import Transform, require_transform
from tiepoint.layers.placement import (
    grid_of,
    image_of,
    layer_matrix,
    placement_for,
    placement_of,
    require_raster,
)
from tiepoint.resampling.execution import Progress
from tiepoint.resampling.warp import ORDERS, warp

_IMAGE_STYLE = ("rgb", "colormap", "contrast_limits", "gamma", "opacity", "blending")


@dataclass(frozen=True)
class WarpPlan:
    """A warp in two halves. `compute` touches no layer, so it may run in any thread."""

    compute: Callable[[Progress | None], Any]
    build: Callable[[Any], Layer]


def warp_layer(layer: Layer, transform: Transform, *, onto: Layer, **warp_options: Any) -> Layer:
    """Return a new layer, not yet added to a viewer, that shows `layer` in the fixed world.

    It has the shape, placement and units of `onto`, the look of `layer`, and the transform in
    ``metadata["transform"]``. `warp_options` are those of `tiepoint.warp`.
    """
    progress = warp_options.pop("progress", None)
    plan = plan_warp(layer, transform, onto=onto, **warp_options)
    return plan.build(plan.compute(progress))


def plan_warp(layer: Layer, transform: Transform, *, onto: Layer, **options: Any) -> WarpPlan:
    require_raster(layer, "layer")
    require_raster(onto, "onto")
    ndim = require_transform(transform).ndim
    image, grid = image_of(layer, ndim), grid_of(onto, ndim)
    arguments = {"name": f"{layer.name} registered", "metadata": {"transform": transform}}
    arguments |= _result_placement(layer, onto, ndim)
    if isinstance(layer, kinds.Labels):
        if options.get("order") not in (None, "nearest", ORDERS["nearest"]):
            raise RegistrationError(
                "Interpolating between labels would invent new ones. Use nearest (order=0)."
            )
        options["order"] = ORDERS["nearest"]
        kind, arguments["colormap"] = kinds.Labels, layer.colormap
    else:
        kind = kinds.Image
        arguments |= {name: getattr(layer, name) for name in _IMAGE_STYLE}
    return WarpPlan(
        compute=lambda progress: warp(image, transform, onto=grid, progress=progress, **options),
        build=lambda result: kind(result.data, **arguments),
    )


def _result_placement(layer: Layer, onto: Layer, ndim: int) -> dict[str, Any]:
    if layer.ndim == onto.ndim == ndim:
        return placement_of(onto)
    matrix = layer_matrix(layer)
    spatial = np.s_[-ndim - 1 :, -ndim - 1 :]
    matrix[spatial] = layer_matrix(onto)[spatial]
    return placement_for(matrix, (*layer.units[:-ndim], *onto.units[-ndim:]))
