"""Whether a TIFF is whole and can be decoded. tifffile reads on past a cut, and only logs it."""

import math
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from tiepoint.errors import RegistrationError, counted, listed, warn
from tiepoint.io.reading import library

_ORDERS = {b"II": "<", b"MM": ">", b"EP": "<"}
_BIGTIFF = 43
_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8], start=1))
_INTEGER_TYPES = {3: "u2", 4: "u4", 13: "u4", 16: "u8", 18: "u8"}
_WIDTH, _LENGTH, _BITS, _COMPRESSION, _SAMPLES, _SUB_DIRECTORIES = 256, 257, 258, 259, 277, 330
_STRIPS, _TILES = (273, 279), (324, 325)  # The tags for their offsets and their byte counts.
_LSM_INFO = 34412
_NEEDED = {_WIDTH, _LENGTH, _BITS, _COMPRESSION, _SAMPLES, _SUB_DIRECTORIES, *_STRIPS, *_TILES}
_FIRST_PRIVATE_TAG = 32768
_MOST_TAGS = 4096  # As in tifffile. A "directory" with more is other data.
_PADDING = 16  # Bytes that writers leave unused, to align what follows.
_JPEG = (6, 7, 33007, 34892)


def cut_short() -> RegistrationError:
    return RegistrationError(
        "it was cut short: it points to data past its end. Copy or save it again."
    )


def require_whole(path: Path) -> int:
    """Follows every directory to its values and pixels. Returns where the last of those ends."""
    with path.open("rb") as file:
        start = file.read(2)
        if len(start) < 2:
            raise RegistrationError("the file is empty or was cut short. Copy or save it again.")
        if start not in _ORDERS:
            raise RegistrationError(
                "it does not begin as a TIFF file does. Check that its name has the right "
                "ending, or save it again."
            )
        return _Walk(file, _ORDERS[start], path.stat().st_size).to_the_end()


class _Walk:
    def __init__(self, file: BinaryIO, order: str, size: int) -> None:
        self._file, self._order, self._size, self._end = file, order, size, 0
        self._is_big = self._numbers(2, "H")[0] == _BIGTIFF
        self._offset, self._count = ("Q", "Q") if self._is_big else ("I", "H")
        self._width = struct.calcsize(order + self._offset)
        self._is_lsm = False

    def to_the_end(self) -> int:
        if not self._is_big and self._size >= 2**32:  # NDPI and LSM let their offsets wrap round.
            return self._size
        (first,) = self._numbers(self._width, self._offset)
        if not first:
            raise RegistrationError("it holds no image: it was never finished. Save it again.")
        waiting, seen = [first], {0}
        while waiting:
            if (offset := waiting.pop()) not in seen:
                seen.add(offset)
                waiting += self._directory(offset)
        return self._end

    def _reach(self, end: int) -> None:
        if end > self._size:
            raise cut_short()
        self._end = max(self._end, end)

    def _bytes(self, offset: int, count: int) -> bytes:
        self._reach(offset + count)
        self._file.seek(offset)
        return self._file.read(count)

    def _numbers(self, offset: int, layout: str) -> tuple[Any, ...]:
        layout = self._order + layout
        return struct.unpack(layout, self._bytes(offset, struct.calcsize(layout)))

    def _directory(self, offset: int) -> list[int]:
        """Checks one directory, and returns the offsets of those that it points to."""
        (count,) = self._numbers(offset, self._count)
        if not 0 < count <= _MOST_TAGS:
            return []
        entry = struct.Struct(f"{self._order}HH{self._offset}{self._width}s")
        offset += struct.calcsize(self._order + self._count)
        tags: dict[int, list[int]] = {}
        for code, kind, number, value in entry.iter_unpack(self._bytes(offset, count * entry.size)):
            self._is_lsm |= code == _LSM_INFO
            length = number * _TYPE_BYTES.get(kind, 0)
            if length > self._width:
                (place,) = struct.unpack(self._order + self._offset, value)
                # Editors copy private tags without their values. A cut also shows elsewhere.
                if code >= _FIRST_PRIVATE_TAG and place > self._size + _PADDING:
                    continue
                self._reach(place + length)
                value = self._bytes(place, length) if code in _NEEDED else b""
            if code in _NEEDED and kind in _INTEGER_TYPES and number:
                tags[code] = np.frombuffer(
                    value, self._order + _INTEGER_TYPES[kind], number
                ).tolist()
        self._pixels(tags)
        following = self._numbers(offset + count * entry.size, self._offset)
        return [*following, *tags.get(_SUB_DIRECTORIES, [])]

    def _pixels(self, tags: dict[int, list[int]]) -> None:
        offsets, counts = (
            tags.get(code, []) for code in (_TILES if _TILES[0] in tags else _STRIPS)
        )
        first = {code: values[0] for code, values in tags.items()}
        if first.get(_COMPRESSION, 1) != 1:
            if self._is_lsm:  # Its counts are those before compression.
                counts = [1] * len(offsets)
        elif _STRIPS[0] in tags and len(offsets) == 1:  # Some writers overstate a lone strip.
            row = math.ceil(first.get(_WIDTH, 0) * first.get(_SAMPLES, 1) * first.get(_BITS, 1) / 8)
            counts = [min([*counts, row * first.get(_LENGTH, 0)])]
        self._reach(
            max((a + n for a, n in zip(offsets, counts, strict=False) if a and n), default=0)
        )


def require_whole_stack(file: Any, series: Any, end: int) -> None:
    """Some stacks have a directory only for their first plane. `end` is from `require_whole`."""
    size = file.filehandle.size
    if (
        series.dataoffset is not None
        and not series.transform
        and series.dataoffset + series.nbytes > size
    ):
        raise cut_short()
    if file.is_imagej and series.kind == "generic":  # The description does not fit the pages.
        promised, present = (file.imagej_metadata or {}).get("images", 1), len(file.pages)
        if promised > present and size > end + _PADDING:
            raise cut_short()
        if promised > present:
            warn(
                f"The file's ImageJ description counts {promised} planes, but it holds {present}. "
                "Check that none is missing."
            )


def require_decodable(page: Any) -> None:
    code = page.compression
    if code not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(code, "name", None)
        if name:
            library("imagecodecs", f"Reading a TIFF with {name} compression")
        raise RegistrationError(
            f"it uses {f'{name} compression' if name else f'an unknown compression, number {code}'}"
            ", which Tiepoint cannot decode. Save it again with deflate, LZW or no compression."
        )
    if page.dtype is None:
        raise RegistrationError(
            f"Tiepoint cannot decode its kind of pixel, which has {page.bitspersample} bits. "
            "Save it again with 8, 16 or 32 bits."
        )
    if page.is_subsampled and (code not in _JPEG or page.planarconfig == 2):
        raise RegistrationError(
            "it holds subsampled YCbCr colours, which Tiepoint decodes only from interleaved "
            "JPEG. Save it again as RGB."
        )


def name_missing_planes(series: Any) -> None:
    if len(series) < 2 or series.kind not in ("ome", "mmstack", "ndtiff", "scn"):
        return
    missing = [number for number, page in enumerate(series) if page is None]
    if not missing:
        return
    depth = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) >= len(series))
    places = np.transpose(np.unravel_index(missing, series.shape[:depth])).tolist()
    names = [
        "(" + ", ".join(f"{a.lower()}={n}" for a, n in zip(series.axes, place, strict=False)) + ")"
        for place in places
    ]
    warn(
        f"The image lacks {len(missing)} of its {counted(len(series), 'plane')}: {listed(names)}, "
        "counted from 0. Missing planes are filled with zeros."
    )
