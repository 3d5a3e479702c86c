import locale
import sys

import ngff_zarr
import nibabel
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pyimzml.ImzMLParser import ImzMLParser, getionimage
from scipy import ndimage

import tiepoint as tp
from support import naive
from support.datasets import DATA, data_path
from tiepoint import io
from tiepoint.geometry.image import levels_of

MEDICAL = [
    "mri-volumes/nibabel/anatomical.nii",
    "mri-volumes/nibabel/example4d.nii.gz",
    "mri-volumes/nibabel/someones_anatomy.nii.gz",
    "mri-volumes/nibabel/someones_epi.nii.gz",
    "afids/mni2009c-with-image/tpl-MNI152NLin2009cAsym_res-02_T1w.nii.gz",
    "elastix/3DCT_lung_baseline_small.mha",
    "mri-itk-slices/ResampleImageFilterInput2x3.mha",
    "mri-itk-slices/BrainT1SliceBorder20DirectionPlus30.nhdr",
]
SIZES = {"t": 2, "c": 2, "z": 5, "y": 30, "x": 41, "s": 3}


def finest(image):
    return np.asarray(levels_of(image)[0])


def example(axes, dtype=np.uint8, **sizes):
    sizes = SIZES | sizes
    data = np.random.default_rng(0).integers(0, 200, [sizes[a] for a in axes]).astype(dtype)
    ndim = 2 + ("z" in axes)
    grid = tp.Grid(
        [sizes[a] for a in "zyx"[-ndim:]],
        scale=(3, 0.5, 0.25)[-ndim:],
        translate=(-7, 11, 2.5)[-ndim:],
        unit="um",
    )
    return tp.Image(
        data, grid, axes=axes, channel_names=["DAPI <µ>", "=GFP & co"] if "c" in axes else None
    )


def assert_agrees_with_itk(image, theirs):
    assert_allclose(finest(image), sitk.GetArrayFromImage(theirs), rtol=1e-5)
    for index in np.array([[0, 0, 0], [3, 17, 9]])[:, -image.grid.ndim :]:
        padded = [*index[::-1].tolist(), 0][: theirs.GetDimension()]
        point = theirs.TransformIndexToPhysicalPoint(padded)[: image.grid.ndim]
        assert_allclose(image.grid.in_unit("mm").to_world(index), point[::-1], atol=1e-4)


@pytest.mark.parametrize("name", MEDICAL)
def test_medical_samples_agree_with_simpleitk(name):
    image = io.read_image(data_path(name))
    assert (image.grid.unit, image.data.dtype.isnative) == ("mm", True)
    assert_agrees_with_itk(image, sitk.ReadImage(data_path(name)))


def test_every_picture_is_read_without_a_pixel_size():
    data_path("histology-birl")
    for path in [*DATA.rglob("*.png"), *DATA.rglob("*.jpg")]:
        image = io.read_image(path)
        with PIL.Image.open(path) as picture:
            assert image.grid == tp.Grid(picture.size[::-1])


@pytest.mark.filterwarnings("ignore:Accession")
@pytest.mark.parametrize("mode", ["Continuous", "Processed"])
def test_imzml(mode):
    path = data_path(f"imzml/Example_{mode}.imzML")
    total, window = io.read_image(path), io.read_image(path, mz=(152.5, 153.5))
    assert total.grid == tp.Grid((3, 3), scale=100, unit="um")
    with ImzMLParser(path) as parser:
        assert_allclose(window.data, getionimage(parser, 153, 0.5), rtol=1e-5)
        assert_allclose(total.data, getionimage(parser, 500, 1000), rtol=1e-5)


def test_imzml_with_tall_pixels(tmp_path):
    path = data_path("imzml/Example_Processed.imzML")
    text = path.read_bytes().replace(b'"pixel size y" value="100.0"', b'"pixel size y" value="40"')
    (tmp_path / "a.imzML").write_bytes(text)
    with pytest.raises(tp.RegistrationError, match=r"Put a\.ibd beside it"):
        io.read_image(tmp_path / "a.imzML")
    (tmp_path / "a.ibd").write_bytes(path.with_suffix(".ibd").read_bytes())
    assert_allclose(io.read_image(tmp_path / "a.imzML").grid.pixel_size, (40, 100))


