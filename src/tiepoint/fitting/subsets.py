"""A matrix model fitted to many subsets of the pairs at once."""

import numpy as np

from tiepoint.fitting.recipe import Recipe
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats
from tiepoint.geometry.frame import Frame


class Subsets:
    """Works in coordinates that a few wild points cannot distort. Masks are (B, N)."""

    def __init__(self, fixed: Floats, moving: Floats, recipe: Recipe) -> None:
        self.recipe = recipe
        self.frame, moving_frame = _median_frame(fixed), _median_frame(moving)
        if not recipe.definition.scales:  # Then both sides must be scaled alike.
            moving_frame = Frame(moving_frame.centre, self.frame.radius)
        self.fixed, self.moving = self.frame.enter(fixed), moving_frame.enter(moving)

    def fit(self, kept: Bools, *, is_rough: bool = False) -> Floats:
        """Matrices (B, D + 1, D + 1). If `is_rough`, an approximation will do."""
        return self.recipe.definition.fit_subsets(
            self.fixed, self.moving, kept.astype(float), self.recipe, is_rough=is_rough
        )

    def misses(self, matrices: Floats) -> Floats:
        """Each pair's distance (B, N) under each matrix."""
        mapped = matrices @ arrays.with_ones(self.moving).T
        gaps = mapped[:, :-1] / np.maximum(mapped[:, -1:], 1e-9) - self.fixed.T
        return np.sqrt(np.einsum("bdn,bdn->bn", gaps, gaps))


def _median_frame(points: Floats) -> Frame:
    centre = np.median(points, axis=0)
    return Frame(centre, float(np.median(arrays.lengths(points - centre))) or 1.0)
