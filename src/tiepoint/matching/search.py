"""A first fit from nothing: every turn, mirror and scale is tried on thumbnails."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft, ndimage

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.transform import Transform, identity
from tiepoint.matching.features import describe
from tiepoint.matching.views import field, square_grid, view
from tiepoint.resampling.execution import Progress, in_threads
from tiepoint.resampling.sampling import Positions, sample

_SMALLER_SIDE, _LARGER_SIDE = 80, 240  # Pixels across the two thumbnails: at least, at most.
# Degrees; each also stands for its opposite. No turn is more than 3° from one that is tried.
_ANGLES = np.arange(0, 180, 6)
# From half to double. No scale is more than 6 % from one that is tried.
_SCALES = 2 ** np.linspace(-1, 1, 13)
_DISTINCT_PARTS = 8  # Poses are distinct if a corner moves by one part in this many of the image.
_CHANCE_FLOOR = 0.05  # Of the largest chance variance. Keeps a tiny overlap from scoring high.
_OUTLINE_SIGMA = 3  # Thumbnail pixels. Orientation that persists over this distance is removed.


@dataclass(frozen=True)
class Pose:
    strength: float  # Standard deviations above chance.
    transform: Transform


def search(
    fixed: Image, moving: Image, scale: float, most: int, progress: Progress | None
) -> list[Transform]:
    """The best distinct poses, whose scale is within a factor of 2 of the given one."""
    tasks = list(product(scale * _SCALES, (1, -1)))
    found = in_threads(lambda task: _poses(fixed, moving, *task), tasks, progress)
    poses = sorted((pose for some in found for pose in some), key=lambda pose: -pose.strength)
    corners = moving.grid.to_world(arrays.box_corners((0, 0), moving.grid.shape))
    kept: list[tuple[Transform, Floats]] = []
    for pose in poses:
        landed = pose.transform.to_fixed(corners)
        apart = np.ptp(landed, axis=0).max() / _DISTINCT_PARTS
        if pose.strength > 0 and all(
            arrays.lengths(landed - other).max() > apart for _, other in kept
        ):
            kept.append((pose.transform, landed))
        if len(kept) == most:
            break
    return [transform for transform, _ in kept]


def _poses(fixed: Image, moving: Image, scale: float, handedness: int) -> list[Pose]:
    sides = field(fixed.grid), field(moving.grid) * scale
    size = max(min(sides) / _SMALLER_SIDE, max(sides) / _LARGER_SIDE)
    grid, own_grid = square_grid(fixed.grid, size), square_grid(moving.grid, size / scale)
    target = _as_complex(_details(fixed, grid))
    features = _details(moving, own_grid)
    side = math.ceil(math.hypot(*own_grid.shape))
    middle = (np.array(own_grid.shape) - 1) / 2
    # Some wrapping around is harmless: it takes only poses that barely overlap.
    shape = [fft.next_fast_len(max(n, side) + min(n, side) // 2) for n in grid.shape]
    spectrum, energies = fft.fft2(target, shape), fft.rfft2(np.abs(target) ** 2, shape)
    poses = []
    for angle in _ANGLES:
        radians = math.radians(angle)
        turn = np.array(
            [[math.cos(radians), math.sin(radians)], [-math.sin(radians), math.cos(radians)]]
        )
        linear = turn * (handedness, 1)
        placing = arrays.homogeneous(linear, (side - 1) / 2 - linear @ middle)
        # The mode for interior tiles fills with zeros, which is what is wanted here.
        at = Positions((side, side), matrix=arrays.invert(placing), is_interior=True)
        turned = _as_complex([sample(part, at, 1, np.zeros(2), part.dtype) for part in features])
        turned = (turned if handedness > 0 else turned.conj()) * np.complex64(np.exp(2j * radians))
        for is_opposite in (False, True):
            patch = turned[::-1, ::-1] if is_opposite else turned
            products = fft.ifft2(spectrum * fft.fft2(patch, shape).conj()).real
            chance = fft.irfft2(energies * fft.rfft2(np.abs(patch) ** 2, shape).conj(), shape)
            strengths = products / np.sqrt(
                np.maximum(chance, 0) + _CHANCE_FLOOR * chance.max() + 1e-12
            )
            best = np.array(np.unravel_index(strengths.argmax(), shape))
            shift = best - shape * (best > (np.add(grid.shape, shape) - side) / 2)
            flip = arrays.homogeneous(-np.eye(2), side - 1) if is_opposite else np.eye(3)
            matrix = (
                grid.matrix
                @ arrays.shifting(shift)
                @ flip
                @ placing
                @ arrays.invert(own_grid.matrix)
            )
            poses.append(
                Pose(float(strengths.max()), Transform.from_matrix(matrix, unit=grid.unit))
            )
    return poses


def _details(image: Image, grid: Grid) -> Floats:
    """Orientations less their local mean. Any two long outlines would match somewhere."""
    features = describe(view(image, identity(grid), grid))
    return features.orientation - ndimage.gaussian_filter(
        features.orientation, (0, _OUTLINE_SIGMA, _OUTLINE_SIGMA)
    )


def _as_complex(orientation: Floats | list[Floats]) -> Floats:
    """The argument is twice the gradient's angle, from x towards y."""
    return (orientation[0] + 1j * orientation[1]).astype(np.complex64)
