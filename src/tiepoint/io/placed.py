"""An image as files of points and transforms need it: a grid, and perhaps the file behind it."""

from pathlib import Path
from typing import overload

from tiepoint.geometry.grid import Grid, require_grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.study_image import StudyImage, is_corrected

Placed = Grid | Image | StudyImage


@overload
def grid_of(image: Placed) -> Grid: ...
@overload
def grid_of(image: None) -> None: ...
def grid_of(image: Placed | None) -> Grid | None:
    if isinstance(image, Image | StudyImage):
        return image.grid
    return None if image is None else require_grid(image, "An argument for an image")


def path_of(image: Placed | None) -> Path | None:
    if isinstance(image, Image):
        return image.details.path
    return image.path if isinstance(image, StudyImage) else None


def file_grid_of(image: Placed | None) -> Grid | None:
    if isinstance(image, Image):
        return image.details.file_grid
    return image.file_grid if isinstance(image, StudyImage) else None


def was_corrected(image: Placed | None) -> bool:
    """Whether its grid is known to differ from that of its file."""
    grid, in_file = grid_of(image), file_grid_of(image)
    return grid is not None and in_file is not None and is_corrected(grid, in_file)