@pytest.mark.filterwarnings("ignore:NIfTI cannot hold channel names")
@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".nii.gz"])
@pytest.mark.parametrize(
    "axes", ["yx", "yxs", "cyx", "tyx", "zyx", "czyx", "zcyx", "yxc", "tczyx", "zyxs"]
)
def test_round_trip(tmp_path, axes, suffix):
    image = example(axes)
    io.write_image(tmp_path / f"a{suffix}", image)
    back = io.read_image(tmp_path / f"a{suffix}")
    assert_array_equal(finest(back), image.data)
    assert_allclose(back.grid.in_unit("um").matrix, image.grid.matrix, rtol=1e-6)
    assert (back.axes, back.spatial_axes) == (axes, image.spatial_axes)
    assert back.channel_names == (None if "nii" in suffix else image.channel_names)


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
@pytest.mark.parametrize("axes", ["cyx", "yxs"])
def test_pyramids_are_lazy_and_labels_keep_their_values(tmp_path, suffix, axes):
    image = example(axes, y=1100, x=1301)
    io.write_image(tmp_path / f"a{suffix}", image)
    io.write_image(tmp_path / f"b{suffix}", image, labels=True)
    means, picks = (io.read_image(tmp_path / f"{name}{suffix}").data for name in "ab")
    assert len(means) == 3
    assert not isinstance(means[0], np.ndarray)
    whole, half, picked = (
        np.moveaxis(np.asarray(a), axes.index("y") - 1, 0) for a in (image.data, means[1], picks[1])
    )
    assert_array_equal(np.asarray(means[0]), image.data)
    assert_allclose(
        half[0, :, :650], whole[0, :, :1300].reshape(550, 2, 650, 2).mean(axis=(1, 3)), atol=0.5
    )
    assert_array_equal(picked, whole[:, ::2, ::2])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_to_and_from_another_library(tmp_path, version):
    image = example("czyx", y=256, x=256)
    io.write_image(tmp_path / "ours.ome.zarr", image)
    theirs = ngff_zarr.from_ngff_zarr(tmp_path / "ours.ome.zarr", validate=True).images[0]
    assert [theirs.scale[a] for a in "zyx"] == [3, 0.5, 0.25]
    assert (theirs.translation["y"], theirs.axes_units["x"]) == (11, "micrometer")
    pyramid = ngff_zarr.to_multiscales(
        theirs, [{"z": 1, "y": 2, "x": 2}], method=ngff_zarr.Methods.ITKWASM_BIN_SHRINK
    )
    ngff_zarr.to_ngff_zarr(str(tmp_path / "theirs.zarr"), pyramid, version=version)
    back = io.read_image(tmp_path / "theirs.zarr")
    assert (back.grid, len(back.data)) == (image.grid, 2)
    assert_array_equal(finest(back), image.data)


def test_an_oblique_grid_survives_nifti_and_tiff_says_that_it_does_not(tmp_path):
    image = io.read_image(data_path("mri-volumes/nibabel/example4d.nii.gz"))
    io.write_image(tmp_path / "a.nii", image)
    assert_agrees_with_itk(image, sitk.ReadImage(tmp_path / "a.nii"))
    assert nibabel.load(tmp_path / "a.nii").header.get_zooms()[3] == 2000
    with pytest.warns(tp.RegistrationWarning, match="cannot hold the rotation"):
        io.write_image(tmp_path / "a.ome.tif", image)


def test_a_large_nifti_is_lazy(tmp_path):
    data = np.arange(260**3, dtype=">i4").reshape(260, 260, 260)
    nibabel.Nifti1Image(
        data, np.eye(4), nibabel.Nifti1Header(endianness=">"), dtype=">i4"
    ).to_filename(tmp_path / "a.nii")
    lazy = io.read_image(tmp_path / "a.nii").data
    assert (isinstance(lazy, np.ndarray), lazy.dtype.isnative) == (False, True)
    assert_array_equal(lazy[200], data.T[200])


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None),
        ({"resolution": (118.11, 118.11), "resolutionunit": "centimeter"}, None),
        ({"resolution": (20000, 5000), "resolutionunit": "centimeter"}, (2, 0.5)),
        ({"resolution": (2, 0.5), "imagej": True, "metadata": {"unit": "micron"}}, (2, 0.5)),
        ({"resolution": (300, 300), "imagej": True, "metadata": {"unit": "inch"}}, None),
        (
            {"description": "Aperio Image Library|AppMag = 20|MPP = 0.499", "metadata": None},
            (0.499, 0.499),
        ),
    ],
)
def test_tiff_resolutions(tmp_path, options, size):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((6, 8), np.uint8), **options)
    assert io.read_image(tmp_path / "a.tif").grid == tp.Grid((6, 8), scale=size, unit=size and "um")


def test_an_imagej_hyperstack(tmp_path):
    notes = {"axes": "TZCYX", "unit": "um", "spacing": 3, "xorigin": 4, "finterval": 2}
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.zeros((2, 5, 3, 6, 8), np.uint16),
        imagej=True,
        resolution=(4, 2),
        metadata=notes,
    )
    image = io.read_image(tmp_path / "a.tif")
    assert (image.axes, image.spatial_axes) == ("tzcyx", (1, 3, 4))
    assert image.grid == tp.Grid((5, 6, 8), scale=(3, 0.5, 0.25), translate=(0, 0, -1), unit="um")


