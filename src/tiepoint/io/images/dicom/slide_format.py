"""Slides have their own line in the table of formats, as NIfTI would not suit their results."""

from pathlib import Path

from tiepoint.io.images.dicom import is_dicom, list_images, read_image

__all__ = ["list_images", "read_image", "recognises"]

_SLIDE_CLASS = b"1.2.840.10008.5.1.4.1.1.77.1.6"
_META_BYTES = 512  # The class is among the first things that a file states.


def recognises(path: Path) -> bool:
    first = next(filter(is_dicom, path.iterdir() if path.is_dir() else [path]), None)
    if first is None:
        return False
    with first.open("rb") as file:
        return _SLIDE_CLASS in file.read(_META_BYTES)
