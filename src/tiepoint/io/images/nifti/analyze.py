"""A header in .hdr with its pixels in .img: either Analyze 7.5, or NIfTI in two files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.image import Details, Image
from tiepoint.geometry.units import conversion
from tiepoint.io.frames import RAS_TO_LPS
from tiepoint.io.images.common import arranged, length_unit
from tiepoint.io.images.dicom import is_dicom
from tiepoint.io.images.medical.air import air_in
from tiepoint.io.images.medical.world import grid_of
from tiepoint.io.images.nifti.reading import has_gradients, image_of, read_header, stored_array
from tiepoint.io.reading import library

_NIFTI_MARKS = (b"ni1", b"ni2", b"n+1", b"n+2")


def recognises(path: Path) -> bool:
    """Some scanners give DICOM files the ending .img too."""
    return path.name.lower().endswith((".hdr", ".img", ".hdr.gz", ".img.gz")) and not is_dicom(path)


def read_image(path: Path) -> Image:
    header_path = _partner(path, ".hdr", "header is")
    header = read_header(header_path)
    pixels = _partner(path, ".img", "pixels are")
    if header["magic"].item()[:3] in _NIFTI_MARKS:
        return image_of(header, pixels, header.get_data_offset())
    nibabel = library("nibabel", "Reading Analyze")
    header = nibabel.spm2analyze.Spm2AnalyzeHeader(
        header.binaryblock, header.endianness, check=False
    )
    data, stored = stored_array(header, pixels, header.get_data_offset())
    lengths = dict(zip(stored, data.shape, strict=True))
    axes = "".join(axis for axis in stored if axis in "zyxs" or lengths[axis] > 1)
    data = arranged(data, stored, axes)
    slope, intercept = header.get_slope_inter()
    meaning = {}
    if slope and (slope, intercept or 0) != (1, 0) and "s" not in axes:
        meaning = {"nifti": {"scaling": [data.dtype.name, float(slope), float(intercept or 0)]}}
        data = data * np.float64(slope) + (intercept or 0)

    sizes = np.abs(np.nan_to_num(header["pixdim"][1:4]))
    stated = length_unit(header["vox_units"].item().decode("latin-1").strip(" ."))
    is_known = bool(sizes[:2].all() and (stated or not np.isin(sizes, (0, 1)).all()))
    if _stem(path).with_name(f"{_stem(path).name}.mat").is_file():
        ras, is_known = nibabel.load(header_path).affine, True  # Where SPM keeps the orientation.
    else:
        warn(
            "An Analyze file does not reliably say how it is oriented, so left and right may be "
            "swapped. It is read as SPM reads it, with x towards the left. Check the sides."
        )
        header["pixdim"][1:4] = np.where(sizes, sizes, 1)
        ras = arrays.scaling(conversion(stated, "mm"), 3) @ header.get_best_affine()
    kept = [0, 1, 2, 3] if "z" in axes else [0, 1, 3]
    shape = [lengths[axis] for axis in "zyx" if axis in axes]
    grid = grid_of(shape, (RAS_TO_LPS @ ras)[np.ix_(kept, kept)], "mm" if is_known else None)
    details = Details(is_medical=True, is_diffusion=has_gradients(pixels, lengths), meaning=meaning)
    image = Image(data, grid, axes=axes, details=details)
    image.details = replace(details, background=air_in(image))
    return image


def _stem(path: Path) -> Path:
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).with_suffix("")


def _partner(path: Path, ending: str, content: str) -> Path:
    if path.name.lower().endswith((ending, f"{ending}.gz")):
        return path
    stem = _stem(path).name
    for each in (ending, ending.upper(), f"{ending}.gz"):
        if (found := path.with_name(stem + each)).is_file():
            return found
    raise RegistrationError(
        f"its {content} in {stem}{ending}, which is missing. Put that file beside it."
    )
