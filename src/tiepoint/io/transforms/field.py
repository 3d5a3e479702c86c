"""Any transform as an ITK displacement field, from fixed points to moving ones."""

import math
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, collect_warnings, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid, as_slab, part_of
from tiepoint.geometry.transform import Transform
from tiepoint.io.frames import reversal
from tiepoint.io.reading import library
from tiepoint.resampling.execution import Progress, in_threads
from tiepoint.resampling.tiles import Box

IMAGE_SUFFIXES = (".nii", ".nii.gz", ".mha", ".nrrd")
_MOST_VECTORS = 2**25
_NOWHERE = 1e9  # ITK has no NaN, so a point without an image is sent far outside.


def write(
    path: Path, transform: Transform, onto: Grid, to_itk: Floats, progress: Progress | None
) -> None:
    """`transform` and `onto` are in millimetres."""
    sitk = library("SimpleITK", "Writing a displacement field")
    grid = _affordable(as_slab(onto) if onto.ndim < transform.ndim else onto)
    if grid.ndim != transform.ndim:
        raise RegistrationError(f"The transform is {transform.ndim}D, but onto is {grid.ndim}D.")
    vectors = np.empty((*grid.shape, grid.ndim))

    def fill(tile: Box) -> None:
        world = grid.to_world(np.moveaxis(np.mgrid[tile.slices], 0, -1))
        with collect_warnings():
            shifts = (transform.to_moving(world) - world) @ to_itk[:-1, :-1].T
        vectors[tile.slices] = np.nan_to_num(shifts, nan=_NOWHERE)

    tiles = Box.whole(grid.shape).tiles((256, 256) if grid.ndim == 2 else (16, 64, 64))
    list(in_threads(fill, list(tiles), progress))
    matrix = to_itk @ grid.matrix @ reversal(grid.ndim)
    spacing = arrays.lengths(matrix[:-1, :-1].T)
    directions = matrix[:-1, :-1] / spacing
    if ".nii" in path.name.lower() and not np.allclose(
        directions.T @ directions, np.eye(grid.ndim), atol=1e-4
    ):
        raise RegistrationError("ITK's NIfTI cannot hold a sheared grid. Write the field as .mha.")
    image = sitk.GetImageFromArray(vectors, isVector=True)
    image.SetSpacing(spacing.tolist())
    image.SetOrigin(matrix[:-1, -1].tolist())
    image.SetDirection(directions.ravel().tolist())
    try:
        if path.name.lower().endswith(IMAGE_SUFFIXES):
            sitk.WriteImage(image, str(path))
        else:
            sitk.WriteTransform(sitk.DisplacementFieldTransform(image), str(path))
    except RuntimeError as error:
        raise OSError(str(error).strip().splitlines()[-1]) from error


def _affordable(grid: Grid) -> Grid:
    step = math.ceil((math.prod(grid.shape) / _MOST_VECTORS) ** (1 / grid.ndim))
    if step == 1:
        return grid
    warn(
        f"To limit its size, the field has one vector for every {step} pixels along each axis. "
        "ITK interpolates between them."
    )
    return part_of(grid, 0, np.ceil((np.array(grid.shape) - 1) / step) + 1, step)
