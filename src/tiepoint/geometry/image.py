"""An array together with its grid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.grid import Grid, require_grid, resized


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


def channel_shape(image: Image) -> tuple[int, ...]:
    """The sizes of the axes that are not spatial."""
    shape = levels_of(image)[0].shape
    return tuple(size for axis, size in enumerate(shape) if axis not in image.spatial_axes)


def level_grid(image: Image, level: Any) -> Grid:
    return resized(image.grid, [level.shape[axis] for axis in image.spatial_axes])


def as_sliceable(data: Any) -> Any:
    """An array whose slices and transposes are views. zarr's would be read at once."""
    if isinstance(data, np.ndarray) or hasattr(data, "dask"):
        return data
    import dask.array

    # Without a name of ours, dask would hash the whole array to make one.
    return dask.array.from_array(data, chunks=getattr(data, "chunks", None) or "auto", name=False)


def viewed(image: Image, view: Callable[[Any], Any], grid: Grid, axes: Sequence[int]) -> Image:
    """Apply to each level a function that copies nothing."""
    levels = [view(as_sliceable(level)) for level in levels_of(image)]
    return Image(levels if isinstance(image.data, list) else levels[0], grid, spatial_axes=axes)


def with_depth(image: Image, slab: Grid) -> Image:
    new = min(image.spatial_axes)
    axes = (new, *(axis + 1 for axis in image.spatial_axes))
    return viewed(image, lambda level: level[*[slice(None)] * new, None], slab, axes)


def without_depth(image: Image, grid: Grid) -> Image:
    gone, *kept = image.spatial_axes
    axes = [axis - (axis > gone) for axis in kept]
    return viewed(image, lambda level: level[*[slice(None)] * gone, 0], grid, axes)


def one_channel(image: Image, index: Sequence[int | slice]) -> Image:
    """Index the axes that are not spatial. The spatial ones come first, then any that is kept."""
    others = [
        axis for axis in range(len(levels_of(image)[0].shape)) if axis not in image.spatial_axes
    ]
    return viewed(
        image,
        lambda level: level.transpose(*image.spatial_axes, *others)[..., *index],
        image.grid,
        range(image.grid.ndim),
    )


def is_colour(image: Image) -> bool:
    """Whether the last axis is RGB(A)."""
    shape = levels_of(image)[0].shape
    return shape[-1] in (3, 4) and len(shape) - 1 not in image.spatial_axes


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
