"""Small DICOM files, written with pydicom alone."""

import hashlib

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset

CLASSES = {"CT": "2", "MR": "4", "US": "3.1", "OT": "7", "PT": "128", "DX": "1.1", "SM": "77.1.6"}
AXIAL = [1, 0, 0, 0, 1, 0]


def item(**elements):
    """A dict among the values stands for a sequence of one item."""
    dataset = Dataset()
    for keyword, value in elements.items():
        setattr(dataset, keyword, [item(**value)] if isinstance(value, dict) else value)
    return dataset


def dataset(pixels, modality="MR", *, colour="MONOCHROME2", bits=None, **elements):
    found = item(
        SOPClassUID=f"1.2.840.10008.5.1.4.1.1.{CLASSES.get(modality, '66.4')}",
        SeriesInstanceUID="1.2.3",
        StudyInstanceUID="1.2",
        Modality=modality,
    )
    found.file_meta = FileMetaDataset()
    found.set_pixel_data(pixels, colour, bits or 8 * pixels.itemsize, generate_instance_uid=False)
    found.update(item(**elements))
    return found


def save(path, found):
    path.parent.mkdir(exist_ok=True)
    found.SOPInstanceUID = f"1.2.{int(hashlib.sha256(path.name.encode()).hexdigest()[:12], 16)}"
    found.save_as(path, enforce_file_format=True)
    return path


def write(path, pixels, modality="MR", **elements):
    return save(path, dataset(pixels, modality, **elements))


def write_slice(path, pixels, z, modality="MR", **elements):
    place = {
        "ImagePositionPatient": [5, 7, z],
        "ImageOrientationPatient": AXIAL,
        "PixelSpacing": [0.5, 0.25],
    }
    return write(path, pixels, modality, **place | elements)


def write_enhanced(path, pixels, zs, modality="MR", groups=None, **elements):
    shared = {
        "PlaneOrientationSequence": {"ImageOrientationPatient": AXIAL},
        "PixelMeasuresSequence": {"PixelSpacing": [0.5, 0.25], "SliceThickness": 2},
    }
    frames = [
        item(PlanePositionSequence={"ImagePositionPatient": [5, 7, z]}, **own)
        for z, own in zip(zs, groups or [{}] * len(zs), strict=True)
    ]
    return write(
        path,
        pixels,
        modality,
        SOPClassUID="1.2.840.10008.5.1.4.1.1.4.1",
        SharedFunctionalGroupsSequence=shared,
        PerFrameFunctionalGroupsSequence=frames,
        **elements,
    )


def tiles_of(plane, side):
    spare = [(0, -size % side) for size in plane.shape[:2]] + [(0, 0)] * (plane.ndim - 2)
    whole = np.pad(plane, spare)
    corners = [(y, x) for y in range(0, len(whole), side) for x in range(0, whole.shape[1], side)]
    return corners, np.array([whole[y : y + side, x : x + side] for y, x in corners])


def write_slide(path, plane, millimetres, tiles=None, flavour="VOLUME", side=8, **elements):
    return write(
        path,
        tiles_of(plane, side)[1] if tiles is None else tiles,
        "SM",
        colour="RGB" if plane.ndim == 3 else "MONOCHROME2",
        ImageType=["ORIGINAL", "PRIMARY", flavour, "NONE"],
        TotalPixelMatrixRows=plane.shape[0],
        TotalPixelMatrixColumns=plane.shape[1],
        SharedFunctionalGroupsSequence={
            "PixelMeasuresSequence": {"PixelSpacing": [millimetres] * 2, "SliceThickness": 0.002}
        },
        **elements,
    )
