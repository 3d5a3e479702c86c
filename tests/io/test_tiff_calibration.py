"""What ImageJ, microscopes and slide scanners say about their TIFFs."""

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import tiffs
from support.datasets import data_path
from support.tiffs import imagej, noise, plain
from tiepoint import io
from tiepoint.io.images import tiff

STACK = "images=5;slices=5;"
RAMP, DARK = np.arange(256, dtype=np.uint8), np.zeros(256, np.uint8)


def microns(image):
    assert image.grid.unit
    return image.grid.in_unit("um").pixel_size


@pytest.mark.parametrize(
    ("lines", "size"),
    [
        (r"unit=\u00B5m;spacing=2", (2, 0.25, 0.25)),
        (r"unit=\u03BCm;spacing=-2", (2, 0.25, 0.25)),
        (r"unit=\u00C5;spacing=2", (2e-4, 0.25e-4, 0.25e-4)),
        (r"unit=nm;yunit=\u03BCm;zunit=mm;spacing=2", (2000, 0.25, 0.25e-3)),
        ("unit=micron", (1, 0.25, 0.25)),
    ],
)
def test_imagej_units(tmp_path, lines, size):
    image = io.read_image(imagej(tmp_path / "a.tif", noise(5, 6, 8), STACK + lines))
    assert_allclose(microns(image), size)


def test_imagej_without_a_unit_keeps_the_voxels_shape(tmp_path):
    image = io.read_image(imagej(tmp_path / "a.tif", noise(5, 6, 8), STACK + "spacing=3"))
    assert image.grid == tp.Grid((5, 6, 8), scale=(3, 0.25, 0.25))


def test_imagej_micrometres_with_tags_in_centimetres(tmp_path):
    path = imagej(tmp_path / "a.tif", noise(6, 8), "unit=um", (2e4, 2e4), 3)
    assert_allclose(microns(io.read_image(path)), 0.5)


def test_imagej_origin(tmp_path):
    lines = STACK + "unit=um;spacing=2;xorigin=4;zorigin=-1.5"
    image = io.read_image(imagej(tmp_path / "a.tif", noise(5, 6, 8), lines))
    assert_allclose(image.grid.to_world([-1.5, 0, 4]), 0)
    assert image.details.space == {"imagej_origin": [-1.5, 0, 4]}
    assert not io.read_image(imagej(tmp_path / "a.tif", noise(6, 8), "unit=um")).details.space


@pytest.mark.parametrize(
    ("unit", "step"),
    [("min", 300), ("ms", 0.005), (r"\u00B5s", 5e-6), ("Hours", 18000), ("Hz", None)],
)
def test_imagej_time_units(tmp_path, unit, step):
    path = imagej(tmp_path / "a.tif", noise(5, 6, 8), f"images=5;frames=5;finterval=5;tunit={unit}")
    assert io.read_image(path).details.time_step == pytest.approx(step)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("lines", "value", "dtype"),
    [
        ("cf=0;c0=-32768.0;c1=1.0", -32668, "int16"),
        ("cf=0;c0=-1000;c1=0.5", -950, "float32"),
        ("cf=1;c0=1;c1=2;c2=3", 30201, "float32"),
    ],
)
def test_imagej_value_calibration(tmp_path, lines, value, dtype, lazy):
    lines += ";vunit=HU;min=100;max=200"
    image = tiff.read_image(
        imagej(tmp_path / "a.tif", np.full((6, 8), 100, "u2"), lines), lazy=lazy
    )
    assert (np.asarray(image.data)[0, 0], image.data.dtype) == (value, dtype)
    assert image.details.display_ranges[0][0] == value


def test_an_imagej_function_that_is_not_applied_is_named(tmp_path):
    with pytest.warns(tp.RegistrationWarning, match="function number 21"):
        io.read_image(imagej(tmp_path / "a.tif", noise(6, 8), "cf=21;vunit=OD"))


