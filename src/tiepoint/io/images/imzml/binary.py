"""The binary half of an imzML pair: whether it is the right one and whole, and its arrays."""

import hashlib
import lzma
import re
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.io.images.imzml.index import Array, Index, Terms
from tiepoint.io.reading import library

_UUID, _UUID_BYTES = "IMS:1000080", 16
_CHECKSUMS = {"IMS:1000090": "md5", "IMS:1000091": "sha1", "IMS:1000092": "sha256"}
_LZ4_FRAME = b"\x04\x22\x4d\x18"
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32


def find_binary(path: Path) -> Path:
    wanted = f"{path.stem}.ibd"
    found = [each for each in path.parent.iterdir() if each.name.lower() == wanted.lower()]
    if not found:
        raise RegistrationError(f"its spectra are missing. Put {wanted} beside it.")
    return min(found, key=lambda each: each.stem != path.stem)


def require_sound(binary: Path, index: Index) -> None:
    size = binary.stat().st_size
    if size >= _UUID_BYTES and not _belongs(binary, index.terms):
        raise RegistrationError(
            f"{binary.name} belongs to another imzML file, as their UUIDs differ. Put the .ibd "
            "file that was exported with this one beside it."
        )
    arrays = {a for each in index.spectra for a in (each.masses, each.intensities) if a.count}
    if any(array.count < 0 or array.offset < 0 for array in arrays):
        raise RegistrationError("it gives a spectrum a negative offset or length. Export it again.")
    spans = sorted({(array.offset, array.offset + _stored_bytes(array)) for array in arrays})
    if (needed := max((stop for _, stop in spans), default=0)) > size:
        raise RegistrationError(
            f"its .ibd file is cut short: it has {size:,} of {needed:,} bytes. Copy it again."
        )
    overlap = any(a[0] < b[0] < a[1] for a, b in pairwise(spans))
    if overlap and index.has_exponents:
        raise RegistrationError(
            "its offsets were rounded when they were written with an exponent, so its spectra "
            "cannot be found. Export it again with a newer version of that program."
        )
    if any(array.stored not in (0, _stored_bytes(array)) for array in arrays):
        problem = "spectra do not have the length that their number type needs"
        if overlap:
            raise RegistrationError(
                f"its {problem}, so they may have a compression that it does not name. Export it "
                "without compression."
            )
        warn(f"The file's {problem}. Check the image, and export it again if it looks wrong.")


def read_array(file: BinaryIO, array: Array) -> NDArray[Any]:
    if not array.count:
        return np.empty(0, array.dtype)
    file.seek(array.offset)
    raw = file.read(_stored_bytes(array))
    if array.compression:
        raw = _decompressed(raw, array.compression, _plain_bytes(array))
    return np.frombuffer(raw, array.dtype)


def _plain_bytes(array: Array) -> int:
    return array.count * np.dtype(array.dtype).itemsize


def _stored_bytes(array: Array) -> int:
    return array.stored if array.compression else _plain_bytes(array)


def _belongs(binary: Path, terms: Terms) -> bool:
    stated = re.sub(r"urn:uuid:|[-{}\s]", "", terms.get(_UUID, {}).get("value", "").lower())
    if not re.fullmatch("[0-9a-f]{32}", stated):
        return True
    with binary.open("rb") as file:
        # Writers disagree on the order of a UUID's bytes.
        if sorted(file.read(_UUID_BYTES)) == sorted(bytes.fromhex(stated)):
            return True
        # Others get it wrong altogether, and then only a checksum can vouch for the file.
        for accession in _CHECKSUMS.keys() & terms.keys():
            file.seek(0)
            digest = hashlib.file_digest(file, _CHECKSUMS[accession]).hexdigest()
            if digest == terms[accession].get("value", "").lower():
                return True
    return False


def _decompressed(raw: bytes, compression: str, size: int) -> bytes:
    purpose = f"Reading {compression} compression"
    codecs: Any = library("imagecodecs", purpose) if compression in ("lz4", "zstd") else None
    try:
        # One byte more than is due shows an array that is too long, without unpacking it all.
        if compression == "zlib":
            plain = zlib.decompressobj(_ZLIB_OR_GZIP).decompress(raw, size + 1)
        elif compression == "xz":
            plain = lzma.LZMADecompressor().decompress(raw, size + 1)
        elif compression == "zstd":
            plain = codecs.zstd_decode(raw, out=size + 1)
        elif raw.startswith(_LZ4_FRAME):
            plain = codecs.lz4f_decode(raw, out=size + 1)
        else:
            plain = codecs.lz4_decode(raw, out=size + 1)
    except (zlib.error, lzma.LZMAError, RuntimeError, ValueError):
        plain = b""
    if len(plain) != size:
        raise RegistrationError(
            f"a spectrum in its .ibd file cannot be unpacked as {compression} compression. Copy "
            "it again, or export it without compression."
        )
    return plain
