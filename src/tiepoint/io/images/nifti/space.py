"""A NIfTI's two matrices, the sform and the qform, from reading to writing.

The grid follows the sform. `Details.space["nifti"]` keeps the rest, so that any other grid of the
same world can be written to lie on this file under either form:

    sform_code, qform_code   which space each form leads to
    to_qform                 from the sform's world to the qform's, if they differ
    from_plane               from a 2D image's world, at z = 0, to where that slice lies

Both matrices act on (x, y, z) RAS millimetres.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tiepoint.errors import warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid, as_slab
from tiepoint.io.frames import RAS_TO_LPS, reversal
from tiepoint.io.images.medical.world import grid_of, is_axial, is_placeholder

_MILLIMETRES = {1: 1e3, 2: 1.0, 3: 1e-3}  # By the code in the lowest three bits of xyzt_units.
_SCANNER, _ALIGNED = 1, 2  # Higher codes name a template, which is in millimetres.
_SAME = 1e-4  # Matrices are stored as float32, and a qform as a quaternion.


def read_space(header: Any, sizes: Floats, shape: list[int]) -> tuple[Grid, dict[str, Any]]:
    """`sizes` are the pixel sizes as stored: nibabel turns a 0 into 1."""
    factor = _MILLIMETRES.get(int(header["xyzt_units"]) & 7)
    forms = {name: _form(header, name) for name in ("sform", "qform")}
    to_mm = arrays.scaling(factor or 1, 3)
    usable = {name: to_mm @ form for name, form in forms.items() if form is not None}
    codes = {f"{name}_code": int(header[f"{name}_code"]) * (name in usable) for name in forms}
    # Without a form, nibabel would flip and centre the image. The standard and ITK do not.
    upright = RAS_TO_LPS @ to_mm @ np.diag([*(*header.get_zooms(), 1)[:3], 1.0])
    ras = next(iter(usable.values()), upright)
    is_blank = not factor and is_placeholder(ras) and max(codes.values()) <= _ALIGNED
    is_unstated = "sform" not in usable and not (sizes[:2] != 0).all()
    unit = None if is_blank or is_unstated else "mm"
    if unit and "sform" not in usable and len(shape) == 3 and shape[0] > 1 and not sizes[2]:
        warn("The file gives no pixel size along z, so 1 is used. Correct it if it is wrong.")
    space: dict[str, Any] = codes if usable else {}
    if len(usable) == 2 and not np.allclose(usable["qform"], ras, rtol=1e-6, atol=_SAME):
        space["to_qform"] = (usable["qform"] @ arrays.invert(ras)).tolist()
    if len(shape) == 3:
        return grid_of(shape, RAS_TO_LPS @ ras, unit), space
    grid = grid_of(shape, _in_its_plane(RAS_TO_LPS @ ras), unit)
    if not np.allclose(ras, ras_matrix(grid)):
        space["from_plane"] = (ras @ arrays.invert(ras_matrix(grid))).tolist()
    return grid, space


def _form(header: Any, name: str) -> Floats | None:
    if not header[f"{name}_code"]:
        return None
    with suppress(ValueError):  # A quaternion that is too long.
        form = np.array(getattr(header, f"get_{name}")(), float)
        if not form[:3, 2].any() and (*header.get_data_shape(), 1)[2] == 1:
            normal = np.cross(*form[:3, :2].T)  # A single slice may come without a thickness.
            form[:3, 2] = normal / (np.linalg.norm(normal) or 1)
        if np.isfinite(form).all() and not arrays.is_singular(form):
            return form
    warn(f"The file's {name} is no valid matrix, and is left out. Check the image's position.")
    return None


def _in_its_plane(lps: Floats) -> Floats:
    steps = lps[:3, :2]
    if is_axial(steps):
        return arrays.homogeneous(steps[:2], lps[:2, 3])
    warn("The slice is tilted in space. It is read as a 2D image, with its pixel size alone.")
    y_first = steps[:, ::-1]
    return arrays.homogeneous(np.linalg.cholesky(y_first.T @ y_first).T[::-1, ::-1], np.zeros(2))


def ras_matrix(grid: Grid) -> Floats:
    volume = grid if grid.ndim == 3 else as_slab(grid, 1)
    return RAS_TO_LPS @ reversal(3) @ volume.matrix @ reversal(3)


def write_space(header: Any, grid: Grid, space: Mapping[str, Any]) -> None:
    """`grid` is in millimetres."""
    sform = ras_matrix(grid)
    if grid.ndim == 2:
        sform = np.array(space.get("from_plane", np.eye(4))) @ sform
    qform = np.array(space.get("to_qform", np.eye(4))) @ sform
    sform_code, qform_code = space.get("sform_code", _SCANNER), space.get("qform_code", _SCANNER)
    if _is_sheared(qform):
        warn("The image's grid is sheared. NIfTI holds that, but ITK and Slicer may refuse it.")
        sform_code, qform_code = sform_code or qform_code, 0
    header.set_sform(sform, sform_code)
    header.set_qform(qform, qform_code)


def _is_sheared(matrix: Floats) -> bool:
    directions = matrix[:3, :3] / arrays.lengths(matrix[:3, :3].T)
    return bool(np.abs(directions.T @ directions - np.eye(3)).max() > _SAME)
