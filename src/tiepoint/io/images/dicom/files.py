"""Finding DICOM files, and the place of the pixels in each."""

import re
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from tiepoint.errors import RegistrationError, warn
from tiepoint.io.images.medical.raw import cut_short
from tiepoint.io.reading import library

PIXEL_KEYWORDS = {0x10: "PixelData", 0x08: "FloatPixelData", 0x09: "DoubleFloatPixelData"}
_DEFLATED = "1.2.840.10008.1.2.1.99"
_SYNTAXES = {  # By whether the value representations are implicit, and whether little-endian.
    (True, True): "1.2.840.10008.1.2",
    (False, True): "1.2.840.10008.1.2.1",
    (False, False): "1.2.840.10008.1.2.2",
}
_UNDEFINED_LENGTH, _END_OF_ITEMS = 0xFFFFFFFF, 0xE0DD
# Old files have no preamble, and begin with one of the first elements of group 2 or 8.
_BARE_START = re.compile(rb"[\x02\x08]\0[\0\x01\x05\x08\x16]\0(UL|CS|UI|OB|[\x02-\x40]\0\0\0)")


@dataclass(eq=False)
class File:
    path: Path
    header: Any = None  # A pydicom Dataset.
    syntax: str = ""
    keyword: str = ""  # Of the element with the pixels, if there is one.
    representation: str = "OW"
    start: int = 0  # Of the pixels.
    fragments: list[tuple[int, int]] = field(default_factory=list)  # Their starts and lengths.
    inflated: bytes | None = None  # The pixels of a file that is compressed as a whole.
    fault: RegistrationError | None = None
    is_dicom: bool = True  # Whatever its ending says.

    @property
    def series(self) -> str:
        return str(self.get("SeriesInstanceUID") or "")

    @property
    def count(self) -> int:
        stated = re.match(r"\s*\+?(\d+)", str(self.get("NumberOfFrames")))
        return max(int(stated[1]), 1) if stated else 1

    @property
    def is_slide(self) -> bool:
        is_tiled = self.get("TotalPixelMatrixColumns") is not None
        return is_tiled or self.get("SOPClassUID") == "1.2.840.10008.5.1.4.1.1.77.1.6"

    @property
    def frame_bits(self) -> int:
        is_halved = self.get("PhotometricInterpretation") == "YBR_FULL_422"
        samples = 2 if is_halved else self.get("SamplesPerPixel") or 1
        return int(self.header.Rows * self.header.Columns * self.header.BitsAllocated * samples)

    def get(self, keyword: str) -> Any:
        """None for an element that is absent, or whose value cannot be understood."""
        try:
            return None if self.header is None else self.header.get(keyword)
        except (ValueError, OverflowError):
            return None

    def is_stray(self, known: set[str]) -> bool:
        """Whether it breaks off before it has said to which of these series it belongs."""
        is_cut = self.fault is not None and self.is_dicom and not self.keyword
        return is_cut and self.series not in known and any(k.startswith(self.series) for k in known)

    def require_whole(self) -> None:
        if self.fault:
            raise self.fault


def is_dicom(path: Path) -> bool:
    """Its files often have no ending."""
    if not path.is_file() or path.name.startswith("._"):  # What macOS leaves on other disks.
        return False
    if path.suffix.lower() == ".dcm":
        return True
    try:
        with path.open("rb") as file:
            return _has_mark(file.read(132))
    except PermissionError:
        return False


def _has_mark(start: bytes) -> bool:
    return start[128:] == b"DICM" or _BARE_START.match(start) is not None


def files_at(path: Path) -> list[File]:
    """The image files of a folder or a DICOMDIR, or those of the series that a file is part of."""
    if path.is_dir() or path.name.upper() == "DICOMDIR":
        return _of_folder(path if path.is_dir() else path.parent)
    named = _opened(path)
    named.require_whole()
    if not named.keyword:
        raise _no_image(named)
    if not named.series:
        return [named]
    others = [_opened(each) for each in _paths_in(path.parent) if each.name != path.name]
    if unread := [each.path.name for each in others if each.is_stray({named.series})]:
        warn(f"{unread[0]} in the same folder is cut short, and may belong to this series.")
    fellows = [each for each in others if each.series == named.series]
    return [named, *(each for each in fellows if each.keyword or each.fault)]


def _paths_in(folder: Path) -> list[Path]:
    return sorted(filter(is_dicom, folder.iterdir()))


