"""A saved transform for images whose calibration has changed since."""

from tiepoint.geometry import arrays
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.landmarks import SIDES
from tiepoint.geometry.models import more_general
from tiepoint.geometry.steps import MatrixStep
from tiepoint.geometry.transform import Transform, between, image_grid, pixel_steps


def kept_on_pixels(transform: Transform, *, fixed: Grid, moving: Grid) -> Transform:
    """If it was fitted on images of these shapes, it takes the same pixels to the same pixels."""
    was_fixed, was_moving = (image_grid(transform, side) for side in SIDES)
    if was_fixed is None or was_moving is None or (was_fixed, was_moving) == (fixed, moving):
        return transform
    if transform.flat or (was_fixed.shape, was_moving.shape) != (fixed.shape, moving.shape):
        return transform
    steps = (
        MatrixStep(arrays.invert(moving.in_unit(fixed.unit).matrix)),
        *pixel_steps(transform, fixed=was_fixed, moving=was_moving),
        MatrixStep(fixed.matrix),
    )
    model = "composite" if transform.matrix is None else more_general(transform.model, "affine")
    return between(Transform(steps, model, fixed.unit), fixed, moving)
