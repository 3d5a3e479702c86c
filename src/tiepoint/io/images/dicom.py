"""DICOM, through SimpleITK."""

from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, listed, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.image import Image
from tiepoint.io.images.itk import from_itk, itk_matrix
from tiepoint.io.reading import library

_SERIES_UID, _POSITION = "0020|000e", "0020|0032"
_UNEVEN = 0.05  # Of the mean step between slices. Rounded positions stay below this.


def recognises(path: Path) -> bool:
    return path.is_dir() or is_dicom(path)


def is_dicom(path: Path) -> bool:
    """Its files often have no ending."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() == ".dcm" or file.read(132)[128:] == b"DICM"


def read_image(path: Path, series: int | str | None) -> Image:
    """A folder's series, or the series to which a file belongs."""
    sitk = library("SimpleITK", "Reading DICOM")
    folder, reader = str(path if path.is_dir() else path.parent), sitk.ImageSeriesReader()
    was_loud = sitk.ProcessObject.GetGlobalWarningDisplay()
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    try:
        if path.is_dir():
            uid = _choose_series(sorted(reader.GetGDCMSeriesIDs(folder)), series)
        else:
            uid = _tag(sitk, str(path), _SERIES_UID)
        names = reader.GetGDCMSeriesFileNames(folder, uid) if uid else ()
        if len(names) < 2:
            image = sitk.ReadImage(names[0] if names else str(path))
            image = image[:, :, 0] if image.GetDepth() == 1 else image
            return from_itk(image, itk_matrix(image))
        reader.SetFileNames(names)
        image = reader.Execute()
        places = [_tag(sitk, name, _POSITION) for name in names]
    finally:
        sitk.ProcessObject.SetGlobalWarningDisplay(was_loud)
    matrix = itk_matrix(image)
    if all(places):
        matrix[:3, 2] = _slice_step(np.array([place.split("\\") for place in places], float))
    return from_itk(image, matrix)


def _slice_step(places: Floats) -> Floats:
    """From the slices' own positions: ITK would straighten a tilted gantry."""
    steps = np.diff(places, axis=0)
    step = steps.mean(axis=0)
    if arrays.lengths(steps).min() < 1e-6:
        raise RegistrationError(
            "several of its slices lie at one place, as in a time series. Convert it to NIfTI."
        )
    if arrays.lengths(steps - step).max() > _UNEVEN * arrays.lengths(step):
        warn(
            "The DICOM slices are unevenly spaced, so some are drawn in the wrong place. "
            "Check the folder for missing files."
        )
    return step


def _choose_series(uids: list[str], series: int | str | None) -> str:
    if not uids:
        raise RegistrationError("this folder holds neither OME-Zarr nor DICOM. Name an image file.")
    if series is None and len(uids) == 1:
        return uids[0]
    choices = {**{str(number): uid for number, uid in enumerate(uids)}, **{u: u for u in uids}}
    if str(series) not in choices:
        raise RegistrationError(
            f"it holds the DICOM series {listed(uids, most=3)}. Name one file of the series that "
            "you want, or choose it with series."
        )
    return choices[str(series)]


def _tag(sitk: Any, name: str, tag: str) -> str:
    reader = sitk.ImageFileReader()
    reader.SetFileName(name)
    reader.ReadImageInformation()
    return reader.GetMetaData(tag).strip("\0 ") if reader.HasMetaDataKey(tag) else ""
