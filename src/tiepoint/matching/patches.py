"""Matches patches all over the specimen, at one pixel size and through the fit so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats, Rows
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.transform import Transform, identity
from tiepoint.matching.correlation import correlate, peak_of
from tiepoint.matching.features import Features, comparable, describe, known_in_both
from tiepoint.matching.views import field, square_grid, view
from tiepoint.resampling.execution import Progress, in_threads, share
from tiepoint.resampling.tiles import Box

# Pixels from a patch's middle to its edge, at most. Larger ones match more surely, but follow
# bending less well.
_RADIUS = {2: 30, 3: 8}
# The largest shift that is tried, in pixels. A longer one costs time and finds more false peaks.
_REACH = {2: 10, 3: 5}
# The share of a patch that both images must cover, against the best-covered patch.
_COVERAGE = {2: 0.5, 3: 0.75}
_SHIFT_PENALTY = 0.35  # What a shift of the whole reach costs, in correlation.
# Places with less than this share of the typical gradient energy are background.
_SPECIMEN_ENERGY = 0.04
_LEAST_RADIUS = 8  # Pixels. A smaller patch holds too little structure to be told from others.
_RADII_ACROSS = 8  # Between those limits, this many radii fit across the image.
_AGREEING_SHIFT = 2.3  # In pixels: admits a shift of (2, 1), but not one of (2, 2).


@dataclass(frozen=True)
class Matches:
    """All patches that were tried, in pixels of the level."""

    centres: Floats
    shifts: Floats
    scores: Floats
    agrees: Bools  # Whether the finest level alone matches where the fit says.


class Level:
    """The fixed image at one pixel size."""

    def __init__(self, fixed: Image, frame: Grid, size: float) -> None:
        self.size, self.grid = size, square_grid(frame, size)
        self.features = describe(view(fixed, identity(self.grid), self.grid))
        self.radius = int(
            np.clip(field(self.grid) / size / _RADII_ACROSS, _LEAST_RADIUS, _RADIUS[frame.ndim])
        )
        self.texture = _texture(self.features)

    def correlations(
        self, other: Features, centres: Rows, reach: int, progress: Progress | None
    ) -> Floats:
        """One array for each centre, over the shifts up to `reach`."""
        halves = self.radius, self.radius + reach
        padded = [
            np.pad(features, [(0, 0), *[(half, half)] * self.grid.ndim])
            for features, half in zip(comparable(self.features, other), halves, strict=True)
        ]

        is_known = np.pad(known_in_both(self.features, other, reach), self.radius)

        def around(centre: Rows) -> Floats:
            patch, region = (
                features[:, *(slice(at, at + 2 * half + 1) for at in centre)]
                for features, half in zip(padded, halves, strict=True)
            )
            return correlate(
                patch, region, is_known[*map(slice, centre, centre + 2 * self.radius + 1)]
            )

        shape = (len(centres), *[2 * reach + 1] * self.grid.ndim)
        return np.reshape(list(in_threads(around, list(centres), progress)), shape)


def match_patches(
    levels: Sequence[Level],
    moving: Image,
    transform: Transform,
    count: int,
    progress: Progress | None = None,
) -> Matches:
    """Match at the last level. A coarser one before it counts too, the more the better it matches.

    Neighbouring sections share their outlines but not their cells, so the finest level alone may
    hold little more than noise.
    """
    finest, ndim = levels[-1], moving.grid.ndim
    others = [describe(view(moving, transform, level.grid)) for level in levels]
    both = (finest.features.is_known & others[-1].is_known).astype(np.float32)
    coverage = ndimage.uniform_filter(both, 2 * finest.radius + 1, mode="constant")
    texture = np.minimum(finest.texture, _texture(others[-1])) * (
        coverage >= _COVERAGE[ndim] * coverage.max()
    )
    centres = _patch_centres(texture, count, finest.radius / 2)
    reach, total, weights = _REACH[ndim], 0.0, 0.0
    if not len(centres):
        return Matches(centres, centres, np.empty(0), np.empty(0, bool))
    for number, (level, other) in enumerate(zip(levels, others, strict=True)):
        ratio = finest.size / level.size
        own = np.rint(level.grid.to_pixels(finest.grid.to_world(centres))).astype(int)
        own_reach = reach if level is finest else math.ceil(reach * ratio) + 1
        maps = level.correlations(
            other,
            np.clip(own, 0, np.array(level.grid.shape) - 1),
            own_reach,
            share(progress, number, len(levels)),
        )
        middle = maps[:, *[slice(own_reach - 1, own_reach + 2)] * ndim].reshape(len(maps), -1)
        typical = np.clip(np.median(middle.max(axis=1)), 0.01, 0.9)
        weight = typical / (1 - typical**2) * ratio**3
        if level is not finest:
            spline = CubicSpline(np.arange(-own_reach, own_reach + 1), np.eye(2 * own_reach + 1))
            for _ in range(ndim):
                maps = np.tensordot(maps, spline(np.arange(-reach, reach + 1) * ratio), (1, 1))
        total, weights = total + weight * maps, weights + weight
    offsets = np.indices((2 * reach + 1,) * ndim) - reach
    # Along a straight edge any place matches, and then the fit so far should decide.
    penalty = _SHIFT_PENALTY * (len(levels) > 1) * np.sum(offsets**2, axis=0) / reach**2
    peaks = [peak_of(scores - penalty) for scores in np.asarray(total / weights)]
    finest_shifts = offsets.reshape(ndim, -1).T[maps.reshape(len(maps), -1).argmax(axis=1)]
    return Matches(
        centres.astype(float),
        np.array([peak.shift for peak in peaks]),
        np.clip([peak.score for peak in peaks], 0, 1),
        arrays.lengths(finest_shifts) < _AGREEING_SHIFT,
    )


def _texture(features: Features) -> Floats:
    """High only where there is structure all around: not beside the specimen's outline."""
    return ndimage.minimum_filter(
        ndimage.uniform_filter(features.energy, 11 if features.energy.ndim == 2 else 5),
        5 if features.energy.ndim == 2 else 3,
    )


def _patch_centres(texture: Floats, count: int, least_gap: float) -> Rows:
    """The most textured place near the middle of each cell of a lattice over the specimen."""
    ndim, area = texture.ndim, np.count_nonzero(texture > _SPECIMEN_ENERGY)
    gap = max(math.ceil(max((area / count) ** (1 / ndim), least_gap)), 3)
    centres = []
    for cell in Box.whole(texture.shape).tiles((gap,) * ndim):
        start = np.add(cell.start, np.array(cell.shape) // 4)
        values = texture[*map(slice, start, np.subtract(cell.stop, np.array(cell.shape) // 4))]
        if values.max() > _SPECIMEN_ENERGY:
            centres.append(start + np.unravel_index(values.argmax(), values.shape))
    return np.array(centres, int).reshape(-1, ndim)
