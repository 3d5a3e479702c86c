import shutil

import ngff_zarr
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support.zarr_stores import add_image, axes_of, between, scale, store, translation
from tiepoint import io
from tiepoint.geometry.image import Details, level_grid
from tiepoint.io.images.ome_zarr.matrices import chained

DATA = np.arange(1, 25, dtype=np.uint8).reshape(4, 6)
TURN = {"type": "affine", "affine": [[0.8, -0.6, 5], [0.6, 0.8, 7]]}
TURNED = np.array([*TURN["affine"], [0, 0, 1]])
PIXELS = np.diag([2, 0.5, 1])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.zarr"


def first_value(path, **options):
    return int(np.asarray(io.read_image(path, **options).data).flat[0])


def add_modern(group, steps=(), systems=(), data=DATA, size=(2, 0.5)):
    """Version 0.6, with its pixel size in the system "own"."""
    group.create_array("0", data=data)
    step = scale(*size) | {"input": {"path": "0"}, "output": {"name": "own"}}
    pyramid = {
        "coordinateSystems": [system(name) for name in (*systems, "own")],
        "datasets": [{"path": "0", "coordinateTransformations": [step]}],
        "coordinateTransformations": list(steps),
    }
    group.attrs["ome"] = {"version": "0.6", "multiscales": [pyramid]}
    return group


def system(name):
    return {"name": name, "axes": axes_of("yx", "micrometer")}


def way(step, start, end):
    ends = (dict(zip(("name", "path"), e.split("@"), strict=False)) for e in (start, end))
    return step | dict(zip(("input", "output"), ends, strict=True))


def test_series_keep_their_numbers_and_side_photos_are_no_rivals(path):
    root = store(path, **{"bioformats2raw.layout": 3})
    for number in range(12):
        add_image(root.create_group(str(number)), DATA + number)
    with pytest.warns(tp.RegistrationWarning, match="holds 12 images"):
        assert first_value(path) == 1
    shutil.rmtree(path / "1")
    assert [first_value(path, series=n) for n in (2, 10)] == [3, 11]
    with pytest.raises(tp.RegistrationError, match="'series 1', which is missing"):
        io.read_image(path, series=1)
    root.create_group("OME").attrs["series"] = ["0", "5"]
    (path / "OME/METADATA.ome.xml").write_text(
        '<OME xmlns="x"><Image Name="slide"/><Image Name="macro image"/></OME>'
    )
    assert io.list_images(path) == ["slide", "macro image"]
    assert (first_value(path), first_value(path, series="macro image")) == (1, 6)


def test_plates_and_wells(path):
    plate = {"wells": [{"path": "B/2"}, {"path": "A/1"}]}
    root = store(path, plate=plate, **{"bioformats2raw.layout": 3})
    for number, name in enumerate(["B/2/0", "B/2/1", "A/1/0"]):
        add_image(root.create_group(name), DATA + number)
    root["B/2"].attrs["well"] = {"images": [{"path": "0"}, {"path": "1"}]}
    assert io.list_images(path) == ["B/2/0", "B/2/1", "A/1/0"]
    assert (first_value(path, series="A/1/0"), first_value(path / "B/2", series=1)) == (3, 2)


def test_several_multiscales(path):
    root = add_image(store(path), DATA, pyramid={"name": "raw"})
    root.create_array("1", data=DATA + 1)
    (raw,) = root.attrs["multiscales"]
    root.attrs["multiscales"] = [raw, raw | {"name": "gaussian"}]
    assert first_value(path) == 1
    root.attrs["multiscales"] = [raw, raw | {"name": "clean", "datasets": [{"path": "1"}]}]
    with pytest.warns(tp.RegistrationWarning, match="holds 2 images"):
        io.read_image(path)
    assert first_value(path, series="a: clean") == 2


def test_labels_are_listed_and_lie_on_their_image(path):
    root = add_image(store(path), DATA, axes_of("yx", "micrometer"), [scale(2, 0.5)])
    labels = root.create_group("labels", attributes={"labels": ["cells", "coarse"]})
    add_image(labels.create_group("cells"), DATA + 1)
    add_image(
        labels.create_group("coarse"), DATA[::2], axes_of("yx", "micrometer"), [scale(4, 0.5)]
    )
    assert io.list_images(path) == ["a", "labels/cells", "labels/coarse"]
    image, cells, coarse = (io.read_image(path, series=n) for n in (None, "labels/cells", 2))
    assert [each.details.is_labels for each in (image, cells, coarse)] == [False, True, True]
    assert cells.grid == image.grid
    assert_allclose(coarse.grid.pixel_size, (4, 0.5))
    assert io.read_image(path / "labels/cells").details.is_labels


