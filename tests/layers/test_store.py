"""What the viewer's store promises about identity, undo and its own lifetime."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support.datasets import ROOT
from support.naive import generators
from support.scenes import add_pair, drawn_at
from tiepoint import io, layers

SPOTS = np.array([[10, 10], [10, 80], [80, 15], [70, 70], [40, 50], [25, 35.0]])
OTHERS = np.random.default_rng(0).uniform(5, 90, (6, 2))


@pytest.fixture
def scene(viewer):
    return add_pair(viewer, *np.random.default_rng(1).random((2, 100, 100)), SPOTS, SPOTS + 3)


@pytest.fixture
def link(viewer, scene):
    return layers.link(viewer, **scene)


@pytest.fixture
def shuffled(link):
    """The fixed layer's rows are no longer those of the moving one."""
    link.fixed_points.remove([0])
    link.fixed_points.add(SPOTS[0])
    return link


def offsets(link):
    landmarks = link.landmarks
    return (landmarks.moving - landmarks.fixed)[landmarks.complete]


def test_unrecognised_data_pairs_by_row_and_says_so(shuffled):
    with pytest.warns(tp.RegistrationWarning, match="order of the other layer's rows"):
        shuffled.fixed_points.data = OTHERS
    shuffled.moving_points.data = OTHERS + 3
    assert_allclose(offsets(shuffled), 3)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data - 40,
        lambda data: (data * (0.7, 1.1)).round(),
        lambda data: data + np.sin(data),
    ],
)
def test_data_that_is_shifted_scaled_or_refined_keeps_its_pairs(shuffled, change):
    shuffled.fixed_points.data = change(shuffled.fixed_points.data)
    assert_allclose(shuffled.landmarks.fixed, change(SPOTS))


def test_reordered_data_is_ambiguous_unless_both_readings_agree(shuffled):
    shuffled.fixed_points.data = SPOTS
    assert_allclose(offsets(shuffled), 3)
    with pytest.warns(tp.RegistrationWarning, match="other layer's rows"):
        shuffled.fixed_points.data = SPOTS[[1, 0, 2, 3, 4, 5]]
    assert_allclose(shuffled.landmarks.fixed[:2], SPOTS[[1, 0]])


def test_dropping_one_point_and_moving_another_at_once_is_pointed_out(link):
    with pytest.warns(tp.RegistrationWarning, match="Check the pairs"):
        link.fixed_points.data = [*SPOTS[1:3], [99, 1], *SPOTS[4:]]
    assert_allclose(offsets(link)[1:], 3)


def test_of_two_points_at_one_place_the_deleted_one_goes(viewer, scene, link):
    link.fixed_points.add(SPOTS[0])
    link.close()
    link.fixed_points.remove([0])
    again = layers.link(viewer, **scene)
    assert np.isnan(again.landmarks.fixed[:, 0]).tolist() == [True, *[False] * 6]


def test_wholly_new_data_after_a_link_is_all_fitted(scene, link):
    link.switch(0, False)
    link.close()
    scene["fixed_points"].data, scene["moving_points"].data = OTHERS, OTHERS + SPOTS / 10
    transform = layers.fit_layers(**scene, model="translation")
    assert_allclose(transform.matrix[:2, 2], -SPOTS.mean(axis=0) / 10)


def test_a_guess_stays_one_after_a_swap_and_in_a_project(viewer, scene, link, tmp_path):
    link.place("fixed", (55, 20))
    link.accept()
    io.write_study(tmp_path / "a.json", link.study)
    link.close()
    crossed = {"fixed": scene["moving"], "moving": scene["fixed"]}
    crossed |= {"fixed_points": link.moving_points, "moving_points": link.fixed_points}
    swapped, reopened = (
        layers.link(viewer, **crossed),
        layers.open_project(viewer, tmp_path / "a.json"),
    )
    for each, clicked, guessed in ((swapped, "moving", "fixed"), (reopened, "fixed", "moving")):
        each.move(6, clicked, (60, 30))
        assert each.landmarks.origins[6] == "guessed"
        each.move(6, guessed, (60, 31))
        assert each.landmarks.origins[6] == "placed"


