"""A matrix model fitted to many subsets of the pairs at once."""

import numpy as np

from tiepoint.fitting import closed_form, projective
from tiepoint.fitting.closed_form import Moments
from tiepoint.fitting.recipe import Recipe
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats
from tiepoint.geometry.frame import Frame


class Subsets:
    """Works in coordinates that a few wild points cannot distort. Masks are (B, N)."""

    def __init__(self, fixed: Floats, moving: Floats, recipe: Recipe) -> None:
        self.recipe = recipe
        self.frame, moving_frame = _median_frame(fixed), _median_frame(moving)
        if recipe.model in ("translation", "rigid"):
            moving_frame = Frame(moving_frame.centre, self.frame.radius)
        self.fixed, self.moving = self.frame.enter(fixed), moving_frame.enter(moving)

    def fit(self, kept: Bools, *, refine: bool = True) -> Floats:
        """Matrices (B, D + 1, D + 1). Unrefined, a projective fit is its affine start."""
        weights, model = kept.astype(float), self.recipe.model
        moments = Moments.weighted(self.fixed, self.moving, weights)
        start = "affine" if model == "projective" else model
        matrices = closed_form.solve(moments, start, reflection=self.recipe.reflection)
        if model == "projective" and refine:
            return projective.refine(matrices, self.fixed, self.moving, weights, rounds=8)[0]
        return matrices

    def misses(self, matrices: Floats) -> Floats:
        """Each pair's distance (B, N) under each matrix."""
        mapped = matrices @ arrays.with_ones(self.moving).T
        gaps = mapped[:, :-1] / np.maximum(mapped[:, -1:], 1e-9) - self.fixed.T
        return np.sqrt(np.einsum("bdn,bdn->bn", gaps, gaps))


def motions(points: Floats, model: str) -> Floats:
    """How points of the fixed world move (N, D, P) with each of the model's parameters."""
    ndim = points.shape[1]
    eye = np.eye(ndim)
    units = np.eye(ndim * ndim).reshape(-1, ndim, ndim)
    turns = [unit - unit.T for unit in units if np.triu(unit, 1).any()]
    linear = {"translation": [], "rigid": turns, "similarity": [*turns, eye]}.get(
        model, list(units)
    )
    fields = [np.broadcast_to(shift, points.shape) for shift in eye]
    fields += [points @ matrix.T for matrix in linear]
    if model == "projective":
        fields += [points * points[:, [axis]] for axis in range(ndim)]
    return np.stack(fields, axis=-1)


def _median_frame(points: Floats) -> Frame:
    centre = np.median(points, axis=0)
    return Frame(centre, float(np.median(arrays.lengths(points - centre))) or 1.0)
