"""The stored values of a file's frames. Colour comes out as RGB, with its samples last."""

import io
from contextlib import suppress
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError
from tiepoint.io.images.dicom.files import File
from tiepoint.io.images.medical.raw import cut_short
from tiepoint.io.reading import library

# pydicom needs plugins for most of these, and imagecodecs is here already.
_CODECS = {
    f"1.2.840.10008.1.2.4.{number}": codec
    for codec, family in {
        "jpeg": (50, 51, 53, 55, 57, 70),
        "jpegls": (80, 81),
        "jpeg2k": (90, 91, 92, 93, 201, 202, 203),
        "jpegxl": (110, 111, 112),
    }.items()
    for number in family
}
_FRAME_STARTS = (b"\xff\xd8", b"\xff\x4f", b"\0\0\0\x0cjP")


class Decoder:
    """It keeps no header and no open file, so it is cheap to send to another process."""

    def __init__(self, file: File) -> None:
        self._path, self._start, self._inflated = file.path, file.start, file.inflated
        self._syntax, self._bits = file.syntax, file.frame_bits
        samples, bits = file.get("SamplesPerPixel") or 1, file.header.BitsAllocated
        colour = file.get("PhotometricInterpretation") or ("RGB" if samples > 1 else "MONOCHROME2")
        self._options = {
            "rows": file.header.Rows,
            "columns": file.header.Columns,
            "samples_per_pixel": samples,
            "bits_allocated": bits,
            "bits_stored": file.get("BitsStored") or bits,
            "pixel_representation": file.get("PixelRepresentation") or 0,
            "photometric_interpretation": colour,
            "planar_configuration": file.get("PlanarConfiguration") or 0,
            "pixel_keyword": file.keyword,
            "number_of_frames": 1,
        }
        is_big_endian = file.syntax == "1.2.840.10008.1.2.2"
        self._is_swapped = is_big_endian and bits <= 8 and file.representation == "OW"
        self.shape = (file.header.Rows, file.header.Columns, *[samples] * (samples > 1))
        kind = "f" if "Float" in file.keyword else "ui"[self._options["pixel_representation"]]
        self.dtype = np.dtype(f"{kind}{-(-bits // 8)}")
        self._require_known()
        self._frames = _fragments_by_frame(file) if file.fragments else None

    def _require_known(self) -> None:
        pydicom = library("pydicom", "Reading DICOM")
        syntax = pydicom.uid.UID(self._syntax)
        known = (*_CODECS, pydicom.uid.RLELossless, *pydicom.uid.UncompressedTransferSyntaxes)
        if syntax not in known:
            raise RegistrationError(
                f"its pixels are compressed as {syntax.name}, which Tiepoint cannot decode. "
                "Export it uncompressed."
            )

    def frame(self, index: int) -> NDArray[Any]:
        with io.BytesIO(self._inflated) if self._inflated else self._path.open("rb") as stream:
            if self._frames is None:
                values = self._plain(stream, index)
            else:
                values = self._unpacked(
                    b"".join(_at(stream, *each) for each in self._frames[index])
                )
        return values.astype(self.dtype, copy=False).reshape(self.shape)

    def _plain(self, stream: BinaryIO, index: int) -> NDArray[Any]:
        # A frame may begin within a byte, or within a pair of swapped bytes.
        words, spare = divmod(index * self._bits, 16)
        content = _at(stream, self._start + 2 * words, 2 * -(-(spare + self._bits) // 16))
        if self._is_swapped:
            content = np.frombuffer(content, "u2").byteswap().tobytes()
        if self._options["bits_allocated"] == 1:
            bits = np.unpackbits(np.frombuffer(content, "u1"), bitorder="little")
            return bits[spare : spare + self._bits]
        return self._by_pydicom(content[spare // 8 : (spare + self._bits) // 8])

    def _by_pydicom(self, content: bytes) -> NDArray[Any]:
        pydicom = library("pydicom", "Reading DICOM")
        decoder = pydicom.pixels.get_decoder(pydicom.uid.UID(self._syntax))
        return decoder.as_array(content, index=0, pixel_vr="OB", **self._options)[0]

    def _unpacked(self, content: bytes) -> NDArray[Any]:
        pydicom = library("pydicom", "Reading DICOM")
        if self._syntax not in _CODECS:
            return self._by_pydicom(pydicom.encaps.encapsulate([content]))
        is_jpeg, colour = (
            _CODECS[self._syntax] == "jpeg",
            self._options["photometric_interpretation"],
        )
        if is_jpeg and len(self.shape) == 3:  # It knows best what colours a JPEG really holds.
            with suppress(RuntimeError, NotImplementedError):
                return self._by_pydicom(pydicom.encaps.encapsulate([content]))
        codecs = library("imagecodecs", "Reading compressed DICOM")
        as_stored = (
            {"colorspace": "RGB", "outcolorspace": "RGB"}
            if is_jpeg and len(self.shape) == 3
            else {}
        )
        values = getattr(codecs, f"{_CODECS[self._syntax]}_decode")(content, **as_stored)
        if values.shape != self.shape and values.ndim == 3:
            values = np.moveaxis(values, 0, -1)
        if colour in ("YBR_FULL", "YBR_FULL_422") and _CODECS[self._syntax] != "jpegxl":
            return pydicom.pixels.convert_color_space(values, "YBR_FULL", "RGB")
        # The codecs know no sign, or a wrong one. Shifting up and down again extends it.
        spare = 8 * self.dtype.itemsize - self._options["bits_stored"]
        return values.astype(self.dtype) << spare >> spare if self.dtype.kind == "i" else values


def _at(stream: BinaryIO, start: int, length: int) -> bytes:
    stream.seek(start)
    return stream.read(length)


def _fragments_by_frame(file: File) -> list[list[tuple[int, int]]]:
    table, *fragments = file.fragments
    if len(fragments) == file.count:
        return [[each] for each in fragments]
    with file.path.open("rb") as stream:
        if file.count == 1:
            firsts = [0] if fragments else []
        elif table[1] and fragments:
            offsets = np.frombuffer(_at(stream, *table), "<u4").astype(np.int64) + fragments[0][0]
            firsts = np.searchsorted([start for start, _ in fragments], offsets).tolist()
        else:
            starts = (_at(stream, start, 6) for start, _ in fragments)
            firsts = [k for k, start in enumerate(starts) if start.startswith(_FRAME_STARTS)]
    frames = [fragments[a:b] for a, b in pairwise([*firsts, len(fragments)]) if a < b]
    if len(frames) < file.count:
        raise cut_short(file.path, f"it has {len(frames)} of {file.count} frames")
    return frames
