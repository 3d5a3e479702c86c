"""ITK's linear transforms, which map fixed to moving points in (x, y, z) LPS millimetres.

They are parsed here because SimpleITK refuses some that Slicer writes, such as Rigid3DTransform.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from pathlib import Path

import numpy as np
import scipy.io

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.transform import Transform
from tiepoint.io.atomic import replacing
from tiepoint.io.formats import endings
from tiepoint.io.frames import to_itk
from tiepoint.io.itk_view import quiet
from tiepoint.io.reading import library, looks_like_json, read_text
from tiepoint.io.transforms import field
from tiepoint.io.transforms.itk_classes import (
    INCOMPLETE,
    NOT_LINEAR,
    Member,
    dimensions_of,
    matrix_of,
    require_spatial,
)
from tiepoint.resampling.execution import Progress

_TITLE = re.compile(r"#\s*insight\s+transform\s+file", re.IGNORECASE)
_OPENINGS = ("#transform", "transform:")
_ELASTIX = re.compile(r'\(Transform\s+"\w+"\s*\)|\(TransformParameters\s')
_MAT_HEADER = struct.Struct("<5I")  # Type, rows, columns, whether complex, length of the name.
_MAT_BIG_ENDIAN = 1000  # Types from this one on.


def read_transform(path: Path, world: str, text: str | None = None) -> Transform | None:
    if text is None:
        is_mat = path.suffix.lower() == ".mat"
        matrix = _combined(_members_of_mat(path)) if is_mat else _from_hdf5(path)
    elif _has_title(text):
        matrix = _combined(_members_of_text(text))
    elif _ELASTIX.search(text):
        raise RegistrationError(
            "this is a parameter file of elastix, which Tiepoint does not read. Have elastix "
            'write an ITK file too, with (ITKTransformOutputFileNameExtension "tfm").'
        )
    else:
        return None
    change = to_itk(len(matrix) - 1, world)
    backward = arrays.as_homogeneous(arrays.invert(change) @ matrix @ change, "Its matrix")
    return Transform.from_matrix(arrays.invert(backward), unit="mm")


def write_transform(
    path: Path, transform: Transform, onto: Grid | None, world: str, progress: Progress | None
) -> None:
    """A map that bends is written as a displacement field."""
    matrix = transform.in_unit(field.unit_of(transform, onto)).in_unit("mm").matrix
    if matrix is None or not arrays.is_affine(matrix):
        field.write_transform(path, transform, onto, world, progress)
        return
    change = to_itk(transform.ndim, world)
    with replacing(path) as draft:
        _write_matrix(draft, change @ arrays.invert(matrix) @ arrays.invert(change))


def is_itk_file(path: Path) -> bool:
    """Whether a file from which a transform was read is one of ITK's."""
    if path.name.lower().endswith(endings("transform")):
        return True
    with suppress(RegistrationError):
        text = read_text(path)
        return not looks_like_json(text) and _has_title(text)
    return False


def _has_title(text: str) -> bool:
    return _TITLE.search(text[:500]) is not None


def _combined(members: list[Member]) -> Floats:
    if not members:
        raise RegistrationError(f"it holds no transform. {INCOMPLETE}")
    if members[0].name.startswith("Composite"):
        identity = np.eye(dimensions_of(members[0]) + 1)
        parts = [matrix_of(each) for each in members if not each.name.startswith("Composite")]
        if not parts:
            raise RegistrationError(
                "its composite transform has no members. ITK leaves them out of a .mat file, and "
                "any other may be cut short. Save it again as .tfm or .h5."
            )
        return reduce(np.matmul, parts, identity)
    if len(members) > 1:
        warn(f"The file lists {len(members)} transforms. As in ITK, only the first is used.")
    return matrix_of(members[0])


def _members_of_text(text: str) -> list[Member]:
    entries: list[dict[str, str]] = []
    lines = text.splitlines()
    for title, _, value in (line.partition(":") for line in lines):
        title = title.strip().lower()
        if title == "transform":
            entries.append({})
        if entries:
            entries[-1][title] = value.strip()
    last = text.rstrip().splitlines()[-1].strip().lower()
    # ITK ends every line, and numbers each transform in a line before it.
    is_open = text == text.rstrip()
    is_announced = re.fullmatch(r"#\s*transform\s*\d*", last) is not None
    if is_announced or (is_open and any(word.startswith(last) for word in _OPENINGS)):
        raise RegistrationError(f"it ends where a transform begins. {INCOMPLETE}")
    if is_open and "parameters:" in last and set(last.partition(":")[2].split()) - {"0"}:
        warn("The file's last line has no end. If it was cut short, its last number is wrong.")
    return [
        Member(each["transform"], *(_numbers(each, t) for t in ("parameters", "fixedparameters")))
        for each in entries
    ]


