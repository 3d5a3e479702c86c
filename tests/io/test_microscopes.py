import gc
import pickle
import struct
from concurrent.futures import ThreadPoolExecutor

import liffile
import mrcfile
import nd2
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_allclose, assert_array_equal
from pylibCZIrw import czi

import tiepoint as tp
from support.datasets import data_path
from tiepoint import io
from tiepoint.geometry.image import level_grid, unwrapped
from tiepoint.io.images.microscopes import planes

STACK = np.random.default_rng(0).integers(1, 4000, (2, 3, 10, 14)).astype(np.uint16)
VOLUME = STACK[0]
ND2, LIF = "format-vendor/cluster.nd2", "format-vendor/wavelength-sweep.lif"


def write_czi(folder, first=0):
    look = czi.ChannelDisplaySettingsDataClass(
        True, czi.TintingMode.Color, czi.Rgb8Color(255, 128, 0), 0.2, 0.4
    )
    with czi.create_czi(str(folder / "a.czi")) as file:
        for scene, c, z in np.ndindex(2, 2, 3):
            for left in (0, 7):
                tile = STACK[c, z, :, left : left + 7, None] + scene
                place = (100 * scene + left, -20 * scene)
                file.write(tile, place, {"C": c, "Z": z + first}, scene=scene)
        file.write_metadata(
            channel_names={0: "DAPI", 1: "GFP"},
            display_settings={0: look},
            scale_x=2.5e-7,
            scale_y=5e-7,
            scale_z=2e-6,
        )
    return folder / "a.czi"


def write_mrc(folder, data=VOLUME, name="a.mrc", size=(1.5, 2, 4), **header):
    packing = "gzip" if name.endswith(".gz") else None
    with mrcfile.new(folder / name, data, compression=packing, overwrite=True) as file:
        for key, value in header.items():
            file.header[key] = value
        file.voxel_size = size
    return folder / name


def write_lif(folder, images):
    """Each image is its name, bytes, channels' attributes, dimensions and further XML."""

    def text(words):
        return struct.pack("<BI", 42, len(words)) + words.encode("utf-16-le")

    elements = ""
    blocks = b""
    for number, (name, raw, channels, dimensions, more) in enumerate(images):
        described = "".join(f"<ChannelDescription {each}/>" for each in channels)
        sized = "".join(
            f'<DimensionDescription DimID="{n}" NumberOfElements="{count}" Origin="0" '
            f'Length="{step * (count - 1)}" Unit="{"m" * bool(step)}" BytesInc="{stride}"/>'
            for n, count, step, stride in dimensions
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{described}'
            f"</Channels><Dimensions>{sized}</Dimensions></ImageDescription>{more}</Image></Data>"
            f'<Memory Size="{len(raw)}" MemoryBlockID="B{number}"/></Element>'
        )
        blocks += struct.pack("<IIBQ", 112, 0, 42, len(raw)) + text(f"B{number}") + raw
    head = text(
        f'<LMSDataContainerHeader Version="2"><Element Name="project"><Children>{elements}'
        "</Children></Element></LMSDataContainerHeader>"
    )
    (folder / "a.lif").write_bytes(struct.pack("<II", 112, len(head)) + head + blocks)
    return folder / "a.lif"


SAMPLES = {
    "czi": write_czi,
    "mrc": write_mrc,
    "nd2": lambda folder: data_path(ND2),
    "lif": lambda folder: data_path(LIF),
}


@pytest.mark.parametrize("first", [0, 5])
def test_czi_scenes_lie_apart_with_their_tiles_joined(tmp_path, first):
    path = write_czi(tmp_path, first)
    assert io.list_images(path) == ["scene 0", "scene 1"]
    with pytest.warns(tp.RegistrationWarning, match="holds 2 images"):
        assert_array_equal(io.read_image(path).data, STACK)
    image = io.read_image(path, series="scene 1")
    assert_array_equal(image.data, STACK + 1)
    origin = (2 * first, -10, 25)
    assert image.grid == tp.Grid((3, 10, 14), scale=(2, 0.5, 0.25), translate=origin, unit="um")
    assert (image.axes, image.channel_names) == ("czyx", ("DAPI", "GFP"))
    assert image.details.channel_colours == ("#ff8000", None)
    assert_allclose(image.details.display_ranges[0], (13107, 26214))


def test_czi_in_colour_and_without_a_pixel_size(tmp_path):
    rgb = np.moveaxis(VOLUME, 0, -1).astype(np.uint8)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(rgb[..., ::-1])
    image = io.read_image(tmp_path / "a.czi")
    assert (image.axes, image.grid) == ("yxs", tp.Grid((10, 14)))
    assert_array_equal(image.data, rgb)


