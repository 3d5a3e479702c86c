"""The worlds of medical tools, as seen from ours."""

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats

RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])


def reversal(ndim: int) -> Floats:
    """Between ((z,) y, x) and x-first order, either way."""
    return arrays.homogeneous(np.eye(ndim)[::-1])


def to_itk(ndim: int, world: str) -> Floats:
    """From our world to (x, y, z) LPS.

    Ours is (z, y, x) LPS, unless a script placed the layers by nibabel's affine: then (R, A, S).
    """
    if str(world).lower() not in ("lps", "ras"):
        raise RegistrationError(f"world must be 'lps' or 'ras', not {world!r}.")
    if world.lower() == "lps":
        return reversal(ndim)
    return RAS_TO_LPS if ndim == 3 else np.diag([-1.0, -1, 1])