@pytest.mark.filterwarnings("ignore")
def test_version_06_from_another_library(path):
    about = {"scale": {"y": 2, "x": 0.5}, "translation": {"y": 3, "x": 4}}
    data = np.tile(DATA, (16, 16))
    image = ngff_zarr.to_ngff_image(
        data, "yx", axes_units=dict.fromkeys("yx", "nanometer"), **about
    )
    pyramid = ngff_zarr.to_multiscales(image, [2], method=ngff_zarr.Methods.ITKWASM_BIN_SHRINK)
    ngff_zarr.to_ngff_zarr(str(path), pyramid, version="0.6")
    back = io.read_image(path)
    assert back.grid == tp.Grid(data.shape, scale=(2, 0.5), translate=(3, 4), unit="nm")
    assert_allclose(level_grid(back, 1).to_world([0, 0]), (4, 4.25))
    assert_array_equal(back.data[0], data)


@pytest.mark.parametrize(
    ("step", "matrix"),
    [
        (TURN, TURNED),
        ({"type": "affine", "path": "numbers"}, TURNED),
        ({"type": "bijection", "forward": TURN, "inverse": {"type": "displacements"}}, TURNED),
        ({"type": "rotation", "rotation": [[0, -1], [1, 0]]}, [[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
        ({"type": "mapAxis", "mapAxis": [1, 0]}, [[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
        (
            {
                "type": "sequence",
                "transformations": [
                    {"type": "projectAxis", "createdOutputs": [0]},
                    translation(9, 1, 2),
                    {"type": "projectAxis", "droppedInputs": [0]},
                ],
            },
            [[1, 0, 1], [0, 1, 2], [0, 0, 1]],
        ),
        (
            {
                "type": "byDimension",
                "transformations": [
                    {"transformation": scale(3), "inputAxes": [1], "outputAxes": [0]},
                    {"transformation": translation(4), "inputAxes": [0], "outputAxes": [1]},
                ],
            },
            [[0, 3, 0], [1, 0, 4], [0, 0, 1]],
        ),
    ],
)
def test_transformations_of_version_06(path, step, matrix):
    root = add_modern(store(path, 3), [way(step, "own", "stage")], ["stage"])
    root.create_array("numbers", data=TURNED[:2])
    assert_allclose(io.read_image(path).grid.matrix, matrix @ PIXELS)
    assert_allclose(io.read_image(path, series="a in own").grid.matrix, PIXELS)


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.lists(st.tuples(st.permutations(range(3)), st.integers(1, 5), st.integers(-9, 9))))
def test_a_sequence_acts_in_the_order_of_its_steps(moves):
    point, steps = np.array([1.0, 2, 3]), []
    for order, factor, shift in moves:
        steps += [
            {"type": "mapAxis", "mapAxis": order},
            scale(factor, 1, 1),
            translation(0, shift, 0),
        ]
        point = point[order] * (factor, 1, 1) + (0, shift, 0)
    assert_allclose(chained(steps, 3, None) @ [1, 2, 3, 1], [*point, 1])


def test_a_way_backwards_is_inverted_and_a_field_is_named(path):
    field = way({"type": "displacements", "path": "field"}, "own", "atlas")
    add_modern(store(path, 3), [way(TURN, "stage", "own")], ["stage"])
    assert_allclose(io.read_image(path).grid.matrix, np.linalg.inv(TURNED) @ PIXELS)
    add_modern(store(path.with_stem("b"), 3), [field], ["atlas"])
    with pytest.warns(tp.RegistrationWarning, match="'atlas'.*'displacements'"):
        assert_allclose(io.read_image(path.with_stem("b")).grid.matrix, PIXELS)


def test_labels_follow_their_image_in_version_06(path):
    steps = [way(TURN, "own", "stage"), way(scale(2, 2), "own@labels/linked", "own")]
    labels = add_modern(store(path, 3), steps, ["stage"]).create_group("labels")
    for name in ("linked", "plain"):
        add_modern(labels.create_group(name))
    linked, plain = (io.read_image(path, series=f"labels/{n}").grid for n in ("linked", "plain"))
    assert_allclose(plain.matrix, TURNED @ PIXELS)
    assert_allclose(linked.matrix, TURNED @ np.diag([2, 2, 1]) @ PIXELS)


def test_a_scene_places_its_images(path):
    steps = [way(TURN, "own@left", "world"), way(scale(3, 3), "own@right", "own@left")]
    scene = {"coordinateSystems": [system("world")], "coordinateTransformations": steps}
    root = store(path, 3, ome={"version": "0.6", "scene": scene})
    for name in ("left", "right"):
        add_modern(root.create_group(name))
    left, right = (io.read_image(path, series=name).grid.matrix for name in ("left", "right"))
    assert_allclose(left, TURNED @ PIXELS)
    assert_allclose(right, TURNED @ np.diag([3, 3, 1]) @ PIXELS)


def test_spatialdata_counts_from_the_corner_and_names_its_axes(path):
    root = store(path, spatialdata_attrs={"version": "0.1"})
    turn = {"type": "affine", "affine": [[1, 0, 0, 0], [0, -0.6, 0.8, 5], [0, 0.8, 0.6, 7]]}
    steps = [between(scale(1, 4, 4), "cyx", "cyx", "other"), between(turn, "cyx", "cxy")]
    add_image(
        root.create_group("images/he"),
        DATA[None],
        axes_of("cyx"),
        pyramid={"coordinateTransformations": steps},
        omero={"channels": [{"label": 0}]},
    )
    swap = between({"type": "mapAxis", "mapAxis": {"x": "y", "y": "x"}}, "yx", "xy")
    add_image(
        root.create_group("labels/cells"), DATA, pyramid={"coordinateTransformations": [swap]}
    )
    assert io.list_images(path) == ["images/he", "labels/cells", "images/he in other"]
    image, cells, other = (io.read_image(path, series=n) for n in (None, 1, 2))
    y, x = 1.5, 2.5
    assert_allclose(image.grid.to_world([1, 2]), (0.8 * y + 0.6 * x + 7, -0.6 * y + 0.8 * x + 5))
    assert_allclose(cells.grid.to_world([1, 2]), (x, y))
    assert_allclose(other.grid.to_world([1, 2]), (4 * y, 4 * x))
    assert (image.grid.unit, image.channel_names, cells.details.is_labels) == (None, ("0",), True)


@pytest.mark.parametrize(
    ("unit", "seconds"), [("microsecond", 3e-6), ("day", 259200), ("frame", None), (None, None)]
)
def test_time_units(path, unit, seconds):
    axes = [{"name": "t", "type": "time", "unit": unit}, *axes_of("yx")]
    add_image(store(path), np.stack([DATA, DATA]), axes, [scale(3, 1, 1)])
    assert io.read_image(path).details.time_step == pytest.approx(seconds)


def test_a_depth_of_1_with_no_unit_is_not_believed(path):
    axes = axes_of("z") + axes_of("yx", "micrometer")
    add_image(store(path), np.stack([DATA, DATA]), axes, [scale(1, 0.5, 0.5)])
    with pytest.warns(tp.RegistrationWarning, match="no pixel size along z"):
        io.read_image(path)


@pytest.mark.parametrize("names", [["DAPI", "GFP", "bright"], None])
def test_the_look_of_channels_is_written_validly(path, names):
    colours, ranges = ("#0000ff", None, "#ffffff"), ((3, 20), (0, 255), None)
    details = Details(channel_colours=colours, display_ranges=ranges, background=-5, is_labels=True)
    grid = tp.Grid(DATA.shape)
    io.write_image(path, tp.Image(np.stack([DATA] * 3), grid, channel_names=names, details=details))
    theirs = ngff_zarr.from_ngff_zarr(path, validate=True).metadata.omero.channels[0]
    assert (theirs.color, theirs.window.start, theirs.window.end) == ("0000FF", 3, 20)
    back = io.read_image(path)
    assert (back.details.channel_colours, back.details.display_ranges) == (colours, ranges)
    assert (back.details.background, back.details.is_labels) == (-5, True)
    assert back.channel_names == (names and tuple(names))


def test_missing_parts_are_named_and_blank_chunks_are_not(path):
    data = np.ones((1100, 1300), np.uint8)
    data[:512, :512] = 0
    io.write_image(path, tp.Image(data))
    assert not (path / "0/0/0").exists()
    assert_array_equal(io.read_image(path).data[0], data)
    (path / "0/1/1").rename(path / "aside")
    with pytest.warns(tp.RegistrationWarning, match="chunk 0/1/1 is missing"):
        io.read_image(path)
    (path / "aside").rename(path / "0/1/1")
    (path / "0/2/2").write_bytes((path / "0/2/2").read_bytes()[:20])
    with pytest.raises(tp.RegistrationError, match="chunk 0/2/2 is cut short"):
        io.read_image(path)
    with pytest.raises(tp.RegistrationError, match="bare Zarr array"):
        io.read_image(path / "1")
    shutil.rmtree(path / "1")
    with pytest.raises(tp.RegistrationError, match="array '1', which is missing"):
        io.read_image(path)


def test_a_lost_chunk_of_our_own_store_is_noticed_without_a_pyramid(path):
    io.write_image(path, tp.Image(np.stack([DATA, 0 * DATA, DATA]), axes="cyx"))
    io.read_image(path)
    (path / "0/2/0/0").unlink()
    with pytest.warns(tp.RegistrationWarning, match="missing 1 of the 2 chunks"):
        io.read_image(path)
