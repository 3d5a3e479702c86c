import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.components import ViewerModel
from napari.layers import Image, Points
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import datasets, naive
from support.naive import MATRIX_MODELS, generators, project, texture
from support.scenes import add_pair, drawn_at
from tiepoint import layers
from tiepoint.layers import samples

TRIANGLE = np.array([[5.0, 5], [8, 30], [28, 12]])
IN_UM = {"nm": 1e-3, "um": 1, "mm": 1e3}


def random_placement(rng, ndim, unit):
    affine = naive.random_matrix(rng, "affine", ndim)
    affine[:-1] /= IN_UM[unit]
    return {
        "scale": rng.uniform(0.5, 3, ndim),
        "translate": rng.uniform(-20, 20, ndim),
        "rotate": rng.uniform(-180, 180),
        "shear": rng.uniform(-0.3, 0.3, 1 if ndim == 2 else 3),
        "affine": affine,
        "units": (unit,) * ndim,
    }


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing", "ignore:.*outside")
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("model", MATRIX_MODELS)
@settings(max_examples=4)
@given(rng=generators, units=st.lists(st.sampled_from(list(IN_UM)), min_size=4, max_size=4))
def test_known_transforms_through_any_placement_and_units(model, ndim, rng, units):
    truth = naive.random_matrix(rng, model, ndim)
    moving = rng.uniform(0, 50, (8, ndim))
    scene = {}
    for side, world in (("fixed", project(truth, moving)), ("moving", moving)):
        scene[side] = Image(np.zeros((9,) * ndim), **random_placement(rng, ndim, units.pop()))
        unit = units.pop()
        points = Points(ndim=ndim, **random_placement(rng, ndim, unit))
        points.data = [points.world_to_data(point / IN_UM[unit]) for point in world]
        scene[f"{side}_points"] = points
    transform = layers.fit_layers(**scene, model=model)
    assert transform.unit == f"{scene['fixed'].units[0]:~}"
    assert_allclose(transform.in_unit("um").matrix, truth, atol=1e-6)


@pytest.mark.parametrize("aspects", [[(1, 2), (1, 1)], [(1, 1), (2, 1)], [(1, 2), (1, 2)]])
def test_a_rigid_turn_with_non_square_pixels(viewer, aspects):
    def pattern(world):
        return np.sin(world[..., 0] / 9) + np.cos(world[..., 1] / 13)

    truth = tp.Transform.from_parts(rotation=30, translation=(40, -20))
    worlds = [naive.pixel_positions((100, 100)) * aspect for aspect in aspects]
    spots = np.array([[60, 30], [70, 60], [45, 45.0]])
    scene = add_pair(
        viewer,
        *(pattern(worlds[0]), pattern(truth.to_fixed(worlds[1])), spots, truth.to_moving(spots)),
        *({"scale": aspect} for aspect in aspects),
    )
    result = layers.register(viewer, **scene, model="rigid", fill=np.nan, order=3)
    assert np.isfinite(result.data).mean() > 0.3
    assert np.nanmedian(np.abs(result.data - scene["fixed"].data)) < 1e-4


@pytest.mark.parametrize("scale", [(0.02, 0.02), (0.5, 2)])
def test_scaled_layers_give_matching_content(viewer, scale):
    grey = texture((512, 512), grain=20)
    moving = np.rot90(np.kron(grey, np.ones((2, 2))))
    pixels = np.array([[50, 60], [400, 90], [300, 450.0]])
    partners = np.column_stack([1022.5 - 2 * pixels[:, 1], 2 * pixels[:, 0] + 0.5])
    scene = add_pair(
        viewer,
        *(np.dstack([grey] * 3), moving, pixels * 0.16, partners * scale),
        {"scale": (0.16, 0.16), "rgb": True},
        {"scale": scale, "colormap": "magma", "contrast_limits": (0.2, 0.7)},
    )
    result = layers.register(viewer, **scene)
    assert result in viewer.layers
    assert_allclose(result.data, grey, atol=0.02)
    assert_allclose(result.scale, 0.16)
    assert (result.colormap.name, result.contrast_limits) == ("magma", [0.2, 0.7])
    assert result.metadata["transform"].model == "affine"


def test_the_result_is_placed_as_the_fixed_layer_and_shares_nothing(viewer):
    placement = random_placement(np.random.default_rng(0), 2, "mm")
    data = texture((40, 40))
    scene = add_pair(viewer, data, data, TRIANGLE, TRIANGLE, placement, {"units": ("um", "um")})
    result = layers.register(viewer, **scene, points_in="pixels")
    assert_allclose(result.data, data, atol=1e-9)
    assert_allclose(drawn_at(result, TRIANGLE), drawn_at(scene["fixed"], TRIANGLE))
    assert result.units == scene["fixed"].units
    assert result.affine is not scene["fixed"].affine


def test_pixel_indices_over_a_scaled_image_get_a_hint(viewer):
    data = np.zeros((40, 40))
    scene = add_pair(viewer, data, data, TRIANGLE, TRIANGLE, {"scale": (0.1, 0.1)})
    with pytest.warns(tp.RegistrationWarning, match="3 of the 3 points in 'on fixed'.*\"pixels\""):
        layers.fit_layers(**scene)
    assert_allclose(layers.fit_layers(**scene, points_in="pixels").decompose().scale, 0.1)


