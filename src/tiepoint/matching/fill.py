"""From a rough fit to many pairs, coarse to fine."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tiepoint.errors import RegistrationError, collect_warnings
from tiepoint.fitting.fit import fit
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools
from tiepoint.geometry.grid import Grid, part_of
from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import Landmarks
from tiepoint.geometry.transform import Transform
from tiepoint.matching.consensus import affine_inliers, local_inliers
from tiepoint.matching.evidence import Evidence
from tiepoint.matching.patches import Level, Matches, match_patches
from tiepoint.matching.views import field, in_memory, resolution
from tiepoint.resampling.execution import Progress, share

NO_MATCH = (
    "The images do not match well enough to find pairs in them. Check that they show the same "
    "specimen, and place a few pairs by hand."
)
FINEST_FIELD = {2: 1000, 3: 90}  # Pixels across.
_COARSEST_FIELD = {2: 90, 3: 24}
_SMOOTHING = 0.03


@dataclass(frozen=True)
class Filled:
    landmarks: Landmarks
    transform: Transform
    size: float  # Of the pixels at which the pairs were matched.
    evidence: Evidence


def magnification(transform: Transform, fixed: Grid) -> float:
    """Fixed lengths for one moving length."""
    corners = fixed.to_world(
        arrays.lattice(np.array(fixed.shape) * 0.3, np.array(fixed.shape) * 0.7, 2).reshape(
            -1, fixed.ndim
        )
    )
    with collect_warnings():
        mapped = transform.to_moving(corners)
    if not np.isfinite(mapped).all():
        raise RegistrationError(NO_MATCH)
    linear = np.linalg.lstsq(arrays.with_ones(corners - corners.mean(axis=0)), mapped)[0][:-1]
    return float(abs(np.linalg.det(linear)) ** (-1 / fixed.ndim))


def overlap(fixed: Grid, moving: Grid, transform: Transform) -> Grid:
    """The part of the fixed grid that the moving image covers, with a margin."""
    shape = np.array(fixed.shape)
    with collect_warnings():
        rim = arrays.lattice(np.zeros(moving.ndim), np.array(moving.shape) - 1.0, 7)
        reached = fixed.to_pixels(transform.to_fixed(moving.to_world(rim))).reshape(-1, fixed.ndim)
    if not np.isfinite(reached).all():
        return fixed
    margin = np.ptp(reached, axis=0) / 20
    low = np.clip(np.floor(reached.min(axis=0) - margin), 0, shape)
    high = np.clip(np.ceil(reached.max(axis=0) + margin), 0, shape)
    if np.any(high - low < 2):
        raise RegistrationError(
            "Under the starting fit the images do not overlap. Place a few pairs by hand."
        )
    return part_of(fixed, low, high - low)


def fill_in(
    fixed: Image,
    moving: Image,
    start: Transform,
    *,
    across: float,
    count: int,
    progress: Progress | None = None,
) -> Filled | None:
    """Matches about `count` patches, at last on at most `across` pixels across."""
    ndim, frame = fixed.grid.ndim, overlap(fixed.grid, moving.grid, start)
    growth = magnification(start, frame)
    finest = max(resolution(fixed.grid), resolution(moving.grid) * growth, field(frame) / across)
    octaves = max(math.log2(field(frame) / _COARSEST_FIELD[ndim] / finest), 0.7)
    sizes = finest * 2 ** np.linspace(octaves, 0, round(octaves) + 1)
    # An image that is mostly outside the overlap is read in parts.
    if field(frame) > field(fixed.grid) / 2:
        fixed = in_memory(fixed, finest)
    if field(frame) > field(moving.grid) * growth / 2:
        moving = in_memory(moving, finest / growth)
    levels = [Level(fixed, frame, size) for size in sizes]
    # The first and the last level are repeated, since a better fit gives better matches.
    stops = [1, 1, *range(1, len(levels) + 1), *[len(levels)] * (ndim - 1)]
    rounds = [levels[:stop][-2:] for stop in stops]
    transform, best, evidence = start, None, Evidence()
    for number, used in enumerate(rounds):
        level, is_rough = used[-1], len(used) == 1
        matches = match_patches(
            used, moving, transform, count, share(progress, number, len(rounds))
        )
        if is_rough:
            inliers = affine_inliers(matches, 2)
        else:
            # Only detail that the fit has not yet seen is evidence for it.
            if level.size < (best.size if best else np.inf):
                evidence = evidence.with_level(matches, level.radius)
            inliers = local_inliers(matches, max(2, 0.005 * field(frame) / level.size))
        if inliers.sum() < max(ndim + 3, 0.2 * len(inliers)):
            continue
        landmarks = as_pairs(matches, inliers, level.grid, transform)
        try:
            with collect_warnings():
                transform = fit(landmarks, "affine" if is_rough else "spline", smoothing=_SMOOTHING)
        except RegistrationError:
            continue
        best = Filled(landmarks, transform, level.size, evidence)
    return replace(best, evidence=evidence) if best else None


def as_pairs(matches: Matches, kept: Bools, grid: Grid, transform: Transform) -> Landmarks:
    centres = matches.centres[kept]
    with collect_warnings():
        partners = transform.to_moving(grid.to_world(centres + matches.shifts[kept]))
    return Landmarks(
        fixed=grid.to_world(centres),
        moving=partners,
        unit=grid.unit,
        origins=["found"] * len(centres),
        scores=matches.scores[kept],
    )
