"""Large images are matched on reduced copies. Where they share fine detail, patches tell more."""

import numpy as np

from tiepoint.errors import collect_warnings
from tiepoint.fitting.fit import fit
from tiepoint.geometry import arrays
from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import Landmarks, taken
from tiepoint.matching.pose import MATRIX_MODELS
from tiepoint.matching.snap import Snapped, snap
from tiepoint.matching.views import resolution
from tiepoint.resampling.execution import Progress, in_threads

_WORTH_SHARPENING = (
    2.5  # Pairs are snapped only if they were matched on pixels this much too coarse.
)
_SHARP_SCORE = 0.4  # A snap to fine detail replaces the coarse match only above this correlation.
_PROBES = 8  # Pairs that are snapped first, to see whether the images share fine detail.
_SHARP_SHARE = 0.7  # If a smaller share of them succeeds, the time for the others is saved.
_ON_MATRIX = 0.4  # Pixels. Snapped pairs whose median distance from a matrix is less lie on it.


def sharpened(
    pairs: Landmarks, fixed: Image, moving: Image, size: float, floor: str, progress: Progress
) -> Landmarks:
    """`size` is that of the pixels at which the pairs were matched, in the fixed world."""
    if fixed.grid.ndim != moving.grid.ndim:
        return pairs
    with collect_warnings():
        guide = fit(pairs, "auto", reflection=True)
    scale = float(pairs.fixed.std(axis=0).sum() / pairs.moving.std(axis=0).sum())
    finest = max(resolution(fixed.grid), resolution(moving.grid) * scale)
    if size < _WORTH_SHARPENING * finest:
        return pairs

    def attempt(row: int) -> Snapped:
        return snap(fixed, moving, pairs.fixed[row], pairs.moving[row], guide, 2 * size)

    for rows in (np.linspace(0, len(pairs) - 1, _PROBES).astype(int), np.arange(len(pairs))):
        results = list(
            in_threads(attempt, rows.tolist(), progress if len(rows) > _PROBES else None)
        )
        is_sharp = np.array([result.score > _SHARP_SCORE for result in results])
        if is_sharp.mean() < _SHARP_SHARE:
            return pairs
    snapped = taken(pairs.replace(moving=[result.position for result in results]), is_sharp)
    return _on_simplest_matrix(snapped, floor, _ON_MATRIX * finest)


def _on_simplest_matrix(pairs: Landmarks, floor: str, tolerance: float) -> Landmarks:
    """The pairs moved exactly onto the simplest matrix that they nearly lie on, if there is one."""
    for model in MATRIX_MODELS[MATRIX_MODELS.index(floor) :] if floor in MATRIX_MODELS else ():
        with collect_warnings():
            transform = fit(pairs, model, reflection=True, robust=True)
        misses = arrays.lengths(transform.to_fixed(pairs.moving) - pairs.fixed)
        if np.median(misses) < tolerance and np.quantile(misses, 0.9) < 3 * tolerance:
            return pairs.replace(moving=transform.to_moving(pairs.fixed))
    return pairs
