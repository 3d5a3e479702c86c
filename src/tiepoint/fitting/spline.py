"""Fitting the thin-plate spline, from fixed to moving: the direction in which a warp looks."""

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from tiepoint.errors import RegistrationError
from tiepoint.fitting.layout import FLAT, require_determined
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.frame import Frame
from tiepoint.geometry.spline import Spline, SplineStep, kernel_values

MOST_PAIRS = 5000
SMOOTHINGS = (0.0, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)


def fit_spline(fixed: Floats, moving: Floats, kernel: str, smoothing: float) -> SplineStep:
    return SplineSystem(fixed, moving, kernel).fit(smoothing)


def duplicate_rows(points: Floats) -> tuple[int, int] | None:
    """Two rows that an exact spline cannot tell apart, if there are any."""
    points = Frame.around(points).enter(points)
    gaps, nearest = KDTree(points).query(points, k=2)
    row = int(gaps[:, 1].argmin())
    first, second = sorted(nearest[row].tolist())
    return (first, second) if gaps[row, 1] <= FLAT else None


class SplineSystem:
    """The spline's equations in normalised coordinates, which make smoothing free of units."""

    def __init__(self, fixed: Floats, moving: Floats, kernel: str) -> None:
        if len(fixed) > MOST_PAIRS:
            raise RegistrationError(
                f"A spline takes at most {MOST_PAIRS:,} pairs, and there are {len(fixed):,}. "
                "Switch some off, or choose a matrix model."
            )
        require_determined(fixed, moving, "spline")
        self.kernel = kernel
        self.source, self.target = Frame.around(fixed), Frame.around(moving)
        self.centres, self.values = self.source.enter(fixed), self.target.enter(moving)
        self.kernels = kernel_values(self.centres, self.centres, kernel)
        self.plane = arrays.with_ones(self.centres)

    def fit(self, smoothing: float) -> SplineStep:
        count, terms = self.plane.shape
        system = np.block([[self.kernels, self.plane], [self.plane.T, np.zeros((terms, terms))]])
        system[np.diag_indices(count)] += smoothing
        solution = np.linalg.solve(system, np.pad(self.values, ((0, terms), (0, 0))))
        spline = Spline(self.kernel, self.centres, solution[:count], solution[count:])
        return SplineStep(spline, self.source, self.target, smoothing)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """Softnesses s (M,) and shapes V (N, M) of the ways to bend that no affine map has.

        For any smoothing the weights are V diag(1 / (s + smoothing)) Vᵀ values, so that one
        decomposition serves every smoothing and every pair that is left out.
        """
        beyond_affine = scipy.linalg.qr(self.plane)[0][:, self.plane.shape[1] :]
        softness, shapes = np.linalg.eigh(beyond_affine.T @ self.kernels @ beyond_affine)
        return np.maximum(softness, 1e-15), beyond_affine @ shapes

    @cached_property
    def bends(self) -> Floats:
        """The data's share (M, D) in each mode, on the scale of the normalised fixed world."""
        to_moving = np.linalg.lstsq(self.plane, self.values)[0][:-1]
        return self.modes[1].T @ self.values @ np.linalg.pinv(to_moving)

    def likeliest_noise(self) -> tuple[float, float, float]:
        """Takes the bending for a Gaussian process with this kernel, seen through click noise.

        Returns the likeliest ratio of noise to bending (by restricted likelihood), the bending's
        strength at that ratio, and the log likelihood ratio against no bending at all.
        """
        ratios = np.geomspace(1e-6, 1e4, 51)
        spreads = self.modes[0] + ratios[:, None]
        strengths = np.sum(self.bends**2, axis=1) @ (1 / spreads.T) / self.bends.size
        costs = self.bends.size / 2 * (np.log(strengths + 1e-300) + np.log(spreads).mean(axis=1))
        best = costs.argmin()
        return float(ratios[best]), float(strengths[best]), float(costs[-1] - costs[best])

    def rough_leave_one_out(self, smoothing: float) -> Floats:
        """Each pair's leave-one-out error in the fixed frame, to first order."""
        softness, shapes = self.modes
        scaled = shapes / (softness + smoothing)
        own_pull = np.einsum("nm,nm->n", scaled, shapes)
        return arrays.lengths(scaled @ self.bends) / np.maximum(own_pull, 1e-300)
