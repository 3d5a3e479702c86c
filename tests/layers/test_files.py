import shutil
from copy import deepcopy

import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Layer
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import naive
from support.datasets import data_path
from support.scenes import add_pair, drawn_at
from tiepoint import io, layers
from tiepoint.geometry.regridding import kept_on_pixels
from tiepoint.layers.live_link import sides_of

SPOTS = np.array([[5.0, 5], [8, 50], [48, 12], [40, 44], [25, 25], [12, 33]])


@pytest.fixture
def saved(viewer, tmp_path):
    (tmp_path / "work").mkdir()
    images = {}
    for side in ("fixed", "moving"):
        io.write_image(
            tmp_path / f"work/{side}.png", tp.Image(np.uint8(255 * naive.texture((64, 64))))
        )
        images[side] = layers.open_image(viewer, tmp_path / f"work/{side}.png")
    link = layers.link(viewer, **images, model="similarity", reflection=True)
    link.landmarks = tp.Landmarks(fixed=SPOTS + 3, moving=SPOTS, names=list("abcdef"))
    layers.set_pixel_size(images["moving"], (2, 1), "um")
    link.remove(1, "moving")
    link.switch(3, False)
    layers.save_project(tmp_path / "work/a.tiepoint.json", link)
    return link, shutil.move(tmp_path / "work", tmp_path / "moved") / "a.tiepoint.json"


def test_work_resumes_after_its_folder_has_moved(saved):
    before, path = saved
    link = layers.open_project(ViewerModel(), path)
    assert link.landmarks == before.landmarks
    assert_allclose(link.transform.matrix, before.transform.matrix)
    link.moving_points.add(SPOTS[1])
    assert link.landmarks.complete.all()


def test_dropping_a_project_restores_the_pairs(saved, plugin):
    viewer = ViewerModel()
    added = viewer.open(saved[1], plugin=plugin)
    scene = dict(zip(("fixed", "moving", "fixed_points", "moving_points"), added, strict=True))
    assert layers.link(viewer, **scene).landmarks == saved[0].landmarks
    assert scene["moving"].data.std() > 0


def test_a_missing_image_loses_no_landmark(saved):
    saved[1].with_name("moving.png").unlink()
    with pytest.warns(tp.RegistrationWarning, match=r"moving\.png.*blank stands in"):
        assert layers.open_project(ViewerModel(), saved[1]).landmarks == saved[0].landmarks


def test_layers_that_are_no_files_are_found_by_name(viewer, tmp_path):
    scene = add_pair(viewer, *np.zeros((2, 64, 64)), SPOTS, SPOTS)
    with pytest.warns(tp.RegistrationWarning, match="did not come from a file"):
        layers.save_project(tmp_path / "a.json", layers.link(viewer, **scene))
    assert len(layers.open_project(viewer, tmp_path / "a.json").landmarks) == 6
    assert len(viewer.layers) == 6


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
@pytest.mark.parametrize(
    "name", ["mri-volumes/nibabel/example4d.nii.gz", "imzml/Example_Processed.imzML"]
)
def test_napari_opens_our_formats_in_their_place(viewer, plugin, name):
    (layer,), image = viewer.open(data_path(name), plugin=plugin), io.read_image(data_path(name))
    ndim = image.grid.ndim
    assert_allclose(drawn_at(layer, [[2] * layer.ndim])[0, -ndim:], image.grid.to_world([2] * ndim))


def test_a_result_keeps_its_calibration_and_names_on_disk(viewer, tmp_path):
    grid = tp.Grid((5, 20, 30), scale=(3, 1, 0.5), translate=4, unit="um")
    image = tp.Image(
        np.ones((5, 2, 20, 30), np.uint16), grid, axes="zcyx", channel_names=["a", "b"]
    )
    io.write_image(tmp_path / "in.ome.tif", image)
    onto = viewer.add_image(np.zeros((4, 9, 9)), scale=(2, 1, 1), units=("um",) * 3)
    result = layers.warp_layer(
        layers.open_image(viewer, tmp_path / "in.ome.tif"),
        tp.Transform.from_matrix(np.eye(4)),
        onto=onto,
    )
    layers.save_layer(tmp_path / "out.ome.zarr", result)
    back = io.read_image(tmp_path / "out.ome.zarr")
    assert (back.axes, back.channel_names) == ("czyx", ("a", "b"))
    assert back.grid == tp.Grid((4, 9, 9), scale=(2, 1, 1), unit="um")
    assert_array_equal(back.data, result.data)


def test_a_saved_transform_gives_the_result_layers_pixels(viewer, tmp_path):
    data = naive.texture((150, 100))
    scene = add_pair(
        viewer,
        np.zeros((200, 300)),
        data,
        SPOTS + 3,
        SPOTS,
        {"scale": (0.4, 0.3)},
        {"scale": (0.5, 0.6)},
    )
    result = layers.register(viewer, **scene)
    io.write_transform(tmp_path / "a.json", result.metadata["transform"])
    moving, onto = (
        tp.Image(data, tp.Grid(data.shape, scale=(0.5, 0.6))),
        tp.Grid((200, 300), scale=(0.4, 0.3)),
    )
    assert_allclose(
        tp.warp(moving, io.read_transform(tmp_path / "a.json"), onto=onto).data, result.data
    )
    assert '"direction": "moving world to fixed world"' in (tmp_path / "a.json").read_text()


