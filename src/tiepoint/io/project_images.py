"""A project's images, between their files and the project."""

from dataclasses import replace
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, collect_warnings, warn
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image, levels_of
from tiepoint.io.fingerprint import fingerprint
from tiepoint.io.images import read_image, stem_of
from tiepoint.io.project import Project, ProjectImage


def described(image: Image, **read_options: object) -> ProjectImage:
    path = image.details.path
    options = {name: value for name, value in read_options.items() if value is not None}
    shape = tuple(levels_of(image)[0].shape)
    name, file_grid = stem_of(path or ""), image.details.file_grid
    if isinstance(window := options.get("mz"), tuple):
        name += f" m/z {window[0]:g} to {window[1]:g}"
    return ProjectImage(image.grid, path, name, options, shape, image.spatial_axes, file_grid)


def fingerprinted(image: Image, **read_options: object) -> ProjectImage:
    """Like `described`, which reads no pixels."""
    digest = fingerprint(levels_of(image)[0], image.spatial_axes)
    return replace(described(image, **read_options), fingerprint=digest)


def has_pixels_of(saved: ProjectImage, data: Any) -> bool:
    """True, too, if the project does not tell."""
    if saved.fingerprint is None or saved.spatial_axes is None:
        return True
    is_alike = tuple(data.shape) == saved.shape
    return is_alike and fingerprint(data, saved.spatial_axes) == saved.fingerprint


def is_crossed(project: Project, *, fixed: Image, moving: Image) -> bool:
    """Whether these are the project's images, but each on the other's side."""
    first, second = project.fixed, project.moving
    return (
        None not in (first.fingerprint, second.fingerprint)
        and first.fingerprint != second.fingerprint
        and has_pixels_of(first, levels_of(moving)[0])
        and has_pixels_of(second, levels_of(fixed)[0])
    )


def load_image(saved: ProjectImage) -> Image:
    """The file's pixels on the project's grid."""
    if saved.path is None:
        raise RegistrationError(f"The image {saved.name!r} did not come from a file.")
    with collect_warnings():  # About a calibration that is not used.
        image = read_image(saved.path, **saved.read_options)
    if (placed := on_saved_grid(image, saved)) is None:
        raise RegistrationError(
            f"{saved.path.name} has shape {levels_of(image)[0].shape}, but the project was saved "
            f"with {saved.shape or saved.grid.shape}."
        )
    data = levels_of(image)[0]
    # Another reader may have given the layer axes of length 1 that we do not.
    if tuple(data.shape) == saved.shape and not has_pixels_of(saved, data):
        warn(
            f"{saved.path.name} does not hold the pixels on which the points were placed. If the "
            "image was flipped or replaced, do the same again; in any case, check the points."
        )
    return placed


def on_saved_grid(image: Image, saved: ProjectImage) -> Image | None:
    """None if the image has another shape."""
    shape = tuple(levels_of(image)[0].shape)
    axes = saved.spatial_axes if shape == saved.shape and saved.spatial_axes else image.spatial_axes
    axes = axes[-saved.grid.ndim :]
    if tuple(shape[axis] for axis in axes) != saved.grid.shape:
        return None
    return Image(
        image.data,
        saved.grid,
        spatial_axes=axes,
        axes=image.axes if axes == image.spatial_axes[-len(axes) :] else None,
        channel_names=image.channel_names,
        details=image.details,
    )


def as_sibling(image: Image, saved: ProjectImage) -> Image | None:
    """On the saved grid, if it has that image's shape and either its calibration or none."""
    if image.grid in (Grid(image.grid.shape), saved.grid) or image.grid == saved.grid_in_file:
        return on_saved_grid(image, saved)
    return None


def is_corrected(grid: Grid, in_file: Grid) -> bool:
    shared = slice(-min(grid.ndim, in_file.ndim) - 1, None)
    used, own = (each.in_unit(grid.unit).matrix[shared, shared] for each in (grid, in_file))
    return (grid.unit is None) != (in_file.unit is None) or not np.allclose(used, own, atol=0)
