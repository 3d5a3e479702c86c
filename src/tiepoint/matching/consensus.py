"""Which matches agree with their neighbours."""

import numpy as np
from scipy.spatial.distance import cdist

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools
from tiepoint.matching.patches import Matches

_TRIALS = 400  # Random minimal sets. The more, the likelier that one holds only right matches.
_REFITS = 3  # Times that the map is fitted again to its inliers, which changes who they are.
_LEAST_SUPPORT = 2  # Neighbours that must have nearly the same shift. One may do so by chance.
# Matches that judge each one. More outvote more wrong ones, but follow local bending less well.
_NEIGHBOURS = {2: 12, 3: 18}


def affine_inliers(matches: Matches, tolerance: float) -> Bools:
    """The largest set that one affine map explains. Seeded, so that every run gives the same."""
    rows = np.flatnonzero(matches.scores > 0)
    design, shifts = arrays.with_ones(matches.centres), matches.shifts
    if len(rows) <= design.shape[1]:
        return np.zeros(len(design), bool)
    draws = np.random.default_rng(0).random((_TRIALS, len(rows))).argsort(axis=1)
    chosen = rows[draws[:, : design.shape[1]]]
    maps = np.linalg.pinv(design[chosen]) @ shifts[chosen]
    closeness = np.maximum(1 - (arrays.lengths(design @ maps - shifts) / tolerance) ** 2, 0)
    inliers = (closeness[(closeness @ matches.scores).argmax()] > 0) & (matches.scores > 0)
    for _ in range(_REFITS):
        refit = np.linalg.lstsq(design[inliers], shifts[inliers])[0]
        inliers = (arrays.lengths(design @ refit - shifts) < tolerance) & (matches.scores > 0)
    return inliers


def local_inliers(matches: Matches, tolerance: float) -> Bools:
    """Those whose shift is near the weighted median of their neighbours' shifts."""
    valid = matches.scores > 0
    count = min(_NEIGHBOURS[matches.centres.shape[1]], int(valid.sum()) - 1)
    if count < 3:
        return np.zeros(len(valid), bool)
    gaps = cdist(matches.centres, matches.centres)
    gaps[:, ~valid] = np.inf
    np.fill_diagonal(gaps, np.inf)
    nearest = gaps.argsort(axis=1, kind="stable")[:, :count]
    shifts, weights = matches.shifts[nearest], matches.scores[nearest] ** 2
    expected = np.quantile(
        shifts, 0.5, axis=1, weights=weights[..., None] + 0 * shifts, method="inverted_cdf"
    )
    support = (arrays.lengths(shifts - matches.shifts[:, None]) < tolerance).sum(axis=1)
    return (
        valid
        & (arrays.lengths(matches.shifts - expected) < tolerance)
        & (support >= _LEAST_SUPPORT)
    )