@pytest.mark.parametrize("order", [("moving", "moving_points"), ("moving_points", "moving")])
def test_nudging_an_image_and_its_points_in_turn(scene, link, order):
    for _ in range(2):
        for name in order:
            scene[name].translate += (4, 0)
    assert_allclose(offsets(link), np.tile([11, 3], (6, 1)))
    assert_allclose(
        drawn_at(link.moving_points, link.moving_points.data), SPOTS + np.array([11, 3])
    )
    assert not link.can_undo


def test_moving_the_points_alone_is_an_edit(link):
    link.moving_points.translate = (2, 2)
    assert_allclose(offsets(link), 5)
    link.undo()
    assert_allclose(drawn_at(link.moving_points, link.moving_points.data), SPOTS + 3)


def test_linking_the_two_points_layers_moves_neither_sides_landmarks(viewer, scene, link):
    viewer.layers.link_layers([link.fixed_points, link.moving_points])
    scene["moving"].scale = (2, 2)
    assert_allclose(link.landmarks.fixed, SPOTS)
    assert_allclose(link.landmarks.moving, 2 * (SPOTS + 3))
    assert_allclose(drawn_at(link.moving_points, link.moving_points.data), 2 * (SPOTS + 3))


def test_a_closed_link_moves_no_layer_of_yours_but_its_landmarks_keep_their_pixels(
    viewer, scene, link
):
    link.close()
    scene["moving"].scale = (2, 2)
    assert_array_equal(scene["moving_points"].scale, 1)
    with pytest.warns(tp.RegistrationWarning, match="'on moving' is not that of 'moving'"):
        transform = layers.fit_layers(**scene)
    assert_allclose(transform.to_fixed(2 * (SPOTS + 3)), SPOTS, atol=1e-9)
    assert_allclose(layers.link(viewer, **scene).landmarks.moving, 2 * (SPOTS + 3))
    assert_array_equal(scene["moving_points"].scale, 2)


def test_model_output_and_pixel_size_are_undone_in_turn(scene, link):
    def state():
        return link.model, link.warp().data.shape, scene["moving"].scale.tolist(), link.landmarks

    states = [state()]
    for edit in (
        lambda: link.configure("translation"),
        lambda: link.configure_output(pixel_size=2),
        lambda: layers.set_pixel_size(scene["moving"], (1, 2), None),
    ):
        edit()
        assert state() not in states
        states.append(state())
    for step, expected in ((link.undo, states[-2::-1]), (link.redo, states[1:])):
        for each in expected:
            step()
            assert state() == each


def test_two_links_keep_their_own_models_and_histories(viewer, scene, link):
    rigid = layers.link(viewer, **scene, model="rigid")
    third = layers.link(viewer, fixed=scene["fixed"], moving=viewer.add_image(np.zeros((9, 9))))
    link.rename(0, "apex")
    third.place("fixed", (1, 1))
    link.undo()
    assert (link.model, rigid.model) == ("affine", "rigid")
    assert (link.landmarks.names[0], len(third.landmarks), link.can_undo) == ("1", 1, False)


def test_an_undo_on_a_shared_layer_gives_the_point_back_to_both_pairs(viewer, scene, link):
    other = layers.link(viewer, **scene | {"moving_points": viewer.add_points(SPOTS * 0.9)})
    other.remove(1, "fixed")
    link.remove(4, "fixed")
    link.undo()
    assert other.landmarks.complete.tolist() == [True, False, True, True, True, True]
    assert other.report.rms < 1e-9


