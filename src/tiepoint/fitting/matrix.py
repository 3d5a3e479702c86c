"""One fit of a matrix model, with its checks."""

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.fitting import closed_form
from tiepoint.fitting.closed_form import Moments
from tiepoint.fitting.layout import FLAT, require_determined, span, spreads
from tiepoint.fitting.projective import fit_projective
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.steps import MatrixStep

MIRRORED = (
    "The points are mirrored: one image is flipped relative to the other, which a rigid or "
    "similarity fit cannot follow. Allow mirroring (reflection=True), or check the points' order."
)
_CONTRADICTION = (
    "The pairs contradict each other, which leaves the {} model undetermined. "
    "Check that both sides list the points in the same order."
)


def fit_matrix(fixed: Floats, moving: Floats, model: str, *, reflection: bool) -> MatrixStep:
    require_determined(fixed, moving, model)
    if model == "projective":
        return MatrixStep(fit_projective(fixed, moving), front=moving.mean(axis=0))
    if model == "affine":
        matrix = closed_form.solve_affine(fixed, moving)
    else:
        matrix = closed_form.solve(Moments.of(fixed, moving), model, reflection=reflection)
    if model != "translation" and _collapses(matrix, fixed, moving, model):
        if model == "similarity" and looks_mirrored(fixed, moving):
            raise RegistrationError(MIRRORED)
        raise RegistrationError(_CONTRADICTION.format(model))
    return MatrixStep(matrix)


def fit_plane(fixed: Floats, moving: Floats, *, is_fixed_flat: bool) -> MatrixStep:
    """A slice's affine pose, by least squares in the volume: its points cannot leave the plane."""
    plane, volume = (fixed, moving) if is_fixed_flat else (moving, fixed)
    require_determined(fixed, moving, "affine", ndim=2)
    linear = closed_form.solve_affine(volume, plane)[:-1, :-1]
    normal = np.cross(linear[:, 1], linear[:, 2])
    if span(plane @ linear.T) < 2:
        raise RegistrationError(_CONTRADICTION.format("affine"))
    # Nothing says how thick the slice is, so it takes the mean scale of its plane.
    linear[:, 0] = normal / np.sqrt(np.linalg.norm(normal))
    pose = MatrixStep(arrays.homogeneous(linear, volume.mean(axis=0) - linear @ plane.mean(axis=0)))
    return pose.inverse() if is_fixed_flat else pose


def looks_mirrored(fixed: Floats, moving: Floats) -> bool:
    """Whether the pairs reverse handedness, by more than their scatter could on a thin layout."""
    count, ndim = fixed.shape
    if min(span(fixed), span(moving)) < ndim:
        return False
    matrix = closed_form.solve_affine(fixed, moving)
    if np.linalg.det(matrix) >= 0:
        return False
    fitted = arrays.apply(matrix, moving)
    thin_axis = np.linalg.svd(fitted - fitted.mean(axis=0), full_matrices=False)[2][-1]
    scatter = np.sum(((fitted - fixed) @ thin_axis) ** 2) / max(count - ndim - 1, 1)
    return bool(count * spreads(fitted)[-1] ** 2 > 4 * scatter)


def _collapses(matrix: Floats, fixed: Floats, moving: Floats, model: str) -> bool:
    """Whether the sides are so unrelated that the fit loses a direction which they both have."""
    needed = fixed.shape[1] - (model != "affine")
    if model == "rigid":
        matrix = closed_form.solve_affine(fixed, moving)
    kept = spreads((moving - moving.mean(axis=0)) @ matrix[:-1, :-1].T)
    return bool(kept[needed - 1] <= FLAT * spreads(fixed)[needed - 1])
