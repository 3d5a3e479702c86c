import bz2
import gzip

import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support.datasets import data_path
from tiepoint import io
from tiepoint.io.images import common

VALUES = np.arange(120, dtype=np.uint8).reshape(6, 5, 4)
STEPS = "(1,0,0) (0,2,0) (0,0,3)"


def nrrd(folder, header, values=VALUES, encoding="raw", content=None):
    sizes = " ".join(map(str, values.shape[::-1]))
    start = f"NRRD0004\ntype: {values.dtype.name}\ndimension: {values.ndim}\nsizes: {sizes}\n"
    text = f"{start}encoding: {encoding}\n{header}\n\n"
    (folder / "a.nrrd").write_bytes(
        text.encode() + (values.tobytes() if content is None else content)
    )
    return io.read_image(folder / "a.nrrd")


@pytest.mark.parametrize(
    ("header", "sizes", "unit"),
    [
        ('spacings: 0.5 0.5 2\nunits: "µm" "um" "microns"', (2e-3, 5e-4, 5e-4), "mm"),
        (f'space directions: {STEPS}\nspace units: "nm" "nm" "um"', (3e-3, 2e-6, 1e-6), "mm"),
        ('spacings: 1 1 1\nunits: "mm" "mm" "mm"', 1, "mm"),
        ("Spacings: 1 2 3", (3, 2, 1), "mm"),
        ("axis mins: 0 0 0\naxis maxs: 6 4 10\ncenters: node node node", (2, 1, 2), "mm"),
        ('spacings: 1 1 2\nunits: "pixel" "pixel" "pixel"', (2, 1, 1), None),
        ("space: LPS\nspace directions: (1,0,0) (0, 1, 0) (0,0,1)", 1, None),
        ("# nothing", 1, None),
    ],
)
def test_nrrd_pixel_sizes(tmp_path, header, sizes, unit):
    grid = nrrd(tmp_path, header).grid
    assert_allclose(grid.pixel_size, sizes)
    assert grid.unit == unit


@pytest.mark.parametrize(
    "header",
    [
        *(
            f"space: {space}\nspace directions: (0,1,1) (2,0,0) (0,3,-3)\nspace origin: (5,6,7)"
            for space in ("RAS", "LPS", "scanner-xyz", "3D-right-handed")
        ),
        "spacings: 2 -3 4\naxis mins: 10 20 30",
    ],
)
def test_nrrd_spaces_agree_with_itk(tmp_path, header):
    grid = nrrd(tmp_path, header).grid
    theirs = sitk.ReadImage(tmp_path / "a.nrrd").TransformIndexToPhysicalPoint((1, 2, 3))
    assert_allclose(grid.to_world([3, 2, 1]), theirs[::-1])


def test_las_differs_from_lps_in_y_alone(tmp_path):
    """ITK is no judge of this: before SimpleITK 2.6 it turned x over instead."""
    rest = "space directions: (0,1,1) (2,0,0) (0,3,-3)\nspace origin: (5,6,7)"
    grid = nrrd(tmp_path, f"space: left-anterior-superior\n{rest}").grid
    assert_allclose(grid.to_world([3, 2, 1]), (-1, -16, 9))


@pytest.mark.parametrize(
    ("kinds", "axes", "order"),
    [
        ("list domain domain", "cyx", (2, 0, 1)),
        ("RGBA-color space space", "yxs", (0, 1, 2)),
        ("domain list domain", "cyx", (1, 0, 2)),
        ("time domain domain", "tyx", (2, 0, 1)),
    ],
)
def test_nrrd_kinds(tmp_path, kinds, axes, order):
    image = nrrd(tmp_path, f"kinds: {kinds}")
    assert image.axes == axes
    assert_array_equal(image.data, VALUES.transpose(order))


def test_what_a_nrrd_means(tmp_path):
    header = f"space: LPS\nspace directions: none {STEPS}\nkinds: list domain domain domain\n"
    layers = np.stack([VALUES] * 3, axis=-1)
    image = nrrd(tmp_path, header + "Segment0_Name:=liver: left lobe", layers)
    assert (image.axes, image.details.is_labels) == ("czyx", True)
    assert nrrd(tmp_path, header + "modality:=DWMRI", layers).details.is_diffusion
    film = nrrd(tmp_path, 'kinds: space space time\nspacings: 1 1 40\nunits: "mm" "mm" "ms"')
    assert film.details.time_step == 0.04
    tilted = nrrd(tmp_path, "space: LPS\nspace directions: (2,0,0) (0,0,3)", VALUES[0])
    assert_allclose(tilted.grid.to_world([0, 1, 1]), [3, 0, 2])


