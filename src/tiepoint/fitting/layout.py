"""Whether points are spread widely enough to determine a model."""

import numpy as np

from tiepoint.errors import RegistrationError, counted
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.models import fewest_pairs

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


def needed_span(model: str, ndim: int) -> int:
    return min(fewest_pairs(model, ndim) - 1, ndim)


def require_determined(fixed: Floats, moving: Floats, model: str, ndim: int | None = None) -> None:
    count, ndim = len(fixed), ndim or fixed.shape[1]
    fewest = fewest_pairs(model, ndim)
    if count < fewest:
        raise RegistrationError(
            f"The {model} model needs at least {counted(fewest, 'pair')} in {ndim}D, and has "
            f"{count}. Add {counted(fewest - count, 'more pair')}"
            f"{', or choose a simpler model' if count else ''}."
        )
    for side, points in (("fixed", fixed), ("moving", moving)):
        if (found := span(points)) < needed_span(model, ndim):
            cause, remedy = (
                ("all lie at one place (they are coincident)", "elsewhere"),
                ("lie on one line (they are collinear)", "well away from that line"),
                ("lie in one plane (they are coplanar)", "in another slice"),
            )[found]
            raise RegistrationError(
                f"The {side} points {cause}, which leaves the {model} model undetermined. "
                f"Add a pair {remedy}, or choose a simpler model."
            )
