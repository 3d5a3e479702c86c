"""Reading NIfTI, in (z, y, x) LPS millimetres.

`Details.meaning["nifti"]` keeps `intent` (its code, three parameters and name) and `scaling` (the
stored type, slope and intercept), for the writer.
"""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.image import Details, Image
from tiepoint.io.images.common import arranged
from tiepoint.io.images.medical import raw
from tiepoint.io.images.medical.air import AIR, air_in
from tiepoint.io.images.nifti.space import read_space
from tiepoint.io.reading import library

AXES_NOTE = "Tiepoint axes "
LABEL_INTENTS = (1002, 1003)  # An index to any list of labels, or to NeuroNames.
_CIFTI_INTENTS = range(3000, 3100)
_HEADER_BYTES = {"Nifti1Header": 348, "Nifti2Header": 540}
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}  # By the code in the next three bits of xyzt_units.
_CT_SCALINGS = ((1, -1024), (1, -1000))
_NEVER = 100  # A level of severity that none of nibabel's findings reaches.


def read_image(path: Path) -> Image:
    header = read_header(path)
    return image_of(header, path, max(header.get_data_offset(), header.single_vox_offset))


def read_header(path: Path) -> Any:
    """As it is stored, without nibabel's repairs."""
    nibabel = library("nibabel", "Reading NIfTI")
    block = raw.bytes_at(path, 0, max(_HEADER_BYTES.values()))
    for kind, size in _HEADER_BYTES.items():
        if block[:4] in (size.to_bytes(4, "little"), size.to_bytes(4, "big")):
            if len(block) < size:
                raise raw.cut_short(path, "it ends within its header")
            order = "<" if block[0] else ">"
            return getattr(nibabel, kind)(block[:size], order, check=False)
    if len(block) < 4:
        raise raw.cut_short(path, "it ends within its header")
    raise RegistrationError("it has no NIfTI or Analyze header. Check that it is the right file.")


def stored_array(header: Any, path: Path, offset: int) -> tuple[Any, str]:
    """The values before scaling, and their axes. It also serves Analyze and MGH."""
    shape = [int(size) for size in header.get_data_shape()]
    while len(shape) > 5 and shape[-1] == 1:
        shape.pop()
    if not 2 <= len(shape) <= 5:
        raise RegistrationError(
            f"it has {len(shape)} axes, and Tiepoint reads 2 to 5. Save the part that you need."
        )
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        dtype = np.dtype("V0")
    if not dtype.itemsize:
        raise RegistrationError(
            "Tiepoint cannot read its type of pixel. Save it with integers or floating point."
        )
    shape, axes = shape[::-1], "ctzyx"[-len(shape) :]
    if dtype.names:
        shape, axes, dtype = [*shape, len(dtype.names)], axes + "s", np.uint8
    is_zipped = path.suffix.lower() in (".gz", ".mgz") or offset > 0
    encoding = "gzip" if is_zipped and raw.is_gzipped(path) else "raw"
    return raw.Stored(path, 0, encoding, offset).array(shape, dtype), axes


def image_of(header: Any, path: Path, offset: int) -> Image:
    """`path` holds the pixels."""
    if (intent := int(header["intent_code"])) in _CIFTI_INTENTS:
        raise RegistrationError(
            "it is CIFTI, which holds values on surfaces and not an image. Export its volume."
        )
    sizes = np.nan_to_num(header["pixdim"][1:4])
    header["pixdim"][1:4] = sizes
    header.check_fix(logger=logging.Logger("unheard", _NEVER), error_level=_NEVER)
    data, stored = stored_array(header, path, offset)
    lengths = dict(zip(stored, data.shape, strict=True))
    stored, wanted, spatial = _axes(header, stored, lengths)
    data, meaning = arranged(data, stored, wanted), _intent(header)
    slope, intercept = np.nan_to_num([header["scl_slope"], header["scl_inter"]], posinf=0).tolist()
    if slope and (slope, intercept) != (1, 0) and "s" not in wanted:
        meaning["scaling"] = [data.dtype.name, slope, intercept]
        data = data * np.float64(slope) + intercept
    if intent in LABEL_INTENTS:
        data = as_ids(data)
    grid, space = read_space(header, sizes, [lengths[axis] for axis in spatial])
    step = float(header["pixdim"][4]) * _SECONDS.get(int(header["xyzt_units"]) & 56, 0)
    low, high = float(header["cal_min"]), float(header["cal_max"])
    channels = data.shape[wanted.index("c")] if "c" in wanted else 1
    details = Details(
        is_medical=True,
        is_labels=intent in LABEL_INTENTS and data.dtype.kind in "iu" and "s" not in wanted,
        time_step=step if "t" in wanted and 0 < step < np.inf else None,
        display_ranges=((low, high),) * channels if 0 < high - low < np.inf else (),
        is_diffusion=has_gradients(path, lengths),
        meaning={"nifti": meaning} if meaning else {},
        space={"nifti": space} if space else {},
    )
    image = Image(data, grid, axes=wanted, details=details)
    is_ct = (slope, intercept) in _CT_SCALINGS and not intent
    image.details = replace(details, background=AIR if is_ct else air_in(image))
    return image


def as_ids(data: Any) -> Any:
    """Atlases are often stored as floating point. Values that are not whole stay as they are."""
    if data.dtype.kind != "f" or not bool((data == np.rint(data)).all()):
        return data
    return data.astype(np.int32) if float(abs(data).max()) < 2**31 else data


def has_gradients(path: Path, lengths: dict[str, int]) -> bool:
    """Whether a table of directions lies beside several volumes, as BIDS, FSL or MRtrix name it."""
    if lengths.get("t", 1) * lengths.get("c", 1) == 1:
        return False
    stem = re.sub(r"\.(nii|img|mgh|mgz)(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    names = [f"{stem}.bvec", f"{stem}.bvecs", f"{stem}.b", *["bvecs"] * (stem == "data")]
    return any(path.with_name(name).is_file() for name in names)


def _intent(header: Any) -> dict[str, Any]:
    if not header["intent_code"]:
        return {}
    parameters = np.nan_to_num([header[f"intent_p{number}"] for number in (1, 2, 3)]).tolist()
    name = header["intent_name"].item().decode("latin-1")
    return {"intent": [int(header["intent_code"]), *parameters, name]}


def _axes(header: Any, stored: str, lengths: dict[str, int]) -> tuple[str, str, str]:
    """The stored, the wanted and the spatial axes. Our own files note those that they came from."""
    note = header["descrip"].item().decode(errors="replace")
    wanted, _, spatial = note.removeprefix(AXES_NOTE).partition(" ")
    if note.startswith(AXES_NOTE) and _fits(wanted, lengths):
        is_renamed = "c" in wanted and "c" not in stored
        return stored.replace("t", "c") if is_renamed else stored, wanted, spatial
    wanted = "".join(axis for axis in stored if axis in "zyxs" or lengths[axis] > 1)
    return stored, wanted, "zyx" if "z" in wanted else "yx"


def _fits(wanted: str, lengths: dict[str, int]) -> bool:
    """Other tools copy the description to images of another shape."""
    extra = sum(axis in "ct" for axis in lengths)
    is_vector = "c" in lengths and "c" in wanted and lengths["t"] == 1
    is_flat = lengths.get("z", 1) == 1
    return (
        (extra == sum(axis in "ct" for axis in wanted) or is_vector)
        and ("z" in wanted or is_flat)
        and (("s" in wanted) == ("s" in lengths) and ("z" in lengths or "z" not in wanted))
    )
