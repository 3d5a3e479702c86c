"""Least-squares fits up to affine, for many subsets of the pairs at once.

scikit-image's estimators do not serve: its affine fit is total least squares, and its rigid and
similarity fits cannot be asked to mirror.
"""

from dataclasses import dataclass

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats


@dataclass(frozen=True)
class Moments:
    """All that these fits need to know about the pairs. Leading axes index subsets."""

    fixed_mean: Floats
    moving_mean: Floats
    cross: Floats
    moving_scatter: Floats

    @classmethod
    def of(cls, fixed: Floats, moving: Floats) -> "Moments":
        fixed_mean, moving_mean = fixed.mean(axis=0), moving.mean(axis=0)
        fixed, moving = fixed - fixed_mean, moving - moving_mean
        return cls(fixed_mean, moving_mean, fixed.T @ moving, moving.T @ moving)

    @classmethod
    def weighted(cls, fixed: Floats, moving: Floats, weights: Floats) -> "Moments":
        """For each row of weights (B, N). The points should lie around the origin."""
        totals = weights.sum(axis=1, keepdims=True)
        fixed_mean, moving_mean = weights @ fixed / totals, weights @ moving / totals
        cross = np.tensordot(weights, _outer(fixed, moving), axes=1)
        scatter = np.tensordot(weights, _outer(moving, moving), axes=1)
        cross -= _outer(totals * fixed_mean, moving_mean)
        scatter -= _outer(totals * moving_mean, moving_mean)
        return cls(fixed_mean, moving_mean, cross, scatter)

    @classmethod
    def without_each(cls, fixed: Floats, moving: Floats) -> "Moments":
        """For each pair, those of the others. The points must have their mean at the origin."""
        others = len(fixed) - 1
        share = len(fixed) / others
        cross = fixed.T @ moving - share * _outer(fixed, moving)
        scatter = moving.T @ moving - share * _outer(moving, moving)
        return cls(-fixed / others, -moving / others, cross, scatter)


def _outer(first: Floats, second: Floats) -> Floats:
    return first[:, :, None] * second[:, None, :]


def best_turn(cross: Floats, *, reflection: bool) -> Floats:
    """The orthogonal matrix that best turns moving onto fixed (Kabsch's method)."""
    left, strengths, right = np.linalg.svd(cross)
    mirrors = np.linalg.det(left @ right) < 0
    if reflection:
        # Flat layouts fit equally well either way round, and then not mirroring is likelier.
        mirrors &= strengths[..., -1] <= 1e-12 * strengths[..., 0]
    left[..., -1] *= np.where(mirrors, -1.0, 1.0)[..., None]
    return left @ right


def solve(moments: Moments, model: str, *, reflection: bool) -> Floats:
    """Homogeneous matrices (..., D + 1, D + 1) that minimise the distance in the fixed world."""
    linear: Floats
    if model == "translation":
        linear = np.broadcast_to(np.eye(moments.cross.shape[-1]), moments.cross.shape)
    elif model == "affine":
        linear = moments.cross @ np.linalg.pinv(moments.moving_scatter, hermitian=True)
    else:
        linear = best_turn(moments.cross, reflection=reflection)
    if model == "similarity":
        scatter = np.maximum(np.einsum("...ii", moments.moving_scatter), np.finfo(float).tiny)
        linear = linear * (np.sum(linear * moments.cross, axis=(-2, -1)) / scatter)[..., None, None]
    shift = moments.fixed_mean - np.einsum("...ij,...j->...i", linear, moments.moving_mean)
    return arrays.homogeneous(linear, shift)


def solve_affine(fixed: Floats, moving: Floats) -> Floats:
    """Ordinary least squares. Unlike moments, this keeps its accuracy on thin layouts."""
    fixed_mean, moving_mean = fixed.mean(axis=0), moving.mean(axis=0)
    linear = np.linalg.lstsq(moving - moving_mean, fixed - fixed_mean)[0].T
    return arrays.homogeneous(linear, fixed_mean - linear @ moving_mean)
