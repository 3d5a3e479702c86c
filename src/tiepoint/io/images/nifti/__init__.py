"""NIfTI, and beside it its forerunner Analyze and FreeSurfer's MGH. nibabel knows their headers."""

from tiepoint.io.images.nifti.reading import read_image
from tiepoint.io.images.nifti.writing import write_image

__all__ = ["read_image", "write_image"]
