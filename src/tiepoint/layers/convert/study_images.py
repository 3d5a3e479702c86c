"""A layer as one of a study's images, and the other layers that share its pixels."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from napari.layers import Labels, Layer

from tiepoint.errors import RegistrationError
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.study_image import StudyImage, is_same_place
from tiepoint.layers.convert.axes import axes_beside, possible_axes
from tiepoint.layers.convert.image_files import FILE_KEY, file_of, is_as_stored
from tiepoint.layers.convert.marked import Marked
from tiepoint.layers.convert.own_layers import is_own
from tiepoint.layers.convert.placement import (
    MISSING_KEY,
    Axes,
    details_of,
    grid_of,
    is_raster,
    layer_matrix,
    placement_on,
    set_placement,
    spatial_matrix,
    units_along,
)


def described_layer(layer: Layer, axes: Axes) -> StudyImage:
    """No pixel is read. An annotation gets a grid of one pixel, which says where it lies."""
    if not is_raster(layer):
        matrix, unit = spatial_matrix(layer, axes)
        grid = Grid((1,) * len(axes), matrix=matrix, unit=unit)
        return StudyImage(grid, name=layer.name, layer_id=layer.unique_id)
    path, options = file_of(layer)
    is_stack = len(deep := possible_axes(layer)) == 3 and deep[1:] == axes
    return StudyImage(
        grid_of(layer, axes),
        path,
        layer.name,
        options,
        tuple(layer.data.shape),
        tuple(layer.ndim + axis for axis in axes),
        details_of(layer).file_grid,
        layer.metadata[FILE_KEY].fingerprint if MISSING_KEY in layer.metadata else None,
        isinstance(layer, Labels),
        grid_of(layer, deep) if is_stack else None,
        space=details_of(layer).space,
        is_from_first_reader=is_as_stored(layer),
        layer_axes=axes,
        axis_units=tuple(units_along(layer, axes)),
        layer_id=layer.unique_id,
    )


def described_beside(layer: Layer, image: Layer, axes: Axes) -> StudyImage | None:
    """A layer on the spatial axes of an image; None if it has no such axes."""
    with suppress(RegistrationError):
        return described_layer(layer, axes_beside(layer, image, axes) or possible_axes(layer))
    return None


def with_sharers(known: StudyImage, image: Layer, was: Grid, others: Iterable[Layer]) -> StudyImage:
    """Note those of the other layers that lie where the image was until now."""
    sharers = {sharer.layer_id: sharer for sharer in known.sharers}
    for layer in others:
        if layer == image or is_own(layer) or not (is_raster(layer) or len(layer.data)):
            continue
        other = described_beside(layer, image, known.layer_axes)
        if other and is_same_place(other.grid, was):
            sharers[other.layer_id] = other
    return replace(known, sharers=tuple(sharers.values()))


def is_left_behind(layer: Layer, image: Layer, known: StudyImage) -> bool:
    """Whether a layer shares an image's pixels, but napari draws it elsewhere."""
    other = described_beside(layer, image, known.layer_axes)
    return other is not None and known.is_shared_by(other)


def put_on(layer: Layer, marked: Marked) -> None:
    """Place a layer so that its data are pixels of the image."""
    axes = axes_beside(layer, marked.image, marked.axes) or possible_axes(layer)
    set_placement(layer, placement_on(marked.grid, axes, layer_matrix(layer), layer.units))
