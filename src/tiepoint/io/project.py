"""The project: one JSON file with all that is needed to go on working."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, collect_warnings
from tiepoint.fitting.recipe import MODELS
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.landmarks import SIDES, Landmarks
from tiepoint.geometry.models import as_model
from tiepoint.geometry.transform import Transform
from tiepoint.io import entries, schema
from tiepoint.io.atomic import PathLike, require_not_input, write_text
from tiepoint.io.images import read_image
from tiepoint.io.reading import existing, looks_like_json, parse_json, read_text, reading

SUFFIX = ".tiepoint.json"


@dataclass(frozen=True)
class ProjectImage:
    """One of a project's images. The grid counts for more than the calibration in its file."""

    grid: Grid
    path: Path | None = None
    name: str = ""
    read_options: Mapping[str, Any] = field(default_factory=dict)
    shape: tuple[int, ...] | None = None  # Of the data, on all axes.
    spatial_axes: tuple[int, ...] | None = None
    file_grid: Grid | None = None
    fingerprint: str | None = None  # Of the pixels on which the points were placed.

    @cached_property
    def grid_in_file(self) -> Grid | None:
        """The image's own calibration: as it was recorded, or else read from its file, once."""
        if self.file_grid is not None or self.path is None:
            return self.file_grid
        try:
            with collect_warnings():
                return read_image(self.path, **self.read_options).grid
        except RegistrationError:
            return None


@dataclass(frozen=True, kw_only=True)
class Project:
    """Pairs, the model with the options of `tiepoint.fit`, both images, and the fit if any."""

    landmarks: Landmarks
    fixed: ProjectImage
    moving: ProjectImage
    model: str = "affine"
    options: Mapping[str, Any] = field(default_factory=dict)
    transform: Transform | None = None
    output_grid: Grid | None = None  # That of the warped image, if it is not the fixed image's.


def read_project(path: PathLike) -> Project:
    with reading(found := existing(path), "a project"):
        text = read_text(found)
        content = parse_json(text) if looks_like_json(text) else {}
        if not is_project(content):
            raise RegistrationError(f"this is no Tiepoint project. Choose a {SUFFIX} file.")
        return from_content(content, found)


def project_in(path: PathLike) -> Project | None:
    """None for any other file, whose own reader will say what is wrong with it."""
    try:
        return read_project(path)
    except RegistrationError:
        return None


def write_project(path: PathLike, project: Project) -> None:
    require_not_input(path, [project.fixed.path, project.moving.path])
    landmarks, folder = project.landmarks, Path(path).resolve().parent

    def known(values: Any) -> Any:
        return None if np.isnan(values).any() else values.tolist()

    pairs = [
        {"name": name, "enabled": bool(landmarks.enabled[row]), "origin": landmarks.origins[row]}
        | {side: known(getattr(landmarks, side)[row]) for side in SIDES}
        | {"score": known(landmarks.scores[row])}
        for row, name in enumerate(landmarks.names)
    ]
    content = {side: _image_entry(getattr(project, side), folder) for side in SIDES} | {
        "model": project.model,
        "options": dict(project.options),
        "unit": landmarks.unit,
        "pairs": pairs,
        "transform": project.transform and entries.transform_entry(project.transform),
        "output_grid": project.output_grid and entries.grid_entry(project.output_grid),
    }
    write_text(path, schema.as_json(schema.ProjectFile.model_validate(content)))


def is_project(content: object) -> bool:
    return isinstance(content, dict) and content.get("format") == "tiepoint-project"


def from_content(content: dict[str, Any], path: Path) -> Project:
    saved = schema.validated(schema.ProjectFile, content)
    fixed, moving = (_image_from(getattr(saved, side), path.resolve().parent) for side in SIDES)
    sides = {}
    for side, image in zip(SIDES, (fixed, moving), strict=True):
        rows = [getattr(pair, side) or [np.nan] * image.grid.ndim for pair in saved.pairs]
        if any(len(row) != image.grid.ndim for row in rows):
            raise RegistrationError(
                f"it is damaged: a {side} point does not have {image.grid.ndim} coordinates."
            )
        sides[side] = np.reshape(rows, (-1, image.grid.ndim))
    landmarks = Landmarks(
        fixed=sides["fixed"],
        moving=sides["moving"],
        names=[pair.name for pair in saved.pairs],
        enabled=[pair.enabled for pair in saved.pairs],
        origins=[pair.origin for pair in saved.pairs],
        scores=[np.nan if pair.score is None else pair.score for pair in saved.pairs],
        unit=saved.unit,
    )
    return Project(
        landmarks=landmarks,
        fixed=fixed,
        moving=moving,
        model=as_model(saved.model, MODELS),
        options=saved.options.model_dump(exclude_none=True),
        transform=entries.transform_from(saved.transform, (fixed.grid, moving.grid))
        if saved.transform
        else None,
        output_grid=entries.grid_from(saved.output_grid) if saved.output_grid else None,
    )


def _image_entry(image: ProjectImage, folder: Path) -> dict[str, Any]:
    path = None if image.path is None else Path(image.path).resolve()
    if path is not None and path.drive == folder.drive:  # No relative path leads to another drive.
        path = Path(os.path.relpath(path, folder))
    return {
        "name": image.name,
        "path": path and path.as_posix(),
        "read_options": dict(image.read_options),
        "shape": image.shape,
        "spatial_axes": image.spatial_axes,
        "grid": entries.grid_entry(image.grid),
        "file_grid": image.file_grid and entries.grid_entry(image.file_grid),
        "fingerprint": image.fingerprint,
    }


def _image_from(entry: schema.ImageEntry, folder: Path) -> ProjectImage:
    return ProjectImage(
        entries.grid_from(entry.grid),
        None if entry.path is None else (folder / entry.path).resolve(),
        entry.name,
        {str(name): value for name, value in entry.read_options.items()},
        None if entry.shape is None else tuple(entry.shape),
        None if entry.spatial_axes is None else tuple(entry.spatial_axes),
        None if entry.file_grid is None else entries.grid_from(entry.file_grid),
        entry.fingerprint,
    )
