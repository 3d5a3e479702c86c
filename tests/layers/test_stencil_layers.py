"""Labels and Shapes layers as masks and pieces."""

import numpy as np
import pytest
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import naive
from support.scenes import add_pair, torn_pairs, torn_scene
from tiepoint import io, layers
from tiepoint.layers.display.guidance import warnings_about

FIXED, MOVING, LABELS = torn_scene()
PAIRS = torn_pairs()
BOXES = [[[6.5, 3.5], [31.5, 23.5]], [[14.5, 39.5], [39.5, 59.5]]]


@pytest.fixture
def scene(viewer):
    return add_pair(viewer, FIXED, MOVING, PAIRS.fixed, PAIRS.moving)


@pytest.fixture
def live(viewer, scene):
    return layers.link(viewer, **scene, model="translation")


@pytest.fixture(params=["labels", "shapes"])
def pieces(viewer, request):
    if request.param == "labels":
        return viewer.add_labels(LABELS.copy(), name="halves")
    return viewer.add_shapes(np.array(BOXES), shape_type="rectangle", name="halves")


def test_every_way_of_scripting_uses_the_pieces(viewer, scene, pieces):
    assert_array_equal(layers.register(viewer, **scene, model="rigid", pieces=pieces).data, FIXED)
    fitted = layers.fit_layers(**scene, model="rigid", pieces=pieces)
    assert_allclose(fitted.to_fixed(PAIRS.moving), PAIRS.fixed)
    live = layers.link(viewer, **scene, model="rigid", pieces=pieces)
    assert_array_equal(live.pieces.data, LABELS)
    assert_array_equal(live.warp().data, FIXED)
    assert_allclose(live.warp(scene["moving_points"]).data, PAIRS.fixed)


def test_choosing_is_one_step_of_undo(live, pieces):
    live.pieces = pieces
    assert live.report.rms < 1e-9
    live.undo()
    assert (live.pieces, live.can_undo) == (None, False)
    assert live.report.rms > 5
    live.redo()
    assert live.report.rms < 1e-9


def test_a_mask_follows_the_brush_and_naparis_undo(viewer, live):
    layer = viewer.add_labels(np.zeros(MOVING.shape, np.uint8))
    with pytest.warns(tp.RegistrationWarning, match="marks nothing"):
        live.set_mask("moving", layer, ignore=True)
    assert live.masks["moving_mask"] is None
    live.rename(0, "apex")
    layer.paint((20, 20), 3)
    assert layer.data.any()
    assert_array_equal(live.masks["moving_mask"].data, layer.data == 0)
    live.undo()
    assert_array_equal(live.masks["moving_mask"].data, layer.data == 0)
    layer.undo()
    assert live.masks["moving_mask"] is None
    layer.paint((5, 5), 1)
    expected = layer.data == 0
    viewer.layers.remove(layer)
    del layer
    assert_array_equal(live.masks["moving_mask"].data, expected)


def test_pieces_follow_new_shapes(viewer, live):
    live.pieces = layer = viewer.add_shapes(np.array(BOXES[:1]), shape_type="rectangle")
    layer.add(np.array(BOXES[1]), shape_type="rectangle")
    assert_array_equal(live.pieces.data, LABELS)


@pytest.mark.parametrize("order", [["image"], ["image", "pieces"], ["pieces", "image"]])
def test_they_stay_on_their_pixels(viewer, scene, live, pieces, order):
    live.pieces = pieces
    for name in order:
        layer = scene["moving"] if name == "image" else pieces
        layer.scale, layer.translate = (2, 3), (100, -40)
        assert live.pieces is None or live.pieces.grid.shape == LABELS.shape
    pieces.name = "read again"
    assert_array_equal(live.pieces.data, LABELS)
    assert live.pieces.grid == live.grids["moving"]


def test_a_layer_that_missed_a_correction_is_named(viewer, scene, live):
    live.pieces = viewer.add_shapes(np.array(BOXES) / 2, shape_type="rectangle", scale=(2, 2))
    layers.set_pixel_size(scene["moving"], 0.5, "um")
    assert_array_equal(live.pieces.data, LABELS)
    assert any("draws it elsewhere" in each for each in warnings_about(live, viewer))
    live.undo()
    assert not any("draws it elsewhere" in each for each in warnings_about(live, viewer))


