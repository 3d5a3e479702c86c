"""The public `fit`."""

from tiepoint.errors import RegistrationError, warn
from tiepoint.fitting.matrix import MIRRORED, fit_matrix, looks_mirrored
from tiepoint.geometry.landmarks import Landmarks
from tiepoint.geometry.models import MATRIX_MODELS, as_model
from tiepoint.geometry.transform import Transform

MODELS = MATRIX_MODELS


def fit(landmarks: Landmarks, model: str = "affine", *, reflection: bool = False) -> Transform:
    """Fit the transform that takes the moving points closest to the fixed ones."""
    if not isinstance(landmarks, Landmarks):
        raise RegistrationError("Pass the points as tiepoint.Landmarks(fixed=..., moving=...).")
    model = as_model(model, MODELS)
    fixed, moving = landmarks.fixed[landmarks.usable], landmarks.moving[landmarks.usable]
    step = fit_matrix(fixed, moving, model, reflection=reflection)
    if model in ("rigid", "similarity") and not reflection and looks_mirrored(fixed, moving):
        warn(MIRRORED)
    return Transform((step,), model, landmarks.unit)
