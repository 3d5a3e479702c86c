"""Colours, orientation and damage in TIFF, PNG and JPEG. Pillow and libtiff are the judges."""

import pickle
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import tiffs
from support.tiffs import noise, plain
from tiepoint import io
from tiepoint.errors import collect_warnings
from tiepoint.geometry.image import level_grid, levels_of
from tiepoint.io.images import tiff


@pytest.fixture(params=[False, True], ids=["at once", "lazy"])
def read(request):
    def reader(path, **options):
        image = tiff.read_image(path, lazy=request.param, **options)
        return image, np.asarray(pickle.loads(pickle.dumps(levels_of(image)[0])))

    return reader


def by_pillow(path, mode="RGB"):
    with PIL.Image.open(path) as picture:
        return np.array(picture.convert(mode))


def patch(path, tag, value):
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags[tag].overwrite(value)


@pytest.mark.parametrize(("axes", "wanted"), [("SYX", "yxs"), ("ZSYX", "zyxs"), ("CSYX", "cyxs")])
def test_planar_colours_come_last(tmp_path, read, axes, wanted):
    data = noise(*(5, 3, 6, 8)[-len(axes) :])
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": {"axes": axes}}
    tifffile.imwrite(tmp_path / "a.ome.tif", data, **options)
    image, values = read(tmp_path / "a.ome.tif")
    assert image.axes == wanted
    assert_array_equal(values, np.moveaxis(data, -3, -1))


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"photometric": "minisblack", "planarconfig": "contig"}, "yxc"),
        ({"photometric": "rgb", "extrasamples": ["unspecified"]}, "yxc"),
        ({"photometric": "rgb", "extrasamples": ["unassalpha"]}, "yxs"),
    ],
)
def test_only_alpha_is_alpha(tmp_path, read, options, axes):
    image, values = read(plain(tmp_path / "a.tif", noise(6, 8, 4), **options))
    assert image.axes == axes
    assert_array_equal(values, noise(6, 8, 4))


def test_grey_samples_join_the_channels(tmp_path, read):
    data, options = noise(2, 6, 8, 3), {"photometric": "minisblack", "planarconfig": "contig"}
    image, values = read(plain(tmp_path / "a.tif", data, **options))
    assert image.axes == "cyx"
    assert_array_equal(values[4], data[1, ..., 1])


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr"])
def test_other_colour_models_give_rgb(tmp_path, read, mode):
    picture = PIL.Image.fromarray(noise(6, 8, 3))
    picture = picture.quantize(16) if mode == "P" else picture.convert(mode)
    picture.save(tmp_path / "a.tif")
    image, values = read(tmp_path / "a.tif")
    assert image.axes == "yxs"
    assert_allclose(values, np.array(picture.convert("RGB"), float), atol=0 if mode == "P" else 2)
    if mode == "P":
        assert_array_equal(read(tmp_path / "a.tif", labels=True)[1], picture)


def test_jpeg_colours_are_converted_only_once(tmp_path, read):
    path = plain(tmp_path / "a.tif", np.full((32, 48, 3), (200, 30, 90), "u1"), compression="jpeg")
    assert_allclose(read(path)[1][9, 9], (200, 30, 90), atol=3)


def test_premultiplied_alpha(tmp_path, read):
    data = np.full((6, 8, 4), (50, 20, 0, 102), np.uint8)
    path = plain(tmp_path / "a.tif", data, photometric="rgb", extrasamples=["assocalpha"])
    assert_array_equal(read(path)[1], by_pillow(path, "RGBA"))


def test_one_bit(tmp_path, read):
    mask = noise(9, 13) > 99
    tifffile.imwrite(tmp_path / "mask.tif", mask)
    PIL.Image.fromarray(mask).save(tmp_path / "fax.tif", compression="group4")
    assert_array_equal(read(tmp_path / "mask.tif")[1], mask)
    assert_array_equal(read(tmp_path / "fax.tif")[1], mask)
    patch(tmp_path / "fax.tif", 262, 0)
    with pytest.warns(tp.RegistrationWarning, match="zero as white"):
        read(tmp_path / "fax.tif")