def test_a_swap_keeps_each_on_its_image(viewer, scene, live, pieces, tmp_path):
    live.pieces = pieces
    live.set_mask("fixed", tp.Image(FIXED))
    crossed = {"fixed": scene["moving"], "fixed_points": scene["moving_points"]}
    crossed |= {"moving": scene["fixed"], "moving_points": scene["fixed_points"]}
    other = layers.link(viewer, **crossed, model="translation")
    assert_array_equal(other.masks["moving_mask"].data, FIXED > 0)
    assert other.pieces is None
    with pytest.warns(tp.RegistrationWarning, match="Swap back"):
        other.warp()
    io.write_study(tmp_path / "a.tiepoint.json", other.study)
    saved = io.read_study(tmp_path / "a.tiepoint.json")
    assert_array_equal(saved.pieces(fixed="fixed", moving="moving").data, LABELS)
    assert_array_equal(live.warp().data, FIXED)


def test_a_project_brings_them_back_as_layers(viewer, tmp_path):
    images = {}
    for side, data in (("fixed", FIXED), ("moving", MOVING)):
        grid = tp.Grid(data.shape, scale=2, unit="um")
        io.write_image(tmp_path / f"{side}.ome.tif", tp.Image(data, grid))
        images[side] = layers.open_image(viewer, tmp_path / f"{side}.ome.tif")
    io.write_image(tmp_path / "halves.png", tp.Image(LABELS))
    live = layers.link(viewer, **images, model="rigid", pieces=tmp_path / "halves.png")
    live.landmarks = tp.Landmarks(fixed=2 * PAIRS.fixed, moving=2 * PAIRS.moving, unit="um")
    live.set_mask("fixed", tp.Image(FIXED[::2, ::2]))
    layers.save_project(tmp_path / "a.tiepoint.json", live)
    (tmp_path / "halves.png").unlink()
    again = layers.open_project(other := ViewerModel(), tmp_path / "a.tiepoint.json")
    assert_array_equal(again.warp().data, FIXED)
    assert_array_equal(again.masks["fixed_mask"].data, FIXED[::2, ::2] > 0)
    assert again.masks["fixed_mask"].grid == live.masks["fixed_mask"].grid
    other.layers["halves"].fill((20, 50), 1)
    assert again.report.rms > 5


def test_an_ellipse_on_a_whole_slide(viewer):
    levels = [np.broadcast_to(np.uint8(0), (n, n)) for n in (100_000, 10_000, 1000)]
    fixed, moving = (viewer.add_image(levels, scale=(0.5, 0.5)) for _ in range(2))
    live = layers.link(viewer, fixed=fixed, moving=moving)
    corners = [[15_000, 5000], [15_000, 45_000], [35_000, 45_000], [35_000, 5000]]
    live.set_mask("fixed", viewer.add_shapes([corners], shape_type="ellipse"))
    mask = live.masks["fixed_mask"]
    assert mask.data.nbytes <= 2**24
    assert_allclose(mask.data.sum() * np.prod(mask.grid.pixel_size), np.pi * 2e8, rtol=1e-3)


@pytest.mark.parametrize("kind", ["flat shape", "shape on a side", "flat labels", "labels"])
def test_marks_in_a_volume(viewer, kind):
    shape, scale = (12, 20, 24), (3, 1, 1)
    fixed, moving = (viewer.add_image(np.zeros(shape), scale=scale) for _ in range(2))
    live = layers.link(viewer, fixed=fixed, moving=moving)
    z, y, x = np.moveaxis(naive.pixel_positions(shape), -1, 0)
    expected = (y > 3.5) & (y < 9.5) & (x > 5.5) & (x < 11.5)
    if kind == "flat shape":
        layer = viewer.add_shapes([[[3.5, 5.5], [9.5, 11.5]]], shape_type="rectangle")
    elif kind == "shape on a side":
        corners = [[4, 7, 5.5], [4, 7, 11.5], [16, 7, 11.5], [16, 7, 5.5]]
        layer = viewer.add_shapes([corners], shape_type="polygon")
        expected = (3 * z > 4) & (3 * z < 16) & (x > 5.5) & (x < 11.5)
    elif kind == "flat labels":
        layer = viewer.add_labels(expected[0, ::2, ::2], scale=(2, 2), translate=(0.5, 0.5))
    else:
        expected &= z > 5
        layer = viewer.add_labels(expected[2:], scale=scale, translate=(6, 0, 0))
    live.set_mask("moving", layer)
    assert_array_equal(live.masks["moving_mask"].data, expected)


def test_what_is_refused_changes_nothing(viewer, scene, live):
    with pytest.raises(tp.RegistrationError, match="Labels or Shapes layer"):
        live.pieces = scene["moving_points"]
    with pytest.raises(tp.RegistrationError, match="fractional"):
        live.pieces = viewer.add_image(LABELS / 3)
    with pytest.raises(tp.RegistrationError, match="no option"):
        live.configure("rigid", pieces=tp.Image(LABELS))
    assert not live.can_undo
