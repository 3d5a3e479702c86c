"""Transforms: ours, ITK's and affinder's."""

from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.fitting.fit import fit
from tiepoint.geometry import arrays
from tiepoint.geometry.grid import Grid, require_grid
from tiepoint.geometry.landmarks import SIDES
from tiepoint.geometry.transform import Transform, image_grid, require_transform
from tiepoint.io import entries, project, schema
from tiepoint.io.atomic import PathLike, replacing, write_text
from tiepoint.io.frames import to_itk
from tiepoint.io.points import bigwarp
from tiepoint.io.points.table import find_table, is_number
from tiepoint.io.reading import existing, looks_like_json, parse_json, read_text, reading
from tiepoint.io.transforms import field, itk
from tiepoint.resampling.execution import Progress

_LINEAR_SUFFIXES = (".tfm", ".txt", ".mat")


def read_transform(path: PathLike, *, world: str = "lps") -> Transform:
    """Read our transform or project, ITK's .tfm, .mat or .h5, or affinder's matrix.

    A BigWarp project is fitted with its own model and kernel. `world` is "ras" if a script placed
    the images by nibabel's affine.
    """
    found = existing(path)
    with reading(found, "a transform"):
        if found.name.lower().endswith(field.IMAGE_SUFFIXES):
            raise RegistrationError(
                "Tiepoint writes displacement fields but does not read them. Use the project."
            )
        if found.suffix.lower() in (".mat", ".h5"):
            matrix = (itk.from_mat if found.suffix.lower() == ".mat" else itk.from_hdf5)(found)
        elif itk.is_itk_text(text := read_text(found)):
            matrix = itk.from_text(text)
        else:
            return _from_json(parse_json(text), found) if looks_like_json(text) else _affinder(text)
        change = to_itk(len(matrix) - 1, world)
        backward = arrays.as_homogeneous(arrays.invert(change) @ matrix @ change, "Its matrix")
        return Transform.from_matrix(arrays.invert(backward), unit="mm")


def write_transform(
    path: PathLike,
    transform: Transform,
    *,
    onto: Grid | None = None,
    world: str = "lps",
    progress: Progress | None = None,
) -> None:
    """Write our .json, ITK's .tfm or .mat, or an ITK displacement field.

    Parameters
    ----------
    path : file
        .nii, .nii.gz, .mha, .nrrd and .h5 give a field; so does .tfm for a map that bends.
    onto : Grid, optional
        The fixed image's grid, on which a field is sampled. A transform that was fitted on
        layers knows it.
    world : {"lps", "ras"}
        "ras" if a script placed the images by nibabel's affine.
    """
    name = Path(path).name.lower()
    grids = [image_grid(require_transform(transform), side) for side in SIDES]
    if name.endswith(".json"):
        fixed, moving = (entries.grid_entry(grid) if grid else None for grid in grids)
        entry = entries.transform_entry(transform)
        document = schema.TransformFile(transform=entry, fixed_grid=fixed, moving_grid=moving)
        write_text(path, schema.as_json(document))
        return
    require_transform_name(path)
    # Without a unit of its own, a transform is in that of its images.
    unit = transform.unit or next(
        (grid.unit for grid in (onto, *grids) if grid and grid.unit), None
    )
    # An uncalibrated image's numbers stay, and ITK too takes its pixels for millimetres.
    in_mm, change = transform.in_unit(unit).in_unit("mm"), to_itk(transform.ndim, world)
    if (
        in_mm.matrix is not None
        and arrays.is_affine(in_mm.matrix)
        and name.endswith(_LINEAR_SUFFIXES)
    ):
        with replacing(path) as draft:
            itk.write(draft, change @ arrays.invert(in_mm.matrix) @ arrays.invert(change))
        return
    onto = onto or grids[0]
    if onto is None or name.endswith(".mat"):
        raise RegistrationError(
            f"ITK takes this {transform.model} transform as a displacement field. End the name in "
            ".nii.gz, .mha or .h5, and pass the fixed image's grid as onto."
        )
    fixed_is_bare = grids[0] is not None and grids[0].unit is None
    with replacing(path) as draft:
        grid = (
            require_grid(onto, "onto")
            .in_unit(onto.unit or (None if fixed_is_bare else unit))
            .in_unit("mm")
        )
        field.write(draft, in_mm, grid, change, progress)


def require_transform_name(path: PathLike) -> None:
    if (
        not Path(path)
        .name.lower()
        .endswith((".json", ".h5", *_LINEAR_SUFFIXES, *field.IMAGE_SUFFIXES))
    ):
        raise RegistrationError(
            f"Cannot tell the format of {Path(path).name}. End the name in .json, .tfm or .mat, "
            "or for a displacement field in .nii.gz, .mha, .nrrd or .h5."
        )


def _from_json(content: Any, path: Path) -> Transform:
    if project.is_project(content):
        if (transform := project.from_content(content, path).transform) is None:
            raise RegistrationError("the project has no fit yet. Open it and place more pairs.")
        return transform
    if isinstance(content, dict) and content.get("format") == "tiepoint-transform":
        saved = schema.validated(schema.TransformFile, content)
        fixed, moving = (
            entries.grid_from(each) if each else None
            for each in (saved.fixed_grid, saved.moving_grid)
        )
        return entries.transform_from(saved.transform, (fixed, moving))
    if isinstance(content, dict) and (pairs := bigwarp.read_json(content)):
        return fit(pairs.landmarks, pairs.model or "spline", **pairs.options)
    raise RegistrationError("it holds no transform. Use a file from Tiepoint, ITK or BigWarp.")


def _affinder(text: str) -> Transform:
    table = find_table(text, lambda row: sum(map(is_number, row.cells)) in (3, 4), has_header=False)
    columns = [n for n, cell in enumerate(table.header.cells) if is_number(cell)] if table else []
    if table is None or len(table.rows) != len(columns):
        raise RegistrationError(
            "this is neither an ITK transform nor affinder's 3 × 3 or 4 × 4 matrix. "
            "Check that it is the right file."
        )
    matrix = table.numbers(columns)
    if not np.allclose(matrix[-1], np.eye(len(matrix))[-1], rtol=0, atol=1e-9):
        raise RegistrationError(
            "its last row must be zeros and a one, as in affinder's matrices. Is it transposed?"
        )
    matrix[-1] = np.eye(len(matrix))[-1]
    return Transform.from_matrix(matrix)
