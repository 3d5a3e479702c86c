"""From two images and two Points layers to a transform and a new layer."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from tiepoint.errors import RegistrationError, warn
from tiepoint.fitting.advice import about_calibration, about_folds
from tiepoint.fitting.fit import fit
from tiepoint.fitting.folds import find_folds
from tiepoint.geometry.landmarks import SIDES, Landmarks
from tiepoint.geometry.transform import Transform, between
from tiepoint.geometry.units import conversion
from tiepoint.layers.axes import choose_axes, says_depth
from tiepoint.layers.pairing import recall
from tiepoint.layers.placement import require_raster
from tiepoint.layers.points import Marked, require_points
from tiepoint.layers.warping import warp_layer

_FIT_OPTIONS = set(inspect.signature(fit).parameters)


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
    axes = options.pop("fixed_axes", None), options.pop("moving_axes", None)
    points_in = options.pop("points_in", "world")
    sides = marked_sides((fixed, moving), (fixed_points, moving_points), axes, points_in)
    fit_options = {name: options.pop(name) for name in _FIT_OPTIONS & set(options)}
    transform = _fit_sides(sides, model, **fit_options)
    options |= {"spatial_axes": sides["moving"].axes, "onto_axes": sides["fixed"].axes}
    return viewer.add_layer(warp_layer(moving, transform, onto=fixed, **options))


def fit_layers(
    *,
    fixed: Layer,
    moving: Layer,
    fixed_points: Layer,
    moving_points: Layer,
    model: str = "affine",
    points_in: str = "world",
    fixed_axes: Sequence[int] | None = None,
    moving_axes: Sequence[int] | None = None,
    **fit_options: Any,
) -> Transform:
    """Fit a transform from the moving layer's world to the fixed layer's, in the latter's unit.

    Parameters
    ----------
    fixed, moving : Image or Labels layer
    fixed_points, moving_points : Points layer
        Their points pair up in order, or as a link has paired them.
    model, **fit_options
        As for `tiepoint.fit`.
    points_in : {"world", "pixels"}
        Whether the points are where napari draws them, or their data are indices into their image.
    fixed_axes, moving_axes : sequence of int, optional
        Each image's spatial axes; three against two fit a slice's pose. By default they are
        guessed from units, axis labels and the points.
    """
    sides = marked_sides(
        (fixed, moving), (fixed_points, moving_points), (fixed_axes, moving_axes), points_in
    )
    return _fit_sides(sides, model, **fit_options)


def _fit_sides(sides: dict[str, Marked], model: str, **fit_options: Any) -> Transform:
    landmarks = read_landmarks(sides)
    fixed, moving = (sides[side].grid for side in SIDES)
    ends = sides["fixed"].end(fixed), sides["moving"].end(moving)
    hint = about_frames(sides, landmarks)
    try:
        transform = between(fit(landmarks, model, **fit_options), *ends)
    except RegistrationError as error:
        if hint:
            raise RegistrationError(f"{error} {hint}") from None
        raise
    if hint and transform.matrix is not None:
        across_planes = transform.pixel_matrix(fixed=fixed, moving=moving)[0]
        if not np.allclose(across_planes, (1, 0, 0, 0), atol=1e-6):
            warn(f"The fit is 3D, and moves the planes. {hint}")
    folds = about_folds(landmarks, find_folds(transform, fixed))
    for sentence in [*about_calibration(transform.model, fixed, moving), *folds]:
        warn(sentence)
    return transform


def about_frames(sides: dict[str, Marked], landmarks: Landmarks) -> str:
    """Two movies that are marked on one frame each look like volumes."""
    for side, marked in sides.items():
        points = getattr(landmarks, side)[landmarks.usable]
        if len(marked.axes) < 3 or len(points) < 3 or says_depth(marked.image, marked.axes[0]):
            return ""
        if np.ptp(marked.grid.in_unit(landmarks.unit).to_pixels(points)[:, 0]) > 1e-6:
            return ""
    return (
        "If the first axis is time or channel, choose the last two as the spatial axes: in the "
        "Images tab, or with fixed_axes and moving_axes."
    )


def marked_sides(
    images: Sequence[Layer],
    points: Sequence[Layer],
    axes: Sequence[Sequence[int] | None] = (None, None),
    points_in: str = "world",
) -> dict[str, Marked]:
    """Check the layers, which are given as (fixed, moving), and settle their spatial axes."""
    for side, image, layer in zip(SIDES, images, points, strict=True):
        require_raster(image, side)
        require_points(layer, f"{side}_points")
    if points[0] == points[1]:
        raise RegistrationError(
            "Both sides use the same Points layer. Give each image a layer of its own."
        )
    chosen = choose_axes(images, points, axes)
    return {
        side: Marked(image, chosen[side], layer, points_in)
        for side, image, layer in zip(SIDES, images, points, strict=True)
    }


def read_landmarks(sides: dict[str, Marked]) -> Landmarks:
    unit = sides["fixed"].grid.unit
    world = {s: sides[s].world() * conversion(sides[s].grid.unit, unit) for s in SIDES}
    if known := recall([sides[side].points for side in SIDES]):
        landmarks = known.landmarks(world, unit)
    else:
        landmarks = Landmarks(fixed=world["fixed"], moving=world["moving"], unit=unit)
    for marked in sides.values():
        marked.warn_if_outside()
    return landmarks
