"""How much two images tell about each other, as a smooth function of where sample points land."""

import math

import numpy as np
from scipy import ndimage

from tiepoint.geometry.arrays import Floats
from tiepoint.matching.features import shared_mixtures, turning
from tiepoint.matching.samples import CLASSES, Samples, interpolated
from tiepoint.matching.scene import Level

_BINS = 24  # Of the target's values in the joint histogram.
_SURE = 0.97  # Correlations count as this much of what they are, so that 1 is not worth infinity.
W = dict(o=1.0, s=1.0, s3=0.2, m=0.5, n0=1000, pw=1.0)


class Score:
    """The information in edges' directions, in shading and in the joint histogram, added up.

    No one of them serves every pair of modalities, and in the sum each counts for as much as these
    two images share of it. How they relate is settled here, at the place where the samples land
    so far, and is good for a few pixels around it.
    """

    def __init__(
        self,
        source: Level,
        samples: Samples,
        target: Level,
        landed: Floats,
        linear: Floats,
        by_values: bool,
    ) -> None:
        self._target = target
        there = self._read(landed)[0]
        own, theirs, _ = shared_mixtures(samples.values[source.shading], there[target.shading])
        turn = turning(target.axes.T @ linear @ source.axes)
        turned = source.orientation.stop
        # Each part has the source's values, the mixture of the target's, and a weight.
        parts = [(samples.values[source.orientation], turn.T, target.orientation, W["o"] * turned)]
        parts += [
            (
                first[None] @ samples.values[source.shading],
                second[None],
                target.shading,
                W["s" if target.grid.ndim == 2 else "s3"],
            )
            for first, second in zip(own, theirs, strict=True)
        ]
        self._mixing = np.zeros((1 if by_values else turned + len(own) + 1, len(there)), np.float32)
        self._parts, start = [], 0
        for values, mixture, columns, weight in [] if by_values else parts:
            rows = slice(start, start := start + len(values))
            self._mixing[rows, columns] = mixture
            values = values - values.mean(axis=1, keepdims=True)
            self._parts.append((rows, values / (np.linalg.norm(values) + 1e-12), weight))
        self._mixing[-1, target.planes.start] = 1
        low, high = np.percentile(there[target.planes.start], (0.5, 99.5))
        self._low, self._per_bin = np.float32(low), np.float32((_BINS - 1) / (high - low + 1e-6))
        self._mw = 1 if by_values else W["m"] / (1 + samples.area / W["n0"])
        self._cells = samples.classes * _BINS

    def _read(self, landed: Floats) -> tuple[Floats, Floats]:
        matrix = self._target.from_world
        pixels = matrix[:-1, :-1] @ landed + matrix[:-1, -1:]
        return interpolated(self._target.rows, self._target.grid.shape, pixels)

    def __call__(self, landed: Floats) -> tuple[float, Floats]:
        """The information for each point, and its derivative by the (D, N) places."""
        values, slopes = self._read(landed)
        values = self._mixing @ values
        pulls = np.empty_like(values)
        total, pulls[-1] = self._mutual_information(values[-1])
        total, pulls[-1] = total * self._mw, pulls[-1] * self._mw
        self.parts = [total]
        for rows, own, weight in self._parts:
            theirs = values[rows] - values[rows].mean(axis=1, keepdims=True)
            norm = float(np.linalg.norm(theirs)) + 1e-12
            correlation = float(np.vdot(own, theirs)) / norm
            unexplained = 1 - (_SURE * correlation) ** 2
            # Edges that cross at right angles are evidence against, not for.
            self.parts.append(-math.copysign(weight / 2, correlation) * math.log(unexplained))
            total += self.parts[-1]
            gain = weight * _SURE**2 * abs(correlation) / unexplained / norm
            pulls[rows] = gain * (own - correlation / norm * theirs)
        by_pixel = np.einsum("dcn,cn->dn", slopes, self._mixing.T @ pulls)
        return total, self._target.from_world[:-1, :-1].T @ by_pixel

    def _mutual_information(self, values: Floats) -> tuple[float, Floats]:
        exact = (values - self._low) * self._per_bin
        places = exact.clip(0, _BINS - 1.001)
        bins = places.astype(np.intp)
        cells, upper = self._cells + bins, places - bins
        size, count = CLASSES * _BINS, len(values)
        counts = np.bincount(cells, 1 - upper, size) + np.bincount(cells + 1, upper, size)
        joint = counts.reshape(CLASSES, _BINS) / count @ _BIN_BLUR
        chance = joint.sum(axis=0) * joint.sum(axis=1, keepdims=True)
        logs = np.log((joint + 1e-9) / (chance + 1e-9))
        steps = np.diff((logs @ _BIN_BLUR.T).ravel()).astype(np.float32) * (self._per_bin / count)
        # Few points fill a histogram unevenly by chance, which looks like information.
        luck = _CHANCE_CELLS / (2 * count)
        return float(np.sum(joint * logs)) - luck, steps[cells] * (exact == places)


class Comparison:
    """Scores at several levels, each counting by the number of its pixels."""

    def __init__(self, terms: list[tuple[Samples, Score]], size: float, ndim: int) -> None:
        self.size = size  # Of the finest level, in the target's world.
        self.points = np.hstack([np.empty((ndim, 0)), *(samples.world for samples, _ in terms)])
        self.area = sum(samples.area for samples, _ in terms)
        self._terms = terms

    def __call__(self, landed: Floats) -> tuple[float, Floats]:
        total, pulls, start = 0.0, np.empty_like(landed), 0
        for samples, score in self._terms:
            rows = slice(start, start := start + len(samples.classes))
            value, pull = score(landed[:, rows])
            total += samples.area ** W["pw"] * value
            pulls[:, rows] = samples.area ** W["pw"] * pull
        return total, pulls


_BIN_BLUR = ndimage.gaussian_filter1d(np.eye(_BINS), 0.7, axis=1)
_CHANCE_CELLS = (CLASSES - 1) * (np.sum(_BIN_BLUR**2) - 1) * 2 / 3
