"""Each pair's error in the fixed world under the fit that leaves it out."""

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.fitting import closed_form, projective
from tiepoint.fitting.closed_form import Moments
from tiepoint.fitting.layout import leverages
from tiepoint.fitting.matrix import fit_matrix
from tiepoint.fitting.recipe import Recipe
from tiepoint.fitting.spline import SplineSystem
from tiepoint.fitting.subsets import motions
from tiepoint.geometry import arrays, inversion
from tiepoint.geometry.arrays import Floats, Rows
from tiepoint.geometry.frame import Frame
from tiepoint.geometry.spline import KERNELS, Spline, chunks, kernel_slopes

# Removing a pair with more leverage than this by formula loses digits, or the model itself.
_DECISIVE = 0.95
_BATCH = 2**18


def leave_one_out(fixed: Floats, moving: Floats, recipe: Recipe) -> Floats:
    """NaN for a pair without which the model is undetermined."""
    count, ndim = fixed.shape
    if count <= recipe.fewest(ndim):
        return np.full(count, np.nan)
    if recipe.model == "spline":
        return spline_leave_one_out(
            SplineSystem(fixed, moving, recipe.kernel), fixed, moving, recipe
        )
    errors = np.full(count, np.nan)
    rows = _ordinary_rows(fixed, moving, recipe.model)
    if rows.size and not recipe.is_planar:
        formula = {"affine": _affine, "projective": _projective}.get(recipe.model, _from_moments)
        errors[rows] = formula(fixed, moving, recipe, rows)
    return _refit_unknown(errors, fixed, moving, recipe)


def spline_leave_one_out(
    system: SplineSystem, fixed: Floats, moving: Floats, recipe: Recipe
) -> Floats:
    errors = np.full(len(fixed), np.nan)
    rows = _ordinary_rows(fixed, moving, "spline")
    smoothing = recipe.smoothing or 0.0
    whole = system.fit(smoothing).spline
    for part in chunks(len(rows), len(fixed), _BATCH):
        found = _spline_predictions(system, whole, smoothing, rows[part])
        errors[rows[part]] = arrays.lengths(found - system.centres[rows[part]])
    return _refit_unknown(errors * system.source.radius, fixed, moving, recipe)


def _ordinary_rows(fixed: Floats, moving: Floats, model: str) -> Rows:
    leverage = np.maximum(leverages(fixed), leverages(moving))
    if model == "projective":
        for points in (fixed, moving):
            slopes = motions(Frame.around(points).enter(points), model)
            basis = np.linalg.qr(slopes.reshape(points.size, -1))[0].reshape(slopes.shape)
            leverage = np.maximum(leverage, np.linalg.norm(basis, ord=2, axis=(1, 2)) ** 2)
    return np.flatnonzero(leverage < _DECISIVE)


def _refit_unknown(errors: Floats, fixed: Floats, moving: Floats, recipe: Recipe) -> Floats:
    for row in np.flatnonzero(np.isnan(errors)):
        try:
            step = recipe.fit(np.delete(fixed, row, axis=0), np.delete(moving, row, axis=0))
        except RegistrationError:
            continue
        errors[row] = arrays.lengths(step(moving[[row]]) - fixed[row])[0]
    return errors


def _affine(fixed: Floats, moving: Floats, recipe: Recipe, rows: Rows) -> Floats:
    misses = arrays.apply(closed_form.solve_affine(fixed, moving), moving) - fixed
    return arrays.lengths(misses[rows]) / (1 - leverages(moving)[rows])


def _from_moments(fixed: Floats, moving: Floats, recipe: Recipe, rows: Rows) -> Floats:
    fixed, moving = fixed - fixed.mean(axis=0), moving - moving.mean(axis=0)
    moments = Moments.without_each(fixed, moving)
    matrices = closed_form.solve(moments, recipe.model, reflection=recipe.reflection)
    predicted = np.einsum("nij,nj->ni", matrices[:, :-1], arrays.with_ones(moving))
    return arrays.lengths(predicted - fixed)[rows]


def _projective(fixed: Floats, moving: Floats, recipe: Recipe, rows: Rows) -> Floats:
    """There is no closed form, but each refit starts from the full fit, which is close."""
    fixed_frame, moving_frame = Frame.around(fixed), Frame.around(moving)
    fixed, moving = fixed_frame.enter(fixed), moving_frame.enter(moving)
    whole = fit_matrix(fixed, moving, "projective", reflection=False).matrix
    errors = np.empty(len(rows))
    for part in chunks(len(rows), len(fixed), _BATCH // 8):
        weights = (rows[part, None] != np.arange(len(fixed))).astype(float)
        starts = np.tile(whole, (len(weights), 1, 1))
        matrices = projective.refine(starts, fixed, moving, weights)[0]
        mapped = np.einsum("bij,bj->bi", matrices, arrays.with_ones(moving[rows[part]]))
        depths = np.where(mapped[:, -1:] > 0, mapped[:, -1:], np.nan)
        errors[part] = arrays.lengths(mapped[:, :-1] / depths - fixed[rows[part]])
    return errors * fixed_frame.radius


def _spline_predictions(
    system: SplineSystem, whole: Spline, smoothing: float, rows: Rows
) -> Floats:
    """Each refitted spline has a closed form; only its inversion at the moving point iterates."""
    centres, count = system.centres, len(system.centres)
    softness, shapes = system.modes
    # Smoothing is relative to the landmarks' radius, which changes when one is left out.
    radii_squared = count / (count - 1) * (1 - arrays.lengths(centres[rows]) ** 2 / (count - 1))
    gains = 1 / (softness + smoothing * radii_squared[:, None] ** (KERNELS[system.kernel] / 2))
    bends, own = shapes.T @ system.values, gains * shapes[rows]
    # Leaving a pair out is the same as moving its value to where it gets no weight.
    moves = (own @ bends) / np.einsum("bm,bm->b", own, shapes[rows])[:, None]
    weights = (gains[:, None] * bends.T - moves[..., None] * own[:, None]) @ shapes.T
    to_plane = np.linalg.pinv(system.plane)
    affines = (to_plane @ system.values).T - weights @ (to_plane @ system.kernels).T
    affines -= moves[..., None] * to_plane.T[rows, None]

    def evaluate(points: Floats, batch: Rows) -> tuple[Floats, Floats]:
        basis, factors = kernel_slopes(points, centres, system.kernel)
        values = (
            weights[batch] @ basis[..., None] + affines[batch] @ arrays.with_ones(points)[..., None]
        )
        gradients = factors[..., None] * (points[:, None] - centres)
        return values[..., 0], weights[batch] @ gradients + affines[batch, :, :-1]

    targets = system.values[rows]
    return inversion.solve(evaluate, targets, whole.starts(targets, skip=1))
