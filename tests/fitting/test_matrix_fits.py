import numpy as np
import pytest
import skimage.transform
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import tiepoint as tp
from support import datasets
from support.naive import MATRIX_MODELS, generators, noisy_pairs, project, random_matrix, rms

FEWEST = {2: (1, 2, 2, 3, 4), 3: (1, 3, 3, 4, 5)}
magnitudes = st.sampled_from([(1, 0), (1e-9, 0), (1e9, 0), (1, 1e7), (1e-3, -1e4)])


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("model", MATRIX_MODELS)
@given(rng=generators, spare=st.sampled_from([0, 1, 20]), magnitude=magnitudes)
def test_known_transforms_are_recovered_at_any_size_and_offset(model, ndim, rng, spare, magnitude):
    size, offset = magnitude
    count = FEWEST[ndim][MATRIX_MODELS.index(model)] + spare
    pairs, truth = noisy_pairs(rng, model, ndim, count, noise=0)
    far = tp.Landmarks(fixed=pairs.fixed * size + offset, moving=pairs.moving * size - offset)
    probes = pairs.moving.mean(axis=0) + rng.uniform(-30, 30, (5, ndim))
    mapped = (tp.fit(far, model).to_fixed(probes * size - offset) - offset) / size
    # Far from the origin, one projective matrix loses digits twice over.
    tolerance = 1e-3 if offset and model == "projective" else 1e-6
    assert_allclose(mapped, project(truth, probes), atol=tolerance, rtol=0)


@given(generators, st.sampled_from([2, 3]))
def test_rigid_and_similarity_agree_with_skimage(rng, ndim):
    pairs, _ = noisy_pairs(rng, "affine", ndim, 12)
    for model, theirs in (("euclidean", "Euclidean"), ("similarity", "Similarity")):
        estimator = getattr(skimage.transform, f"{theirs}Transform")
        expected = estimator.from_estimate(pairs.moving, pairs.fixed).params
        assert_allclose(tp.fit(pairs, model).matrix, expected, atol=1e-8)


@pytest.mark.parametrize("model", ["affine", "projective"])
@given(rng=generators, ndim=st.sampled_from([2, 3]))
def test_a_general_optimiser_finds_no_closer_fit(model, rng, ndim):
    pairs, truth = noisy_pairs(rng, model, ndim, 12, noise=4)
    free = truth.size - (1 if model == "projective" else ndim + 1)

    def misses(entries):
        matrix = np.append(entries, truth.flat[free:]).reshape(truth.shape)
        return (project(matrix, pairs.moving) - pairs.fixed).ravel()

    best = least_squares(misses, truth.flat[:free], x_scale="jac")
    assert rms(tp.fit(pairs, model), pairs) == pytest.approx(np.sqrt(best.cost / 6), rel=1e-6)


def test_switched_off_and_half_placed_pairs_are_not_fitted():
    pairs = tp.Landmarks(
        fixed=[[1, 2], [90, 90], [np.nan, np.nan]], moving=np.zeros((3, 2)), enabled=[1, 0, 1]
    )
    assert_allclose(tp.fit(pairs, "translation").to_fixed([0, 0]), [1, 2])


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("model", ["rigid", "similarity"])
def test_a_section_mounted_face_down(model, ndim):
    rng = np.random.default_rng(0)
    truth = random_matrix(rng, model, ndim) @ np.diag([-1] + [1] * ndim)
    moving = rng.uniform(0, 100, (5, ndim))
    pairs = tp.Landmarks(fixed=project(truth, moving), moving=moving)
    with pytest.warns(tp.RegistrationWarning, match="mirrored.*reflection=True"):
        assert np.linalg.det(tp.fit(pairs, model).matrix) > 0
    assert_allclose(tp.fit(pairs, model, reflection=True).matrix, truth, atol=1e-9)


@given(generators, st.sampled_from([2, 3]), st.booleans())
def test_flat_layouts_never_mirror_by_accident(rng, ndim, reflection):
    pairs, truth = noisy_pairs(rng, "rigid", ndim, ndim, noise=0)
    assert_allclose(tp.fit(pairs, "rigid", reflection=reflection).matrix, truth, atol=1e-7)


def test_a_similarity_that_would_collapse_is_refused_as_mirrored():
    square = np.array([[0, 0], [0, 9], [9, 0], [9, 9]])
    with pytest.raises(tp.RegistrationError, match="mirrored"):
        tp.fit(tp.Landmarks(fixed=square, moving=square[:, ::-1]), "similarity")


@pytest.mark.parametrize(
    ("model", "points", "cause"),
    [
        ("affine", [[8, 9], [40, 41], [47, 48]], "collinear"),
        ("rigid", [[3, 3], [3, 3], [3, 3]], "coincident"),
        ("similarity", [[0, 0, 0], [1, 2, 3], [2, 4, 6]], "collinear"),
        ("affine", [[0, 0, 0], [1, 0, 1], [0, 1, 1], [1, 1, 2], [3, 1, 4]], "coplanar"),
        ("projective", [[0, 0], [1, 1], [2, 2], [5, 5], [0, 9]], "collinear"),
        ("projective", [[0, 0], [0, 0], [7, 2], [0, 9]], "coincident"),
        ("projective", [[0, 0, 0], [0, 0, 4], [0, 5, 0], [0, 3, 3], [6, 1, 1]], "coplanar"),
    ],
)
@given(rng=generators, magnitude=magnitudes, side=st.sampled_from(["fixed", "moving"]))
def test_undetermined_layouts_are_refused(model, points, cause, rng, magnitude, side):
    turned = project(random_matrix(rng, "rigid", len(points[0])), np.array(points, float))
    sides = dict.fromkeys(("fixed", "moving"), rng.uniform(0, 9, turned.shape))
    sides[side] = turned * magnitude[0] + magnitude[1]
    with pytest.raises(tp.RegistrationError, match=f"{side} points.*{cause}.*Add a pair"):
        tp.fit(tp.Landmarks(**sides), model)


def test_too_few_pairs_says_how_many_more():
    with pytest.raises(tp.RegistrationError, match="Add 2 more pairs"):
        tp.fit(tp.Landmarks(fixed=[[0, 0]], moving=[[1, 1]]))


def test_crossed_corners_are_no_projective_fit():
    square = np.array([[0, 0], [0, 9], [8, 9], [9, 0]])
    with pytest.raises(tp.RegistrationError, match="same order"):
        tp.fit(tp.Landmarks(fixed=square, moving=square[[0, 1, 3, 2]]), "projective")


@pytest.mark.parametrize(("model", "expected"), [("rigid", 1.038), ("similarity", 1.021)])
def test_hand_radiographs_with_non_square_pixels(model, expected):
    table = np.loadtxt(datasets.data_path("xray-hands/landmarks.csv"), delimiter=",", skiprows=1)
    grid = tp.Grid((128, 128), scale=(0.1953125, 0.15625))
    pairs = tp.Landmarks(
        fixed=grid.to_world(table[:, [7, 6]]), moving=grid.to_world(table[:, [5, 4]])
    )
    assert rms(tp.fit(pairs, model), pairs) == pytest.approx(expected, abs=5e-4)
