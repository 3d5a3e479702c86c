"""The families of transforms, from the simplest to the most general."""

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.arrays import Floats, is_affine

MATRIX_MODELS = ("translation", "rigid", "similarity", "affine", "projective")
_ALIASES = {"euclidean": "rigid"}


def as_model(model: object, choices: tuple[str, ...]) -> str:
    name = str(model).strip().lower()
    name = _ALIASES.get(name, name)
    if name not in choices:
        raise RegistrationError(f"There is no model {model!r}. Choose one of {', '.join(choices)}.")
    return name


def fewest_pairs(model: str, ndim: int) -> int:
    simple = {"translation": 1, "auto": 1, "rigid": ndim, "similarity": ndim}
    return simple.get(model, ndim + 2 if model == "projective" else ndim + 1)


def more_general(first: str, second: str) -> str:
    if first in MATRIX_MODELS and second in MATRIX_MODELS:
        return max(first, second, key=MATRIX_MODELS.index)
    return "composite"


def simplest_model(matrix: Floats, tolerance: float = 1e-9) -> str:
    """The first model that can express a matrix."""
    if not is_affine(matrix):
        return "projective"
    linear = matrix[:-1, :-1]
    if np.abs(linear - np.eye(len(linear))).max() <= tolerance:
        return "translation"
    stretches = np.linalg.svd(linear, compute_uv=False)
    if np.abs(stretches - 1).max() <= tolerance:
        return "rigid"
    return "similarity" if np.ptp(stretches) <= tolerance * stretches[0] else "affine"