def _numbers(entry: dict[str, str], title: str) -> Floats:
    try:
        return np.array(entry.get(title, "").replace("−", "-").split(), float)
    except ValueError as error:
        raise RegistrationError(
            f"{str(error).rpartition(': ')[2][:40]} among its parameters is no number. Write "
            "numbers with decimal points, and separate them by spaces."
        ) from None


def _members_of_mat(path: Path) -> list[Member]:
    content = path.read_bytes()
    if content.startswith(b"MATLAB"):
        variables = list(scipy.io.loadmat(path).items())
    elif content and 0 not in content[: _MAT_HEADER.size]:
        raise RegistrationError(
            "this looks like FSL's text matrix, which has other conventions. Convert it to ITK's."
        )
    else:
        variables = list(_variables(content))
    parameters = [(name, values) for name, values in variables if "Transform" in name]
    fixed = [values for name, values in variables if name == "fixed"]
    if variables and not parameters:
        raise RegistrationError("it is a MATLAB file, but holds no ITK transform. Export a .tfm.")
    if len(fixed) != len(parameters):
        raise RegistrationError(f"a transform lacks its fixed parameters. {INCOMPLETE}")
    return [
        Member(name, np.ravel(values).astype(float), np.ravel(centre).astype(float))
        for (name, values), centre in zip(parameters, fixed, strict=True)
    ]


def _variables(content: bytes) -> Iterator[tuple[str, Floats]]:
    """Those of a MATLAB 4 file. SciPy would keep only one of each name."""
    start = 0
    while start < len(content):
        header = content[start : start + _MAT_HEADER.size]
        if len(header) < _MAT_HEADER.size:
            raise RegistrationError(f"it ends within a transform. {INCOMPLETE}")
        order = "<" if _MAT_HEADER.unpack(header)[0] < _MAT_BIG_ENDIAN else ">"
        kind, rows, columns, _, length = np.frombuffer(header, f"{order}u4").tolist()
        dtype = np.dtype(order + "dfihHB"[kind // 10 % 10])
        first = start + _MAT_HEADER.size + length
        start = first + rows * columns * dtype.itemsize
        if start > len(content):
            raise RegistrationError(f"it ends within a transform. {INCOMPLETE}")
        name = content[first - length : first].rstrip(b"\0").decode("latin-1")
        yield name, np.frombuffer(content[first:start], dtype)


def _from_hdf5(path: Path) -> Floats:
    sitk = library("SimpleITK", "Reading an .h5 transform")
    with quiet(sitk):
        try:
            transform = sitk.ReadTransform(str(path))
        except (RuntimeError, KeyError):
            # It fails for sound classes that have no Python class. This inner call needs none.
            transform = sitk.SimpleITK._SimpleITK.ReadTransform(str(path))
    if not transform.IsLinear():
        raise RegistrationError(f"its transform bends. {NOT_LINEAR}")
    require_spatial(ndim := transform.GetDimension())
    origin, *tips = (
        np.array(transform.TransformPoint(p)) for p in np.eye(ndim + 1)[:, 1:].tolist()
    )
    return arrays.homogeneous((tips - origin).T, origin)


def _write_matrix(path: Path, matrix: Floats) -> None:
    ndim = len(matrix) - 1
    name = f"AffineTransform_double_{ndim}_{ndim}"
    parameters = np.append(matrix[:-1, :-1], matrix[:-1, -1]) + 0.0
    if path.suffix.lower() == ".mat":
        scipy.io.savemat(
            path, {name: parameters, "fixed": np.zeros(ndim)}, format="4", oned_as="column"
        )
        return
    path.write_text(
        f"#Insight Transform File V1.0\n#Transform 0\nTransform: {name}\n"
        f"Parameters: {' '.join(map(repr, parameters.tolist()))}\nFixedParameters:{' 0' * ndim}\n",
        newline="",
    )
