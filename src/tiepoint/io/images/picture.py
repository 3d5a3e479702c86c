"""PNG and JPEG. Their resolution is one for printing, and is never read as a pixel size."""

import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import JpegImagePlugin, PngImagePlugin

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image, levels_of
from tiepoint.io.images import orientation
from tiepoint.io.images.common import arranged, choose_series, require_room, unchanged
from tiepoint.io.images.ome_tiff import is_known_for_labels
from tiepoint.io.images.stream import Stream
from tiepoint.io.reading import library
from tiepoint.resampling.memory import fits_in_memory, format_bytes

_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff"
_MODES = {"LA": "L", "CMYK": "RGB", "YCbCr": "RGB", "PA": "RGBA"}
_LABELS_NOTE = b"Tiepoint\0labels"
# Pillow rejects a PNG in which one of these is large, and none of them is needed.
_UNUSED_CHUNKS = (b"iCCP", b"iTXt", b"tEXt", b"zTXt")
_GREY, _GREY_AND_ALPHA = 0, 4  # PNG's colour types.
_START_OF_SCAN, _END_OF_IMAGE = 0xDA, b"\xff\xd9"
_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_LOSSLESS_MARKER = 0xC3
_CUT_SHORT = "it was cut short: it ends before its picture does. Copy or save it again."


def is_picture(start: bytes) -> bool:
    """Whether a file that begins with these bytes is a PNG or a JPEG, whatever its name."""
    return start.startswith((_PNG, _JPEG))


def list_images(path: Path) -> list[str]:
    raw = path.read_bytes()
    return _frame_names(path, _opened_png(raw).n_frames if raw.startswith(_PNG) else 1)


def read_image(path: Path, *, labels: bool, series: int | str | None = None) -> Image:
    raw = path.read_bytes()
    is_png = raw.startswith(_PNG)
    if raw.startswith(_JPEG) and _needs_other_decoder(raw):
        choose_series(_frame_names(path, 1), series)
        data = library("imagecodecs", "Reading a lossless or 12-bit JPEG").jpeg_decode(raw)
        return Image(data, axes="yxs"[: data.ndim])
    with _opened(raw) as picture:
        frame = choose_series(_frame_names(path, picture.n_frames if is_png else 1), series)
        _require_memory(picture)
        picture.seek(frame)
        # Pillow would cut these to 8 bits.
        is_deep = is_png and not frame and raw[24] == 16 and raw[25] != _GREY
        data = _deep_png(raw) if is_deep else _pixels(picture, labels)
        axes = "yxs"[: data.ndim]
        turn = orientation.Orientation.of(_orientation_code(picture), axes)
    earlier = unchanged if is_deep and raw[25] == _GREY_AND_ALPHA else None
    details = Details(
        is_labels=is_png and any(chunk[8:-4] == _LABELS_NOTE for _, chunk in _chunks(raw)),
        earlier_layout=turn.stored if turn else earlier,
    )
    data = np.ascontiguousarray(turn.shown(data)) if turn else data
    return Image(data, axes=axes, details=details)


def _frame_names(path: Path, count: int) -> list[str]:
    return [f"Frame {number + 1}" for number in range(count)] if count > 1 else [path.stem]


def _opened(raw: bytes) -> Any:
    """`PIL.Image.open` rejects large pictures, such as slides, however much memory there is."""
    if raw.startswith(_PNG):
        return _opened_png(raw)
    if raw.startswith(_JPEG):
        return JpegImagePlugin.JpegImageFile(BytesIO(raw))
    if _PNG.startswith(raw) or _JPEG.startswith(raw):
        raise RegistrationError(_CUT_SHORT)
    try:
        return PIL.Image.open(BytesIO(raw))
    except PIL.UnidentifiedImageError:
        raise RegistrationError(
            "it does not begin as a PNG or JPEG file does. Check that its name has the right "
            "ending, or save it again."
        ) from None


def _opened_png(raw: bytes) -> Any:
    kept = [chunk for kind, chunk in _chunks(raw) if kind not in _UNUSED_CHUNKS]
    return PngImagePlugin.PngImageFile(BytesIO(b"".join([_PNG, *kept])))


def _chunks(raw: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's type, and the whole chunk with its length, type and checksum."""
    start, kind = len(_PNG), b""
    while kind != b"IEND":
        end = start + 12 + int.from_bytes(raw[start : start + 4])
        if end > len(raw):
            raise RegistrationError(_CUT_SHORT)
        kind = raw[start + 4 : start + 8]
        yield kind, memoryview(raw)[start:end]
        start = end


def _needs_other_decoder(raw: bytes) -> bool:
    """Whether a JPEG is beyond Pillow. One that was cut short is refused on the way."""
    start, is_unusual = 2, False
    # Segments are stepped over, since the thumbnail in one has an end marker of its own.
    while 0 <= (start := raw.find(b"\xff", start)) < len(raw) - 4:
        marker = raw[start + 1]
        if marker == _START_OF_SCAN:
            if raw.find(_END_OF_IMAGE, start) < 0:
                break
            return is_unusual
        if marker in _FRAME_MARKERS:
            is_unusual = marker == _LOSSLESS_MARKER or raw[start + 4] != 8
        start += 1 if marker in (0, 0xFF) else 2 + int.from_bytes(raw[start + 2 : start + 4])
    raise RegistrationError(_CUT_SHORT)


def _require_memory(picture: Any) -> None:
    size = picture.width * picture.height * len(picture.getbands())
    if not fits_in_memory(size):
        raise RegistrationError(
            f"its pixels take {format_bytes(size)}, which is too much for the free memory, and "
            f"{picture.format} is read whole. Convert it to a tiled TIFF, which is read lazily."
        )


def _deep_png(raw: bytes) -> NDArray[Any]:
    data = library("imagecodecs", "Reading a 16-bit PNG with colour or alpha").png_decode(raw)
    return data[..., 0].copy() if raw[25] == _GREY_AND_ALPHA else data


def _pixels(picture: Any, labels: bool) -> NDArray[Any]:
    colours = "RGBA" if "transparency" in picture.info else "RGB"
    mode = (_MODES | {"P": "P" if labels else colours}).get(picture.mode)
    return np.array(picture.convert(mode) if mode else picture)


def _orientation_code(picture: Any) -> Any:
    try:
        return picture.getexif().get(orientation.TAG)
    except (SyntaxError, ValueError, struct.error):  # Unreadable Exif data spoil no pixel.
        return None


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
    notes = PngImagePlugin.PngInfo()
    if is_known_for_labels(image, stream):
        notes.add(b"tEXt", _LABELS_NOTE)
    picture = PIL.Image.fromarray(arranged(values, first, image.axes))
    picture.save(path, format="PNG", pnginfo=notes)
