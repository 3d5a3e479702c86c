"""Writing NIfTI, with what the image's own file said of its values and of its world."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.image import Image, as_sliceable, levels_of
from tiepoint.io.images.common import arranged, known_axes, require_room
from tiepoint.io.images.medical.world import is_placeholder
from tiepoint.io.images.nifti.reading import AXES_NOTE, LABEL_INTENTS
from tiepoint.io.images.nifti.space import ras_matrix, write_space
from tiepoint.io.images.stream import Stream
from tiepoint.io.reading import library

# Matrices, vectors and the like. The standard puts their components on the fifth axis.
_VECTOR_INTENTS = (*range(1004, 1011), 2003, 2004)


def write_image(path: Path, image: Image, stream: Stream) -> None:
    nibabel = library("nibabel", "Writing NIfTI")
    require_room(image, "NIfTI")
    own, grid, details = known_axes(image), image.grid.in_unit("mm"), image.details
    is_unknown = image.grid.unit is None and is_placeholder(ras_matrix(grid))
    if image.grid.unit is None and not is_unknown:
        warn("NIfTI has no uncalibrated images, so the pixel size is written as millimetres.")
    elif is_unknown and not details.is_medical:
        warn("NIfTI has no uncalibrated images, so other programs take its pixels for millimetres.")
    if image.channel_names:
        warn("NIfTI cannot hold channel names, so they are left out. OME-TIFF keeps them.")
    intent = _intent(image, stream)
    others = "".join(axis for axis in "ct" if axis in own)
    others = "ct" if "c" in own and intent[0] in _VECTOR_INTENTS else others
    stored = others + ("zyx" if others or "z" in own else "yx")
    data = arranged(as_sliceable(levels_of(image)[0]), own, "s" * ("s" in own) + stored)
    dtype = np.dtype({"bool": "uint8", "float16": "float32"}.get(data.dtype.name, data.dtype.name))
    if "s" in own and dtype != np.uint8:
        raise RegistrationError("NIfTI holds colour only as uint8. Write OME-TIFF.")
    values, scaling = _stored(stream.whole(data, dtype), details.meaning.get("nifti", {}))
    values = values.T
    if "s" in own:
        fields = [(name, "u1") for name in "RGBA"[: values.shape[-1]]]
        values = np.ascontiguousarray(values).view(fields)[..., 0]

    kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    file = kind(values, None, dtype=values.dtype)
    header = file.header
    write_space(header, grid, details.space.get("nifti", {}))
    header.set_xyzt_units(None if is_unknown else "mm", "sec" if details.time_step else None)
    header["pixdim"][4] = details.time_step or 1
    header["descrip"] = f"{AXES_NOTE}{own} {'zyx'[-grid.ndim :]}"
    header["intent_code"], header["intent_name"] = intent[0], intent[4].encode("latin-1")
    header["intent_p1"], header["intent_p2"], header["intent_p3"] = intent[1:4]
    if scaling:
        header.set_slope_inter(*scaling)
    if ranges := [each for each in details.display_ranges if each]:
        header["cal_min"], header["cal_max"] = np.min(ranges), np.max(ranges)
    file.to_filename(path)


def _intent(image: Image, stream: Stream) -> list[Any]:
    """Its code, three parameters and name."""
    none, dtype = [0, 0, 0, 0, ""], levels_of(image)[0].dtype
    intent = list(image.details.meaning.get("nifti", {}).get("intent", none))
    # A stream takes any wide integers for labels, which is too weak a guess to write down.
    is_labels = stream.is_labels and (image.details.is_labels or dtype.itemsize < 4)
    if is_labels and dtype.kind in "biu" and "s" not in image.axes:
        return intent if intent[0] in LABEL_INTENTS else [LABEL_INTENTS[0], *none[1:]]
    return none if intent[0] in LABEL_INTENTS else intent


def _stored(values: NDArray[Any], meaning: Any) -> tuple[NDArray[Any], tuple[float, float] | None]:
    """Scaled values go back to the type that they were stored in, if that still holds them."""
    if "scaling" not in meaning or values.dtype.kind != "f":
        return values, None
    name, slope, intercept = meaning["scaling"]
    dtype = np.dtype(name)
    if dtype.kind in "iu":
        ends = np.rint((np.array([values.min(), values.max()], float) - intercept) / slope)
        fits = np.iinfo(dtype).min <= ends.min() and ends.max() <= np.iinfo(dtype).max
        # Empty space is commonly found by comparing with 0, so that must come back exactly.
        keeps_zero = round(intercept / slope) * slope == intercept or values.all()
        if fits and keeps_zero:
            values -= intercept
            values /= slope
            return np.rint(values, out=values).astype(dtype), (slope, intercept)
    is_narrow = dtype.itemsize <= 2 or dtype == np.float32
    return values.astype(np.float32) if is_narrow else values, None