def test_points_from_another_image_are_doubted_in_the_project_too(viewer, scene, link, tmp_path):
    link.close()
    scene["moving"] = viewer.add_image(np.ones((90, 90)), name="next")
    io.write_study(tmp_path / "a.json", layers.link(viewer, **scene).study)
    again = layers.open_project(viewer, tmp_path / "a.json")
    assert again.points_from_other_images == ["'moving'"]
    with pytest.warns(tp.RegistrationWarning, match="were placed on 'moving'"):
        again.warp()


def test_a_project_holds_all_that_is_joined_to_the_link_and_opens_whole(
    viewer, scene, link, tmp_path
):
    images = [viewer.add_image(np.full((9, 9), n), name=str(n)) for n in range(3)]
    for fixed, moving in ((images[1], images[2]), (scene["moving"], images[0])):
        last = layers.link(viewer, fixed=fixed, moving=moving, model="translation")
        last.landmarks = tp.Landmarks(fixed=[[5, 5]], moving=[[1, 1]])
    assert set(last.study.names) == {"fixed", "moving", "0"}
    io.write_study(tmp_path / "a.json", last.study)
    fresh = ViewerModel()
    for layer in (scene["fixed"], scene["moving"], images[0]):
        fresh.add_image(layer.data, name=layer.name)
    study = layers.open_project(fresh, tmp_path / "a.json").study
    assert_allclose(study.transform("0", "fixed").to_fixed([1, 1]), [2, 2], atol=1e-9)


def test_an_autosave_of_version_1_opens_on_the_images_that_are_there(viewer):
    data, place = np.arange(1200).reshape(30, 40), {"scale": (2, 1), "units": ("um", "um")}
    viewer.add_image(data, name="slide", **place)
    viewer.add_image(data[5:, 7:], name="scan", **place)
    link = layers.open_project(viewer, ROOT / "tests/fixtures/autosave-1.tiepoint.json")
    assert (link.model, link.options, len(viewer.layers)) == ("rigid", {"reflection": True}, 4)
    assert link.landmarks.usable.tolist() == [True, True, False, False, False]
    assert (link.landmarks.names[0], link.pending) == ("apex", (4, "fixed"))
    assert_array_equal(link.warp().data[5:, 7:], data[5:, 7:])