@pytest.mark.parametrize("code", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_orientation(tmp_path, name, code):
    picture = PIL.Image.fromarray(noise(16, 24, 3))
    picture.save(tmp_path / f"upright_{name}")
    picture.getexif()[274] = code
    picture.save(tmp_path / name, exif=picture.getexif())
    stored = PIL.Image.fromarray(by_pillow(tmp_path / f"upright_{name}"))
    stored.getexif()[274] = code
    image = io.read_image(tmp_path / name)
    assert_array_equal(image.data, PIL.ImageOps.exif_transpose(stored))
    earlier = pickle.loads(pickle.dumps(image.details.earlier_layout))
    assert_array_equal(earlier(image.data) if code > 1 else image.data, stored)


@pytest.mark.parametrize("code", range(2, 9))
def test_a_turned_pyramid_keeps_its_levels_and_pixel_sizes_in_place(tmp_path, code):
    data = np.zeros((33, 51), np.float32)
    data[8:10, 20:22] = 1
    options = {"tile": (16, 16), "metadata": None, "extratags": [(274, "H", 1, code, True)]}
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(data, resolution=(2e4, 5e3), resolutionunit=3, **options)
        file.write(data[::2, ::2], subfiletype=1, **options)
    image = io.read_image(tmp_path / "a.tif")
    assert_allclose(image.grid.pixel_size, (0.5, 2) if code > 4 else (2, 0.5))
    centres = [
        level_grid(image, n).to_world(np.argwhere(np.asarray(level)).mean(axis=0))
        for n, level in enumerate(image.data)
    ]
    assert_allclose(centres[1], centres[0])


def test_thumbnails_are_no_rivals_but_a_second_picture_of_half_the_size_is(tmp_path):
    for name, kind in (("thumbnail", 1), ("two", 0)):
        with tifffile.TiffWriter(tmp_path / f"{name}.tif") as file:
            file.write(noise(40, 60), metadata=None)
            file.write(noise(7, 9) if kind else noise(20, 30), metadata=None, subfiletype=kind)
    assert len(io.list_images(tmp_path / "thumbnail.tif")) == 1
    assert io.read_image(tmp_path / "thumbnail.tif").data.shape == (40, 60)
    with pytest.warns(tp.RegistrationWarning, match="holds 2 images"):
        assert io.read_image(tmp_path / "two.tif").data.shape == (40, 60)
    assert_array_equal(io.read_image(tmp_path / "two.tif", series=1).data, noise(20, 30))


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder, stack = tmp_path_factory.mktemp("sound"), noise(5, 20, 30)
    io.write_image(folder / "ours.ome.tif", tp.Image(noise(20, 600)))
    tifffile.imwrite(folder / "imagej.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite(folder / "lone.tif", stack, imagej=True, truncate=True)
    tifffile.imwrite(folder / "shaped.tif", stack, truncate=True)
    tifffile.imwrite(folder / "big.tif", stack, bigtiff=True, byteorder=">", compression="zlib")
    for name in ("a.png", "a.jpg"):
        PIL.Image.fromarray(stack[0]).save(folder / name)
    PIL.Image.fromarray(stack[0]).save(folder / "libtiff.tif", compression="tiff_lzw")
    return {path: io.read_image(path) for path in sorted(folder.iterdir())}


@settings(max_examples=250, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_a_file_that_was_cut_anywhere_is_refused(sound_files, data):
    path = data.draw(st.sampled_from(list(sound_files)))
    raw, cut = path.read_bytes(), path.with_name(f"cut_{path.name}")
    lost = data.draw(st.integers(1, 300) | st.integers(1, len(raw)))
    cut.write_bytes(raw[:-lost])
    with collect_warnings() as said:
        try:
            image = io.read_image(cut)
        except tp.RegistrationError as error:
            image, said = None, [str(error)]
    if image is None:
        assert "cut short" in said[0]
        assert "damaged" not in said[0]
    elif not said:  # Only padding was lost.
        assert_array_equal(levels_of(image)[0], levels_of(sound_files[path])[0])
        assert image.grid == sound_files[path].grid


def test_oddities_of_sound_files_are_no_damage(tmp_path, caplog):
    path = plain(tmp_path / "a.tif", noise(6, 8), extratags=[(40000, "s", 0, "a long note", True)])
    patch(path, 279, 5000)
    with tifffile.TiffFile(path) as file:
        place = file.pages[0].tags[40000].offset + 8
    raw = path.read_bytes()
    path.write_bytes(raw[:place] + struct.pack("<I", 10**6) + raw[place + 4 :])
    assert_array_equal(io.read_image(path).data, noise(6, 8))
    assert not caplog.records


def test_one_plane_with_the_description_of_its_stack(tmp_path):
    with pytest.warns(tp.RegistrationWarning, match="counts 50 planes, but it holds 1"):
        io.read_image(tiffs.imagej(tmp_path / "a.tif", noise(6, 8), "images=50;slices=50"))


@pytest.mark.parametrize(("code", "name"), [(12345, "number 12345"), (32809, "THUNDERSCAN")])
def test_an_unknown_compression_is_named(tmp_path, read, code, name):
    patch(plain(tmp_path / "a.tif", noise(6, 8)), 259, code)
    with pytest.raises(tp.RegistrationError, match=f"{name}.*cannot decode"):
        read(tmp_path / "a.tif")


def test_a_picture_under_another_ending(tmp_path):
    PIL.Image.fromarray(noise(6, 8)).save(tmp_path / "a.tif", format="PNG")
    assert_array_equal(io.read_image(tmp_path / "a.tif").data, noise(6, 8))


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_a_picture_beyond_pillows_limit(tmp_path, monkeypatch, name):
    PIL.Image.new("L", (80, 60)).save(tmp_path / name)
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 100)
    assert io.read_image(tmp_path / name).data.shape == (60, 80)


def test_a_png_with_a_long_note(tmp_path):
    notes = PIL.PngImagePlugin.PngInfo()
    notes.add(b"zTXt", b"Comment\0\0" + zlib.compress(b"a" * 3 * 10**6))
    PIL.Image.fromarray(noise(6, 8)).save(tmp_path / "a.png", pnginfo=notes)
    assert_array_equal(io.read_image(tmp_path / "a.png").data, noise(6, 8))


def test_deep_pictures_keep_their_bits(tmp_path):
    data = noise(16, 24, 2, dtype=np.uint16) * 20
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(data))
    assert_array_equal(io.read_image(tmp_path / "a.png").data, data[..., 0])
    encoded = imagecodecs.jpeg8_encode(data[..., 0].copy(), lossless=True, bitspersample=12)
    (tmp_path / "a.jpg").write_bytes(encoded)
    assert_array_equal(io.read_image(tmp_path / "a.jpg").data, data[..., 0])


def test_the_frames_of_an_animated_png_are_listed(tmp_path):
    first, second = map(PIL.Image.fromarray, noise(2, 6, 8))
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    assert io.list_images(tmp_path / "a.png") == ["Frame 1", "Frame 2"]
    assert_array_equal(io.read_image(tmp_path / "a.png", series=1).data, second)


def test_a_png_remembers_that_it_holds_labels(tmp_path):
    for labels in (True, False):
        io.write_image(tmp_path / "a.png", tp.Image(noise(6, 8)), labels=labels)
        assert io.read_image(tmp_path / "a.png").details.is_labels == labels


def test_no_page_gets_the_palette_of_another(tmp_path):
    first, second = (PIL.Image.fromarray(each).quantize(9) for each in noise(2, 6, 8, 3))
    first.save(tmp_path / "same.tif", save_all=True, append_images=[first])
    first.save(tmp_path / "other.tif", save_all=True, append_images=[second])
    assert_array_equal(io.read_image(tmp_path / "same.tif").data[1], first.convert("RGB"))
    with pytest.raises(tp.RegistrationError, match="different palettes"):
        io.read_image(tmp_path / "other.tif")


@pytest.mark.parametrize(("count", "dtype"), [(4, np.uint8), (3, np.float32)])
def test_planes_that_tifffile_marked_as_colours_stay_channels(tmp_path, count, dtype):
    data = noise(count, 6, 8, dtype=dtype)
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="rgb", planarconfig="separate")
    assert io.read_image(tmp_path / "a.tif").axes == "cyx"


def test_stacks_with_one_directory_each_are_not_taken_for_planes(tmp_path):
    data = noise(2, 5, 6, 8)
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for stack in data:
            file.write(stack, truncate=True)
    assert_array_equal(io.read_image(tmp_path / "a.tif", series=0).data, data[0])
