"""A saved registration, ready to be applied to other files in either direction."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, listed, warn
from tiepoint.geometry.grid import Grid, is_plain
from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import SIDES
from tiepoint.geometry.transform import Transform, image_grid
from tiepoint.geometry.units import conversion, symbol
from tiepoint.io.points.columns import other_positions
from tiepoint.io.points.values import Points
from tiepoint.io.project import ProjectImage, project_in
from tiepoint.io.project_images import as_sibling, is_corrected, on_saved_grid
from tiepoint.io.stacks import as_planes
from tiepoint.io.transforms import read_transform


@dataclass(frozen=True)
class SavedResult:
    transform: Transform  # From source to target.
    source: ProjectImage | None
    target: ProjectImage | None
    output_grid: Grid | None = None  # Onto which the registered image was warped.

    @classmethod
    def read(cls, path: Path, *, inverse: bool) -> "SavedResult":
        transform = read_transform(path)
        fixed: ProjectImage | None
        moving: ProjectImage | None
        if project := project_in(path):
            fixed, moving = project.fixed, project.moving
        else:
            grids = (image_grid(transform, side) for side in SIDES)
            fixed, moving = (ProjectImage(grid) if grid else None for grid in grids)
        if inverse:
            return cls(transform.inverse(), fixed, moving)
        return cls(transform, moving, fixed, project.output_grid if project else None)

    @property
    def target_grid(self) -> Grid:
        if self.target is None:
            raise RegistrationError(
                "The transform's file holds no grid. Name the target with --onto."
            )
        return self.target.grid

    def onto(self, image: Image, *, as_it_is: bool) -> "SavedResult":
        """With this image as the target."""
        placed = _placed(image, None if as_it_is else self.target, self.transform)
        target = ProjectImage(placed.grid, image.details.path, file_grid=image.details.file_grid)
        return replace(self, target=target, output_grid=None)

    def placed(self, image: Image, *, as_it_is: bool) -> Image:
        """A mask or another channel of the registered image takes the grid that was used for it."""
        is_unknown = self.source is None and self.transform.unit and image.grid.unit is None
        if is_unknown and self.target_grid.unit:
            warn(
                f"It has no unit, so its pixel size is taken to be in {symbol(self.transform.unit)}"
                ". If that is wrong, give --pixel-size."
            )
        return _placed(image, None if as_it_is else self.source, self.transform)

    def map_points(self, points: Points, space: str | None, onto: Grid | None) -> Points:
        """Pixels become those of `onto`, and world coordinates its world's."""
        grid, transform = self.source.grid if self.source else None, self.transform
        self._check_space(points, points.space or space)
        # Time, channel or, under a 2D fit, the plane.
        ndim = grid.ndim if grid else transform.ndim
        carried, own = points.coordinates[:, :-ndim], points.coordinates[:, -ndim:]
        world = replace(points, coordinates=own).to_world(grid, space)
        unit = grid.unit if grid else points.unit
        if grid is None and unit is None and transform.unit:
            unit = (onto.unit if onto else None) or transform.unit
            warn(
                f"The points have no unit, and are taken to be in {symbol(unit)}. If that is "
                "wrong, put it in their titles, as in 'x (um)'."
            )
        if others := other_positions(points):
            warn(f"Only {listed(points.titles[-ndim:])} are mapped, not {listed(others)}.")
        mapped = transform.to_fixed(world * conversion(unit, transform.unit))
        space = given = points.space or space or ("pixels" if grid and is_plain(grid) else "world")
        if space == "pixels" and onto is not None and onto.ndim == mapped.shape[1]:
            mapped, unit = onto.in_unit(transform.unit).to_pixels(mapped), None
        elif onto is not None and onto.unit is None and not points.is_medical:
            space, unit = "world", None
        else:
            space, unit = "world", points.unit or (onto.unit if onto else None) or transform.unit
            mapped *= conversion(transform.unit, unit)
        result = replace(points, coordinates=np.hstack([carried, mapped]), space=space, unit=unit)
        is_slice_number = points.depth_is_index and ndim == 3 and space == "world"
        has_lost_unit = points.unit is not None and unit is None
        if space == given and mapped.shape == own.shape and not (is_slice_number or has_lost_unit):
            return result
        return _retitled(result, carried.shape[1])

    def _check_space(self, points: Points, space: str | None) -> None:
        grid = self.source.grid if self.source else None
        if grid is None and space != "world":
            raise RegistrationError(
                "The transform's file holds no grid, so it maps only world coordinates. Apply the "
                "project, or pass --points-in world."
            )
        if grid is None and points.depth_is_index and self.transform.ndim == 3:
            raise RegistrationError(
                "Its z counts planes, and the transform's file holds no grid. Apply the project."
            )
        in_file = self.source.file_grid if self.source else None
        if grid and in_file and space == "world" and is_corrected(grid, in_file):
            warn("The image's calibration was corrected, and the points are taken to follow suit.")


def _retitled(points: Points, carried: int) -> Points:
    """For numbers that the table's titles no longer describe. The first columns stay as cells."""
    stale = points.titles[carried:]
    return replace(
        points,
        coordinates=points.coordinates[:, carried:],
        titles=(),
        columns={title: cells for title, cells in points.columns.items() if title not in stale},
        to_cells=None,
        depth_is_index=False,
    )


def _placed(image: Image, saved: ProjectImage | None, transform: Transform) -> Image:
    if saved is None:
        return as_planes(image) if transform.ndim == 2 else image
    if same := as_sibling(image, saved):
        return same
    image = as_planes(image) if saved.grid.ndim == 2 else image
    grid, used = image.grid.in_unit(saved.grid.unit), saved.grid
    is_bare = image.grid == Grid(grid.shape)
    if is_bare and used != Grid(used.shape):
        raise RegistrationError(
            "it has no pixel size, and another shape than the image that was registered. "
            "Give one with --pixel-size."
        )
    if used.unit is None and image.grid.unit is not None:
        raise RegistrationError(
            "it has a pixel size, but the image that was registered had none, so their worlds "
            "differ. Give its pixel size in that image's pixels with --pixel-size."
        )
    in_file = saved.grid_in_file
    if grid.shape != used.shape and in_file and in_file.unit and is_corrected(used, in_file):
        shared = -min(grid.ndim, in_file.ndim)
        stated = in_file.in_unit(grid.unit).pixel_size[shared:]
        if np.allclose(grid.pixel_size[shared:], stated, atol=0) and not np.allclose(
            used.pixel_size[shared:], stated, atol=0
        ):
            raise RegistrationError(
                "it states the very pixel size that was corrected for the registration. Give its "
                "true one with --pixel-size."
            )
        warn("The registered image's calibration was corrected, but this one's is used as it is.")
    if grid.shape != used.shape or np.allclose(grid.matrix, used.matrix, rtol=1e-5, atol=0):
        return image
    if in_file is not None and np.array_equal(in_file.matrix[-3:, -3:], image.grid.matrix):
        return on_saved_grid(image, saved) or image  # A stack of the planes that were registered.
    if in_file is None and not np.allclose(grid.pixel_size, used.pixel_size, rtol=1e-5, atol=0):
        raise RegistrationError(
            "it has the registered image's shape but not the pixel size that was used for it, "
            "which may have been a correction. Apply the project, or give --pixel-size."
        )
    warn("It has the registered image's shape but is placed differently. Its own place is used.")
    return image
