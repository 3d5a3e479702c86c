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
# Pixels across the finest level. More give finer matches, and take longer.
FINEST_FIELD = {2: 1000, 3: 90}
# Pixels across the coarsest level. Fewer let the search reach further, but show less.
_COARSEST_FIELD = {2: 90, 3: 24}
# Of the spline between rounds: it follows the tissue, but not each match's noise.
_SMOOTHING = 0.03
_MARGIN_PARTS = 20  # The overlap is widened by one part in this many, as the fit is still rough.
# Gives even a small image two levels, since evidence comes only from the second on.
_LEAST_OCTAVES = 0.7
_TOLERANCE = 2  # In pixels of the level: how far a match may be from what the others predict.
# The same as a share of the image, so that fine levels allow for local bending.
_BEND_TOLERANCE = 0.005
# A round in which a smaller share of the matches agrees does not change the fit.
_LEAST_INLIERS = 0.2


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
    margin = np.ptp(reached, axis=0) / _MARGIN_PARTS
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
    scale = magnification(start, frame)
    finest = max(resolution(fixed.grid), resolution(moving.grid) * scale, field(frame) / across)
    octaves = max(math.log2(field(frame) / _COARSEST_FIELD[ndim] / finest), _LEAST_OCTAVES)
    sizes = finest * 2 ** np.linspace(octaves, 0, round(octaves) + 1)
    # An image that is mostly outside the overlap is read in parts.
    if field(frame) > field(fixed.grid) / 2:
        fixed = in_memory(fixed, finest)
    if field(frame) > field(moving.grid) * scale / 2:
        moving = in_memory(moving, finest / scale)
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
            inliers = affine_inliers(matches, _TOLERANCE)
        else:
            # Only detail that the fit has not yet seen is evidence for it.
            if level.size < (best.size if best else np.inf):
                evidence = evidence.with_level(matches, level.radius)
            inliers = local_inliers(
                matches, max(_TOLERANCE, _BEND_TOLERANCE * field(frame) / level.size)
            )
        if inliers.sum() < max(ndim + 3, _LEAST_INLIERS * len(inliers)):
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
