"""A smooth displacement on top of a pose, as a sum of cosines over the source."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import count

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.matching.pose import Pose, climbed
from tiepoint.matching.scene import size_for
from tiepoint.matching.score import Comparison
from tiepoint.resampling.execution import Progress

_WAVES = {2: 32, 3: 13}  # Cosines along each axis of a square source. More would not be used.
# Cosines are flat where they end, so they reach this share of the source beyond each of its sides.
_MARGIN = 0.15
_CELLS_PER_WAVE = {2: 12, 3: 5}
P = dict(stiff2=1.6e4, stiff3=2e5, power=2.0, E2=1e9, E3=1e9, c=0.3)


@dataclass(frozen=True)
class Bend:
    pose: Pose
    frame: Grid  # The source's.
    heights: Floats  # (D, *waves): how far each cosine moves the target's coordinates.

    @classmethod
    def flat(cls, pose: Pose, frame: Grid) -> "Bend":
        extent = _extent(pose, frame)
        waves = np.ceil(extent / size_for(extent, _WAVES[frame.ndim])).astype(int)
        return cls(pose, frame, np.zeros((len(pose.linear), *waves)))

    def __call__(self, points: Floats) -> Floats:
        """Maps (D, N) points."""
        first, *others = self._cosines_at(points)
        moves = np.tensordot(first, self.heights, (1, 1))
        for cosines in others:
            moves = np.einsum("ndk...,nk->nd...", moves, cosines)
        return self.pose(points) + moves.T

    def through(self, points: Floats, landed: Floats) -> "Bend":
        """The least bent one that takes these (D, N) points nearly there."""
        terms = reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), self._cosines_at(points)
        )
        weighted = terms / (self._roughness().ravel() + 1) ** 2
        products = weighted @ terms.T
        products += 1e-6 * products.max() * np.eye(len(terms))
        heights = np.linalg.solve(products, (landed - self.pose(points)).T).T @ weighted
        return replace(self, heights=heights.reshape(self.heights.shape))

    def _cosines_at(self, points: Floats) -> list[Floats]:
        return self._cosines(list(self._shares(points)))

    def _shares(self, points: Floats) -> Floats:
        pixels = arrays.apply(arrays.invert(self.frame.matrix), points.T)
        return ((pixels + 0.5) / self.frame.shape).T

    def _cosines(self, shares: list[Floats]) -> list[Floats]:
        """For each axis, (places, waves) at these shares of the source's side."""
        return [
            np.cos(np.pi * np.outer((share + _MARGIN) / (1 + 2 * _MARGIN), np.arange(waves)))
            for share, waves in zip(shares, self.heights.shape[1:], strict=True)
        ]

    def _roughness(self) -> Floats:
        """Each cosine's squared number of half waves across a square of the source's size."""
        extent = _extent(self.pose, self.frame)
        sides = extent / size_for(extent, _WAVES[len(extent)]) / _WAVES[len(extent)]
        numbers = [
            np.arange(n) / side for n, side in zip(self.heights.shape[1:], sides, strict=True)
        ]
        return reduce(np.add.outer, [each**2 for each in numbers])


def bent(bend: Bend, score: Comparison, steps: int, progress: Progress) -> tuple[Bend, float]:
    """The nearest balance of information and bending, and its score."""
    if not score.points.size:
        return bend, 0.0
    # A move is looked up in the nearest cell of a lattice, which is quick and all but exact.
    ndim, shape = (
        bend.frame.ndim,
        _CELLS_PER_WAVE[bend.frame.ndim] * np.array(bend.heights.shape[1:]),
    )
    cosines = [
        each.astype(np.float32) for each in bend._cosines([(np.arange(n) + 0.5) / n for n in shape])
    ]
    shares = bend._shares(score.points)
    cells = np.ravel_multi_index((shares * shape[:, None]).astype(int), shape, mode="clip")
    straight = bend.pose(score.points)

    def landed(heights: Floats) -> Floats:
        moves = _along_axes(heights.astype(np.float32), cosines)
        return straight + moves.reshape(len(moves), -1).take(cells, axis=1)

    information = max(score(landed(bend.heights))[0], 1.0)
    side = size_for(_extent(bend.pose, bend.frame), 100) * 100
    stiffness = (
        (1 + information / P[f"E{ndim}"])
        * P[f"stiff{ndim}"]
        * bend._roughness() ** P["power"]
        / side**2
    )
    # In these units every cosine is about as stiff as any other, which suits the optimiser.
    units = score.size / np.sqrt(0.5**ndim * P["c"] + stiffness * score.size**2 / information)

    calls = count()

    def gain(parameters: Floats) -> tuple[float, Floats]:
        progress(min(next(calls), steps), steps)
        heights = parameters.reshape(bend.heights.shape) * units
        value, pulls = score(landed(heights))
        dense = np.array([np.bincount(cells, each, shape.prod()) for each in pulls], np.float32)
        pulls = _along_axes(dense.reshape(-1, *shape), [each.T for each in cosines])
        resistance = stiffness * heights
        return value - np.sum(resistance * heights) / 2, ((pulls - resistance) * units).ravel()

    best, value = climbed(gain, (bend.heights / units).ravel(), steps)
    heights = best.reshape(bend.heights.shape) * units
    return replace(bend, heights=heights), value


def _along_axes(values: Floats, matrices: list[Floats]) -> Floats:
    """Applies one matrix to each axis but the first."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (1, 1))
    return values


def _extent(pose: Pose, frame: Grid) -> Floats:
    return arrays.lengths((pose.linear @ frame.matrix[:-1, :-1]).T) * frame.shape
