import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import tiepoint as tp
from support import datasets, simulations
from support.naive import MATRIX_MODELS, bent_pairs, distances, generators, noisy_pairs, project


def said(report, words):
    return any(words in sentence for sentence in report.warnings)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    ("model", "smoothing"), [*((m, None) for m in MATRIX_MODELS), ("spline", 0), ("spline", 0.05)]
)
@settings(max_examples=8)
@given(rng=generators)
def test_leave_one_out_equals_refitting(model, smoothing, ndim, rng):
    pairs = bent_pairs(rng, ndim, int(rng.integers(7, 14)), bend=0.01, noise=0.1)
    expected = simulations.refit_without_each(pairs, model, smoothing=smoothing)
    found = tp.diagnose(pairs, model, smoothing=smoothing).leave_one_out
    assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_rows_keep_their_place_when_pairs_are_off_or_half_placed():
    rng = np.random.default_rng(0)
    pairs, _ = noisy_pairs(rng, "affine", 2, 12, noise=0.3)
    fixed = pairs.fixed.copy()
    fixed[1], fixed[7] = np.nan, fixed[7] + (15, 20)
    pairs = pairs.replace(fixed=fixed, enabled=np.arange(12) != 4)
    report = tp.diagnose(pairs)
    assert report.suspects == [7]
    assert np.flatnonzero(np.isnan(report.residuals)).tolist() == [1, 4]
    assert tp.fit(pairs).left_out == ()
    with pytest.warns(tp.RegistrationWarning, match="left out pair 8"):
        robust = tp.fit(pairs, robust=True)
    without = pairs.replace(enabled=~np.isin(np.arange(12), (4, 7)))
    assert_allclose(robust.matrix, tp.fit(without).matrix)
    assert tp.diagnose(pairs, robust=True).rms < 1


@pytest.mark.parametrize(("ndim", "count"), [(2, 8), (3, 10)])
@pytest.mark.parametrize("model", ["rigid", "affine"])
def test_wrong_pairs_are_flagged_and_clean_sets_are_not(model, ndim, count):
    assert simulations.suspect_rates(model, ndim, count, 0, 60)[1] >= 0.9
    assert simulations.suspect_rates(model, ndim, count, 2, 60)[0] >= 0.95


@pytest.mark.parametrize("model", ["spline", "auto", "projective"])
def test_a_wrong_pair_is_flagged_under_flexible_models(model):
    rng = np.random.default_rng(2)
    clean = bent_pairs(rng, 2, 40, bend=0.03 * (model != "projective"), noise=0.3)
    pairs, rows = simulations.misplace(rng, clean, 2, 15)
    assert tp.diagnose(clean, model).suspects == []
    assert list(tp.diagnose(pairs, model, robust=True).transform.left_out) == rows


@pytest.mark.parametrize("model", ["rigid", "affine", "spline", "auto"])
def test_a_raters_swapped_fiducials_are_named(model):
    rater = datasets.fiducials("oasis/raters/sub-0256_space-T1w_desc-rater03_afids.fcsv")
    (consensus,) = datasets.data_path("afids/oasis/consensus").glob("sub-0256*")
    fixed = datasets.fiducials(f"oasis/consensus/{consensus.name}")
    report = tp.diagnose(tp.Landmarks(fixed=fixed, moving=rater), model)
    assert {26, 27} <= set(report.suspects)
    assert said(report, "pairs 27 and 28 are probably swapped")


@pytest.mark.parametrize("model", ["similarity", "affine"])
def test_just_the_mirrored_msi_regions_are_called_mirrored(model):
    regions = datasets.msi_regions()
    lifted = [np.column_stack([pairs.moving, np.ones(5)]) for pairs in regions]
    expected = [
        np.linalg.det(np.linalg.lstsq(moving, pairs.fixed)[0][:2]) < 0
        for moving, pairs in zip(lifted, regions, strict=True)
    ]
    assert (len(regions), sum(expected)) == (716, 10)
    assert [said(tp.diagnose(pairs, model), "mirrored") for pairs in regions] == expected


def test_warnings_in_plain_words():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 200, (10, 2))

    def report(fixed, moving, model="affine", **options):
        jitter = rng.normal(0, 0.1, np.shape(fixed))
        return tp.diagnose(tp.Landmarks(fixed=fixed + jitter, moving=moving), model, **options)

    assert report(points, points, onto=tp.Grid((200, 200))).warnings == []
    assert said(report(points, points, onto=tp.Grid((2000, 2000))), "clustered in one corner")
    assert said(report(points * [1, 0.01], points * [1, 0.01]), "nearly collinear")
    assert said(report(points, points * [1, 2], "rigid"), "is a pixel size wrong?")
    assert said(report(points[:5], points[[0, 3, 2, 1, 4]], "rigid"), "pairs 2 and 4 are probably")
    bare = report(points[:3], points[:3])
    assert said(bare, "no redundancy")
    assert np.isnan(bare.leave_one_out).all()


