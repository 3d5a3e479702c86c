import numpy as np
import pytest
import skimage.transform
from hypothesis import given
from hypothesis import strategies as st
from napari.utils.transforms import CompositeAffine
from numpy.testing import assert_allclose

import tiepoint as tp
from support.naive import MATRIX_MODELS, generators, project, random_matrix, texture

models, ndims = st.sampled_from(MATRIX_MODELS), st.sampled_from([2, 3])


@given(generators, models, models, ndims)
def test_mapping_inverting_and_composing(rng, first, second, ndim):
    one, two = random_matrix(rng, first, ndim), random_matrix(rng, second, ndim)
    points = rng.uniform(0, 100, (6, ndim))
    transform = tp.Transform.from_matrix(one)
    assert transform.model == first
    assert_allclose(transform.to_fixed(points), project(one, points))
    assert_allclose(transform.to_moving(project(one, points)), points)
    assert_allclose(transform.inverse().to_fixed(project(one, points)), points)
    both = transform.then(tp.Transform.from_matrix(two))
    assert_allclose(both.to_fixed(points), project(two, project(one, points)))
    assert both.model == max(first, second, key=MATRIX_MODELS.index)


def test_then_converts_units():
    in_mm = tp.Transform.from_parts(translation=(1, 0), unit="mm")
    both = in_mm.then(tp.Transform.from_parts(translation=(0, 500), unit="um"))
    assert both.unit == "mm"
    assert_allclose(both.to_fixed([0, 0]), [1, 0.5])


@given(generators, ndims)
def test_parts_are_naparis(rng, ndim):
    count = 1 if ndim == 2 else 3
    rotation, shear = rng.uniform(-85, 85, count), rng.uniform(-1, 1, count)
    scale, shift = rng.uniform(0.2, 5, ndim), rng.uniform(-9, 9, ndim)
    transform = tp.Transform.from_parts(
        translation=shift, rotation=rotation, shear=shear, scale=scale
    )
    rotate = rotation[0] if ndim == 2 else tuple(rotation)
    napari = CompositeAffine(translate=shift, rotate=rotate, shear=shear, scale=scale)
    assert_allclose(transform.matrix, napari.affine_matrix, atol=1e-12)
    parts = transform.decompose()
    for found, given_ in zip(parts.values(), (shift, rotation, shear, scale), strict=True):
        assert_allclose(found, given_, atol=1e-9)


@pytest.mark.parametrize(
    "parts",
    [
        {"scale": (-2, 3), "rotation": 40, "shear": 0.3},
        {"scale": (1, -1, 2), "rotation": (170, -20, 100)},
        {"rotation": (25, 90, 40)},
        {"rotation": (25, -90, 40)},
    ],
)
def test_mirrors_and_gimbal_lock_survive_decomposition(parts):
    transform = tp.Transform.from_parts(**parts)
    rebuilt = tp.Transform.from_parts(**transform.decompose())
    assert_allclose(rebuilt.matrix, transform.matrix, atol=1e-12)


def test_a_positive_angle_turns_as_skimage_rotate_does():
    data = texture((41, 41))
    image = tp.Image(data, tp.Grid(data.shape, translate=-20))
    turned = tp.warp(image, tp.Transform.from_parts(rotation=30), onto=image.grid).data
    assert_allclose(turned[10:30, 10:30], skimage.transform.rotate(data, 30)[10:30, 10:30])


@pytest.mark.parametrize("model", MATRIX_MODELS)
def test_a_plain_skimage_warp_reproduces_ours(model):
    moving = tp.Grid((150, 100), scale=(800, 1300), translate=-6e4, unit="nm")
    fixed = tp.Grid((200, 300), scale=(0.7, 0.5), translate=-70, unit="um")
    data = texture(moving.shape)
    matrix = random_matrix(np.random.default_rng(0), model, 2)
    transform = tp.Transform.from_matrix(matrix, unit="um")
    ours = tp.warp(tp.Image(data, moving), transform, onto=fixed).data
    inverse = transform.to_skimage(fixed=fixed, moving=moving).inverse
    theirs = skimage.transform.warp(data, inverse, output_shape=fixed.shape, cval=np.nan)
    inside = np.isfinite(theirs)
    assert inside.mean() > 0.3
    assert_allclose(ours[inside], theirs[inside], atol=1e-9)
    pixel = project(transform.pixel_matrix(fixed=fixed, moving=moving), [3.0, 4.0])
    assert_allclose(fixed.to_world(pixel), project(matrix, moving.to_world([3, 4]) / 1000))


def test_points_beyond_a_fitted_horizon_are_nan_with_a_warning():
    matrix = np.array([[1, 0, 0], [0, 1, 0], [-0.01, 0, 1]])
    moving = np.array([[0, 0], [0, 50], [50, 0], [50, 50.0]])
    transform = tp.fit(tp.Landmarks(fixed=project(matrix, moving), moving=moving), "projective")
    with pytest.warns(tp.RegistrationWarning, match=r"1 point \(row 1\)"):
        mapped = transform.to_fixed([[10, 10], [150, 10], [np.nan, np.nan]])
    assert np.isnan(mapped).all(axis=1).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: tp.Transform.from_matrix(np.eye(2)), "3 × 3 in 2D"),
        (lambda: tp.Transform.from_matrix([[1, 2, 0], [2, 4, 0], [0, 0, 1]]), "flattens"),
        (lambda: tp.Transform.from_matrix(np.full((3, 3), np.nan)), "NaN"),
        (lambda: tp.Transform.from_matrix(np.diag([2, 1, 1]), model="rigid"), "not rigid"),
        (lambda: tp.Transform.from_parts().to_fixed([1, 2, 3]), "2 coordinates"),
        (lambda: tp.Transform.from_parts().then(tp.Transform.from_parts(ndim=3)), "2D transform"),
        (lambda: tp.Transform.from_matrix(np.eye(3) + np.eye(3, k=-2)).decompose(), "affine"),
    ],
)
def test_misuse_is_explained(build, cause):
    with pytest.raises(tp.RegistrationError, match=cause):
        build()
