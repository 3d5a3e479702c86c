"""Layers that say less about their axes and units than the images that were fitted."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Points
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support.scenes import add_pair, drawn_at
from tiepoint import io, layers

FLAT = np.array([[3.0, 3], [4, 14], [12, 5], [13, 15]])
DEEP = np.column_stack([[1, 4, 2, 6], FLAT])
IN_MM, IN_NM = ({"scale": (s, s), "units": (u, u)} for s, u in ((0.002, "mm"), (2000, "nm")))


def on_axes(spots, spatial, ndim):
    rows = np.ones((len(spots), ndim))
    rows[:, spatial] = spots
    return rows


@pytest.mark.parametrize("is_labelled", [True, False])
@pytest.mark.parametrize(
    ("letters", "shape", "spatial", "spots"),
    [("zcyx", (8, 2, 20, 24), (0, 2, 3), DEEP), ("yxc", (20, 24, 6), (0, 1), FLAT)],
)
def test_layers_take_the_spatial_axes_of_the_fit(
    viewer, letters, shape, spatial, spots, is_labelled
):
    rows = on_axes(spots, spatial, len(shape))
    moved = on_axes(spots + np.eye(len(spatial))[0], spatial, len(shape))
    hints = {"axis_labels": tuple(letters)} if is_labelled else {}
    given = {} if is_labelled else {"fixed_axes": spatial, "moving_axes": spatial}
    scene = add_pair(viewer, np.zeros(shape), np.zeros(shape), moved, rows, hints, hints)
    transform, onto = layers.fit_layers(**scene, **given), scene["fixed"]
    assert_allclose(layers.warp_layer(Points(rows), transform, onto=onto).data, moved, atol=1e-9)
    mask = np.random.default_rng(0).integers(1, 9, shape)
    assert_array_equal(layers.warp_layer(Labels(mask), transform, onto=onto).data[1:], mask[:-1])


@pytest.mark.parametrize(("depth_size", "ndim"), [(1, 2), (2.5, 3)])
def test_a_short_axis_without_a_size_holds_channels_wherever_the_points_are(
    viewer, depth_size, ndim
):
    rows, size = np.column_stack([[0, 1, 2, 1], FLAT]), {"scale": (depth_size, 1, 1)}
    scene = add_pair(viewer, *np.zeros((2, 3, 20, 24)), rows, rows, size, size)
    assert layers.fit_layers(**scene, model="rigid").ndim == ndim


def test_a_z_axis_of_one_plane_is_not_depth(viewer):
    data, hints = (
        np.random.default_rng(0).random((1, 2, 1, 20, 24)),
        {"axis_labels": tuple("tczyx")},
    )
    rows, moved = (np.pad(spots, ((0, 0), (3, 0))) for spots in (FLAT, FLAT + np.array([2, 0])))
    result = layers.register(viewer, **add_pair(viewer, data, data, moved, rows, hints, hints))
    assert_allclose(result.data[..., 2:, :], data[..., :-2, :], atol=1e-9)


def test_time_is_never_resampled_as_depth():
    movie = Image(np.zeros((8, 20, 24)), units=("s", "um", "um"))
    with pytest.raises(tp.RegistrationError, match="2 spatial axes"):
        layers.warp_layer(
            movie, tp.Transform.from_parts(translation=(1, 0, 0)), onto=Image(np.zeros((8, 9, 9)))
        )


def test_layers_without_units_take_their_images_axis_by_axis(viewer):
    scale, mask = (1, 500, 500), np.random.default_rng(0).integers(1, 9, (8, 20, 24))
    in_um = {"scale": (1, 0.5, 0.5), "units": ("um",) * 3}
    mixed = {"scale": scale, "units": ("um", "nm", "nm")}
    scene = add_pair(viewer, mask, mask, DEEP, DEEP, in_um, mixed)
    transform, onto = layers.fit_layers(**scene, points_in="pixels"), scene["fixed"]
    assert_allclose(layers.warp_layer(Points(DEEP * scale), transform, onto=onto).data, DEEP)
    bare = Labels(mask, scale=scale)
    assert_array_equal(layers.warp_layer(bare, transform, onto=onto).data, mask)
    back = layers.warp_layer(Labels(mask, **in_um), transform.inverse(), onto=bare, extent="union")
    assert_array_equal(back.data, mask)
    assert_allclose(drawn_at(back, DEEP), DEEP * scale)
    assert back.units == bare.units


def fitted(viewer, on_fixed, on_moving, model="affine"):
    scene = add_pair(viewer, *np.zeros((2, 20, 24)), FLAT + 1, FLAT, on_fixed, on_moving)
    return layers.fit_layers(**scene, model=model, points_in="pixels")


@pytest.mark.parametrize("model", ["similarity", "spline"])
@pytest.mark.parametrize("first", [{}, IN_MM])
@pytest.mark.parametrize("middle", [({}, {}), (IN_MM, IN_NM)])
@pytest.mark.parametrize("last", [{}, IN_NM])
def test_chains_through_calibrated_and_bare_images(viewer, model, first, middle, last):
    there = fitted(viewer, middle[0], first, model)
    back = fitted(viewer, middle[1], last, model).inverse()
    points, onto = Points(FLAT, **first), Image(np.zeros((20, 24)), **last)
    assert_allclose(layers.warp_layer(points, there.then(back), onto=onto).data, FLAT, atol=1e-3)


def test_a_bare_fixed_image_does_not_hide_the_moving_unit(viewer, tmp_path):
    io.write_transform(tmp_path / "fit.json", transform := fitted(viewer, {}, IN_MM))
    onto, still = Image(np.zeros((20, 24))), tp.Transform.from_parts(translation=(0, 0))
    for each in (transform, io.read_transform(tmp_path / "fit.json"), still.then(transform)):
        assert_allclose(layers.warp_layer(Points(FLAT, **IN_NM), each, onto=onto).data, FLAT + 1)


def test_a_links_report_has_the_links_transform(viewer):
    scene = add_pair(viewer, *np.zeros((2, 20, 24)), FLAT, FLAT)
    link = layers.link(viewer, **scene)
    assert link.report.transform is link.transform


def test_an_annotation_may_hold_pixel_indices(viewer):
    transform, onto = fitted(viewer, IN_NM, IN_MM), Image(np.zeros((20, 24)), **IN_NM)
    result = layers.warp_layer(Points(FLAT), transform, onto=onto, points_in="pixels")
    assert_allclose(result.data, FLAT + 1)
    bare = tp.Transform.from_matrix(transform.matrix)
    with pytest.raises(tp.RegistrationError, match="does not know the image"):
        layers.warp_layer(Points(FLAT), bare, onto=onto, points_in="pixels")
    with pytest.raises(TypeError, match="spatial_axis"):
        layers.warp_layer(Points(FLAT), transform, onto=onto, spatial_axis=(0, 1))
