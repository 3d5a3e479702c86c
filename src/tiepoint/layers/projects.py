"""A link as a project, and a project as layers."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import SIDES
from tiepoint.geometry.units import symbol
from tiepoint.io.atomic import PathLike, require_not_input
from tiepoint.io.project import Project, ProjectImage, read_project, write_project
from tiepoint.io.project_images import has_pixels_of, load_image, on_saved_grid
from tiepoint.layers import companions, markers
from tiepoint.layers.files import (
    file_of,
    finest_of,
    image_with_names,
    layer_from,
    matches_file,
    source_of,
)
from tiepoint.layers.history import note_home
from tiepoint.layers.live import Link, assessment_of, link, sides_of
from tiepoint.layers.pairing import Pairing, Rows, remember
from tiepoint.layers.pairs import from_landmarks, pixels_of
from tiepoint.layers.placement import MISSING_KEY, Axes, grid_of, is_raster
from tiepoint.layers.points import Marked
from tiepoint.resampling.levels import pyramid_grids

OPENED_KEY = "tiepoint_opened"


@dataclass(frozen=True, eq=False)
class Opened:
    """A project's layers, and the arguments with which `link` takes them up."""

    layers: list[Layer]
    arguments: dict[str, Any]
    model: str
    options: dict[str, Any]

    def announce(self) -> None:
        """Lets the widget know these layers as they arrive, and take them up together."""
        for layer in self.layers:
            layer.metadata[OPENED_KEY] = self


def save_project(path: PathLike, link: Link) -> None:
    """Save the pairs, the model, both grids, the images' paths and the transform."""
    project = project_of(link)
    require_not_input(path, [project.fixed.path, project.moving.path])
    for side, marked in sides_of(link).items():
        image = getattr(project, side)
        if image.path is not None and matches_file(marked.image):
            continue
        cause = f"differs from {image.path.name}" if image.path else "did not come from a file"
        warn(
            f"{image.name!r} {cause}, and a project holds no pixels. Save that layer too, and "
            "open it under its name before the project."
        )
        project = replace(project, **{side: replace(image, path=None)})
    write_project(path, project)


def open_project(viewer: ViewerModel, path: PathLike) -> Link:
    """Add a project's images and Points layers to the viewer, and link them."""
    opened = layers_of(read_project(path), viewer)
    for layer in opened.layers:
        viewer.add_layer(layer)
    return link(viewer, **opened.arguments, model=opened.model, **opened.options)


def project_of(link: Link, *, may_fit: bool = True) -> Project:
    assessment = assessment_of(link)
    outcome = assessment.outcome() if may_fit else assessment.known
    fixed, moving = (source_of(marked.image, marked.axes) for marked in sides_of(link).values())
    return Project(
        landmarks=assessment.landmarks,
        fixed=fixed,
        moving=moving,
        model=link.model,
        options=link.options,
        transform=outcome.transform if outcome else None,
    )


def layers_of(project: Project, viewer: ViewerModel | None) -> Opened:
    """Images that the viewer has already are used, and are not among the new layers."""
    present = [layer for layer in viewer.layers if is_raster(layer)] if viewer else []
    grids = {side: getattr(project, side).grid.in_unit(project.landmarks.unit) for side in SIDES}
    pairs = from_landmarks(project.landmarks, grids, ())
    new_images, points, rows = [], [], {}
    arguments: dict[str, Any] = {}
    for side in SIDES:
        image, axes = _image_layer(getattr(project, side), present)
        if image in present:
            present.remove(image)
        else:
            new_images.append(image)
        placed = tuple(pair for pair in pairs if pair.on(side))
        data = np.zeros((len(placed), -min(axes)))
        data[:, axes] = pixels_of(placed, side, len(axes))
        layer = markers.points_layer(viewer, image, side, axes)
        layer.data = data
        layer.text = markers.labels(side, [pair.name for pair in placed])
        points.append(layer)
        marked = Marked(image, axes, layer)
        note_home(marked, marked.grid.shape, marked.to_pixels())
        rows[side] = Rows(tuple(pair.id for pair in placed), data.copy())
        arguments |= {side: image, f"{side}_points": layer, f"{side}_axes": axes}
    remember(points, Pairing(pairs, rows))
    return Opened([*new_images, *points], arguments, project.model, dict(project.options))


def _image_layer(saved: ProjectImage, present: Sequence[Layer]) -> tuple[Layer, Axes]:
    candidates = sorted(present, key=lambda layer: layer.name != saved.name)
    twin = next((layer for layer in candidates if _is_twin(layer, saved)), None)
    image, is_missing = None, False
    if twin is not None and saved.spatial_axes:
        axes = tuple(axis - twin.ndim for axis in saved.spatial_axes)
        if grid_of(twin, axes) == saved.grid:
            return twin, axes
        image = on_saved_grid(image_with_names(twin, axes), saved)
    try:
        image = image or load_image(saved)
    except RegistrationError as error:
        warn(
            f"{error} A blank stands in for it, and the landmarks are kept. Open the image, name "
            f"it {saved.name!r} and open the project again. Or choose it in the Images tab, and "
            f"see that its pixels measure {' × '.join(f'{n:g}' for n in saved.grid.pixel_size)} "
            f"{symbol(saved.grid.unit)}."
        )
        image, is_missing = _blank(saved), True
    layer = layer_from(image, saved)
    if is_missing:
        layer.metadata[MISSING_KEY] = True
    elif twin is not None:
        companions.note_copy(layer, twin)
    return layer, tuple(axis - layer.ndim for axis in image.spatial_axes)


def _blank(saved: ProjectImage) -> Image:
    """Takes no memory, and is a pyramid so that napari can draw it at any size."""
    shape = saved.shape or saved.grid.shape
    axes = saved.spatial_axes or tuple(range(len(shape)))[-saved.grid.ndim :]
    shapes = [dict(zip(axes, grid.shape, strict=True)) for grid in pyramid_grids(saved.grid)]
    levels = [
        np.broadcast_to(np.uint8(0), [*(dict(enumerate(shape)) | s).values()]) for s in shapes
    ]
    return Image(levels if len(levels) > 1 else levels[0], saved.grid, spatial_axes=axes)


def _is_twin(layer: Layer, saved: ProjectImage) -> bool:
    if tuple(layer.data.shape) != saved.shape or MISSING_KEY in layer.metadata:
        return False
    path, options = file_of(layer)
    if saved.path is None or not saved.path.exists():
        # napari numbers a layer whose name is taken.
        is_named = saved.name in (layer.name, re.sub(r" \[\d+\]$", "", layer.name))
    else:
        is_same_file = path is not None and path.resolve() == saved.path
        is_named = is_same_file and json.dumps(options) == json.dumps(saved.read_options)
    return is_named and has_pixels_of(saved, finest_of(layer))
