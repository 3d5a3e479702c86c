"""The points at which two images are compared, and reading values between pixels."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.cluster.vq import vq

from tiepoint.geometry.arrays import Bools, Floats, Rows
from tiepoint.geometry.grid import Grid

CLASSES = 20  # Of like colour, into which the samples are sorted for a joint histogram.
# The background is sampled this much less densely. It says little, but tissue must not land on it.
_BACKGROUND_DENSITY = 0.15
_MOST_SAMPLES = {2: 150_000, 3: 50_000}  # More are a little more exact, and take longer.


def interpolated(rows: Floats, shape: tuple[int, ...], pixels: Floats) -> tuple[Floats, Floats]:
    """Linear interpolation at (D, N) places: the (C, N) values and their (D, C, N) derivatives."""
    last = np.array(shape, np.float32)[:, None] - 1
    inside = np.clip(pixels.astype(np.float32), 0, last)
    first = np.minimum(np.floor(inside), last - 1)
    fractions = inside - first
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
    corners = np.array(list(product((0, 1), repeat=len(shape)))) @ strides
    index = sum(row.astype(np.intp) * stride for row, stride in zip(first, strides, strict=True))
    values = np.ascontiguousarray(rows.take(index + corners[:, None], axis=0).transpose(0, 2, 1))
    slopes: list[Floats] = []
    for fraction in fractions:
        half = len(values) // 2
        slopes = [each[:half] + (each[half:] - each[:half]) * fraction for each in slopes]
        slopes.append(values[half:] - values[:half])
        values = values[:half] + slopes[-1] * fraction
    return values[0], np.concatenate(slopes) * (inside == pixels.astype(np.float32))[:, None]


@dataclass(frozen=True)
class Samples:
    """Points on a level, in random order, with its values there."""

    pixels: Rows  # The flat index of the pixel within which each lies.
    world: Floats  # (D, N)
    values: Floats  # (components, N)
    classes: Rows  # Of like colour.
    area: float  # The pixels that they stand for, of which the background counts little.

    def some(self, count: int) -> "Samples":
        """In the order of their pixels, in which memory is read fastest."""
        return self.taken(np.argsort(self.pixels[:count]))

    def taken(self, rows: Rows, share: float = 1) -> "Samples":
        parts = self.pixels[rows], self.world[:, rows], self.values[:, rows], self.classes[rows]
        return Samples(*parts, self.area * share)


def sampled(
    rows: Floats, grid: Grid, is_known: Bools, is_specimen: Bools, colours: slice
) -> Samples:
    """`rows` are a level's values as (pixels, components), of which `colours` are its channels."""
    rng, count = np.random.default_rng(0), _MOST_SAMPLES[grid.ndim]
    pixels = np.flatnonzero(is_known)
    density = np.where(is_specimen.ravel()[pixels], 1, _BACKGROUND_DENSITY)
    keys = rng.random(len(pixels)) / density
    chosen = np.flatnonzero(keys < min(1, count / max(density.sum(), 1)))
    pixels = pixels[chosen[np.argsort(keys[chosen])]]
    # On pixel centres, interpolation would draw the result towards whole shifts.
    places = np.array(np.unravel_index(pixels, grid.shape), float)
    places = places + rng.uniform(-0.5, 0.5, places.shape)
    places = places.clip(0, np.array(grid.shape)[:, None] - 1)
    values = interpolated(rows, grid.shape, places)[0]
    world = grid.matrix[:-1, :-1] @ places + grid.matrix[:-1, -1:]
    return Samples(pixels, world, values, _classes(values[colours].T), float(density.sum()))


def _classes(colours: Floats) -> Rows:
    """A few rounds of k-means, so that a false-colour scale serves as well as a grey one."""
    if not len(colours):
        return np.empty(0, int)
    some = colours[:3000]
    ranks = np.linspace(0, len(some) - 1, CLASSES).astype(int)
    centres = some[np.argsort(some[:, 0])[ranks]]
    for _ in range(8):
        members = vq(some, centres, check_finite=False)[0] == np.arange(CLASSES)[:, None]
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.where(sizes, members @ some / np.maximum(sizes, 1), centres)
        centres = centres.astype(np.float32)
    return vq(colours, centres, check_finite=False)[0]
