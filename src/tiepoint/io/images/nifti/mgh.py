"""FreeSurfer's MGH and MGZ, in the scanner's world and not in that of its surfaces."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image
from tiepoint.io.frames import RAS_TO_LPS
from tiepoint.io.images.medical import raw
from tiepoint.io.images.medical.air import air_in
from tiepoint.io.images.medical.world import grid_of
from tiepoint.io.images.nifti.reading import as_ids, has_gradients, stored_array
from tiepoint.io.reading import library

_HEADER_BYTES = 284
_VERSION, _LABEL_INTENT = 1, 1  # Newer files keep an intent above the version's lowest byte.


def read_image(path: Path) -> Image:
    mgh = library("nibabel.freesurfer.mghformat", "Reading MGH")
    if len(block := raw.bytes_at(path, 0, _HEADER_BYTES)) < _HEADER_BYTES:
        raise raw.cut_short(path, "it ends within its header")
    fields = np.frombuffer(block, mgh.header_dtype, 1)[0]
    intent, version = divmod(int(fields["version"]), 256)
    if version != _VERSION:
        raise RegistrationError("it has no MGH header. Check that it is the right file.")
    header = mgh.MGHHeader(fields.tobytes(), check=False)
    data, axes = stored_array(header, path, _HEADER_BYTES)
    time_step = None
    if "t" in axes:  # The repetition time follows the pixels, in milliseconds.
        after = raw.bytes_at(path, _HEADER_BYTES + data.nbytes, 4)
        time_step = float(np.frombuffer(after, ">f4")[0]) / 1000 if len(after) == 4 else None
    if fields["goodRASFlag"] > 0:
        grid = grid_of(data.shape[-3:], RAS_TO_LPS @ header.get_affine(), "mm")
    else:
        warn("The file gives no orientation or pixel size, so left and right may be swapped.")
        grid = Grid(data.shape[-3:])
    data = as_ids(data) if intent == _LABEL_INTENT else data
    details = Details(
        is_medical=True,
        is_labels=intent == _LABEL_INTENT and data.dtype.kind in "iu",
        time_step=time_step if time_step and time_step > 0 else None,
        is_diffusion=has_gradients(path, dict(zip(axes, data.shape, strict=True))),
    )
    image = Image(data, grid, axes=axes, details=details)
    image.details = replace(details, background=air_in(image))
    return image