@pytest.mark.parametrize("tilt", [0, 0.4])
def test_a_dicom_series(tmp_path, tilt):
    data, writer = (naive.texture((4, 20, 30)) * 1000).astype(np.int16), sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    own_locale = locale.setlocale(locale.LC_ALL)
    for number, name in enumerate("cadb"):
        plane = sitk.GetImageFromArray(data[number])
        plane.SetSpacing((0.5, 0.8))
        tags = {"0020|000e": "1.2.3", "0008|0060": "CT", "0020|0037": r"1\0\0\0\1\0"}
        for tag, value in (tags | {"0020|0032": rf"5\{6 + tilt * number}\{2.5 * number}"}).items():
            plane.SetMetaData(tag, value)
        writer.SetFileName(str(tmp_path / f"{name}.dcm"))
        writer.Execute(plane)
    locale.setlocale(locale.LC_ALL, own_locale)  # SimpleITK's DICOM writer resets it.
    for path in (tmp_path, tmp_path / "a.dcm"):
        image = io.read_image(path)
        assert_array_equal(image.data, data)
        assert_allclose(image.grid.to_world([2, 10, 10]), [5, 14 + 2 * tilt, 10], atol=1e-6)


def test_png(tmp_path):
    image = example("yx", np.uint16)
    with pytest.warns(tp.RegistrationWarning, match="cannot hold a pixel size"):
        io.write_image(tmp_path / "a.png", image)
    assert_array_equal(io.read_image(tmp_path / "a.png").data, image.data)
    with pytest.raises(tp.RegistrationError, match="Write OME-TIFF"):
        io.write_image(tmp_path / "a.png", example("zyx"))


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".nii"])
def test_a_cancelled_write_leaves_the_earlier_file_and_an_input_is_never_replaced(tmp_path, suffix):
    def cancel(done, total):
        raise KeyboardInterrupt

    path = tmp_path / f"a{suffix}"
    io.write_image(path, example("zyx"))
    io.write_image(path, example("yx"))
    with pytest.raises(KeyboardInterrupt):
        io.write_image(path, example("zyx"), progress=cancel)
    back = io.read_image(path)
    assert_array_equal(finest(back), example("yx").data)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(tp.RegistrationError, match="overwrite an input"):
        io.write_image(path, tp.warp(back, tp.Transform.from_parts(rotation=5), onto=back.grid))


@pytest.mark.parametrize("name", ["a.tif", "a.nii.gz", "a.png", "a.mha", "a.dcm", "a.xyz"])
def test_a_damaged_image_gets_a_clear_message(tmp_path, name):
    (tmp_path / name).write_bytes(b"not an image" * 50)
    with pytest.raises(tp.RegistrationError, match=f"^{name}: "):
        io.read_image(tmp_path / name)


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(tp.RegistrationError, match=r"needs nibabel.*\[files\]"):
        io.read_image(data_path(MEDICAL[0]))


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_the_levels_of_an_odd_sized_pyramid_lie_where_they_were_written(tmp_path, suffix):
    y, x = np.ogrid[:2051, :2307]
    blob = np.float32(np.exp(-((y - 1900) ** 2 + (x - 2150) ** 2) / 1250))
    io.write_image(tmp_path / f"a{suffix}", tp.Image(blob))
    onto, same = tp.Grid((240, 270), scale=8.5), tp.Transform.from_matrix(np.eye(3))
    small = tp.warp(io.read_image(tmp_path / f"a{suffix}"), same, onto=onto, pyramid=False).data
    assert_allclose(
        onto.to_world(ndimage.center_of_mass(np.asarray(small))), (1900, 2150), atol=0.2
    )


def test_a_tiff_that_was_written_plane_by_plane(tmp_path):
    data = np.uint8(255 * naive.texture((6, 20, 30)))
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for plane in data:
            file.write(plane)
    assert_array_equal(io.read_image(tmp_path / "a.tif").data, data)


def test_a_sagittal_2d_nifti_keeps_its_pixel_size(tmp_path):
    affine = np.array([[0, 0, 1, 0], [2, 0, 0, 0], [0, 3, 0, 0], [0, 0, 0, 1.0]])
    nibabel.Nifti1Image(np.ones((8, 9), np.uint8), affine).to_filename(tmp_path / "a.nii")
    with pytest.warns(tp.RegistrationWarning, match="tilted"):
        assert_allclose(io.read_image(tmp_path / "a.nii").grid.pixel_size, (3, 2))


def test_a_tiff_that_shows_zero_as_white_says_so(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.eye(5, dtype=np.uint8), photometric="miniswhite")
    with pytest.warns(tp.RegistrationWarning, match="zero as white"):
        assert_array_equal(io.read_image(tmp_path / "a.tif").data, np.eye(5))
