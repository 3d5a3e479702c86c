"""From two images and two Points layers to a transform and a new layer."""

import inspect
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from tiepoint.errors import RegistrationError, warn
from tiepoint.fitting.advice import about_folds
from tiepoint.fitting.fit import fit
from tiepoint.fitting.folds import find_folds
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.landmarks import Landmarks
from tiepoint.geometry.transform import Transform
from tiepoint.geometry.units import conversion, symbol
from tiepoint.layers.placement import grid_of, require_raster
from tiepoint.layers.points import require_points, warn_if_outside, world_points
from tiepoint.layers.warping import warp_layer

_FIT_OPTIONS = {"points_in", *inspect.signature(fit).parameters}


def register(
    viewer: ViewerModel,
    *,
    fixed: Layer,
    moving: Layer,
    fixed_points: Layer,
    moving_points: Layer,
    model: str = "affine",
    **options: Any,
) -> Layer:
    """Fit, warp the moving layer onto the fixed one, and add the result to the viewer.

    `options` are those of `fit_layers` and of `warp_layer`. Returns the new layer, which has the
    transform in ``metadata["transform"]``.
    """
    transform = fit_layers(
        fixed=fixed,
        moving=moving,
        fixed_points=fixed_points,
        moving_points=moving_points,
        model=model,
        **{name: value for name, value in options.items() if name in _FIT_OPTIONS},
    )
    warp_options = {name: value for name, value in options.items() if name not in _FIT_OPTIONS}
    return viewer.add_layer(warp_layer(moving, transform, onto=fixed, **warp_options))


def fit_layers(
    *,
    fixed: Layer,
    moving: Layer,
    fixed_points: Layer,
    moving_points: Layer,
    model: str = "affine",
    points_in: str = "world",
    **fit_options: Any,
) -> Transform:
    """Fit a transform from the moving layer's world to the fixed layer's, in the latter's unit.

    Parameters
    ----------
    fixed, moving : Image or Labels layer
    fixed_points, moving_points : Points layer
        Their points pair up in order.
    model, **fit_options
        As for `tiepoint.fit`.
    points_in : {"world", "pixels"}
        Whether the points are where napari draws them, or their data are indices into their image.
    """
    landmarks = read_landmarks(fixed, moving, fixed_points, moving_points, points_in)
    transform = fit(landmarks, model, **fit_options)
    fixed_grid = grid_of(fixed, landmarks.ndim)
    warn_if_uncalibrated(transform, fixed_grid, grid_of(moving, landmarks.ndim))
    for sentence in about_folds(landmarks, find_folds(transform, fixed_grid)):
        warn(sentence)
    return transform


def read_landmarks(
    fixed: Layer, moving: Layer, fixed_points: Layer, moving_points: Layer, points_in: str
) -> Landmarks:
    require_raster(fixed, "fixed")
    require_raster(moving, "moving")
    require_points(fixed_points, "fixed_points")
    require_points(moving_points, "moving_points")
    if fixed_points == moving_points:
        raise RegistrationError(
            "Both sides use the same Points layer. Give each image a layer of its own."
        )
    ndim = min(fixed.ndim, moving.ndim, fixed_points.ndim, moving_points.ndim, 3)
    fixed_grid, moving_grid = grid_of(fixed, ndim), grid_of(moving, ndim)
    landmarks = Landmarks(
        fixed=world_points(fixed_points, fixed, fixed_grid, points_in),
        moving=world_points(moving_points, moving, moving_grid, points_in)
        * conversion(moving_grid.unit, fixed_grid.unit),
        unit=fixed_grid.unit,
    )
    warn_if_outside(fixed_points, fixed, fixed_grid, points_in)
    warn_if_outside(moving_points, moving, moving_grid, points_in)
    return landmarks


def warn_if_uncalibrated(transform: Transform, fixed: Grid, moving: Grid) -> None:
    """Models that can scale absorb a missing calibration. The other two cannot."""
    if transform.model in ("translation", "rigid") and (fixed.unit is None) != (
        moving.unit is None
    ):
        side, unit = ("fixed", moving.unit) if fixed.unit is None else ("moving", fixed.unit)
        warn(
            f"The {side} image has no unit, so its pixel size is taken to be in {symbol(unit)}, "
            f"and a {transform.model} fit cannot correct that. Set its pixel size and unit, or "
            "choose the similarity model."
        )