def test_czi_with_a_pyramid(tmp_path):
    path, coarse = tmp_path / "a.czi", np.tile(VOLUME[0], (3, 43))
    fine = coarse.repeat(2, 0).repeat(2, 1)
    with czi.create_czi(str(path)) as file:
        file.write(fine[..., None])
        file.write(coarse[..., None] + 1)
    raw = path.read_bytes()
    for letter, size in zip((b"Y", b"X"), coarse.shape, strict=True):  # It covers twice its size.
        old, new = (struct.pack("<4siifi", letter, 0, n, 0, size) for n in (size, 2 * size))
        raw = raw.replace(old, new)
    path.write_bytes(raw)
    image = io.read_image(path)
    assert_array_equal(image.data[0], fine)
    assert_array_equal(image.data[1][5:20, 100:333], coarse[5:20, 100:333] + 1)
    assert level_grid(image, 1) == tp.Grid(coarse.shape, scale=2, translate=0.5)


def test_nd2():
    image = io.read_image(data_path(ND2))
    with nd2.ND2File(data_path(ND2)) as file:
        assert_array_equal(image.data, file.asarray().swapaxes(1, 2))
        assert_allclose(image.grid.pixel_size, file.voxel_size()[::-1])
        times = [event["Time [s]"] for event in file.events()]
    assert (image.axes, image.grid.unit, image.channel_names[0]) == ("tczyx", "um", "5-FAM/pH 9.0")
    assert image.details.channel_colours[0] == "#78e90f"
    assert image.details.time_step == pytest.approx((times[20] - times[0]) / 2)


def test_nd2_positions_are_series(monkeypatch):
    frames = nd2.imread(data_path(ND2))
    # The sample has no positions, so its outer loop stands in for them.
    monkeypatch.setattr(nd2.ND2File, "sizes", {"P": 3, "Z": 10, "C": 2, "Y": 31, "X": 38})
    assert io.list_images(data_path(ND2)) == ["position 0", "position 1", "position 2"]
    assert_array_equal(io.read_image(data_path(ND2), series=2).data, frames[2].swapaxes(0, 1))


def test_lif_wavelengths_are_channels():
    with liffile.LifFile(data_path(LIF)) as file:
        assert io.list_images(data_path(LIF)) == [each.name for each in file.images]
        for theirs in file.images:
            image = io.read_image(data_path(LIF), series=theirs.name)
            assert_array_equal(image.data, theirs.asarray())
            places = np.array([theirs.coords[a][[0, -1]] for a in "ZYX" if a in theirs.dims]).T
            corners = [np.zeros(image.grid.ndim), np.subtract(image.grid.shape, 1)]
            assert_allclose(image.grid.to_world(corners), places * 1e6, atol=1e-6)
    assert (image.axes, image.details.time_step) == ("tczyx", 80.91)
    assert image.channel_names[:2] == ("emission 550 nm", "emission 555 nm")


def test_lif_tiles_namesakes_and_colour(tmp_path):
    grey = ['Resolution="12" LUTName="Red" BytesInc="0"', 'Resolution="12" BytesInc="280"']
    tiles = '<Attachment Name="TileScanInfo"><Tile/><Tile/><Tile PosX="0.002"/></Attachment>'
    mosaic = [(1, 14, 5e-7, 2), (2, 10, 5e-7, 28), (10, 3, 0, 560)]
    rgb = np.moveaxis(VOLUME, 0, -1).astype(np.uint8)
    padded = np.pad(rgb[..., ::-1].reshape(10, 42), [(0, 0), (0, 2)])
    colours = [f'Resolution="8" ChannelTag="{3 - n}" BytesInc="{n}"' for n in range(3)]
    photo = ("photo", padded.tobytes(), colours, [(1, 14, 0, 3), (2, 10, 0, 44)], "")
    scan = ("scan", STACK.swapaxes(0, 1).tobytes(), grey, mosaic, tiles)
    path = write_lif(tmp_path, [scan, photo, photo])
    assert io.list_images(path)[2:] == ["scan, tile 2", "photo #3", "photo #4"]
    tile, photo = (io.read_image(path, series=n) for n in (2, 3))
    assert_array_equal(tile.data, STACK[:, 2])
    assert_allclose(tile.grid.to_world([2, 2]), (1, 2001))
    assert tile.details.channel_colours == ("#ff0000", None)
    assert_array_equal(photo.data, rgb)
    assert (photo.axes, photo.grid.unit) == ("yxs", None)


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
@pytest.mark.parametrize("dtype", ["<u2", ">i2", "<f4"])
def test_mrc_volume(tmp_path, name, dtype):
    image = io.read_image(write_mrc(tmp_path, VOLUME.astype(dtype), name, origin=(10, 20, 30)))
    assert_array_equal(image.data, VOLUME)
    assert image.data.dtype.isnative
    assert image.grid == tp.Grid((3, 10, 14), scale=(4, 2, 1.5), translate=(30, 20, 10), unit="Å")


