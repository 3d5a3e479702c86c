"""ITK's linear transforms, which map fixed to moving points in (x, y, z) LPS millimetres.

They are parsed here because SimpleITK refuses some that Slicer writes, such as Rigid3DTransform.
"""

import re
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np
import scipy.io
from scipy.spatial.transform import Rotation

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.transform import Transform
from tiepoint.io.atomic import replacing
from tiepoint.io.frames import to_itk
from tiepoint.io.reading import library
from tiepoint.io.transforms import field
from tiepoint.resampling.execution import Progress

_FULL_MATRIX = ("AffineTransform", "MatrixOffsetTransformBase", "Rigid3DTransform")
_ENTRY = re.compile(r"^\s*(Transform|Parameters|FixedParameters)\s*:(.*)$", re.MULTILINE)
_NOT_LINEAR = "Tiepoint reads only linear ITK transforms. Export a rigid or an affine one."


def read_transform(path: Path, world: str, text: str | None = None) -> Transform | None:
    if text is None:
        matrix = _from_mat(path) if path.suffix.lower() == ".mat" else _from_hdf5(path)
    elif "#insight transform file" in text[:500].lower():
        matrix = _from_text(text)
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


def _from_text(text: str) -> Floats:
    members: list[dict[str, str]] = []
    for name, value in _ENTRY.findall("\n".join(text.splitlines())):
        members += [{}] * (name == "Transform")
        members[-1][name] = value.strip()
    if not members:
        raise RegistrationError("it holds no transform. Save it again.")
    if members[0]["Transform"].startswith("Composite"):
        members = members[1:]
    elif len(members) > 1:
        warn(f"The file lists {len(members)} transforms. As in ITK, only the first is used.")
        members = members[:1]
    matrices = [
        _matrix(
            each["Transform"], *(each.get(k, "").split() for k in ("Parameters", "FixedParameters"))
        )
        for each in members
    ]
    return reduce(np.matmul, matrices)


def _from_mat(path: Path) -> Floats:
    if not set(path.read_bytes()[:20]) & {0} and b"MATLAB" not in path.read_bytes()[:20]:
        raise RegistrationError(
            "this looks like FSL's text matrix, which has other conventions. Convert it to ITK's."
        )
    content = scipy.io.loadmat(path)
    name = next(name for name in content if "Transform" in name)
    return _matrix(name, content[name].ravel().tolist(), content["fixed"].ravel().tolist())


def _from_hdf5(path: Path) -> Floats:
    transform = library("SimpleITK", "Reading an .h5 transform").ReadTransform(str(path))
    if not transform.IsLinear():
        raise RegistrationError(_NOT_LINEAR)
    ndim = transform.GetDimension()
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


def _matrix(name: str, parameters: Sequence[str | float], fixed: Sequence[str | float]) -> Floats:
    kind, ndim = name.partition("_")[0], int(name[-1])
    counts = dict.fromkeys(_FULL_MATRIX, ndim * ndim + ndim) | {
        "IdentityTransform": 0,
        "TranslationTransform": ndim,
        "ScaleTransform": ndim,
        "Euler2DTransform": 3,
        "Rigid2DTransform": 3,
        "Similarity2DTransform": 4,
        "Euler3DTransform": 6,
        "VersorRigid3DTransform": 6,
        "Similarity3DTransform": 7,
    }
    if kind not in counts:
        raise RegistrationError(f"it holds a {kind}. {_NOT_LINEAR}")
    values, extras = np.array(parameters, float), np.array(fixed, float)
    has_centre = kind not in ("IdentityTransform", "TranslationTransform")
    if len(values) != counts[kind] or len(extras) < ndim * has_centre:
        raise RegistrationError(
            f"a {kind} has {counts[kind]} parameters and a centre, but these are incomplete. "
            "Save or copy the file again."
        )
    linear, shift = _parts(kind, ndim, values, is_zyx=bool(extras[3:].any()))
    centre = extras[:ndim] if has_centre else np.zeros(ndim)
    return arrays.homogeneous(linear, shift + centre - linear @ centre)


def _parts(kind: str, ndim: int, values: Floats, *, is_zyx: bool) -> tuple[Floats, Floats]:
    if kind in _FULL_MATRIX:
        return values[:-ndim].reshape(ndim, ndim), values[-ndim:]
    if kind == "ScaleTransform":
        return np.diag(values), np.zeros(ndim)
    if len(values) <= ndim:
        return np.eye(ndim), values if len(values) else np.zeros(ndim)
    if ndim == 2:
        turn = Rotation.from_euler("z", values[-3]).as_matrix()[:2, :2]
        return turn * (values[0] if len(values) == 4 else 1), values[-2:]
    if kind == "Euler3DTransform":
        order, angles = ("xyz", values[:3]) if is_zyx else ("yxz", values[[1, 0, 2]])
        return Rotation.from_euler(order, angles).as_matrix(), values[3:]
    versor = [*values[:3], np.sqrt(max(1 - values[:3] @ values[:3], 0))]
    scale = values[6] if len(values) == 7 else 1
    return Rotation.from_quat(versor).as_matrix() * scale, values[3:6]
