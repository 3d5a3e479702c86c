"""Nothing goes quietly wrong when images, pixel sizes or the dock itself change midway."""

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose
from qtpy.QtCore import QEvent, qInstallMessageHandler
from qtpy.QtWidgets import QApplication

from support import naive
from support.mouse import press, type_into
from tiepoint import io, layers

DATA = naive.texture((60, 70))
SPOTS = np.array([[5.0, 5], [8, 50], [48, 12], [40, 44]])


def pick(dock):
    """The moving image is the fixed one without its first 5 rows and 7 columns."""
    press(dock.images.make_points)
    for spot in SPOTS:
        for side, pixel in (("fixed", spot + np.array([5, 7])), ("moving", spot)):
            dock.link.place(side, dock.link.grids[side].to_world(pixel))


@pytest.fixture
def picked(window, dock):
    window.add_image(DATA, name="whole")
    window.add_image(DATA[5:, 7:], name="part")
    pick(dock)


@pytest.fixture
def warp(window, dock, settle):
    def run():
        settle()
        press(dock.result.warp)
        settle()
        return window.layers[-1]

    return run


def test_a_reopened_dock_takes_up_the_last_images_points_and_model(window, dock, settle):
    window.add_image(DATA[5:, 7:])
    window.add_image(DATA)
    press(dock.images.swap)
    press(dock.images.make_points)
    dock.link.place("fixed", (1, 1))
    pick(dock)
    dock.fit.model.value, before = "similarity", dock.link.landmarks
    settle()
    window.window.remove_dock_widget(dock.native)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    again = window.window.add_plugin_dock_widget("napari-tiepoint", "Tiepoint")[1]
    assert (again.link.landmarks, again.fit.model.value) == (before, "similarity")
    assert again.link.grids["fixed"].shape == DATA.shape


def test_a_new_image_does_not_inherit_points_unnoticed(window, dock, picked):
    window.layers.remove("part")
    window.add_image(DATA[2:], name="next")
    assert "were placed on 'part'" in dock.step.value
    press(dock.images.make_points)
    assert "Click a feature" in dock.step.value


def test_other_layers_that_missed_a_correction(window, dock, picked, warp):
    channel, cells = window.add_image(DATA[5:, 7:], name="GFP"), window.add_points(SPOTS)
    type_into(dock.images.pixel_sizes["moving"].sizes["y"], "2")
    dock.result.tick([channel, cells])
    warp()
    assert "'SPOTS' and 'GFP' is not that of 'part'" in dock.message.value
    press(dock.result.catch_up)
    assert_allclose(warp().data, SPOTS + np.array([5, 7]))
    assert_allclose(window.layers[-2].data[5:, 7:], DATA[5:, 7:], atol=1e-9)
    assert "size or place" not in dock.message.value


def test_landmarks_keep_their_pixels_on_another_channel(window, dock, picked, warp):
    channel = window.add_image(DATA[5:, 7:], name="GFP")
    type_into(dock.images.pixel_sizes["moving"].sizes["y"], "2")
    dock.images.images["moving"].value = channel
    assert_allclose(warp().data[5:, 7:], DATA[5:, 7:], atol=1e-9)


def test_an_edit_during_the_warp_is_pointed_out(dock, picked, settle):
    press(dock.result.warp)
    dock.link.move(0, "moving", (9, 9))
    settle()
    assert "The fit changed meanwhile" in dock.message.value


def test_an_absurd_pixel_size_is_refused(window, dock, picked):
    type_into(dock.images.pixel_sizes["moving"].sizes["y"], "1e-9")
    assert "is not a pixel size" in dock.message.value
    assert_allclose(window.layers["part"].scale, 1)


def test_going_back_to_the_first_image(window, dock, picked, warp):
    other = window.add_image(DATA[5:, 7:], translate=(30, 0))
    dock.images.images["moving"].value = other
    assert "were placed on 'part'" in dock.step.value
    dock.images.images["moving"].value = window.layers["part"]
    assert_allclose(warp().data[5:, 7:], DATA[5:, 7:], atol=1e-9)


def test_only_layers_that_shared_the_images_place_are_left_behind(window, dock, picked):
    crop = window.add_labels(np.ones((20, 20), int))
    window.layers["part"].translate = (9, 0)
    later = window.add_points(SPOTS)
    dock.result.tick([crop, later])
    press(dock.result.catch_up)
    assert (crop.translate.tolist(), later.translate.tolist()) == ([9, 0], [0, 0])


def test_an_image_that_changes_its_shape(window, dock, picked):
    window.layers["part"].data = DATA[::2, ::2]
    assert "when it had another shape" in dock.step.value


def test_a_zarr_channel_can_be_left_behind_too(window, dock, picked):
    channel = window.add_image(zarr.array(DATA[5:, 7:]))
    window.layers["part"].scale = (2, 1)
    dock.result.tick([channel])
    press(dock.result.catch_up)
    assert channel.scale.tolist() == [2, 1]


