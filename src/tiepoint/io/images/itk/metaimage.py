"""MetaImage. SimpleITK gives the geometry, but it can neither read lazily nor name a cut file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry import arrays
from tiepoint.geometry.image import Details, Image
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import length_unit, unchanged
from tiepoint.io.images.itk import itk_matrix
from tiepoint.io.images.medical import raw
from tiepoint.io.images.medical.air import air_in
from tiepoint.io.images.medical.world import grid_of, is_placeholder
from tiepoint.io.reading import library

_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_LONGEST_LINE = 2**16
_LAST_FIELD = "ElementDataFile"


def read_image(path: Path) -> Image:
    sitk = library("SimpleITK", "Reading MetaImage")
    fields, end = _header(path)
    shape = [int(size) for size in fields["DimSize"].split()][: int(fields["NDims"])][::-1]
    if not 2 <= len(shape) <= 4:
        raise RegistrationError(
            f"it has {len(shape)} axes, and Tiepoint reads 2 to 4. Save the part that you need."
        )
    channels = int(fields.get("ElementNumberOfChannels", 1))
    data = raw.joined(
        _parts(path, fields, end), shape + [channels] * (channels > 1), _dtype(fields)
    )
    axes = "tzyx"[-len(shape) :]
    if channels in (3, 4) and data.dtype == np.uint8:
        axes += "s"
    elif channels > 1:
        data, axes = np.moveaxis(data, -1, 0), "c" + axes
    slope = float(fields.get("ElementToIntensityFunctionSlope", 1)) or 1
    offset = float(fields.get("ElementToIntensityFunctionOffset", 0))
    if is_scaled := (slope, offset) != (1, 0):
        data = data * np.float64(slope) + offset

    reader = sitk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    matrix, stated = itk_matrix(reader), length_unit(fields.get("DistanceUnits", "").strip("?"))
    unit = "mm" if stated or not is_placeholder(matrix) else None
    matrix = arrays.scaling(conversion(stated, "mm"), len(matrix) - 1) @ matrix
    details = Details(is_medical=True, earlier_layout=unchanged if is_scaled else None)
    image = Image(data, grid_of(shape[-3:], matrix, unit), axes=axes, details=details)
    image.details = replace(details, background=air_in(image))
    return image


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The fields, and the byte at which they end."""
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        while _LAST_FIELD not in fields and (line := file.readline(_LONGEST_LINE)):
            name, _, value = line.decode(errors="replace").lstrip("\ufeff").partition("=")
            fields[name.strip()] = value.strip()
        end = file.tell()
    if not fields.keys() & {"ObjectType", "NDims"}:
        raise RegistrationError("it has no MetaImage header. Check that it is the right file.")
    if _LAST_FIELD not in fields:
        raw.require_line_feeds(next(iter(fields.values())).encode())
        raise raw.cut_short(path, f"its header ends before {_LAST_FIELD}")
    for name in ("NDims", "DimSize", "ElementType"):
        if name not in fields:
            raise RegistrationError(f"its header lacks {name}. Add that above {_LAST_FIELD}.")
    return fields, end


def _is_set(fields: dict[str, str], name: str, default: str = "False") -> bool:
    return fields.get(name, default).startswith(("T", "t", "1"))


def _dtype(fields: dict[str, str]) -> str:
    name = fields["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")
    if name not in _TYPES:
        raise RegistrationError(
            f"Tiepoint cannot read pixels of type {fields['ElementType']}. Save them as numbers."
        )
    order = (
        "BinaryDataByteOrderMSB" if "BinaryDataByteOrderMSB" in fields else "ElementByteOrderMSB"
    )
    return (">" if _is_set(fields, order) else "<") + _TYPES[name]


def _parts(path: Path, fields: dict[str, str], end: int) -> list[raw.Stored]:
    encoding = "zlib" if _is_set(fields, "CompressedData") else "raw"
    encoding = encoding if _is_set(fields, "BinaryData", "True") else "text"
    before, name = int(fields.get("HeaderSize", 0)), fields[_LAST_FIELD]
    skip = raw.AT_THE_END if before < 0 and encoding == "raw" else 0
    if name.upper() == "LOCAL":
        return [raw.Stored(path, max(before, end), encoding, skip)]
    if name.split()[:1] == ["LIST"]:
        lines = path.read_bytes()[end:].decode(errors="replace").splitlines()
        names = [line.strip() for line in lines if line.strip()]
    elif "%" in name and not (path.parent / name).exists():
        words, count = name.split(), int(fields["DimSize"].split()[-1])
        first = int(words[1]) if len(words) == 2 else 1
        if len(words) < 3:
            words = [words[0], str(first), str(first + count - 1)]
        names = raw.numbered(words if len(words) > 3 else [*words, "1"])[:count]
    else:
        names = [name]
    return [_part(path.parent / each, max(before, 0), encoding, skip) for each in names]


def _part(path: Path, start: int, encoding: str, skip: int) -> raw.Stored:
    """ITK also finds a data file that was gzipped after the header was written."""
    zipped = path.with_name(f"{path.name}.gz")
    if not path.exists() and zipped.exists():
        return raw.Stored(zipped, 0, "gzip", skip or start)
    return raw.Stored(path, start, encoding, skip)