def test_a_missing_image_is_found_once_it_is_open_under_its_name(saved):
    viewer, path = ViewerModel(), saved[1].with_name("moving.png")
    data = io.read_image(path).data
    path.unlink()
    with pytest.warns(tp.RegistrationWarning, match="name it 'moving'"):
        link = layers.open_project(viewer, saved[1])
    with pytest.raises(tp.RegistrationError, match="blank"):
        layers.warp_layer(viewer.layers["moving"], link.transform, onto=viewer.layers["fixed"])
    viewer.add_image(data, name="moving")
    layers.open_project(viewer, saved[1])
    assert_array_equal(viewer.layers[-3].data, data)


def test_a_layer_that_no_longer_matches_its_file_is_not_reopened_from_it(saved, tmp_path):
    viewer = ViewerModel()
    link = layers.open_project(viewer, saved[1])
    viewer.layers["fixed"].data = viewer.layers["fixed"].data.copy()
    viewer.layers["moving"].data = viewer.layers["moving"].data[:, ::-1]
    with pytest.warns(tp.RegistrationWarning, match=r"'moving' differs from moving\.png"):
        layers.save_project(tmp_path / "b.json", link)
    project = io.read_project(tmp_path / "b.json")
    assert (project.fixed.path.name, project.moving.path) == ("fixed.png", None)


def test_saved_pairs_and_transforms_keep_their_pixels_under_another_calibration(saved):
    link, path = saved
    grids = {side: tp.Grid((64, 64), scale=n, unit="mm") for n, side in enumerate(link.grids, 3)}
    landmarks = io.read_landmarks(path, **grids)
    assert_allclose(landmarks.fixed, 3 * (SPOTS + 3))
    assert_allclose(landmarks.moving[2:], 4 * SPOTS[2:])
    with pytest.warns(tp.RegistrationWarning, match="from pixel to pixel"):
        kept = kept_on_pixels(io.read_transform(path), **grids)
    assert_allclose(kept.pixel_matrix(**grids), link.transform.pixel_matrix(**link.grids))


def saved_link(folder, seed):
    """Two images on file, five pairs and their project."""
    folder.mkdir()
    viewer, data = ViewerModel(), np.random.default_rng(seed).random((30, 30))
    for name, pixels in (("he", data), ("ihc", np.rot90(data))):
        io.write_image(folder / f"{name}.ome.tif", tp.Image(pixels))
    fixed, moving = (layers.open_image(viewer, folder / f"{n}.ome.tif") for n in ("he", "ihc"))
    link = layers.link(viewer, fixed=fixed, moving=moving)
    spots = np.random.default_rng(seed).uniform(0, 29, (5, 2))
    link.landmarks = tp.Landmarks(fixed=spots, moving=np.c_[29 - spots[:, 1], spots[:, 0]])
    layers.save_project(folder / "a.tiepoint.json", link)
    return viewer, link


def test_another_specimen_of_the_same_name_does_not_stand_in(tmp_path):
    viewer, _ = saved_link(tmp_path / "first", 1)
    saved_link(tmp_path / "second", 2)
    (tmp_path / "second/ihc.ome.tif").rename(tmp_path / "ihc.ome.tif")
    with pytest.warns(tp.RegistrationWarning, match="A blank stands in"):
        link = layers.open_project(viewer, tmp_path / "second/a.tiepoint.json")
    assert not sides_of(link)["moving"].image.data.any()
    found = layers.open_image(viewer, tmp_path / "ihc.ome.tif")
    link = layers.open_project(viewer, tmp_path / "second/a.tiepoint.json")
    assert sides_of(link)["moving"].image == found


def test_a_project_notices_other_pixels_in_a_layer_or_a_file(tmp_path):
    viewer, _ = saved_link(tmp_path / "a", 1)
    before = viewer.layers["ihc"].data
    viewer.layers["ihc"].data = before[::-1]
    link = layers.open_project(viewer, tmp_path / "a/a.tiepoint.json")
    assert np.array_equal(sides_of(link)["moving"].image.data, before)
    io.write_image(tmp_path / "a/ihc.ome.tif", tp.Image(before[:, ::-1]))
    with pytest.warns(tp.RegistrationWarning, match="does not hold the pixels"):
        layers.open_project(ViewerModel(), tmp_path / "a/a.tiepoint.json")


def test_duplicates_of_our_points_keep_their_pixels_and_partners(tmp_path):
    viewer, link = saved_link(tmp_path / "a", 1)
    before = link.landmarks
    link.remove(1, "moving")
    link.place("moving", before.moving[1])
    copies = {
        f"{side}_points": viewer.add_layer(Layer.create(*deepcopy(m.points.as_layer_data_tuple())))
        for side, m in sides_of(link).items()
    }
    viewer.layers["ihc"].scale = (2, 3)
    link.close()
    again = layers.link(viewer, fixed=viewer.layers["he"], moving=viewer.layers["ihc"], **copies)
    assert np.allclose(again.landmarks.fixed, before.fixed)
    assert np.allclose(again.landmarks.moving, before.moving * (2, 3))


def test_a_warped_volume_is_saved_with_the_axes_that_were_chosen(tmp_path):
    stack = ViewerModel().add_image(np.zeros((12, 6, 8, 9), np.uint8))
    options = {"onto": stack, "spatial_axes": (0, 2, 3), "onto_axes": (0, 2, 3)}
    result = layers.warp_layer(stack, tp.Transform.from_matrix(np.eye(4)), **options)
    layers.save_layer(tmp_path / "a.ome.zarr", result)
    assert io.read_image(tmp_path / "a.ome.zarr").grid.shape == (12, 8, 9)
