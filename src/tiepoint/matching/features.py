"""Unsigned gradient orientations, which two stains or modalities share where intensities differ."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from tiepoint.geometry.arrays import Bools, Floats

# Pixels of blur before gradients are taken. More removes noise, and detail too.
_GRADIENT_SIGMA = 1.0
_NEIGHBOURHOOD = {2: 41, 3: 9}  # Pixels over which contrast is evened out.
_SHADING_SIDE = 11  # Pixels across the surroundings against which shading is measured.
_SHADING_WEIGHT = 0.5  # Against orientation, where both correlate equally.
_ENERGY_FLOOR = 0.3  # Of the typical energy: keeps noise in empty regions from being amplified.
# A channel whose range is below this share of its values holds only float32 rounding.
_BLANK = 1e-5
_LEAST_KNOWN = 0.9  # The share of a pixel's blur that must come from inside the image.
# Of the local energy. It is above the median, as much of an image may be empty.
_TYPICAL_PERCENTILE = 80
_CONTRAST_SIGMA = 1.5  # Pixels over which the energy is averaged to give the local contrast.
# Shared pixels that are sampled to relate two images' shading. More take longer.
_ENOUGH_SHARED = 100_000
_FEWEST_SHARED = 100  # With fewer shared pixels, shading is left out.
_LEAST_AGREEMENT = 0.03  # Bounds the weight of shading where the orientations hardly correlate.


@dataclass(frozen=True)
class Features:
    orientation: Floats  # (components, *shape): the structure tensor without its trace.
    shading: Floats  # (components, *shape): each channel against its surroundings, and contrast.
    is_known: Bools
    energy: Floats  # Squared gradient, in parts of the typical one. 0 outside the image.


def describe(pixels: Floats) -> Features:
    """`pixels` has its channels last, and NaN outside the image."""
    ndim = pixels.ndim - 1
    is_known = np.asarray(np.isfinite(pixels).all(axis=-1))
    weight = (
        None
        if is_known.all()
        else ndimage.gaussian_filter(is_known.astype(np.float32), _GRADIENT_SIGMA)
    )
    squares = np.zeros((ndim, *is_known.shape), np.float32)
    crossed = np.zeros((ndim * (ndim - 1) // 2, *is_known.shape), np.float32)
    bands = []
    for channel in np.moveaxis(pixels, -1, 0):
        known = channel[is_known]
        # Rounding noise on a blank must not pass for structure.
        if not known.size or np.ptp(known) <= _BLANK * np.abs(known).max():
            continue
        smooth = ndimage.gaussian_filter(
            np.where(is_known, (channel - known.mean()) / known.std(), 0), _GRADIENT_SIGMA
        )
        smooth = smooth if weight is None else smooth / np.maximum(weight, 1e-3)
        slopes = np.array(np.gradient(smooth))
        bands.append(smooth - _local_mean(smooth, is_known))
        squares += slopes**2
        crossed += [first * second for first, second in combinations(slopes, 2)]
    inside = is_known if weight is None else weight > _LEAST_KNOWN
    energy = squares.sum(axis=0) * inside
    local = ndimage.uniform_filter(energy, _NEIGHBOURHOOD[ndim])
    sample = local[inside][::7]
    typical = (
        max(float(np.percentile(sample, _TYPICAL_PERCENTILE)), 0.05 * float(sample.mean()), 1e-12)
        if sample.size
        else 1.0
    )
    parts = [squares[-1] - squares[-2], *(2 * crossed)]
    if ndim == 3:
        parts.append((2 * squares[0] - squares[1] - squares[2]) / 3**0.5)
    orientation = np.array(parts) * (inside / (energy + local + _ENERGY_FLOOR * typical))
    contrast = np.log(ndimage.gaussian_filter(energy, _CONTRAST_SIGMA) + _ENERGY_FLOOR * typical)
    shading = np.reshape(bands, (-1, *energy.shape)) * (
        inside / np.sqrt(local + _ENERGY_FLOOR * typical)
    )
    shading = np.concatenate([shading, [(contrast - _local_mean(contrast, inside)) * inside]])
    return Features(
        orientation.astype(np.float32), shading.astype(np.float32), inside, energy / typical
    )


def _local_mean(values: Floats, is_known: Floats) -> Floats:
    def blurred(array: Floats) -> Floats:
        side = _SHADING_SIDE
        return ndimage.uniform_filter(ndimage.uniform_filter(array, side), side)

    if is_known.all():
        return blurred(values)
    return blurred(values * is_known) / np.maximum(blurred(is_known.astype(np.float32)), 1e-3)


def known_in_both(fixed: Features, moving: Features, reach: int) -> Bools:
    """Where both have pixels, even after a shift of half the reach."""
    return fixed.is_known & ndimage.minimum_filter(moving.is_known, reach | 1, mode="constant")


def comparable(fixed: Features, moving: Features) -> tuple[Floats, Floats]:
    """Orientations, and whatever mixtures of shading go together in these two images.

    Each counts as much as it correlates under the fit so far, so that shading helps where stains
    agree in it, whichever its sign, and drops out where they do not.
    """
    shared = np.flatnonzero(fixed.is_known & moving.is_known)
    shared = shared[:: max(len(shared) // _ENOUGH_SHARED, 1) | 1]
    if len(shared) < _FEWEST_SHARED:
        return fixed.orientation, moving.orientation
    own, theirs = (
        f.orientation.reshape(len(f.orientation), -1)[:, shared] for f in (fixed, moving)
    )
    power = np.sqrt(np.mean(own**2) * np.mean(theirs**2)) + 1e-12
    agreement = max(float(np.mean(own * theirs) / power), _LEAST_AGREEMENT)
    samples = [f.shading.reshape(len(f.shading), -1)[:, shared] for f in (fixed, moving)]
    whitenings = [_whitening(sample) for sample in samples]
    white = [matrix @ sample for matrix, sample in zip(whitenings, samples, strict=True)]
    left, strengths, right = np.linalg.svd(white[0] @ white[1].T / len(shared), full_matrices=False)
    gains = np.sqrt(_SHADING_WEIGHT * power * strengths[:2, None] / agreement)
    mixtures = gains * left.T[:2] @ whitenings[0], gains * right[:2] @ whitenings[1]
    first, second = (
        np.concatenate([f.orientation, np.tensordot(mixture.astype(np.float32), f.shading, 1)])
        for f, mixture in zip((fixed, moving), mixtures, strict=True)
    )
    return first, second


def _whitening(sample: Floats) -> Floats:
    variances, directions = np.linalg.eigh(sample.astype(float) @ sample.T / sample.shape[1])
    return (directions / np.sqrt(variances + 1e-3 * variances.max() + 1e-12)).T