def test_points_without_a_unit_take_their_images(viewer):
    data = texture((40, 40))
    in_nm = {"scale": (500, 500), "units": ("nm", "nm")}
    in_um = {"scale": (0.5, 0.5), "units": ("um", "um")}
    scene = add_pair(viewer, data, data, TRIANGLE * 500, TRIANGLE * 0.5, in_nm, in_um)
    assert_allclose(layers.register(viewer, **scene, model="rigid").data, data, atol=1e-9)


def test_axes_in_different_units_are_brought_together(viewer):
    data = np.zeros((40, 40))
    mixed = {"scale": (1, 1000), "units": ("um", "nm")}
    scene = add_pair(viewer, data, data, TRIANGLE, TRIANGLE, {"units": ("um", "um")}, mixed)
    assert_allclose(layers.fit_layers(**scene, points_in="pixels").matrix, np.eye(3), atol=1e-9)
    scene["moving_points"].data = drawn_at(scene["moving"], TRIANGLE)
    assert_allclose(layers.fit_layers(**scene).matrix, np.eye(3), atol=1e-9)


def test_pixels_against_a_unit_warn_only_where_the_model_cannot_scale(viewer):
    data = np.zeros((40, 40))
    scene = add_pair(viewer, data, data, TRIANGLE, TRIANGLE, {"units": ("mm", "mm")})
    assert_allclose(layers.fit_layers(**scene, model="similarity").matrix, np.eye(3), atol=1e-9)
    with pytest.warns(tp.RegistrationWarning, match="moving image has no unit"):
        layers.fit_layers(**scene, model="rigid")


def test_a_refusal_adds_no_layer(viewer):
    line = [[8, 9], [40, 41], [47, 48]]
    scene = add_pair(viewer, np.zeros((64, 64)), np.zeros((64, 64)), line, line)
    with pytest.raises(tp.RegistrationError, match="collinear"):
        layers.register(viewer, **scene)
    assert len(viewer.layers) == 4


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize(
    ("model", "expected"),
    [("rigid", 19.233), ("similarity", 11.350), ("affine", 6.018), ("projective", 5.787)],
)
def test_kidney_whatever_the_pixel_shape(viewer, model, expected, step):
    fixed, moving = datasets.histology_images("kidney")
    pairs = datasets.histology_pairs("kidney")
    scene = add_pair(
        viewer,
        fixed,
        moving[:, ::step],
        pairs.fixed,
        pairs.moving / (1, step),
        {},
        {"scale": (1, step)},
    )
    error = naive.rms(layers.fit_layers(**scene, model=model, points_in="pixels"), pairs)
    assert (
        error <= expected if model == "projective" else error == pytest.approx(expected, abs=5e-4)
    )


def test_correcting_a_pixel_size_keeps_points_on_their_pixels(viewer):
    image = viewer.add_image(np.zeros((40, 40)), translate=(5, 9), rotate=20)
    points = viewer.add_points(drawn_at(image, TRIANGLE))
    layers.set_pixel_size(image, (0.5, 2), "um", points=[points])
    assert_array_equal(image.scale, (0.5, 2))
    assert str(image.units[0]) == "micrometer"
    assert points.units == image.units
    assert_allclose(drawn_at(points, points.data), drawn_at(image, TRIANGLE))


@pytest.mark.parametrize(
    ("sample", "rotation"), [(samples.stained_section, 25), (samples.head_phantom, (8, -5, 15))]
)
def test_samples_register_rigidly(viewer, sample, rotation):
    added = [getattr(viewer, f"add_{kind}")(data, **options) for data, options, kind in sample()]
    scene = dict(zip(("fixed", "moving", "fixed_points", "moving_points"), added, strict=True))
    result = layers.register(viewer, **scene, model="rigid")
    assert_allclose(result.metadata["transform"].decompose().rotation, rotation, atol=0.5)
    assert len(set(scene["moving"].scale)) > 1


def test_layers_import_no_qt():
    script = "import sys, tiepoint.layers; sys.exit('qtpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_hyperstack_with_channels_between_depth_and_plane():
    viewer, data = ViewerModel(), naive.texture((14, 2, 30, 40))
    spots = np.array([[2, 0, 5, 5], [9, 0, 20, 8], [4, 0, 9, 30], [7, 0, 22, 28]])
    arguments = {
        "fixed": viewer.add_image(data),
        "moving": viewer.add_image(data[3:]),
        "fixed_points": viewer.add_points(spots + np.array([3, 0, 0, 0])),
        "moving_points": viewer.add_points(spots),
    }
    assert_allclose(layers.register(viewer, **arguments).data[3:], data[3:], atol=1e-6)
    result = layers.warp_layer(
        arguments["moving"], layers.fit_layers(**arguments), onto=arguments["fixed"]
    )
    assert_allclose(result.data[3:], data[3:], atol=1e-6)


def test_movies_that_are_marked_on_one_frame_get_a_hint():
    viewer, spots = ViewerModel(), np.array([[0, 5, 5], [0, 20, 8], [0, 9, 30], [0, 22, 28]])
    arguments = {side: viewer.add_image(np.ones((8, 30, 40))) for side in ("fixed", "moving")}
    arguments["fixed_points"] = viewer.add_points(spots)
    arguments["moving_points"] = viewer.add_points(spots + np.array([3, 0, 0]))
    with pytest.warns(tp.RegistrationWarning, match="fixed_axes"):
        layers.fit_layers(**arguments, model="rigid")
    with pytest.raises(tp.RegistrationError, match=r"coplanar.*fixed_axes"):
        layers.fit_layers(**arguments)
