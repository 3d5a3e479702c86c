"""Medical files that the first release read with another grid, other axes or other values."""

import nibabel
import numpy as np

from support.dicom_files import write, write_enhanced, write_slice, write_slide


def spot(*leading, dtype=np.uint16):
    """Its brightest pixel is in the second plane."""
    pixels = np.arange(np.prod([*leading, 20, 30])).reshape(*leading, 20, 30) % 47 + 1
    pixels.reshape(-1, 20, 30)[1 if leading else 0, 6, 21] = 200
    return pixels.astype(dtype)


def series(zs, **lists):
    def make(folder):
        for k, (plane, z) in enumerate(zip(spot(len(zs)), zs, strict=True)):
            own = {keyword: values[k] for keyword, values in lists.items()}
            write_slice(folder / "series" / f"{k}.dcm", plane, z, InstanceNumber=k + 1, **own)
        return folder / "series"

    return make


def lone(modality="MR", **elements):
    return lambda folder: write(folder / "lone" / "a.dcm", spot(), modality, **elements)


def enhanced(zs):
    return lambda folder: write_enhanced(folder / "enhanced" / "a.dcm", spot(len(zs)), zs)


def radiographs(folder):
    for k, plane in enumerate(spot(4)):
        write(folder / "views" / f"{k}.dcm", plane, "DX", InstanceNumber=k + 1)
    return folder / "views" / "1.dcm"


def nrrd(header, pixels):
    def make(folder):
        sizes = " ".join(map(str, pixels.shape[::-1]))
        start = f"NRRD0004\ntype: uint8\ndimension: {pixels.ndim}\nsizes: {sizes}\nencoding: raw"
        (folder / "a.nrrd").write_bytes(f"{start}\n{header}\n\n".encode() + pixels.tobytes())
        return folder / "a.nrrd"

    return make


def metaimage(header):
    def make(folder):
        text = f"NDims = 2\nDimSize = 30 20\n{header}ElementType = MET_UCHAR\n"
        (folder / "a.mha").write_bytes(
            f"{text}ElementDataFile = LOCAL\n".encode() + BYTES[1].tobytes()
        )
        return folder / "a.mha"

    return make


def nifti(folder):
    nibabel.Nifti1Image(spot(5).T, np.eye(4)).to_filename(folder / "a.nii")
    return folder / "a.nii"


BYTES = spot(5, dtype=np.uint8)
AXIAL, CORONAL = [1, 0, 0, 0, 1, 0], [1, 0, 0, 0, 0, -1]
REGION = {
    **{"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3},
    **{"PhysicalDeltaX": 0.02, "PhysicalDeltaY": 0.03},
}
FILES = {
    "dicom without a pixel size": lone("OT"),
    "dicom ultrasound": lone("US", SequenceOfUltrasoundRegions=REGION),
    "dicom calibrated radiograph": lone("DX", ImagerPixelSpacing=[2, 2], PixelSpacing=[1.5, 1.5]),
    "dicom oblique slice": lone(
        ImagePositionPatient=[1, 2, 3],
        ImageOrientationPatient=[1, 0, 0, 0, 0.8, 0.6],
        PixelSpacing=[2, 3],
    ),
    "dicom film": lambda folder: write(folder / "film" / "a.dcm", spot(5), "US", FrameTime=40),
    "dicom missing slice": series([0, 4, 6, 8, 10]),
    "dicom time series": series([0, 2, 4, 6, 0, 2, 4, 6]),
    "dicom slopes": series([0, 2, 4, 6], RescaleSlope=[1, 1.5, 0.5, 1], RescaleIntercept=[0] * 4),
    "dicom scout": series(
        [0, 2, 3, 4, 6], ImageOrientationPatient=[AXIAL, AXIAL, CORONAL, AXIAL, AXIAL]
    ),
    "dicom interleaved frames": enhanced([0, 4, 2, 6, 8]),
    "dicom two volumes": enhanced([0, 2, 4, 0, 2, 4]),
    "dicom radiographs": radiographs,
    "dicom slide": lambda folder: write_slide(folder / "slide" / "a.dcm", spot(), 0.0005, side=16),
    "nrrd units": nrrd('spacings: 0.5 0.5 2\nunits: "um" "um" "um"', BYTES),
    "nrrd without a pixel size": nrrd("content: nothing", BYTES),
    "nrrd time": nrrd("kinds: domain domain time\nspacings: 2 3 1", BYTES),
    "nrrd list": nrrd("kinds: list domain domain", np.moveaxis(BYTES[:3], 0, -1)),
    "nrrd unmarked channels": nrrd("spacings: nan 2 3", np.moveaxis(BYTES[:4], 0, -1)),
    "metaimage without a pixel size": metaimage(""),
    "metaimage units": metaimage("ElementSpacing = 2 3\nDistanceUnits = um\n"),
    "nifti without a pixel size": nifti,
}
