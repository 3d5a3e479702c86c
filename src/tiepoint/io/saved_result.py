"""A saved registration, ready to be applied to other files in either direction."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, collect_warnings
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import SIDES
from tiepoint.geometry.transform import Transform, image_grid
from tiepoint.geometry.units import conversion
from tiepoint.io.images import read_image
from tiepoint.io.points.values import Points
from tiepoint.io.project import ProjectImage, read_project
from tiepoint.io.project_images import on_saved_grid
from tiepoint.io.transforms import read_transform


@dataclass(frozen=True)
class SavedResult:
    transform: Transform  # From source to target.
    source: ProjectImage | None
    target: ProjectImage | None

    @classmethod
    def read(cls, path: Path, *, inverse: bool) -> "SavedResult":
        transform = read_transform(path)
        fixed: ProjectImage | None
        moving: ProjectImage | None
        try:
            project = read_project(path)
            fixed, moving = project.fixed, project.moving
        except RegistrationError:
            grids = (image_grid(transform, side) for side in SIDES)
            fixed, moving = (ProjectImage(grid) if grid else None for grid in grids)
        return cls(transform.inverse(), fixed, moving) if inverse else cls(transform, moving, fixed)

    @property
    def target_grid(self) -> Grid:
        if self.target is None:
            raise RegistrationError(
                "The transform's file holds no grid. Name the target with --onto."
            )
        return self.target.grid

    def placed(self, image: Image) -> Image:
        """A mask or another channel of the registered image takes the grid that was used for it."""
        source = self.source
        if source is None:
            return image
        is_bare = image.grid == Grid(image.grid.shape)
        if (is_bare or image.grid == self._grid_in_file) and (same := on_saved_grid(image, source)):
            return same
        if is_bare and source.grid != Grid(source.grid.shape):
            raise RegistrationError(
                "it has no pixel size, and another shape than the image that was registered. "
                "Give one with --pixel-size."
            )
        if not is_bare and source.grid.unit is None and image.grid.unit is not None:
            raise RegistrationError(
                "it has a pixel size, but the image that was registered had none, so their worlds "
                "differ. Give its pixel size in that image's pixels with --pixel-size."
            )
        if image.grid.ndim > source.grid.ndim:  # A 2D fit, for each plane of a stack.
            grid = Grid(
                image.grid.shape[1:], matrix=image.grid.matrix[1:, 1:], unit=image.grid.unit
            )
            return on_saved_grid(image, ProjectImage(grid)) or image
        return image

    def map_points(self, points: Points, space: str | None) -> Points:
        """Pixels become the target's pixels, and world coordinates its world's."""
        grid, transform = self.source.grid if self.source else None, self.transform
        if grid is None and (points.space or space) != "world":
            raise RegistrationError(
                "The transform's file holds no grid, so it maps only world coordinates. Apply the "
                "project, or pass --points-in world."
            )
        world = points.to_world(grid, space)
        unit = grid.unit if grid else points.unit
        mapped = transform.to_fixed(world * conversion(unit, transform.unit))
        target = self.target.grid.in_unit(transform.unit) if self.target else None
        is_plain = grid is not None and np.array_equal(grid.matrix, np.eye(grid.ndim + 1))
        space = points.space or space or ("pixels" if is_plain else "world")
        if space == "pixels" and target is not None and target.ndim == mapped.shape[1]:
            return replace(points, coordinates=target.to_pixels(mapped), space="pixels", unit=None)
        unit = points.unit or (self.target.grid.unit if self.target else None) or transform.unit
        mapped *= conversion(transform.unit, unit)
        titles = points.titles if space == "world" else ()
        columns = {t: c for t, c in points.columns.items() if titles or t not in points.titles}
        return replace(
            points, coordinates=mapped, space="world", unit=unit, titles=titles, columns=columns
        )

    @cached_property
    def _grid_in_file(self) -> Grid | None:
        """The registered image's own calibration, which the user may have overridden."""
        if self.source is None or self.source.path is None:
            return None
        try:
            with collect_warnings():
                return read_image(self.source.path, **self.source.read_options).grid
        except RegistrationError:
            return None