def test_imagej_colours_and_ranges(tmp_path):
    tables = [np.stack([DARK, RAMP, DARK]), np.stack([RAMP, DARK, RAMP])]
    notes = {"axes": "CYX", "LUTs": tables, "Ranges": (1, 50, 2, 90), "Labels": ["a", "b"]}
    tifffile.imwrite(tmp_path / "a.tif", noise(2, 6, 8), imagej=True, metadata=notes)
    details = io.read_image(tmp_path / "a.tif").details
    assert details.channel_colours == ("#00ff00", "#ff00ff")
    assert details.display_ranges == ((1, 50), (2, 90))


def test_an_imagej_lookup_table_only_tints_its_values(tmp_path):
    table = np.stack([DARK, RAMP, DARK]).astype(np.uint16) * 256
    tifffile.imwrite(tmp_path / "a.tif", noise(6, 8), imagej=True, colormap=table)
    image = io.read_image(tmp_path / "a.tif")
    assert_array_equal(image.data, noise(6, 8))
    assert image.details.channel_colours == ("#00ff00",)


@pytest.mark.parametrize("spacing", [(0.025, 0.025), (0.5, 0.8), (0.001, 0.002)])
def test_the_spacing_that_itk_wrote(tmp_path, spacing):
    theirs = sitk.GetImageFromArray(noise(6, 8))
    theirs.SetSpacing(spacing)
    sitk.WriteImage(theirs, tmp_path / "a.tif")
    size = microns(io.read_image(tmp_path / "a.tif"))
    assert_allclose(size, np.multiply(spacing[::-1], 1000), rtol=1e-6)


def test_an_unusual_print_resolution_is_named(tmp_path):
    path = plain(tmp_path / "a.tif", noise(6, 8), resolution=(500, 500), resolutionunit=2)
    with pytest.warns(tp.RegistrationWarning, match="500 dpi"):
        assert io.read_image(path).grid.unit is None


def test_a_real_sem_image_with_its_data_bar():
    image = io.read_image(data_path("format-vendor/fei-helios.tif"))
    assert image.grid.shape == (471, 512)
    assert_allclose(microns(image) * (442, 512), (1490.6, 1726.67), rtol=1e-4)


@pytest.mark.parametrize(
    ("tags", "size"),
    [
        (
            [(34118, "s", 0, "0\r\n0\r\n0\r\n1.25e-008\r\nAP_PIXEL_SIZE\r\nPixel Size = 12.5 nm")],
            1.6,
        ),
        (
            [
                (
                    34118,
                    "s",
                    0,
                    "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 1.2 µm".encode("latin-1"),
                )
            ],
            1.2,
        ),
        ([(50431, "B", 44, b"\x01\x00PixelSizeX=2.5e-008\r\nPixelSizeY=2.5e-008\r\n")], 0.025),
        ([(65003, "s", 0, "nm"), (65009, "d", 1, 4.0), (65010, "d", 1, 4.0)], 0.004),
    ],
)
def test_electron_microscopes(tmp_path, tags, size):
    path = plain(tmp_path / "a.tif", noise(6, 8), extratags=[(*tag, True) for tag in tags])
    assert_allclose(microns(io.read_image(path)), size)


def slide(path, *pages):
    with tifffile.TiffWriter(path) as file:
        for shape, options in pages:
            file.write(noise(*shape), **{"metadata": None, "tile": (16, 16)} | options)
    return path


def test_aperio(tmp_path):
    text = {"description": "Aperio Image Library v12\n64x48|AppMag = 40|MPP = 0,2527|Left = 2"}
    pages = ((48, 64, 3), text), ((9, 12, 3), text | {"tile": None}), ((24, 32, 3), text)
    image = io.read_image(path := slide(tmp_path / "a.svs", *pages))
    assert_allclose(microns(image), 0.2527)
    assert (len(image.data), io.list_images(path)) == (2, ["Baseline"])
    assert io.read_image(path, series=1).grid == tp.Grid((9, 12))


