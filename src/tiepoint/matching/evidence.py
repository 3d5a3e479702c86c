"""Whether patches agree with a fit more often than they would between unrelated images."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.special import rel_entr

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats
from tiepoint.matching.patches import Matches

_CHANCE = 0.12  # More than the share of patches that agree between unrelated images.
_LEAST_AGREEMENT = 0.4  # A level at which a smaller share of the patches agrees counts for nothing.
# The log likelihood ratios that a match needs, over all patches and over those away from the rim.
# Higher ones refuse more unrelated images, and more faint true matches too.
_LEAST_OVERALL, _LEAST_INNER = 11, 4
_FEWEST_INNER = 4  # With fewer independent patches away from the rim, the specimen is all rim.
_INDEPENDENT_GAP = 1.3  # In patch radii: the side of the cells within which patches count as one.


@dataclass(frozen=True)
class Evidence:
    """Log likelihood ratios against chance, each at the level where it is highest."""

    overall: float = 0.0
    # Any two round specimens match along their rims. So this counts only the patches
    # away from the rim, and is None if there are too few, as in a thin specimen.
    inner: float | None = None

    @property
    def is_enough(self) -> bool:
        return self.overall >= _LEAST_OVERALL and (self.inner is None or self.inner >= _LEAST_INNER)

    def with_level(self, matches: Matches, radius: int) -> "Evidence":
        centres, inner = matches.centres, self.inner
        is_inner = _distances_from_rim(centres) > radius
        if _count_independent(centres[is_inner], radius) >= _FEWEST_INNER:
            inner = max(
                inner or 0,
                _log_likelihood_ratio(centres[is_inner], matches.agrees[is_inner], radius),
            )
        return Evidence(
            max(self.overall, _log_likelihood_ratio(centres, matches.agrees, radius)), inner
        )


def _log_likelihood_ratio(centres: Floats, agrees: Bools, radius: int) -> float:
    share = min(float(agrees.mean()), 0.99) if len(agrees) else 0
    if share < _LEAST_AGREEMENT:
        return 0.0
    each = rel_entr([share, 1 - share], [_CHANCE, 1 - _CHANCE]).sum()
    return float(_count_independent(centres, radius) * each)


def _count_independent(centres: Floats, radius: int) -> int:
    """Patches that overlap much count as one."""
    return len(np.unique(centres // (_INDEPENDENT_GAP * radius), axis=0))


def _distances_from_rim(centres: Floats) -> Floats:
    """How far each lies inside the hull of them all."""
    try:
        return -(arrays.with_ones(centres) @ ConvexHull(centres).equations.T).max(axis=1)
    except (QhullError, ValueError):
        return np.zeros(len(centres))