@pytest.mark.parametrize("model", MATRIX_MODELS)
def test_auto_finds_the_true_model_and_says_why(model):
    rng = np.random.default_rng(3)
    reports = [tp.diagnose(noisy_pairs(rng, model, 2, 30, 0.05)[0], "auto") for _ in range(10)]
    report, *others = [each for each in reports if each.transform.model == model]
    assert len(others) >= 7
    assert report.transform.notes[0].startswith(f"Chose {model}: ")
    assert report.comparison[model] == pytest.approx(report.leave_one_out.mean())


@pytest.mark.filterwarnings("ignore::tiepoint.RegistrationWarning")
@pytest.mark.parametrize("name", ["histology", "afids", "fly", "lung"])
def test_auto_is_near_the_best_model_on_held_out_landmarks(name):
    sets = {
        "histology": lambda: [datasets.histology_pairs(each) for each in datasets.HISTOLOGY] * 5,
        "afids": datasets.afids_pairs,
        "fly": lambda: [datasets.fly_pairs()] * 8,
        "lung": lambda: [datasets.lung_pairs()] * 8,
    }[name]()
    errors = simulations.held_out_errors(sets, ("similarity", "affine", "spline", "auto"))
    assert errors[-1] <= 1.03 * errors[:-1].min()


@pytest.mark.parametrize("model", ["rigid", "similarity", "affine"])
def test_the_bound_holds_as_often_as_it_says(model):
    assert 0.92 <= simulations.bound_coverage(model, 2, 6, 400) <= 0.98


@pytest.mark.filterwarnings("ignore::tiepoint.RegistrationWarning")
@pytest.mark.parametrize("name", datasets.LANDMARK_SETS)
def test_the_splines_bound_holds_for_held_out_landmarks(name):
    load, counts = datasets.LANDMARK_SETS[name]
    sets = load()
    for count, smoothing in ((counts[0], 0), (counts[-1], "auto")):
        trials = 100 if count < 20 else 15  # With few pairs, the bound varies much more.
        assert 0.9 <= simulations.held_out_coverage(sets, count, smoothing, trials) <= 0.98


def test_the_splines_bound_on_degenerate_pairs():
    fixed = np.array([[0, 0], [0, 30], [0, 70], [0, 100], [80, 50.0]])  # The last is indispensable.
    exact = tp.diagnose(tp.Landmarks(fixed=fixed, moving=fixed), "spline")
    assert exact.expected_error([40, 40], confidence=0.95) < 1e-9
    moving = fixed + np.random.default_rng(0).normal(0, 1, fixed.shape)
    report = tp.diagnose(tp.Landmarks(fixed=fixed, moving=moving), "spline")
    bounds = [report.expected_error([40, 40], confidence=each) for each in (0.5, 0.95, 0.999)]
    assert 0.3 < bounds[0] < bounds[1] < bounds[2] < 100


def test_the_error_map_is_the_scatter_of_repeated_fits():
    rng = np.random.default_rng(0)
    moving, grid = rng.uniform(0, 80, (8, 2)), tp.Grid((100, 100), scale=2)
    corner, errors, expected = np.array([198.0, 198]), [], []
    for _ in range(300):
        pairs = tp.Landmarks(fixed=moving + rng.normal(0, 0.1, moving.shape), moving=moving)
        errors.append(distances(project(tp.fit(pairs).matrix, corner), corner))
    for _ in range(60):
        pairs = tp.Landmarks(fixed=moving + rng.normal(0, 0.1, moving.shape), moving=moving)
        expected.append(tp.diagnose(pairs).error_map(grid).data[-1, -1])
    assert np.mean(np.square(expected)) == pytest.approx(np.mean(np.square(errors)), rel=0.2)
    for model in ("affine", "spline"):
        assert distances(tp.diagnose(pairs, model).next_landmark(grid), [40, 40]) > 120


@pytest.mark.parametrize(("origin", "suspects"), [("placed", [3, 8]), ("found", [8])])
def test_a_found_pair_that_is_a_pixel_off_is_no_suspect(origin, suspects):
    rng = np.random.default_rng(0)
    fixed = rng.uniform(0, 200, (40, 2))
    moving = fixed + rng.normal(0, 0.02, fixed.shape)
    moving[[3, 8], 0] += (1, 5)
    pairs = tp.Landmarks(fixed=fixed, moving=moving, origins=[origin] * 40)
    assert tp.diagnose(pairs, "rigid", onto=tp.Grid((200, 200))).suspects == suspects