def _of_folder(folder: Path) -> list[File]:
    files = [_opened(each) for each in _paths_in(folder)]
    if not any(each.keyword for each in files):
        records = (each for file in files for each in file.get("DirectoryRecordSequence") or [])
        names = [each["ReferencedFileID"] for each in records if "ReferencedFileID" in each]
        paths = {folder.joinpath(*(name.value if name.VM > 1 else [name.value])) for name in names}
        files += [_opened(each) for each in sorted(paths) if each.is_file()]
    known = {each.series for each in files if each.keyword}
    for file in (each for each in files if each.fault and not each.keyword):
        if not known or file.is_stray(known):
            file.require_whole()
        elif not file.is_dicom or file.series not in known:
            warn(f"{file.path.name} cannot be read, and is left out.")
    if known:
        return [each for each in files if each.keyword or (each.fault and each.is_dicom)]
    if files:
        raise _no_image(files[0])
    raise RegistrationError(
        "this folder holds neither OME-Zarr nor DICOM. Name an image file, or the very folder "
        "that holds the DICOM files."
    )


def _no_image(file: File) -> RegistrationError:
    kind = getattr(file.get("SOPClassUID"), "name", "").removesuffix(" Storage")
    return RegistrationError(
        f"it is DICOM{kind and f' ({kind})'}, but holds no image. Name a file of the scan."
    )


def _opened(path: Path) -> File:
    pydicom = library("pydicom", "Reading DICOM")
    file, size = File(path.resolve()), path.stat().st_size
    with path.open("rb") as stream:
        if not _has_mark(start := stream.read(132)) and start[:2] != b"\0\x08":
            is_cut = size < 132 and not any(start[:128])
            other = RegistrationError(f"the file {path.name} is not DICOM. Check its ending.")
            file.fault, file.is_dicom = cut_short(path) if is_cut else other, is_cut
            return file
        stream.seek(0)
        try:
            file.header = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
            stated = str(file.header.file_meta.get("TransferSyntaxUID") or "")
            file.syntax = stated or _SYNTAXES[file.header.original_encoding]
            if stated == _DEFLATED:
                _inflate(file, pydicom.dcmread(path))
            elif stream.tell() < size:
                _find_pixels(file, stream, size)
        except (EOFError, OSError, struct.error, zlib.error, pydicom.errors.BytesLengthException):
            file.fault = cut_short(path)
    if not file.keyword and not file.fault and _should_have_pixels(file):
        file.fault = cut_short(path, "it has a header but no pixels")
    return file


def _should_have_pixels(file: File) -> bool:
    kind = file.header.file_meta.get("MediaStorageSOPClassUID") or file.get("SOPClassUID")
    is_image = "Image" in getattr(kind, "name", "")
    return is_image or not len(file.header) or "BitsAllocated" in file.header


def _inflate(file: File, whole: Any) -> None:
    file.keyword = next((each for each in PIXEL_KEYWORDS.values() if each in whole), "")
    file.syntax = _SYNTAXES[False, True]
    file.inflated = whole[file.keyword].value if file.keyword else None


def _find_pixels(file: File, stream: BinaryIO, size: int) -> None:
    """pydicom has stopped at their element."""
    order = ">" if file.syntax == _SYNTAXES[False, False] else "<"
    _, element, written = struct.unpack(f"{order}HH4s", stream.read(8))
    if element not in PIXEL_KEYWORDS:
        return
    if written in (b"OB\0\0", b"OW\0\0", b"OF\0\0", b"OD\0\0", b"UN\0\0"):
        file.representation, written = written[:2].decode(), stream.read(4)
    (length,) = struct.unpack(f"{order}I", written)
    if absent := [k for k in ("Rows", "Columns", "BitsAllocated") if not file.get(k)]:
        file.fault = RegistrationError(f"{file.path.name} lacks {absent[0]}. Export it again.")
        return
    file.keyword, file.start = PIXEL_KEYWORDS[element], stream.tell()
    if length != _UNDEFINED_LENGTH:
        held, needed = min(length, size - file.start), -(-file.frame_bits * file.count // 8)
        if held < needed:
            file.fault = cut_short(file.path, f"it has {held:,} of {needed:,} bytes of pixels")
        return
    while (item := struct.unpack("<HHI", stream.read(8)))[1] != _END_OF_ITEMS:
        file.fragments.append((stream.tell(), item[2]))
        stream.seek(item[2], 1)
