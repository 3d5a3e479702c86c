import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import tiepoint as tp
from support.naive import bent_pairs, distances, generators, pixel_positions, texture


@pytest.mark.parametrize(
    ("ndim", "kernel", "scipy_kernel"),
    [(2, None, "thin_plate_spline"), (3, None, "linear"), (3, "r2logr", "thin_plate_spline")],
)
@given(rng=generators)
def test_it_is_scipys_spline_from_fixed_to_moving_and_inverts(ndim, kernel, scipy_kernel, rng):
    pairs = bent_pairs(rng, ndim, 15)
    transform = tp.fit(pairs, "spline", kernel=kernel)
    places = np.vstack([rng.uniform(-50, 250, (30, ndim)), pairs.fixed + 1e-3])
    expected = RBFInterpolator(pairs.fixed, pairs.moving, kernel=scipy_kernel, degree=1)(places)
    assert_allclose(transform.to_moving(places), expected, atol=1e-6)
    assert_allclose(transform.to_fixed(expected), places, atol=1e-5)
    assert transform.matrix is None


@pytest.mark.parametrize("ndim", [2, 3])
@given(rng=generators)
def test_smoothing_means_the_same_at_any_unit_and_offset(ndim, rng):
    pairs = bent_pairs(rng, ndim, 12, noise=1)
    factor, offset = 10 ** rng.uniform(-6, 6), rng.uniform(-1e4, 1e4)
    scaled = tp.Landmarks(fixed=(pairs.fixed + offset) * factor, moving=pairs.moving * factor)
    plain, other = (tp.fit(each, "spline", smoothing=0.1) for each in (pairs, scaled))
    assert distances(plain.to_moving(pairs.fixed), pairs.moving).max() > 0.01
    assert_allclose(other.to_moving(scaled.fixed) / factor, plain.to_moving(pairs.fixed), atol=1e-6)


def test_it_inverts_and_composes_across_units():
    pairs = bent_pairs(np.random.default_rng(0), 2, 12).replace(unit="um")
    spline, shift = tp.fit(pairs, "spline"), tp.Transform.from_parts(translation=(1, 0), unit="mm")
    both = spline.then(shift)
    assert both.model == "composite"
    assert_allclose(both.to_fixed(pairs.moving), pairs.fixed + np.array([1000, 0]))
    assert_allclose(both.inverse().to_moving(pairs.moving), both.to_fixed(pairs.moving))
    assert_allclose(spline.then(spline.inverse()).to_fixed([[7, 300]]), [[7, 300]], atol=1e-6)


def test_duplicates_and_too_many_pairs_are_refused():
    pairs = bent_pairs(np.random.default_rng(0), 2, 6)
    twice = pairs.replace(fixed=pairs.fixed[[0, 1, 2, 3, 4, 1]])
    with pytest.raises(tp.RegistrationError, match="pairs 2 and 6 are duplicates"):
        tp.fit(twice, "spline")
    assert tp.fit(twice, "spline", smoothing=0.1).smoothing == 0.1
    with pytest.raises(tp.RegistrationError, match="at most 5,000"):
        tp.fit(bent_pairs(np.random.default_rng(0), 2, 5001), "spline")


def test_a_fold_is_located_and_its_points_are_reported():
    fixed = np.vstack([pixel_positions((3, 3)).reshape(-1, 2) * 100, [[50, 40], [50, 60]]])
    pairs = tp.Landmarks(fixed=fixed, moving=fixed[[*range(9), 10, 9]])
    report = tp.diagnose(pairs, "spline")
    assert distances(report.folds, [50, 50]).max() < 45
    assert any("folded" in text and "pairs 10 and 11" in text for text in report.warnings)
    with pytest.warns(tp.RegistrationWarning, match="fold"):
        report.transform.to_fixed([[50, 50]])
    assert not len(tp.diagnose(pairs.replace(moving=fixed * [1, -1]), "spline").folds)


@pytest.mark.parametrize("shape", [(700, 600), (70, 80, 66)])
@pytest.mark.parametrize("seed", range(3))
def test_warp_coordinates_are_within_a_twentieth_of_a_pixel(shape, seed):
    rng, ndim = np.random.default_rng(seed), len(shape)
    pairs = bent_pairs(rng, ndim, 25, size=min(shape), noise=1.5)
    close = pairs.fixed[:3] + rng.uniform(2, 4, (3, ndim))
    pairs = tp.Landmarks(
        fixed=np.vstack([pairs.fixed, close]),
        moving=np.vstack([pairs.moving, pairs.moving[:3] + 1]),
    )
    transform, grid = tp.fit(pairs, "spline"), tp.Grid(shape)
    ramps = tp.Image(np.indices(shape, dtype=float), grid)
    found = np.moveaxis(tp.warp(ramps, transform, onto=grid, antialias=False).data, 0, -1)
    exact = transform.to_moving(pixel_positions(shape))
    inside = np.all((exact >= 0) & (exact <= np.array(shape) - 1), axis=-1)
    assert inside.mean() > 0.5
    assert distances(found, exact)[inside].max() < 0.05


def test_the_image_continues_outside_the_landmarks_in_both_directions():
    fixed = pixel_positions((3, 3)).reshape(-1, 2) * 30 + 70
    moving = fixed + np.random.default_rng(0).normal(0, 1.5, fixed.shape)
    transform = tp.fit(tp.Landmarks(fixed=fixed, moving=moving), "spline")
    image = tp.Image(texture((200, 200), grain=10))
    there = tp.warp(image, transform, onto=image.grid, fill=np.nan)
    back = tp.warp(there, transform.inverse(), onto=image.grid, fill=np.nan)
    assert_allclose(back.data[15:-15, 15:-15], image.data[15:-15, 15:-15], atol=0.005)
