"""OME-TIFF with several images and files, and what its XML carries."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import tiffs
from support.tiffs import noise, ome_image, ome_xml, plain, tiff_data
from tiepoint import io
from tiepoint.geometry.image import Details
from tiepoint.io.images import tiff

PLANES = noise(3, 6, 8)


def file_set(folder, body, **options):
    for number, plane in enumerate(PLANES):
        plain(folder / f"s{number}.ome.tif", plane, description=ome_xml(body, number), **options)
    return folder / "s0.ome.tif"


def images():
    return "".join(ome_image(n, tiff_data(f"s{n}.ome.tif", n)) for n in range(3))


def stack(**options):
    return ome_image(0, "".join(tiff_data(f"s{n}.ome.tif", n, n) for n in range(3)), z=3, **options)


def single(folder, inside="", data=PLANES[0], **options):
    xml = ome_xml(ome_image(0, f"<TiffData/>{inside}", **options))
    return plain(folder / "a.ome.tif", data, description=xml, photometric="minisblack")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_each_plane_comes_from_its_own_file(tmp_path, lazy, compression):
    path = file_set(tmp_path, images(), compression=compression)
    for number, plane in enumerate(PLANES):
        assert_array_equal(tiff.read_image(path, number, lazy=lazy).data, plane)
    file_set(tmp_path, stack(), compression=compression)
    assert_array_equal(tiff.read_image(tmp_path / "s1.ome.tif", lazy=lazy).data, PLANES)


def test_unasked_a_file_of_a_set_gives_its_own_image(tmp_path):
    file_set(tmp_path, images())
    with pytest.warns(tp.RegistrationWarning, match="3 images.*Number 2 is read"):
        assert_array_equal(io.read_image(tmp_path / "s2.ome.tif").data, PLANES[2])


def test_a_missing_file_is_named_and_no_other_takes_its_place(tmp_path):
    path = file_set(tmp_path, images())
    (tmp_path / "s1.ome.tif").unlink()
    assert_array_equal(io.read_image(path, series=2).data, PLANES[2])
    with pytest.raises(tp.RegistrationError, match=r"are in s1\.ome\.tif"):
        io.read_image(path, series=1)
    (tmp_path / "s2.ome.tif").rename(tmp_path / "s1.ome.tif")
    assert_array_equal(io.read_image(path, series=2).data, PLANES[2])
    with pytest.raises(tp.RegistrationError, match=r"are in s1\.ome\.tif"):
        io.read_image(path, series=1)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("gone", [[0], [2], [0, 2]])
def test_missing_planes_are_named(tmp_path, lazy, gone):
    file_set(tmp_path, stack())
    expected = PLANES.copy()
    for number in gone:
        (tmp_path / f"s{number}.ome.tif").unlink()
        expected[number] = 0
    with pytest.warns(tp.RegistrationWarning) as said:
        image = tiff.read_image(tmp_path / "s1.ome.tif", lazy=lazy)
    assert f"s{gone[0]}.ome.tif" in str(said[0].message)
    assert f"(z={gone[0]})" in str(said[1].message)
    assert_array_equal(image.data, expected)


def test_a_cut_file_of_a_set_is_named(tmp_path):
    path, other = file_set(tmp_path, stack()), tmp_path / "s2.ome.tif"
    other.write_bytes(other.read_bytes()[:-9])
    with pytest.raises(tp.RegistrationError, match=r"s2\.ome\.tif.*cut short"):
        io.read_image(path)


@pytest.mark.parametrize("name", ["a.companion.ome", "s1.ome.tif"])
def test_a_companion_file(tmp_path, name):
    sizes = 'PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="2"'
    (tmp_path / "a.companion.ome").write_bytes(ome_xml(stack(pixels=sizes), 9))
    path = file_set(
        tmp_path, f'<BinaryOnly MetadataFile="a.companion.ome" UUID="{tiffs.uuid(9)}"/>'
    )
    image = io.read_image(tmp_path / name)
    assert_array_equal(image.data, PLANES)
    assert_allclose(image.grid.pixel_size, (2, 0.5, 0.5))
    (tmp_path / "a.companion.ome").unlink()
    with pytest.warns(tp.RegistrationWarning, match=r"a\.companion\.ome, which is not beside"):
        assert_array_equal(io.read_image(path).data, PLANES[0])


@pytest.mark.parametrize("own", [None, 0])
def test_a_renamed_file_gives_its_own_pixels(tmp_path, own):
    xml = ome_xml(ome_image(0, tiff_data("old.ome.tif", 0)), own)
    plain(tmp_path / "old.ome.tif", PLANES[1], description=xml)
    path = plain(tmp_path / "new.ome.tif", PLANES[0], description=xml)
    assert_array_equal(io.read_image(path).data, PLANES[0])


def test_wells_are_listed_and_each_image_has_its_own_size(tmp_path):
    wells = "".join(
        f'<Well Row="{n}" Column="2"><WellSample><ImageRef ID="Image:{n}"/></WellSample></Well>'
        for n in (1, 2)
    )
    body = ome_image(0, "<MetadataOnly/>") + "".join(
        ome_image(n, f'<TiffData IFD="{n}"/>', pixels=f'PhysicalSizeX="{n}.5" PhysicalSizeY="1"')
        for n in (1, 2)
    )
    body += ome_image(3, '<TiffData IFD="0"/>', name="macro image")
    xml = ome_xml(f"<Plate>{wells}</Plate>{body}")
    path = plain(tmp_path / "a.ome.tif", PLANES, description=xml, photometric="minisblack")
    assert io.list_images(path) == ["Well B3, field 1", "Well C3, field 1"]
    image = io.read_image(path, series="Well C3, field 1")
    assert_array_equal(image.data, PLANES[2])
    assert_allclose(image.grid.pixel_size, (1, 2.5))


@pytest.mark.parametrize("has_xml", [True, False])
def test_micromanager_positions_are_images(tmp_path, has_xml):
    size = 'PhysicalSizeX="0.65" PhysicalSizeY="0.65"'
    body = "".join(ome_image(n, f'<TiffData IFD="{n}"/>', pixels=size) for n in range(3))
    path = tiffs.micromanager(tmp_path / "a_MMStack.ome.tif", PLANES, has_xml and ome_xml(body))
    assert len(io.list_images(path)) == 3
    image = io.read_image(path, series=2)
    assert_array_equal(image.data, PLANES[2])
    assert image.grid == tp.Grid((6, 8), scale=0.65, unit="um")


def test_a_size_of_1_is_doubted_unless_it_names_its_unit(tmp_path):
    sizes = 'PhysicalSizeX="1.0" PhysicalSizeY="1.0"'
    path = single(tmp_path, pixels=f'{sizes} PhysicalSizeXUnit="µm"')
    assert io.read_image(path).grid.unit == "um"
    with pytest.warns(tp.RegistrationWarning, match="default unit"):
        assert io.read_image(single(tmp_path, pixels=sizes)).grid.unit == "um"


def test_steps_from_the_planes(tmp_path):
    def read(heights):
        plane = '<Plane TheZ="{}" TheC="0" TheT="0" PositionZ="{}" PositionZUnit="nm"/>'
        planes = "".join(plane.format(*each) for each in enumerate(heights))
        size = 'PhysicalSizeX="0.5" PhysicalSizeY="0.5"'
        return io.read_image(single(tmp_path, planes, PLANES, z=3, pixels=size))

    assert_allclose(read([0, 300, 600]).grid.pixel_size, (0.3, 0.5, 0.5))
    with pytest.warns(tp.RegistrationWarning, match="unevenly"):
        read([0, 300, 1200])
    plane = '<Plane TheZ="0" TheC="0" TheT="{0}" DeltaT="{0}" DeltaTUnit="min"/>'
    path = single(tmp_path, "".join(map(plane.format, range(3))), PLANES, t=3)
    assert io.read_image(path).details.time_step == 60


def test_xml_that_does_not_fit_is_named(tmp_path):
    with pytest.warns(tp.RegistrationWarning, match="does not fit"):
        assert_array_equal(io.read_image(single(tmp_path, shape=(60, 80))).data, PLANES[0])
    with pytest.warns(tp.RegistrationWarning, match="not well formed"):
        assert_array_equal(io.read_image(single(tmp_path, name="a & b")).data, PLANES[0])


def test_meaning_is_written_and_read_again(tmp_path):
    details = Details(
        is_labels=True,
        channel_colours=("#ff0000", None, "#00ff80"),
        display_ranges=((1.5, np.float32(90)), None, (0, 7)),
        background=-1000.0,
    )
    image = tp.Image(PLANES, axes="cyx", channel_names=['"a"', "&amp;<", "c\x01"], details=details)
    io.write_image(tmp_path / "a.ome.tif", image)
    back = io.read_image(tmp_path / "a.ome.tif")
    assert back.channel_names == ('"a"', "&amp;<", "c ")
    for name in ("is_labels", "channel_colours", "display_ranges", "background"):
        assert getattr(back.details, name) == getattr(details, name)
    # The schema gives red as -16776961.
    assert 'Color="-16776961"' in tifffile.tiffcomment(tmp_path / "a.ome.tif")


def test_wide_integers_are_not_called_labels(tmp_path):
    io.write_image(tmp_path / "a.ome.tif", tp.Image(noise(6, 8, dtype=np.int32)))
    assert not io.read_image(tmp_path / "a.ome.tif").details.is_labels


def test_tiles_within_one_image_are_listed(tmp_path):
    data = noise(2, 5, 6, 8)
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata={"axes": "RZYX"})
    assert len(io.list_images(tmp_path / "a.ome.tif")) == 2
    assert_array_equal(io.read_image(tmp_path / "a.ome.tif", series=1).data, data[1])
