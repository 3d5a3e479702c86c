"""NRRD and MetaImage, through SimpleITK."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image
from tiepoint.geometry.units import conversion
from tiepoint.io.frames import reversal
from tiepoint.io.images.common import length_unit
from tiepoint.io.reading import library


def read_image(path: Path) -> Image:
    image = library("SimpleITK", "Reading NRRD and MetaImage").ReadImage(str(path))
    with path.open("rb") as file:  # ITK ignores NRRD's units.
        found = re.search(rb'^space units: *"([^"]*)"', file.read(8192), re.MULTILINE)
    factor = conversion(
        length_unit(found.group(1).decode(errors="replace")) if found else None, "mm"
    )
    matrix = itk_matrix(image)
    return from_itk(image, arrays.scaling(factor, len(matrix) - 1) @ matrix)


def itk_matrix(image: Any) -> Floats:
    """In x-first order, without a fourth axis."""
    full = image.GetDimension()
    linear = np.reshape(image.GetDirection(), (full, full)) * image.GetSpacing()
    return arrays.homogeneous(linear[:3, :3], image.GetOrigin()[:3])


def from_itk(image: Any, matrix: Floats) -> Image:
    data = library("SimpleITK", "Reading this image").GetArrayFromImage(image)
    axes, ndim = "tzyx"[-image.GetDimension() :], len(matrix) - 1
    if data.ndim > len(axes) and data.dtype == np.uint8 and data.shape[-1] in (3, 4):
        axes += "s"
    elif data.ndim > len(axes):
        data, axes = np.moveaxis(data, -1, 0), "c" + axes
    shape = image.GetSize()[:ndim][::-1]
    grid = Grid(shape, matrix=reversal(ndim) @ matrix @ reversal(ndim), unit="mm")
    return Image(data, grid, axes=axes, details=Details(is_medical=True))
