"""NRRD and MetaImage, the formats of ITK and 3D Slicer."""

from typing import Any

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats


def itk_matrix(image: Any) -> Floats:
    """Of a SimpleITK image or file reader, in x-first order and without a fourth axis."""
    full = image.GetDimension()
    linear = np.reshape(image.GetDirection(), (full, full)) * image.GetSpacing()
    return arrays.homogeneous(linear[:3, :3], image.GetOrigin()[:3])
