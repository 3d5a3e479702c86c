"""MRC and CCP4 maps, tomograms and stacks of electron micrographs."""

import bz2
import gzip
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.arrays import Floats, homogeneous
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.io.images.common import plain_grid
from tiepoint.io.images.microscopes.planes import Planes, RawPlanes
from tiepoint.io.reading import library
from tiepoint.resampling.memory import fits_in_memory, format_bytes

_HEADER_BYTES, _MAP_AT = 1024, 208
_RGB = 16  # IMOD's mode for colour.
_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2", _RGB: "u1"}
_UNREAD_MODES = {3: "a Fourier transform", 4: "a Fourier transform", 101: "4-bit values"}
_VOLUME_STACKS = range(401, 631)  # As space groups. 0 stands for images, and the rest for a volume.
_STACK_ENDINGS, _VOLUME_ENDINGS = (".mrcs", ".st", ".ali"), (".rec", ".map", ".ccp4")
_IMOD_STAMP, _IMOD_AT, _SIGNED_BYTES, _STANDARD_ORIGIN = 1146047817, 152, 1, 4
_DELTAVISION_STAMPS, _DELTAVISION_AT = (b"\xa0\xc0", b"\xc0\xa0"), 96
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open}
_CUT_SHORT = "it is cut short. Copy it again."


