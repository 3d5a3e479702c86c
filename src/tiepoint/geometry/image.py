"""An array together with its grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.grid import Grid, require_grid


class Image:
    """Pixel data and the grid that places it in the world.

    Parameters
    ----------
    data : array or list of arrays
        A NumPy, dask or zarr array, or a pyramid of them from fine to coarse. Never copied.
    grid : Grid, optional
        By default, pixels of size 1. A last axis of length 3 or 4 is then taken for colour.
    spatial_axes : sequence of int, optional
        The axes of `data` that the grid describes. By default they are the last ones, or those
        before a final RGB(A) axis, whichever match the grid.

    Examples
    --------
    >>> Image(np.zeros((60, 100, 3)), Grid((60, 100), scale=(2, 1))).spatial_axes
    (0, 1)
    """

    def __init__(
        self, data: Any, grid: Grid | None = None, *, spatial_axes: Sequence[int] | None = None
    ) -> None:
        levels = _as_levels(data)
        self._levels = levels
        self._is_pyramid = not hasattr(data, "shape") and hasattr(data[0], "shape")
        shape = tuple(levels[0].shape)
        if grid is not None:
            require_grid(grid, "An image's grid")
        if spatial_axes is None:
            self._spatial_axes = _guess_axes(shape, grid)
        else:
            self._spatial_axes = _checked_axes(spatial_axes, shape)
        spatial_shape = tuple(shape[axis] for axis in self._spatial_axes)
        self._grid = Grid(spatial_shape) if grid is None else grid
        if spatial_shape != self._grid.shape:
            raise RegistrationError(
                f"The data's shape {shape} does not match the grid's {self._grid.shape}. "
                "Give the grid the data's spatial shape, or name those axes with spatial_axes."
            )

    @property
    def data(self) -> Any:
        """The array, or the list of a pyramid's levels."""
        return list(self._levels) if self._is_pyramid else self._levels[0]

    @property
    def grid(self) -> Grid:
        return self._grid

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        return self._spatial_axes

    def __repr__(self) -> str:
        finest = self._levels[0]
        return f"<Image {tuple(finest.shape)} {finest.dtype} on {self._grid!r}>"


def levels_of(image: Image) -> list[Any]:
    """The image's arrays from fine to coarse; one array unless it is a pyramid."""
    return image.data if isinstance(image.data, list) else [image.data]


def _as_levels(data: Any) -> list[Any]:
    if hasattr(data, "shape") and hasattr(data, "dtype"):
        return [data]
    if isinstance(data, list | tuple) and data:
        if all(getattr(level, "ndim", 0) >= 2 for level in data):
            return list(data)
        if isinstance(data[0], list | tuple):
            return [np.asarray(data)]
    raise RegistrationError(
        f"An image's data must be an array or a list of pyramid levels, not {type(data).__name__}."
    )


def _guess_axes(shape: tuple[int, ...], grid: Grid | None) -> tuple[int, ...]:
    axes = tuple(range(len(shape)))
    may_be_colour = len(shape) > 2 and shape[-1] in (3, 4)
    if grid is None:
        return axes[:-1][-3:] if may_be_colour else axes[-3:]
    if may_be_colour and shape[-grid.ndim - 1 : -1] == grid.shape != shape[-grid.ndim :]:
        return axes[-grid.ndim - 1 : -1]
    return axes[-grid.ndim :]


def _checked_axes(axes: Sequence[int], shape: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.lib.array_utils.normalize_axis_tuple(tuple(axes), len(shape))
    except (TypeError, ValueError):
        raise RegistrationError(
            f"spatial_axes={axes!r} must name different axes of data with shape {shape}."
        ) from None
