"""NIfTI, in (z, y, x) LPS millimetres."""

from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid, as_slab
from tiepoint.geometry.image import Details, Image, as_sliceable, levels_of
from tiepoint.io.frames import RAS_TO_LPS, reversal
from tiepoint.io.images.common import LAZY_FROM_BYTES, arranged, known_axes, native, require_room
from tiepoint.io.images.stream import Stream
from tiepoint.io.reading import library

_AXES_NOTE = "Tiepoint axes "
_MILLIMETRES = {"meter": 1e3, "micron": 1e-3}
_SECONDS = {"sec": 1, "msec": 1e-3, "usec": 1e-6}


def read_image(path: Path) -> Image:
    file = library("nibabel", "Reading NIfTI").load(path.resolve(), mmap=False)
    header, proxy = file.header, file.dataobj
    is_large = np.prod(proxy.shape) * proxy.dtype.itemsize > LAZY_FROM_BYTES
    if is_large and path.suffix.lower() != ".gz" and not proxy.dtype.names:
        import dask.array

        data = dask.array.from_array(proxy, chunks=(-1, -1, 8, 1, 1)[: proxy.ndim], name=False)
        data = data.astype(np.asarray(proxy[(slice(1),) * proxy.ndim]).dtype)
    else:
        data = np.asanyarray(proxy)
    data, stored = data.T, "ctzyx"[-proxy.ndim :]
    if data.dtype.names:
        data, stored = np.stack([data[name] for name in data.dtype.names], axis=-1), stored + "s"
    note = header["descrip"].item().decode(errors="replace")
    wanted, _, spatial = note.removeprefix(_AXES_NOTE).partition(" ")
    lengths = dict(zip(stored, data.shape, strict=True))
    if note.startswith(_AXES_NOTE) and _fits(wanted, lengths):
        stored = stored.replace("t", "c") if "c" in wanted and "c" not in stored else stored
    else:
        wanted = "".join(axis for axis in stored if axis in "zyxs" or lengths[axis] > 1)
        spatial = "zyx" if "z" in wanted else "yx"
    space, time = header.get_xyzt_units()
    if header["sform_code"] or header["qform_code"]:
        lps = RAS_TO_LPS @ file.affine
    else:  # nibabel would flip and centre such an image; the standard and ITK do not.
        lps = np.diag([*(*header.get_zooms(), 1)[:3], 1.0])
    matrix = arrays.scaling(_MILLIMETRES.get(space, 1), 3) @ reversal(3) @ lps @ reversal(3)
    matrix = matrix if len(spatial) == 3 else _in_its_plane(matrix)
    step = float(header["pixdim"][4]) * _SECONDS.get(time, 0) if "t" in wanted else 0
    return Image(
        native(arranged(data, stored, wanted)),
        Grid([lengths[axis] for axis in spatial], matrix=matrix, unit="mm"),
        axes=wanted,
        details=Details(is_medical=True, time_step=step or None),
    )


def _in_its_plane(matrix: Floats) -> Floats:
    steps = matrix[:3, 1:3]
    if np.abs(steps[0]).max() <= 1e-6 * np.abs(steps).max():
        return matrix[1:, 1:]
    warn("The slice is tilted in space. It is read as a 2D image, with its pixel size alone.")
    return arrays.homogeneous(np.linalg.cholesky(steps.T @ steps).T, np.zeros(2))


def write_image(path: Path, image: Image, stream: Stream) -> None:
    nibabel = library("nibabel", "Writing NIfTI")
    require_room(image, "NIfTI")
    own, grid = known_axes(image), image.grid.in_unit("mm")
    if image.grid.unit is None:
        warn("NIfTI has no uncalibrated images, so the pixel size is written as millimetres.")
    if image.channel_names:
        warn("NIfTI cannot hold channel names, so they are left out. OME-TIFF keeps them.")
    directions = grid.matrix[:-1, :-1] / grid.pixel_size
    is_sheared = np.abs(directions.T @ directions - np.eye(grid.ndim)).max() > 1e-4
    if is_sheared:
        warn("The image's grid is sheared. NIfTI holds that, but ITK and Slicer may refuse it.")
    others = "".join(axis for axis in "ct" if axis in own)
    stored = others + ("zyx" if others or "z" in own else "yx")
    data = arranged(as_sliceable(levels_of(image)[0]), own, "s" * ("s" in own) + stored)
    dtype = np.dtype({"bool": "uint8", "float16": "float32"}.get(data.dtype.name, data.dtype.name))
    values = stream.whole(data, dtype).T
    if "s" in own:
        if dtype != np.uint8:
            raise RegistrationError("NIfTI holds colour only as uint8. Write OME-TIFF.")
        fields = [(name, "u1") for name in "RGBA"[: values.shape[-1]]]
        values = np.ascontiguousarray(values).view(fields)[..., 0]
    affine = (
        RAS_TO_LPS
        @ reversal(3)
        @ (grid if grid.ndim == 3 else as_slab(grid, 1)).matrix
        @ reversal(3)
    )
    kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    file = kind(values, affine, dtype=values.dtype)
    file.set_sform(affine, "scanner")
    file.set_qform(affine, "unknown" if is_sheared else "scanner")
    file.header.set_xyzt_units("mm", "sec" if image.details.time_step else None)
    file.header["pixdim"][4] = image.details.time_step or 1
    file.header["descrip"] = f"{_AXES_NOTE}{own} {'zyx'[-grid.ndim :]}"
    file.to_filename(path)


def _fits(wanted: str, lengths: dict[str, int]) -> bool:
    """Other tools copy the description to images of another shape."""
    extra = sum(axis in "ct" for axis in lengths)
    is_flat = lengths.get("z", 1) == 1
    return (
        extra == sum(axis in "ct" for axis in wanted)
        and ("z" in wanted or is_flat)
        and (("s" in wanted) == ("s" in lengths) and ("z" in lengths or "z" not in wanted))
    )
