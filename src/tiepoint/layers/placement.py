"""Where napari draws a layer, as a matrix and a unit."""

from typing import Any

import numpy as np
from napari import layers as kinds
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from tiepoint.errors import RegistrationError
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.units import as_unit, conversion, is_length

PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units")


def is_raster(layer: object) -> bool:
    return isinstance(layer, kinds.Image | kinds.Labels)


def require_raster(layer: Any, argument: str) -> None:
    if not is_raster(layer):
        raise RegistrationError(
            f"{argument} must be an Image or Labels layer, not {type(layer).__name__}."
        )


def layer_matrix(layer: Layer) -> Floats:
    """From the layer's data to its world, on all of its axes and in its own units."""
    inner = CompositeAffine(
        scale=layer.scale, translate=layer.translate, rotate=layer.rotate, shear=layer.shear
    )
    return np.asarray(layer.affine.affine_matrix @ inner.affine_matrix, dtype=np.float64)


def axis_units(layer: Layer) -> list[str | None]:
    """Each axis's unit of length; None for pixels, and for time."""
    return [as_unit(unit) if is_length(str(unit)) else None for unit in layer.units]


def spatial_matrix(layer: Layer, ndim: int, like: Layer | None = None) -> tuple[Floats, str | None]:
    """The matrix of the layer's last `ndim` axes, brought to one unit, and that unit.

    A layer without units takes those of `like`.
    """
    if layer.ndim < ndim:
        raise RegistrationError(
            f"Layer {layer.name!r} is {layer.ndim}D, but the registration is {ndim}D. "
            f"Use {layer.ndim}D points, or a {ndim}D layer."
        )
    full = layer_matrix(layer)
    if (
        np.abs(full[-ndim - 1 : -1, : -ndim - 1]).max(initial=0)
        > 1e-9 * np.abs(full[:-1, :-1]).max()
    ):
        raise RegistrationError(
            f"Layer {layer.name!r} is turned out of the plane of its last {ndim} axes. "
            "Register it in 3D."
        )
    units = axis_units(layer)[-ndim:]
    if like is not None and not any(units):
        units = axis_units(like)[-ndim:]
    unit = next(filter(None, reversed(units)), None)
    factors = [*(conversion(own, unit) for own in units), 1.0]
    return np.diag(factors) @ full[-ndim - 1 :, -ndim - 1 :], unit


def grid_of(layer: Layer, ndim: int) -> Grid:
    matrix, unit = spatial_matrix(layer, ndim)
    return Grid(layer.data.shape[layer.ndim - ndim : layer.ndim], matrix=matrix, unit=unit)


def image_of(layer: Layer, ndim: int) -> Image:
    data = list(layer.data) if layer.multiscale else layer.data
    return Image(data, grid_of(layer, ndim), spatial_axes=range(layer.ndim - ndim, layer.ndim))


def placement_of(layer: Layer) -> dict[str, Any]:
    """Arguments that put a new layer where this one is, sharing no object with it."""
    return {
        "scale": np.array(layer.scale),
        "translate": np.array(layer.translate),
        "rotate": np.array(layer.rotate),
        "shear": np.array(layer.shear),
        "affine": np.array(layer.affine.affine_matrix),
        "units": tuple(layer.units),
    }


def placement_for(matrix: Floats, units: Any) -> dict[str, Any]:
    """Arguments that give a layer this matrix, as a plain scale and shift where they suffice."""
    ndim = len(matrix) - 1
    linear = matrix[:-1, :-1]
    placement = {"rotate": np.eye(ndim), "shear": np.zeros(ndim * (ndim - 1) // 2), "units": units}
    if np.array_equal(linear, np.diag(np.diag(linear))) and np.all(np.diag(linear) > 0):
        plain = {"scale": np.diag(linear), "translate": matrix[:-1, -1], "affine": np.eye(ndim + 1)}
        return placement | {name: np.array(value) for name, value in plain.items()}
    scale = np.linalg.norm(linear, axis=0)
    affine = matrix / np.append(scale, 1)
    return placement | {"scale": scale, "translate": np.zeros(ndim), "affine": affine}
