"""DICOM, through pydicom.

files        finds the files, and where each keeps its pixels
frames       what the headers say of each frame
stacks       which frames belong to one image
volumes      orders a stack's frames in space and time
slides       puts a slide's tiles and levels together
decoding     a frame's stored values
values       what those values mean
earlier      how projects of version 1 saw the same files
mosaic       an array that reads frames when they are needed
"""

from pathlib import Path

from tiepoint.geometry.image import Image
from tiepoint.io.images.common import choose_series
from tiepoint.io.images.dicom.files import is_dicom
from tiepoint.io.images.dicom.slides import read_slide
from tiepoint.io.images.dicom.stacks import names_of, stacks_at
from tiepoint.io.images.dicom.volumes import read_volume

__all__ = ["is_dicom", "list_images", "read_image", "recognises"]


def recognises(path: Path) -> bool:
    return path.is_dir() or is_dicom(path)


def list_images(path: Path) -> list[str]:
    return names_of(stacks_at(path))


def read_image(path: Path, series: int | str | None, labels: bool) -> Image:
    """One of a folder's images, or the image to which a file belongs."""
    stacks = stacks_at(path)
    uids = [stack.files[0].series for stack in stacks]
    if series in uids:
        stacks, series = [s for s, uid in zip(stacks, uids, strict=True) if uid == series], None
    stack = stacks[choose_series(names_of(stacks), series)]
    for file in stack.whole_series:
        file.require_whole()
    return (read_slide if stack.files[0].is_slide else read_volume)(stack, labels)