def test_akoya(tmp_path):
    text = "<PerkinElmer-QPI-ImageDescription><Name>{}</Name><Color>{}</Color></PerkinElmer-QPI-ImageDescription>"  # noqa: E501
    options = {"software": "PerkinElmer-QPI", "resolution": (2e4, 2e4), "resolutionunit": 3}
    pages = [
        ((48, 64), options | {"description": text.format(*each)})
        for each in (("DAPI", "0,0,255"), ("A &amp; B", "255,128,0"))
    ]
    image = io.read_image(slide(tmp_path / "a.qptiff", *pages))
    assert_allclose(microns(image), 0.5)
    assert image.channel_names == ("DAPI", "A & B")
    assert image.details.channel_colours == ("#0000ff", "#ff8000")


def test_leica_gives_the_scan_and_not_the_overview(tmp_path):
    image = '<image name="{}"><pixels><dimension r="0" ifd="{}"/></pixels><view sizeX="{}" sizeY="{}"/></image>'  # noqa: E501
    text = (
        '<scn xmlns="http://www.leica-microsystems.com/scn/2010/10/01">'
        '<collection sizeX="900000" sizeY="600000">'
        f"{image.format('a', 0, 900000, 600000)}{image.format('b', 1, 32000, 24000)}"
        "</collection></scn>"
    )
    path = slide(tmp_path / "a.scn", ((20, 30, 3), {"description": text}), ((48, 64, 3), {}))
    assert io.read_image(path).grid == tp.Grid((48, 64), scale=0.5, unit="um")
    assert io.read_image(path, series=1).grid.shape == (48, 64)


def test_philips(tmp_path):
    spacing = '<Attribute Name="DICOM_PIXEL_SPACING">"{}" "{}"</Attribute>'.format
    level = '<DataObject ObjectType="PixelDataRepresentation">{}</DataObject>'.format
    text = (
        '<?xml version="1.0"?><DataObject ObjectType="DPUfsImport"><Array>'
        '<DataObject ObjectType="DPScannedImage">'
        '<Attribute Name="PIM_DP_IMAGE_TYPE">WSI</Attribute>'
        f"{spacing(0.000226, 0.000227)}<Array>{level(spacing(0.00025, 0.00025))}"
        f"{level(spacing(0.0005, 0.0005))}</Array></DataObject></Array></DataObject>"
    )
    first = {"description": text, "software": "Philips DP v1.0"}
    path = slide(tmp_path / "a.tiff", ((48, 64, 3), first), ((32, 32, 3), {"subfiletype": 1}))
    assert_allclose(microns(io.read_image(path)), (0.226, 0.227))


def test_ventana(tmp_path):
    def tags(text):
        return {"extratags": [(700, "B", len(text), text, True)]}

    label = {"description": "Label Image"} | tags(b'<iScan Magnification="40" ScanRes="0.25"/>')
    scan = {"description": "level=0 mag=40"} | tags(b'<TileJointInfo OverlapX="24" OverlapY="0"/>')
    path = slide(tmp_path / "a.bif", ((20, 30, 3), label), ((48, 64, 3), scan))
    with pytest.warns(tp.RegistrationWarning, match="does not stitch"):
        assert io.read_image(path).grid == tp.Grid((48, 64), scale=0.25, unit="um")


@pytest.mark.parametrize("lazy", [False, True])
def test_lsm(tmp_path, lazy):
    data = noise(2, 5, 2, 6, 8)
    path = tiffs.lsm(tmp_path / "a.lsm", data)
    assert io.list_images(path) == ["Position 0", "Position 1"]
    image = tiff.read_image(path, "Position 1", lazy=lazy)
    assert_array_equal(image.data, data[1])
    assert_allclose(microns(image), (1.5, 0.3, 0.2))
    assert (image.axes, image.channel_names) == ("zcyx", ("Ch1-T1", "ChD"))
    assert image.details.channel_colours == ("#00ff00", "#ff00ff")