@pytest.mark.parametrize(
    ("encoding", "encode"),
    [
        ("raw", lambda values: values.tobytes()),
        ("gz", lambda values: b"".join(gzip.compress(each.tobytes()) for each in values)),
        ("bzip2", lambda values: bz2.compress(values.tobytes())),
        ("hex", lambda values: values.tobytes().hex("\n", 8).encode()),
        ("ASCII", lambda values: " ".join(map(str, values.ravel())).encode()),
    ],
)
def test_nrrd_encodings_whole_and_cut(tmp_path, encoding, encode):
    values = (VALUES.astype(int) * 200 - 9000).astype(">i2")
    image = nrrd(tmp_path, "endian: big", values, encoding, encode(values))
    assert_array_equal(image.data, values)
    assert image.data.dtype.isnative
    with pytest.raises(tp.RegistrationError, match="cut short"):
        nrrd(tmp_path, "endian: big", values, encoding, encode(values)[:-7])


@pytest.mark.parametrize(
    "names", ["%02d.raw 0 5 1", "LIST\n" + "\n".join(f"0{k}.raw" for k in range(6))]
)
def test_a_file_for_each_slice(tmp_path, names):
    for k, plane in enumerate(VALUES):
        (tmp_path / f"0{k}.raw").write_bytes(b"junk" + plane.tobytes())
    header = "NDims = 3\nDimSize = 4 5 6\nHeaderSize = -1\nElementType = MET_UCHAR\n"
    (tmp_path / "a.mhd").write_text(f"{header}ElementDataFile = {names}\n")
    assert_array_equal(io.read_image(tmp_path / "a.mhd").data, VALUES)
    assert_array_equal(
        nrrd(tmp_path, f"byte skip: 4\ndata file: {names}", content=b"").data, VALUES
    )
    (tmp_path / "03.raw").unlink()
    with pytest.raises(tp.RegistrationError, match=r"03\.raw, which is missing"):
        io.read_image(tmp_path / "a.mhd")


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("ending", ["mha", "mhd", "nrrd", "nhdr"])
@pytest.mark.parametrize(
    ("shape", "dtype", "axes"),
    [((5, 4, 3), "u1", "yxs"), ((6, 5, 4, 2), "f4", "czyx"), ((2, 6, 5, 4), "i8", "tzyx")],
)
def test_what_itk_writes_comes_back(
    tmp_path, monkeypatch, shape, dtype, axes, ending, is_compressed
):
    monkeypatch.setattr(common, "LAZY_FROM_BYTES", 0)
    values = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    theirs = sitk.GetImageFromArray(values, isVector="t" not in axes)
    theirs.SetSpacing((2, 3, 4, 5))
    sitk.WriteImage(theirs, path := tmp_path / f"a.{ending}", is_compressed)
    image = io.read_image(path)
    assert (image.axes, image.data.dtype, isinstance(image.data, np.ndarray)) == (
        axes,
        dtype,
        is_compressed,
    )
    assert_array_equal(image.data, np.moveaxis(values, -1, 0) if "c" in axes else values)
    assert image.grid.pixel_size[-2:].tolist() == [3, 2]
    pixels = next((each for each in tmp_path.iterdir() if each != path), path)
    pixels.write_bytes(pixels.read_bytes()[:-3])
    with pytest.raises(tp.RegistrationError, match="cut short"):
        io.read_image(path)


def test_metaimage_units(tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(VALUES), path := tmp_path / "a.mha")
    assert io.read_image(path).grid == tp.Grid(VALUES.shape)
    path.write_bytes(path.read_bytes().replace(b"DimSize", b"DistanceUnits = um\nDimSize"))
    assert io.read_image(path).grid == tp.Grid(VALUES.shape, scale=0.001, unit="mm")


def test_a_real_ct_is_known_by_its_values_and_an_mri_is_not():
    assert (
        io.read_image(data_path("elastix/3DCT_lung_baseline_small.mha")).details.background == -1000
    )
    assert io.read_image(data_path("mri-volumes/nibabel/anatomical.nii")).details.background is None


@pytest.mark.parametrize("ending", ["mhd", "nhdr"])
def test_line_ends_of_a_header_that_was_edited(tmp_path, ending):
    sitk.WriteImage(sitk.GetImageFromArray(VALUES), path := tmp_path / f"a.{ending}")
    header = path.read_bytes()
    path.write_bytes(header.replace(b"\n", b"\r\n"))
    assert_array_equal(io.read_image(path).data, VALUES)
    path.write_bytes(header.replace(b"\n", b"\r"))
    with pytest.raises(tp.RegistrationError, match="CR alone"):
        io.read_image(path)
