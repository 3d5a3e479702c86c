import numpy as np
import pytest
from numpy.testing import assert_allclose

import tiepoint as tp
from support import naive
from support.scenes import add_pair
from tiepoint import layers
from tiepoint.layers.display.preview import Preview

LIMITS = {"contrast_limits": (0, 1)}


def draw(preview, mode="overlay"):
    request = preview.request(mode)
    preview.show(request, request.render(None) if request else [])
    return preview.slot.layer


def linked(viewer, model, count=8):
    pairs = naive.bent_pairs(np.random.default_rng(0), 2, count, size=100)
    fixed, moving = naive.texture((100, 50), 1), naive.texture((200, 100), 2)
    placements = {"scale": (1, 2), **LIMITS}, {"scale": (0.5, 1), **LIMITS}
    scene = add_pair(viewer, fixed, moving, pairs.fixed, pairs.moving, *placements)
    return scene, layers.link(viewer, **scene, model=model)


@pytest.mark.parametrize("model", [*naive.MATRIX_MODELS, "spline"])
def test_the_preview_is_the_final_warp(viewer, model):
    scene, link = linked(viewer, model)
    shown = draw(Preview(viewer, link))
    final = layers.warp_layer(scene["moving"], link.transform, onto=scene["fixed"])
    assert_allclose(shown.data[..., 1], 255 * final.data, atol=1)
    assert_allclose(shown.data[..., 0], 255 * scene["fixed"].data, atol=1)
    assert_allclose(shown.extent.world, final.extent.world)


def test_only_what_is_on_screen_is_resampled(viewer):
    spots = [[0, 0], [0, 4000], [4000, 0]]
    data = np.add.outer(np.arange(4096.0), np.zeros(4096)) / 4096
    link = layers.link(viewer, **add_pair(viewer, data, data, spots, spots, LIMITS, LIMITS))
    preview = Preview(viewer, link)
    for zoom in (0.1, 8):
        viewer.scene.camera.zoom, viewer.scene.camera.center = zoom, (3000, 1000)
        shown = draw(preview)
        assert max(shown.data.shape) < 500
        row = round(shown.world_to_data((3000, 1000))[0])
        assert shown.data[row, 0, 1] == pytest.approx(255 * 3000 / 4096, abs=1.5)


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
@pytest.mark.parametrize("tilt", [0, 20])
def test_a_volume_turned_out_of_plane_shows_true_slices(viewer, tilt):
    shape, placement = (20, 64, 64), {"scale": (2, 0.5, 0.5), **LIMITS}
    truth = tp.Transform.from_parts(rotation=(15, 0, 0), translation=(2, 1, 0))
    spots = np.random.default_rng(0).uniform(5, 25, (5, 3))
    moving = naive.texture(shape)
    scene = add_pair(
        viewer,
        moving,
        moving,
        truth.to_fixed(spots),
        spots,
        placement | {"rotate": (tilt, 0, 0)},
        placement,
    )
    link = layers.link(viewer, **scene, model="rigid")
    viewer.dims.set_point(0, 16)
    shown = draw(Preview(viewer, link))
    pixels = naive.pixel_positions(shown.data.shape[:3]).reshape(-1, 3)
    world = pixels * shown.scale + shown.translate
    assert_allclose(world[:, 0], 16)
    expected = naive.resample(moving, truth.to_moving(world) / (2, 0.5, 0.5), 1)
    assert expected.mean() > 0.1
    assert_allclose(shown.data[..., 1].ravel(), 255 * expected, atol=1)


def test_a_simpler_model_stands_in_and_no_pairs_leave_no_preview(viewer):
    scene, link = linked(viewer, "spline", count=2)
    preview, before = Preview(viewer, link), list(viewer.layers)
    assert link.transform is None
    assert draw(preview) in viewer.layers
    scene["fixed_points"].data = []
    assert draw(preview) is None
    assert list(viewer.layers) == before


def test_checkerboard_and_flicker_show_both_in_their_own_colours(viewer):
    spots = [[0, 0], [0, 60], [60, 0]]
    looks = ({"colormap": name, **LIMITS} for name in ("red", "blue"))
    link = layers.link(viewer, **add_pair(viewer, *np.ones((2, 64, 64)), spots, spots, *looks))
    preview = Preview(viewer, link)
    assert draw(preview, "checkerboard").data[0, [0, 8]].tolist() == [[255, 0, 0], [0, 0, 255]]
    first = draw(preview, "flicker").data[0, 0].tolist()
    preview.flip()
    assert [first, preview.slot.layer.data[0, 0].tolist()] == [[0, 0, 255], [255, 0, 0]]
