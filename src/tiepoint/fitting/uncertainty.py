"""How far the fitted transform may be from the true one, at any place in the fixed world."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import fdtri

from tiepoint.errors import RegistrationError
from tiepoint.fitting.fit import Fitted
from tiepoint.fitting.models.base import Model
from tiepoint.fitting.models.spline import SplineSystem
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.frame import Frame
from tiepoint.geometry.spline import chunks, kernel_values

_BATCH = 2**20  # Points times pairs that are worked on at once. More is faster, but takes memory.


class Uncertainty(Protocol):
    @property
    def freedom(self) -> int:
        """The degrees of freedom with which the landmarks' scatter is known."""

    def covariance(self, points: Floats) -> Floats:
        """Of the transform's error at each point: (M, D, D), in the world's unit."""

    def gains(self, points: Floats) -> Floats:
        """How much a new pair at each point would lower the variance, summed over all of them."""


def uncertainty_of(fitted: Fitted) -> Uncertainty:
    count, ndim = fitted.fixed.shape
    if count <= fitted.recipe.fewest(ndim):
        raise RegistrationError(
            f"The {fitted.recipe.model} model needs all of these pairs, so none is left to show "
            "their scatter. Add another pair to get an error estimate."
        )
    if fitted.recipe.definition.is_spline:
        return _SplineUncertainty(fitted)
    return _MatrixUncertainty.of(fitted)


def bound(uncertainty: Uncertainty, points: Floats, confidence: float) -> Floats:
    """Satterthwaite's approximation, which allows for an error that is larger along some axes."""
    covariance = uncertainty.covariance(points)
    variance = np.einsum("mii->m", covariance).clip(0)
    squares = np.einsum("mij,mij->m", covariance, covariance)
    axes = np.divide(variance**2, squares, out=np.ones(len(points)), where=squares > 0).clip(1)
    return np.sqrt(variance * fdtri(axes, uncertainty.freedom, confidence))


@dataclass(frozen=True)
class _MatrixUncertainty:
    """Least-squares error propagation, to first order in the parameters."""

    model: Model
    frame: Frame
    whitening: Floats
    noise: float  # The variance of a click along one axis.
    freedom: int

    @classmethod
    def of(cls, fitted: Fitted) -> "_MatrixUncertainty":
        landed = fitted.transform.to_fixed(fitted.moving)
        places = fitted.fixed if fitted.recipe.flat == "fixed" else landed
        frame, model = Frame.around(places), fitted.recipe.definition
        design = model.motions(frame.enter(places)).reshape(landed.size, -1)
        # A slice's points say nothing about the three parameters of its normal.
        freedom = landed.size - design.shape[1] + 3 * fitted.recipe.is_planar
        noise = float(np.sum((landed - fitted.fixed) ** 2) / freedom)
        whitening = np.linalg.pinv(np.linalg.qr(design, mode="r"), rcond=1e-10)
        return cls(model, frame, whitening, noise, freedom)

    def _effects(self, points: Floats) -> Floats:
        return self.model.motions(self.frame.enter(points)) @ self.whitening

    def covariance(self, points: Floats) -> Floats:
        effects = self._effects(points)
        return self.noise * effects @ effects.transpose(0, 2, 1)

    def gains(self, points: Floats) -> Floats:
        effects = self._effects(points)
        across = effects.transpose(0, 2, 1)
        novelty = np.eye(points.shape[1]) + effects @ across
        benefit = effects @ np.sum(across @ effects, axis=0) @ across
        return np.einsum("mii->m", np.linalg.solve(novelty, benefit))


class _SplineUncertainty:
    """Kriging: the true bending is a Gaussian process with the spline's kernel, plus noise."""

    def __init__(self, fitted: Fitted) -> None:
        self._system = system = SplineSystem(fitted.fixed, fitted.moving, fitted.recipe.kernel)
        softness, shapes = system.modes
        self.freedom = system.bends.size
        self._ratio, strength, _ = system.likeliest_noise()
        self._strength = strength * system.source.radius**2
        self._to_weights = shapes / (softness + (fitted.recipe.smoothing or 0)) @ shapes.T
        self._to_plane = np.linalg.pinv(system.plane)

    def _influences(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's share in the spline's value at the points, and two covariance terms."""
        system = self._system
        kernels = kernel_values(points, system.centres, system.kernel)
        shares = arrays.with_ones(points) @ self._to_plane
        shares += (kernels - shares @ system.kernels) @ self._to_weights
        return shares, kernels, shares @ system.kernels + self._ratio * shares - kernels

    def covariance(self, points: Floats) -> Floats:
        variance = np.empty(len(points))
        for part in chunks(len(points), len(self._system.centres), _BATCH):
            shares, kernels, excess = self._influences(self._system.source.enter(points[part]))
            variance[part] = np.einsum("mn,mn->m", shares, excess - kernels)
        return self._strength * variance.clip(0)[:, None, None] * np.eye(points.shape[1])

    def gains(self, points: Floats) -> Floats:
        points = self._system.source.enter(points)
        shares, kernels, excess = self._influences(points)
        between = kernel_values(points, points, self._system.kernel)
        between += excess @ shares.T - shares @ kernels.T
        return np.sum(between**2, axis=0) / (np.diag(between).clip(0) + self._ratio)