def read_image(path: Path) -> Image:
    header = _header(path)
    mode, order = int(header.mode), _axis_order(header)
    dtype, samples = _dtype(header), 3 if mode == _RGB else 1
    counts = [int(header.nx), int(header.ny), int(header.nz)]
    steps = [dtype.itemsize * samples * math.prod(counts[:n]) for n in range(4)]
    sizes = dict(zip(order, counts, strict=True)) | {"s": samples}
    strides = dict(zip(order, steps, strict=False))
    if depth := _depth_in_stack(header, path):
        sizes |= {order[2]: depth, "t": counts[2] // depth}
        strides["t"] = steps[2] * depth
    start = _HEADER_BYTES + int(header.nsymbt)
    channels = tuple((start + n, dtype.str) for n in range(samples))
    unpacked = _unpacked(path, start + steps[3])
    if (path.stat().st_size if unpacked is None else len(unpacked)) < start + steps[3]:
        raise RegistrationError(_CUT_SHORT)
    source = RawPlanes(
        path.resolve() if unpacked is None else unpacked, channels, strides, samples > 1
    )
    planes = Planes(path, sizes, dtype, source)
    data = planes.pixels() if unpacked is None else planes[...]
    return Image(data, _grid(header, order, planes.spatial_shape()), axes=planes.axes)


def _header(path: Path) -> Any:
    module = library("mrcfile", "Reading MRC")
    with warnings.catch_warnings():
        # Sound files from before 2014 lack the stamps that it remarks on.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="mrcfile")
        try:
            with module.open(path, permissive=True, header_only=True) as file:
                header = file.header.copy()
        except (EOFError, ValueError):
            raise RegistrationError("it is cut short, or is no MRC file. Copy it again.") from None
    if header.tobytes()[_DELTAVISION_AT:].startswith(_DELTAVISION_STAMPS):
        raise RegistrationError("it is a DeltaVision file, not plain MRC. Export it as OME-TIFF.")
    if int(header.mode) in _UNREAD_MODES:
        raise RegistrationError(
            f"it holds {_UNREAD_MODES[int(header.mode)]} (mode {header.mode}). Save it as an "
            "image of bytes, 16-bit integers or floats."
        )
    if (
        int(header.mode) not in _MODES
        or min(header.nx, header.ny, header.nz, header.nsymbt + 1) < 1
    ):
        raise RegistrationError("this is not an MRC image. Check its ending, or copy it again.")
    return header


def _unpacked(path: Path, size: int) -> bytes | None:
    """The content of a compressed file, which cannot be read lazily."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    opener = next((each for mark, each in _UNPACKERS.items() if head.startswith(mark)), None)
    if opener is None or head[_MAP_AT:].startswith(b"MAP"):
        return None
    if not fits_in_memory(2 * size):
        raise RegistrationError(f"it takes {format_bytes(size)}. Unpack it, to be read lazily.")
    try:
        with opener(path) as file:
            return file.read(size)
    except EOFError:
        raise RegistrationError(_CUT_SHORT) from None


def _axis_order(header: Any) -> list[str]:
    """The letters of the columns, rows and sections. Some writers leave them at 0."""
    numbers = [int(header.mapc), int(header.mapr), int(header.maps)]
    if sorted(numbers) == [1, 2, 3]:
        return ["xyz"[number - 1] for number in numbers]
    if any(numbers):
        warn(f"The file's axis order {numbers} is not valid, so x, y, z is used. Check the image.")
    return list("xyz")


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, _IMOD_AT).tolist()
    return flags if stamp == _IMOD_STAMP else None


def _dtype(header: Any) -> np.dtype[Any]:
    """Bytes are signed in the standard, but were not in IMOD and in much else before it."""
    code, flags = _MODES[int(header.mode)], _imod_flags(header)
    if code == "i1":
        is_unsigned = header.dmin >= 0 and header.dmax > np.iinfo(np.int8).max
        code = "u1" if (is_unsigned if flags is None else not flags & _SIGNED_BYTES) else code
    return np.dtype(code).newbyteorder(header.dtype["mode"].byteorder)


def _depth_in_stack(header: Any, path: Path) -> int | None:
    """The sections in each member of a stack, or None if the file is one image or volume."""
    sections, depth, group = int(header.nz), int(header.mz), int(header.ispg)
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if group in _VOLUME_STACKS and depth > 0 and sections % depth == 0:
        return depth
    if sections == 1 or (ending in _VOLUME_ENDINGS):
        return None
    if ending == ".mrcs" or (group == 0 and (depth <= 1 or ending in _STACK_ENDINGS)):
        return 1
    if group == 0:
        warn(
            "The file is marked as a stack of images but has the depth of a volume, as tomograms "
            "often do, so it is read as a volume. If it is a stack, end its name in .mrcs."
        )
    return None


def _grid(header: Any, order: list[str], shape: Mapping[str, int]) -> Grid:
    cells = {a: (float(str(header.cella[a])), int(header[f"m{a}"])) for a in "zyx"}
    sizes = {
        a: float(f"{length / count:.7g}")  # The header's floats have no more digits.
        for a, (length, count) in cells.items()
        if a in shape and count > 0 and 0 < length < math.inf
    }
    if "x" not in sizes:
        return Grid(list(shape.values()))
    unit: str | None = "angstrom"
    if set(sizes.values()) == {1}:
        warn(
            "The file's voxel size is exactly 1 Å, which programs write when they know none, so "
            "it is read without a unit. Set the pixel size if you know it."
        )
        unit = None
    steps = plain_grid(shape, {a: (size, unit) for a, size in sizes.items()}, {}).pixel_size
    linear = _cell_axes(header)[-len(shape) :, -len(shape) :] * steps
    first = dict(zip(order, (header.nxstart, header.nystart, header.nzstart), strict=True))
    origin = _origin(header)[-len(shape) :]
    if not origin.any():
        origin = linear @ [int(first[a]) for a in shape]
    return Grid(list(shape.values()), matrix=homogeneous(linear, origin), unit=unit)


def _origin(header: Any) -> Floats:
    """Headers without "MAP" have other things there, and IMOD's has the opposite sign."""
    origin = np.array([float(str(header.origin[a])) for a in "zyx"])
    if not (bytes(header.map).startswith(b"MAP") and np.isfinite(origin).all()):
        return np.zeros(3)
    flags = _imod_flags(header)
    return origin if flags is None or flags & _STANDARD_ORIGIN else -origin


def _cell_axes(header: Any) -> NDArray[Any]:
    """The directions of z, y and x as columns. Those of a crystal's cell may be at a slant."""
    angles = np.array(header.cellb.tolist(), float)
    if np.all(angles == 90) or not np.all((angles > 0) & (angles < 180)):
        return np.eye(3)
    alpha, beta, gamma = np.cos(np.radians(angles))
    # The usual setting: x along the first edge, and the second edge in the plane of x and y.
    cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    return np.linalg.cholesky(cosines).T[::-1, ::-1]