def test_mrc_axis_order_and_start(tmp_path):
    order = {"mapc": 3, "mapr": 1, "maps": 2, "nxstart": 5, "nystart": -2, "nzstart": 1}
    image = io.read_image(write_mrc(tmp_path, **order))
    assert_array_equal(image.data, np.einsum("yxz->zyx", VOLUME))
    assert_allclose(image.grid.to_world([0, 0, 0]), (5 * 4, 1 * 2, -2 * 1.5))


def test_mrc_cell_at_a_slant(tmp_path):
    grid = io.read_image(write_mrc(tmp_path, cellb=(90, 90, 120))).grid
    assert_allclose(grid.to_world([1, 1, 0]), (4, np.sqrt(3), -1), atol=1e-9)


def test_mrc_stacks_have_no_depth(tmp_path):
    stack = io.read_image(write_mrc(tmp_path, ispg=0, mz=1))
    assert (stack.axes, stack.grid) == ("tyx", tp.Grid((10, 14), scale=(2, 1.5), unit="Å"))
    volumes = io.read_image(write_mrc(tmp_path, STACK))
    assert volumes.axes == "tzyx"
    assert_array_equal(volumes.data, STACK)
    assert io.read_image(write_mrc(tmp_path, VOLUME[0])).axes == "yx"
    with pytest.warns(tp.RegistrationWarning, match="read as a volume"):
        assert io.read_image(write_mrc(tmp_path, ispg=0)).axes == "zyx"


def test_mrc_without_a_voxel_size(tmp_path):
    assert io.read_image(write_mrc(tmp_path, size=0)).grid == tp.Grid(VOLUME.shape)
    with pytest.warns(tp.RegistrationWarning, match="exactly 1 Å"):
        assert io.read_image(write_mrc(tmp_path, size=1)).grid == tp.Grid(VOLUME.shape)


def test_mrc_from_old_imod_has_unsigned_bytes_and_no_stamps(tmp_path):
    path = write_mrc(tmp_path, VOLUME.astype(np.int8))
    raw = bytearray(path.read_bytes())
    raw[152:160], raw[208:216] = struct.pack("<ii", 1146047817, 0), bytes(8)
    path.write_bytes(raw)
    assert_array_equal(io.read_image(path).data, VOLUME.astype(np.uint8))
    with pytest.raises(tp.RegistrationError, match="Fourier transform"):
        io.read_image(write_mrc(tmp_path, VOLUME.astype(np.complex64)))


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
def test_a_cut_file_is_refused(tmp_path, kind, share):
    raw = SAMPLES[kind](tmp_path).read_bytes()
    (tmp_path / f"cut.{kind}").write_bytes(raw[: int(share * len(raw))])
    with pytest.raises(tp.RegistrationError, match=r"it is cut short"):
        io.read_image(tmp_path / f"cut.{kind}", series=0)


@pytest.mark.parametrize("kind", SAMPLES)
def test_lazy_arrays_are_shared_sent_and_closed(tmp_path, monkeypatch, kind):
    path = SAMPLES[kind](tmp_path)
    whole = io.read_image(path, series=0).data
    monkeypatch.setattr(planes, "LAZY_FROM_BYTES", 0)
    lazy = io.read_image(path, series=0).data
    assert not isinstance(lazy, np.ndarray)
    assert_array_equal(pickle.loads(pickle.dumps(lazy)), whole)
    assert_array_equal(lazy[..., [5, 0, 2]], whole[..., [5, 0, 2]])
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(unwrapped(lazy).__getitem__, [np.s_[..., y, :] for y in range(10)]))
    assert_array_equal(np.stack(rows, axis=-2), whole[..., :10, :])
    del lazy
    gc.collect()
    assert str(path.resolve()) not in [each.path for each in psutil.Process().open_files()]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.data())
def test_planes_are_indexed_as_numpy_does_it(data):
    sizes = dict(zip("cyxs", STACK.shape, strict=True))
    lazy = planes.Planes(None, sizes, STACK.dtype, lambda at, *box: STACK[at["c"]][box])
    key = data.draw(basic_indices(STACK.shape))
    assert_array_equal(lazy[key], STACK[key], strict=True)
