"""OME-Zarr. Versions 0.4 to 0.6 are read, and 0.4, which more tools open, is written."""

from pathlib import Path

from tiepoint.io.atomic import is_zarr
from tiepoint.io.images.ome_zarr.reader import list_images, read_image
from tiepoint.io.images.ome_zarr.writer import write_image

__all__ = ["list_images", "read_image", "recognises", "write_image"]


def recognises(path: Path) -> bool:
    return path.is_dir() and (is_zarr(path) or path.name.lower().endswith(".zarr"))
