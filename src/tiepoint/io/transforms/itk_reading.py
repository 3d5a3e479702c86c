"""Whether ITK finds in the images' files the calibration for which a transform was written."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import PIL.Image

from tiepoint.errors import warn
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.study_image import is_corrected
from tiepoint.io.formats import TIFF
from tiepoint.io.images import tiff


def warn_if_itk_differs(output: Path, images: Mapping[str, Image]) -> None:
    if output.suffix.lower() == ".json":
        return
    for side, image in images.items():
        theirs, used = _grid_in_itk(image), image.grid.in_unit("mm")
        if theirs is not None and is_corrected(used, theirs):
            spacing, origin = (
                ", ".join(f"{number:g}" for number in numbers[::-1])
                for numbers in (used.pixel_size, used.matrix[:-1, -1])
            )
            warn(
                f"ITK and Slicer find another calibration in the {side} image's file. To use "
                f"{output.name} there, set its spacing to ({spacing}) and its origin to "
                f"({origin}) mm."
            )


def _grid_in_itk(image: Image) -> Grid | None:
    """None if that is not known."""
    path, spacing = image.details.path, None
    name = path.name.lower() if path else ""
    if path is None or not name.endswith((*TIFF, ".png", ".jpg", ".jpeg")):
        return image.details.file_grid and image.details.file_grid.in_unit("mm")
    with suppress(OSError, ValueError):  # The file may have gone since.
        spacing = tiff.spacing_in_itk(path) if name.endswith(TIFF) else _picture_spacing(path)
    if spacing is None:
        return None
    scale = [spacing.get(axis, 1) for axis in "zyx"[-image.grid.ndim :]]
    return Grid(image.grid.shape, scale=scale, unit="mm")


def _picture_spacing(path: Path) -> dict[str, float]:
    """ITK takes a JPEG's print resolution for a pixel size, but not a PNG's."""
    with PIL.Image.open(path) as picture:
        length = {1: 25.4, 2: 10}.get(picture.info.get("jfif_unit", 0))
        counts = picture.info.get("jfif_density", (0, 0))
    return {a: length / n for a, n in zip("xy", counts, strict=True) if length and n}
