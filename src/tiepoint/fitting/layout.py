"""How widely, and in how many directions, points are spread."""

import numpy as np

from tiepoint.geometry.arrays import Floats

# A layout thinner than this share of its length is flat: float32 rounding is a tenth of it.
FLAT = 1e-6


def spreads(points: Floats) -> Floats:
    """The RMS spread along each principal axis, widest first."""
    values = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) / np.sqrt(len(points))
    return np.pad(values, (0, points.shape[1] - len(values)))


def rounding_of(points: Floats) -> float:
    """The distance below which float64 cannot tell these points apart."""
    return float(16 * np.finfo(float).eps * np.abs(points).max())


def span(points: Floats) -> int:
    """0 for coincident points, 1 for collinear ones, 2 for coplanar ones, otherwise 3."""
    widths = spreads(points)
    return int(np.sum(widths > max(FLAT * widths[0], rounding_of(points))))


def leverages(points: Floats) -> Floats:
    """From 0 to 1: how much of the layout's spread rests on each point alone."""
    directions = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
    return 1 / len(points) + np.sum(directions[:, : span(points)] ** 2, axis=1)