def test_a_closed_image_is_freed_and_so_is_a_viewer():
    viewer = ViewerModel()
    scene = add_pair(viewer, np.zeros((99, 99)), np.zeros((99, 99)), SPOTS, SPOTS)
    layers.link(viewer, **scene).place("fixed", (1, 1))
    pixels, whole = weakref.ref(scene["moving"].data), weakref.ref(viewer)
    viewer.layers.remove(scene.pop("moving"))
    gc.collect()
    assert pixels() is None
    scene["fixed_points"].add([2, 2])
    del viewer, scene
    gc.collect()
    assert whole() is None


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_a_layer_without_a_grid_is_a_problem_until_it_has_one_again(viewer, scene):
    movie = viewer.add_image(np.zeros((3, 100, 100)))
    link = layers.link(viewer, **scene | {"fixed": movie})
    movie.affine = [[1, 0, 0, 0], [0.5, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert link.transform is None
    with pytest.raises(tp.RegistrationError, match="turned out of the plane"):
        link.warp()
    movie.affine = np.eye(4)
    assert_allclose(offsets(link), 3)
    assert link.transform is not None


@pytest.mark.parametrize("is_open", [True, False])
@pytest.mark.parametrize("is_image_first", [True, False])
def test_an_image_and_its_points_data_may_be_scaled_in_either_order(
    viewer, scene, link, is_open, is_image_first
):
    if not is_open:
        link.close()
    steps = [(scene["moving"], "scale", (2, 2)), (scene["moving_points"], "data", 2 * (SPOTS + 3))]
    for step in steps if is_image_first else steps[::-1]:
        setattr(*step)
    link = link if is_open else layers.link(viewer, **scene)
    assert_allclose(link.landmarks.moving, 2 * (SPOTS + 3))
    assert_allclose(drawn_at(link.moving_points, link.moving_points.data), 2 * (SPOTS + 3))
    assert not link.can_undo


@pytest.mark.filterwarnings("ignore:Some of the data assigned")
@settings(max_examples=25)
@given(rng=generators, is_open=st.booleans(), is_fixed_first=st.booleans())
def test_arrays_that_match_row_by_row_pair_so_whichever_is_assigned_first(
    rng, is_open, is_fixed_first
):
    viewer = ViewerModel()
    scene = add_pair(viewer, *np.zeros((2, 200, 200)), SPOTS, SPOTS + 3)
    link = layers.link(viewer, **scene)
    if not is_open:
        link.close()
    kept = SPOTS[np.sort(rng.choice(6, rng.integers(4, 7), replace=False))]
    fixed = np.vstack([kept, rng.uniform(10, 90, (rng.integers(2), 2))])
    shift = rng.uniform(0, rng.choice([4, 30]), 2)
    steps = [("fixed_points", fixed), ("moving_points", fixed + shift)]
    for name, data in steps if is_fixed_first else steps[::-1]:
        scene[name].data = data
    assert_allclose(offsets(layers.link(viewer, **scene)), np.tile(shift, (len(fixed), 1)))


def test_a_link_keeps_its_model_and_direction_whatever_another_does(viewer, scene, link):
    link.configure_output(extent="union")
    second = layers.link(viewer, **scene)
    second.model = "translation"
    assert (link.model, second.model) == ("affine", "translation")
    assert second.warp().data.shape == (103, 103)
    crossed = {"fixed": scene["moving"], "moving": scene["fixed"]}
    crossed |= {"fixed_points": link.moving_points, "moving_points": link.fixed_points}
    layers.link(viewer, **crossed).switch(0, False)
    link.move(1, "fixed", SPOTS[1] - 1)
    assert_allclose(offsets(link)[:2], [[3, 3], [4, 4]])
    assert (link.landmarks.enabled[0], link.warp().data.shape > (100, 100)) == (False, True)


def test_new_layers_with_the_numbers_of_closed_ones_inherit_nothing(viewer, scene, link):
    link.switch(0, False)
    for name, data in (("fixed_points", SPOTS), ("moving_points", SPOTS + 3)):
        viewer.layers.remove(scene[name])
        scene[name] = viewer.add_points(data)
    assert layers.link(viewer, **scene).landmarks.enabled.all()


@pytest.mark.filterwarnings("ignore:.*(blank stands in|did not come from a file)")
def test_saving_again_loses_nothing_that_the_project_held(viewer, tmp_path):
    study = tp.Study({name: tp.Grid((9, 9)) for name in "abcdef"})
    pairs = tp.Landmarks(fixed=[[5, 5]], moving=[[1, 1]])
    for fixed, moving in ("de", "ab", "ac"):
        study = study.with_pairs(pairs, "translation", fixed=fixed, moving=moving)
    io.write_study(tmp_path / "a.json", study)
    link = layers.open_project(viewer, tmp_path / "a.json")
    viewer.layers.remove("b")
    layers.save_project(tmp_path / "b.json", link)
    saved = io.read_study(tmp_path / "b.json")
    assert (sorted(saved.names), sorted(saved.failed)) == ([*"abcdef"], [*"def"])
    assert_allclose(saved.transform("e", "d").to_fixed([0, 0]), [4, 4])


@pytest.mark.filterwarnings("ignore:.*did not come from a file")
def test_a_closed_image_stays_in_the_project_it_was_saved_in_but_joins_no_other(
    viewer, scene, link, tmp_path
):
    layers.save_project(tmp_path / "a.json", link)
    viewer.layers.remove("moving")
    link = layers.link(
        viewer, fixed=scene["fixed"], moving=viewer.add_image(np.eye(9), name="next")
    )
    for name, expected in (("b.json", ["fixed", "next"]), ("a.json", ["fixed", "moving", "next"])):
        layers.save_project(tmp_path / name, link)
        assert sorted(io.read_study(tmp_path / name).names) == expected
