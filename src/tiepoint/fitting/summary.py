"""A fit in words."""

import numpy as np

from tiepoint.errors import counted
from tiepoint.fitting.closed_form import solve_affine
from tiepoint.fitting.layout import span
from tiepoint.geometry import arrays, parts
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.landmarks import Landmarks
from tiepoint.geometry.models import fewest_pairs
from tiepoint.geometry.transform import Transform
from tiepoint.geometry.units import format_number, symbol


def pairs_wanted(count: int, model: str, ndim: int) -> str | None:
    """Write "2 more pairs for affine"; None when there are enough."""
    missing = fewest_pairs(model, ndim) - count
    return f"{counted(missing, 'more pair')} for {model}" if missing > 0 else None


def rms_error(transform: Transform, landmarks: Landmarks) -> float:
    misses = (transform.to_fixed(landmarks.moving) - landmarks.fixed)[landmarks.usable]
    return float(np.sqrt(np.mean(arrays.lengths(misses) ** 2)))


def describe_motion(transform: Transform, landmarks: Landmarks) -> str:
    """The rotation, scale and shift; for a map that bends, those of the nearest affine one."""
    matrix, lead = transform.matrix, "Rotation"
    if matrix is None or not arrays.is_affine(matrix):
        fixed, moving = landmarks.fixed[landmarks.usable], landmarks.moving[landmarks.usable]
        matrix, lead = solve_affine(fixed, moving), "On average, rotation"
        if span(arrays.apply(matrix, moving)) < transform.ndim:
            return ""
    found = parts.decompose(matrix)
    sizes = np.abs(found.scale)
    scale = _numbers(sizes[:1] if np.allclose(sizes, sizes[0]) else sizes, "{:.4g}")
    shift = ", ".join(format_number(value) for value in np.round(found.translation, 9))
    return (
        f"{lead} {_numbers(np.round(found.rotation, 1) + 0.0, '{:.1f}°')}, scale {scale}, "
        f"shift ({shift}) {symbol(transform.unit)}{', mirrored' if found.scale[-1] < 0 else ''}."
    )


def _numbers(values: Floats, pattern: str) -> str:
    words = [pattern.format(value) for value in np.atleast_1d(values)]
    return words[0] if len(words) == 1 else f"({', '.join(words)})"
