"""Layers of every kind under a piecewise transform."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes, Surface, Vectors
from numpy.testing import assert_allclose, assert_array_equal
from skimage.draw import polygon2mask

import tiepoint as tp
from support import naive
from support.torn import torn
from tiepoint import layers
from tiepoint.layers.display.error_layers import error_layer

SHAPE = (200, 300)
BOX = np.array([[50.2, 60.2], [50.2, 220.2], [150.2, 220.2], [150.2, 60.2]])
ONTO = Image(np.zeros(SHAPE))


def tear(motion, *, width=0, waves=0, model="rigid"):
    """The right of two pieces moves. The tear is near column 140."""
    rows, columns = np.indices(SHAPE)
    side = columns - 140 - waves * np.sin(rows / 14)
    labels = (side < -width / 2) + 2 * (side >= width / 2)
    left = np.array([[20, 20], [180, 30], [100, 100.0]])
    right = left + np.array([0, 180])
    pairs = tp.Landmarks(moving=[*left, *right], fixed=[*left, *motion.to_fixed(right)])
    return tp.fit(pairs, model, pieces=tp.Image(labels))


def shift(y, x):
    return tp.Transform.from_parts(translation=(y, x))


TURNED = tp.Transform.from_parts(rotation=6, translation=(25, 30))
TEARS = {
    "closing": tear(shift(0, -20), width=20),
    "opening": tear(shift(0, -20), width=20).inverse(),
    "overlapping": tear(shift(30, -25)),
    "jagged": tear(TURNED, waves=12),
    "jagged spline, back": tear(shift(4, -30), width=30, waves=12, model="spline").inverse(),
}


@pytest.mark.parametrize("kind", ["polygon", "ellipse"])
@pytest.mark.parametrize("name", TEARS)
def test_an_outline_across_a_tear_stays_on_its_warped_mask(name, kind):
    inside = np.abs(naive.pixel_positions(SHAPE) - BOX.mean(axis=0)) / (50, 80)
    mask = np.linalg.norm(inside, 2 if kind == "ellipse" else np.inf, axis=-1) <= 1
    shapes = Shapes([BOX], shape_type=kind, features={"region": ["a"]})
    result = layers.warp_layer(shapes, TEARS[name], onto=ONTO)
    warped = layers.warp_layer(Labels(mask), TEARS[name], onto=ONTO).data
    assert (len(result.data), result.features["region"].tolist()) == (1, ["a"])
    assert np.sum(polygon2mask(SHAPE, result.data[0]) != warped) < 0.025 * warped.sum()


def test_a_tear_that_closes_leaves_one_clean_ring():
    ring = layers.warp_layer(Shapes([BOX], shape_type="polygon"), TEARS["closing"], onto=ONTO).data[
        0
    ]
    perimeter = naive.distances(ring, np.roll(ring, 1, axis=0)).sum()
    assert perimeter == pytest.approx(2 * (100 + 140), abs=0.1)


def test_a_shape_loses_only_what_lies_in_a_gap():
    back = tear(shift(0, 40)).inverse()  # Columns 140 to 179 are a gap.
    lines = [[[9, 100], [9, 160]], [[9, 150], [9, 160]], [[9, 100], [9, 200]]]
    shapes = Shapes(np.array(lines, float), shape_type="line", features={"id": [1, 2, 3]})
    with pytest.warns(tp.RegistrationWarning) as said:
        result = layers.warp_layer(shapes, back, onto=ONTO)
    assert [str(each.message)[:20] for each in said] == [
        "Part of 1 shape was ",
        "1 shape cannot be ma",
    ]
    assert result.features["id"].tolist() == [1, 3]
    assert_allclose([path[-1, 1] for path in result.data], [139.5, 160], atol=0.01)


def test_points_and_vectors_go_with_their_own_piece():
    transform, starts = tear(TURNED), np.array([[60, 135.0], [60, 145]])
    expected = [starts[0], TURNED.to_fixed(starts[1])]
    points = layers.warp_layer(Points(starts, size=5), transform, onto=ONTO)
    assert_allclose(points.data, expected)
    arrows = np.stack([starts, [[0, 20], [0, -20]]], axis=1)
    vectors = layers.warp_layer(Vectors(arrows), transform, onto=ONTO).data
    assert_allclose(vectors[:, 0], expected)
    assert_allclose(vectors[:, 1], [[0, 20], TURNED.matrix[:2, :2] @ (0, -20)], atol=1e-9)


def test_a_surface_keeps_its_mesh_and_loses_only_what_lies_in_a_gap():
    vertices = np.array([[0, 0], [9, 0], [0, 160], [0, 200], [9, 200.0]])
    surface = Surface((vertices, np.array([[0, 1, 2], [0, 3, 4]]), np.arange(5.0)))
    transform = tear(shift(0, 40))
    assert_allclose(
        layers.warp_layer(surface, transform, onto=ONTO).data[0],
        transform.to_fixed(vertices),
        atol=1e-9,
    )
    with pytest.warns(tp.RegistrationWarning, match="Part of the surface.*gap"):
        kept, faces, values = layers.warp_layer(surface, transform.inverse(), onto=ONTO).data
    assert_allclose(kept[faces[0]], [[0, 0], [0, 160], [9, 160]], atol=1e-9)
    assert_array_equal(values, [0, 1, 3, 4])


def test_an_image_cannot_be_placed_without_resampling():
    with pytest.raises(tp.RegistrationError, match="Resample it, or fit without pieces"):
        layers.place_layer(ONTO, TEARS["closing"], onto=ONTO)


def test_error_layers_cope_with_gaps_and_draw_no_line_across_a_tear():
    case = torn(np.random.default_rng(2))
    report = tp.diagnose(case.landmarks, "rigid", pieces=case.labels)
    grids = {"fixed": case.grid, "moving": case.grid}
    errors, style, _ = error_layer("error map", report, case.landmarks, grids, (-2, -1))
    assert np.isnan(errors).any()
    assert style["contrast_limits"] == (0, np.nanmax(errors))
    lines = error_layer("deformed grid", report, case.landmarks, grids, (-2, -1))[0]
    assert np.linalg.norm(lines[:, 1], axis=1).max() == pytest.approx(109 / 64)
