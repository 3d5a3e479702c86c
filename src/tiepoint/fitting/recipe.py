"""A model with its options, and the one function that fits any of them."""

from dataclasses import dataclass
from numbers import Real

from tiepoint.errors import RegistrationError
from tiepoint.fitting.matrix import fit_matrix, fit_plane
from tiepoint.fitting.spline import fit_spline
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.models import MATRIX_MODELS, as_model, fewest_pairs
from tiepoint.geometry.spline import KERNELS
from tiepoint.geometry.steps import Step

MODELS = (*MATRIX_MODELS, "spline", "auto")
BENDING = ("projective", "spline")


@dataclass(frozen=True)
class Recipe:
    model: str
    reflection: bool
    smoothing: float | None  # None: still to be chosen.
    kernel: str
    flat: str | None = None  # For a slice in a volume, the side of the slice.

    @classmethod
    def checked(
        cls,
        model: str,
        ndim: int,
        reflection: bool,
        smoothing: object,
        kernel: str | None,
        flat: str | None = None,
    ) -> "Recipe":
        model = as_model(model, MODELS)
        if flat and model in BENDING:
            raise RegistrationError(
                f"With 2D points on one side and 3D on the other, the fit is a slice's pose, and "
                f"that cannot be {model}. Choose rigid, similarity or affine; then register the "
                "resliced image in 2D."
            )
        kernel = ("r2logr" if ndim == 2 else "r") if kernel is None else kernel
        if kernel not in KERNELS:
            raise RegistrationError(f"There is no kernel {kernel!r}. Choose 'r2logr' or 'r'.")
        if smoothing is None or (isinstance(smoothing, str) and smoothing == "auto"):
            is_exact = smoothing is None and model == "spline"
            return cls(model, bool(reflection), 0.0 if is_exact else None, kernel, flat)
        if not isinstance(smoothing, Real) or not 0 <= float(smoothing) < float("inf"):
            raise RegistrationError(
                f"smoothing must be 'auto' or a number from 0 upwards, not {smoothing!r}. "
                "0 is exact, and 10 is nearly affine."
            )
        return cls(model, bool(reflection), float(smoothing), kernel, flat)

    def fewest(self, ndim: int) -> int:
        return fewest_pairs(self.model, ndim - self.is_planar)

    @property
    def is_planar(self) -> bool:
        """Whether this is a slice's affine pose, which is a 2D fit with 3D values."""
        return self.flat is not None and self.model == "affine"

    def fit(self, fixed: Floats, moving: Floats) -> Step:
        """The map from moving to fixed."""
        if self.model == "spline":
            return fit_spline(fixed, moving, self.kernel, self.smoothing or 0.0).inverse()
        if self.is_planar:
            return fit_plane(fixed, moving, is_fixed_flat=self.flat == "fixed")
        return fit_matrix(fixed, moving, self.model, reflection=self.reflection)
