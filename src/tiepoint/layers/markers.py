"""The Points layers that Tiepoint makes."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Points

from tiepoint.geometry.grid import Grid
from tiepoint.geometry.units import as_unit, is_length
from tiepoint.layers.placement import grid_of, placement_for

SIDES = ("fixed", "moving")
COLOURS = {"fixed": "#00e5ff", "moving": "#ffb000"}
SIDE_KEY = "tiepoint_side"


def marker_style(side: str, grid: Grid) -> dict[str, Any]:
    """Open rings with a label beside them, so that the feature beneath stays visible."""
    size = np.max(grid.pixel_size[-2:] * grid.shape[-2:]) / 35 / grid.pixel_size[-1]
    return {
        "size": size,
        "face_color": "transparent",
        "border_color": COLOURS[side],
        "border_width": 0.07,
        "canvas_size_limits": (12, 26),
        "blending": "translucent_no_depth",
        "metadata": {SIDE_KEY: side},
    }


def labels(side: str, names: list[str]) -> dict[str, Any]:
    # Trailing spaces keep the text clear of the ring at any zoom; a translation would not.
    strings = {
        "array": [f"{name}   " for name in names],
        "default": "",
        "encoding_type": "ManualStringEncoding",
    }
    return {"string": strings, "color": COLOURS[side], "anchor": "lower_right", "size": 11}


def numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def number_points(points: Points) -> None:
    """Label the points of a layer of ours by their row."""
    if (side := points.metadata.get(SIDE_KEY)) in SIDES:
        points.text = labels(side, numbers(len(points.data)))


def clickable_placement(viewer: ViewerModel, grid: Grid) -> dict[str, Any]:
    """The grid's placement in the viewer's unit: napari misplaces clicks on a layer in another."""
    shown = viewer.layers.units
    if grid.unit and shown and is_length(str(shown[-1])):
        grid = grid.in_unit(as_unit(shown[-1]))
    return placement_for(grid.matrix, (grid.unit or "pixel",) * grid.ndim)


def add_points_layer(viewer: ViewerModel, image: Layer, side: str, ndim: int) -> Points:
    """Add an empty layer for one side's landmarks, whose data are the image's pixel positions."""
    grid = grid_of(image, ndim)
    points = Points(
        ndim=ndim,
        name=f"{side} points",
        **marker_style(side, grid),
        **clickable_placement(viewer, grid),
    )
    viewer.add_layer(points)
    return points