def test_another_channel_does_not_hide_the_preview(window, dock, settle):
    for name, data in (("whole", DATA), ("part", DATA[5:, 7:]), ("GFP", DATA[5:, 7:])):
        window.add_image(data, name=name)
    pick(dock)
    settle()
    on_top = [layer.name for layer in window.layers][2:]
    assert on_top == ["GFP", "Tiepoint preview", "fixed points", "moving points"]


def test_the_preview_appears_without_complaints_from_qt(window, dock, picked, settle):
    dock.fit.preview.value = "off"
    settle()
    complaints = []
    earlier = qInstallMessageHandler(lambda _kind, _context, text: complaints.append(text))
    try:
        window.window._qt_window.setUpdatesEnabled(False)  # As when a frame is still due.
        window.scene.camera.zoom *= 1.5
        dock.fit.preview.value = "overlay"
        settle()
    finally:
        qInstallMessageHandler(earlier)
    assert "Tiepoint preview" in window.layers
    assert complaints == []


@pytest.mark.parametrize("way", ["menu", "drop", "script"])
@pytest.mark.parametrize("prefix", ["", "other "])
def test_a_project_keeps_its_pixels_whatever_images_are_open(window, dock, tmp_path, way, prefix):
    for name in ("", "other "):
        tifffile.imwrite(tmp_path / f"{name}f.tif", DATA)
        tifffile.imwrite(tmp_path / f"{name}m.tif", DATA[5:, 7:])
    for name in "fm":
        layers.open_image(window, tmp_path / f"{name}.tif").scale = (0.5, 0.25)
    pick(dock)
    path, saved = tmp_path / "a.tiepoint.json", dock.link.landmarks
    layers.save_project(path, dock.link)
    window.layers.clear()
    for name in "fm":
        layers.open_image(window, tmp_path / f"{prefix}{name}.tif")
    if way == "script":
        assert layers.open_project(window, path).landmarks == saved
        return
    if way == "menu":
        dock.images.open_project(io.read_project(path))
    else:
        window.open(path, plugin="napari-tiepoint")
    assert dock.link.landmarks == saved
    assert "were placed on" not in dock.step.value


def test_a_samples_points_are_not_put_on_the_users_images(window, dock):
    window.add_image(DATA)
    window.add_image(DATA[5:, 7:])
    window.open_sample("napari-tiepoint", "stained_section")
    assert dock.link is None
    assert "press Start picking" in dock.step.value


def test_inherited_points_stay_in_doubt_until_their_own_side_is_edited(window, dock, picked, warp):
    window.layers.remove("part")
    window.add_image(DATA[2:], name="next")
    dock.link.place("fixed", (30, 30))
    dock.link.move(0, "moving", (9, 9))
    assert "were placed on" not in dock.step.value
    dock.link.undo()
    warp()
    assert "were placed on 'part'" in dock.message.value


def test_our_points_take_a_unit_that_is_chosen_later(window, dock, picked, settle, recwarn):
    for side, size, unit in (("fixed", 10, "um"), ("moving", 0.01, "mm")):
        dock.images.correct(side, [size, size], unit)
    settle()
    assert {str(unit) for unit in window.layers.units} == {"micrometer"}
    points = dock.link.moving_points
    assert_allclose([points.data_to_world(point) for point in points.data], SPOTS * 10)
    assert_allclose(dock.link.landmarks.moving, SPOTS * 10)


def test_names_follow_a_swap_and_a_renaming(window, dock, picked):
    press(dock.images.swap)
    assert dock.link.fixed_points.name == "fixed points"
    assert_allclose(dock.link.fixed_points.data, SPOTS)
    window.layers["part"].name = "cut"
    assert dock.panes.panes["fixed"].title.value == "fixed: cut"


def test_the_preview_returns_for_the_next_registration(dock, picked, warp):
    dock.fit.preview.value = "checkerboard"
    warp()
    assert dock.fit.preview.value == "off"
    press(dock.images.make_points)
    assert dock.fit.preview.value == "checkerboard"


def test_a_view_opens_on_the_channel_that_napari_shows_and_keeps_it(window, dock):
    for data in (DATA, DATA[5:, 7:]):
        window.add_image(np.stack([data] * 5), axis_labels=("c", "y", "x"))
    window.dims.set_point(0, 4)
    pick(dock)
    type_into(dock.images.pixel_sizes["moving"].sizes["y"], "2")
    assert [pane.view.viewer.dims.point[0] for pane in dock.panes.panes.values()] == [4, 4]


def test_a_layer_is_still_left_behind_in_a_new_dock(window, dock, picked):
    cells = window.add_points(SPOTS)
    type_into(dock.images.pixel_sizes["moving"].sizes["y"], "2")
    window.window.remove_dock_widget(dock.native)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    again = window.window.add_plugin_dock_widget("napari-tiepoint", "Tiepoint")[1]
    again.result.tick([cells])
    press(again.result.catch_up)
    assert cells.scale.tolist() == [2, 1]
