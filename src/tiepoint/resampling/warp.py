"""The public `warp`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tiepoint.errors import RegistrationError
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid, require_grid
from tiepoint.geometry.image import Image, levels_of
from tiepoint.geometry.steps import MatrixStep, Step, chain_jacobian, reversed_chain
from tiepoint.geometry.transform import Transform, pixel_steps, require_transform
from tiepoint.resampling.bent_lookup import BentLookup
from tiepoint.resampling.execution import Progress, run_lazily, run_now
from tiepoint.resampling.renderer import Renderer

ORDERS = {"nearest": 0, "linear": 1, "cubic": 3}


def warp(
    image: Image,
    transform: Transform,
    *,
    onto: Grid,
    order: int | str | None = None,
    fill: ArrayLike = 0,
    antialias: bool | None = None,
    lazy: bool | None = None,
    progress: Progress | None = None,
) -> Image:
    """Resample a moving image onto a grid in the fixed world, keeping its dtype and intensities.

    Parameters
    ----------
    image : Image
        The moving image. Colour and other non-spatial axes are carried along.
    transform : Transform
        From the moving world to the fixed world. Units are converted.
    onto : Grid
        The output's grid, usually the fixed image's.
    order : {0, 1, 3, "nearest", "linear", "cubic"}, optional
        By default linear, but nearest for bool. Pass 0 for labels. Cubic is a B-spline.
    fill : number, or one for each channel
        The value outside the moving image. It must fit the dtype, so NaN needs floats.
    antialias : bool, optional
        Whether to blur along the axes that are reduced. By default, those reduced 2-fold or
        more are blurred, unless the order is nearest.
    lazy : bool, optional
        True gives a dask array whose tiles are computed on demand.
    progress : callable, optional
        Called as ``progress(done, total)`` after each tile of a result that is not lazy, in the
        caller's thread. An exception that it raises cancels the warp.

    Examples
    --------
    >>> image = Image(np.array([[10, 20, 30]], np.uint8))
    >>> warp(image, Transform.from_parts(translation=(0, 1)), onto=image.grid).data
    array([[ 0, 10, 20]], dtype=uint8)
    """
    if not isinstance(image, Image):
        raise RegistrationError(
            f"Expected an Image, not {type(image).__name__}. Pass tiepoint.Image(data, grid)."
        )
    forward = pixel_steps(
        require_transform(transform), fixed=require_grid(onto, "onto"), moving=image.grid
    )
    data = levels_of(image)[0]
    dtype = np.dtype(data.dtype)
    if dtype.kind not in "biuf":
        raise RegistrationError(
            f"An image of dtype {dtype} cannot be warped. Convert it to real numbers."
        )
    order = _as_order(order, dtype)
    channels = tuple(n for axis, n in enumerate(data.shape) if axis not in image.spatial_axes)
    renderer = Renderer(
        data,
        image.spatial_axes,
        _lookup(reversed_chain(forward)),
        order,
        _as_fill(fill, dtype, channels),
        _blur(forward, image.grid, antialias, is_smooth=order > 0 and dtype.kind != "b"),
    )
    result = run_lazily(renderer, onto.shape) if lazy else run_now(renderer, onto.shape, progress)
    return Image(result, onto, spatial_axes=image.spatial_axes)


def _lookup(steps: tuple[Step, ...]) -> MatrixStep | BentLookup:
    first, *others = steps
    return first if isinstance(first, MatrixStep) and not others else BentLookup.of(steps)


def _as_order(order: int | str | None, dtype: np.dtype[Any]) -> int:
    if order is None:
        return 0 if dtype.kind == "b" else 1
    number = ORDERS.get(order) if isinstance(order, str) else order
    if number is None or number not in ORDERS.values():
        raise RegistrationError(
            f"There is no interpolation order {order!r}. Use 0 (nearest), 1 (linear) or 3 (cubic)."
        )
    return int(number)


def _as_fill(fill: ArrayLike, dtype: np.dtype[Any], channels: tuple[int, ...]) -> NDArray[Any]:
    try:
        wanted = np.broadcast_to(fill, channels)
    except ValueError:
        wanted = None
    if wanted is None or wanted.dtype.kind not in "biuf":
        raise RegistrationError(f"fill must be a number, or one for each channel, not {fill!r}.")
    with np.errstate(invalid="ignore", over="ignore"):
        stored = wanted.astype(dtype)
    fits = np.isinf(stored) == np.isinf(wanted) if dtype.kind == "f" else stored == wanted
    if not np.all(fits):
        raise RegistrationError(
            f"An image of dtype {dtype} cannot hold fill={fill!r}. Choose a value that it can "
            "hold, or convert the image to floats first."
        )
    return stored


def _blur(
    forward: tuple[Step, ...], source: Grid, antialias: bool | None, *, is_smooth: bool
) -> Floats:
    """The Gaussian's sigma along each source axis. One for the whole warp leaves no seams."""
    none = np.zeros(source.ndim)
    if not (is_smooth if antialias is None else antialias):
        return none
    shape = np.array(source.shape)
    slopes = chain_jacobian(forward, (shape - 1) / 2, step_size=max(shape.max() / 8, 1))
    if not np.isfinite(slopes).all():
        return none
    reduction = np.minimum(arrays.lengths(np.linalg.pinv(slopes)), shape)
    is_reduced = reduction >= (1 + 1e-6 if antialias else 2 - 1e-6)
    # Widens the blur of half a source pixel, which any image has, to half an output pixel.
    return np.sqrt(np.where(is_reduced, reduction**2 - 1, 0)) / 2
