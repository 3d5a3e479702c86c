"""PNG and JPEG. Their resolution is one for printing, and is never read as a pixel size."""

from pathlib import Path

import numpy as np
import PIL.Image

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image, levels_of
from tiepoint.io.images.common import arranged, require_room
from tiepoint.io.images.stream import Stream
from tiepoint.io.reading import library

_MODES = {"LA": "L", "CMYK": "RGB", "YCbCr": "RGB", "PA": "RGBA"}


def read_image(path: Path, *, labels: bool) -> Image:
    with path.open("rb") as file:
        start = file.read(26)
    # Pillow would cut 16-bit colour to 8 bits.
    if start.startswith(b"\x89PNG") and start[24] == 16 and start[25] in (2, 6):
        data = library("imagecodecs", "Reading a 16-bit colour PNG").png_decode(path.read_bytes())
    else:
        with PIL.Image.open(path) as picture:
            colours = "RGBA" if "transparency" in picture.info else "RGB"
            modes = _MODES | {"P": "P" if labels else colours}
            data = np.array(picture.convert(modes.get(picture.mode, picture.mode)))
    return Image(data, axes="yxs"[: data.ndim])


def write_image(path: Path, image: Image, stream: Stream) -> None:
    data = levels_of(image)[0]
    allowed = {"yx": ("bool", "uint8", "uint16"), "yxs": ("uint8",)}.get(image.axes, ())
    if data.dtype.name not in allowed:
        raise RegistrationError(
            f"PNG holds 2D grey images of 8 or 16 bits and colour ones of 8, not {data.dtype} "
            f"with axes {image.axes}. Write OME-TIFF."
        )
    require_room(image, "PNG")
    if image.grid != Grid(image.grid.shape) or image.channel_names:
        warn("PNG cannot hold a pixel size, origin, unit or channel name. OME-TIFF keeps them.")
    first = "s" * ("s" in image.axes) + "yx"
    values = stream.whole(arranged(data, image.axes, first), data.dtype.name)
    PIL.Image.fromarray(arranged(values, first, image.axes)).save(path, format="PNG")
