"""Where a patch of features matches best within a larger one."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy import fft

from tiepoint.geometry.arrays import Bools, Floats, Rows

_PEAK_RADIUS = 3  # Pixels. Scores that are nearer to the best belong to its own peak.
_WINDOW_DECAY = 1.5  # The middle of a patch's edge weighs exp(-1.5), about a fifth, of its centre.
_LEAST_POWER = 1e-4  # Keeps a featureless patch from dividing by zero, and so from scoring high.


@dataclass(frozen=True)
class Peak:
    shift: Floats  # In pixels, from the middle.
    score: float  # The correlation, up to 1. 0 for a peak at the end of the search.
    rival: float  # The best correlation a few pixels away or further: on another peak or a ridge.


def peak_of(scores: Floats) -> Peak:
    best = np.array(np.unravel_index(scores.argmax(), scores.shape))
    middle = (np.array(scores.shape) - 1) / 2
    if np.any(np.abs(best - middle) == middle):
        return Peak(best - middle, 0.0, 0.0)
    gaps = sum(
        (axis - at) ** 2 for axis, at in zip(np.ogrid[*map(slice, scores.shape)], best, strict=True)
    )
    rival = scores.max(where=gaps >= _PEAK_RADIUS**2, initial=0)
    return Peak(
        best - middle + subpixel_offset(scores[*(slice(at - 1, at + 2) for at in best)][None])[0],
        float(scores.max()),
        float(rival),
    )


def correlate(patch: Floats, region: Floats, is_known: Bools) -> Floats:
    """Normalised, with a window that favours the patch's middle.

    Both are (components, *shape), with odd sides and the same middle. Only the known part of the
    patch counts, or the end of an image would draw the peak towards it.
    """
    window, axes = _window(patch.shape[1:]), tuple(range(1, patch.ndim))
    is_whole = is_known.all()
    if not is_whole:
        window = window * is_known / max(np.sum(window * is_known), np.float32(1e-6))
    # An orientation that prevails all over the patch says nothing about position.
    centred = patch - np.sum(patch * window, axes, keepdims=True)
    size = [fft.next_fast_len(side, real=True) for side in region.shape[1:]]
    valid = tuple(slice(r - p + 1) for r, p in zip(region.shape[1:], window.shape, strict=True))
    spectrum = fft.rfftn(region, size, axes)
    products = fft.irfftn(
        np.sum(spectrum * fft.rfftn(centred * window, size, axes).conj(), 0), size
    )
    spread = (
        _window_spectrum(window.shape, tuple(size)) if is_whole else fft.rfftn(window, size).conj()
    )
    means = fft.irfftn(spectrum * spread, size, axes)[:, *valid]
    power = fft.irfftn(fft.rfftn(np.sum(region**2, 0), size) * spread, size)[valid] - np.sum(
        means**2, 0
    )
    return products[valid] / np.sqrt(
        np.maximum(power, _LEAST_POWER) * max(np.sum(centred**2 * window), _LEAST_POWER)
    )


@lru_cache
def _window(shape: tuple[int, ...]) -> Floats:
    window = reduce(
        np.multiply.outer,
        [np.exp(-_WINDOW_DECAY * np.linspace(-1, 1, side) ** 2) for side in shape],
    )
    return (window / window.sum()).astype(np.float32)


@lru_cache
def _window_spectrum(shape: tuple[int, ...], size: tuple[int, ...]) -> Floats:
    return fft.rfftn(_window(shape), size).conj()


def subpixel_offset(around: Floats, least_curvature: float = 1e-9) -> Floats:
    """The (N, D) tops of the parabolas through N blocks of 3 × 3 (× 3) values around a peak."""
    ndim = around.ndim - 1
    steps = np.eye(ndim, dtype=int)

    def at(offsets: Rows) -> Floats:
        return around[:, *np.moveaxis(offsets + 1, -1, 0)].astype(float)

    slope = (at(steps) - at(-steps)) / 2
    plus, minus = (steps[:, None] + steps).clip(max=1), steps[:, None] - steps
    # On the diagonal, these four terms are the second difference along one axis.
    bulge = (at(minus) + at(-minus) - at(plus) - at(-plus)) * np.where(steps, 1, 0.25)
    steepness, directions = np.linalg.eigh(bulge)
    along = np.einsum("ni,nik->nk", slope, directions) / np.maximum(steepness, least_curvature)
    return np.einsum("nik,nk->ni", directions, along).clip(-1, 1)
