import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_array_equal
from scipy import ndimage

import tiepoint as tp
from support import matching_cases as cases
from support import naive
from tiepoint.matching.assist import with_found

SAME = tp.Transform.from_matrix(np.eye(3))


def nudged(pairs, by):
    nudges = np.random.default_rng(0).normal(size=pairs.moving.shape)
    return pairs.replace(
        moving=pairs.moving + by * nudges / np.linalg.norm(nudges, axis=1, keepdims=True)
    )


@pytest.mark.filterwarnings("ignore:Left pair")
@pytest.mark.parametrize(("angle", "mirror"), [(0, False), (30, False), (160, True)])
def test_snapping_across_contrasts_turns_and_pixel_shapes(angle, mirror):
    case = cases.turned(cases.brain_slices(), angle, mirror=mirror, pixel=(1, 2))
    snapped = tp.refine(nudged(case.truth, 4), fixed=case.fixed, moving=case.moving)
    assert np.median(naive.distances(snapped.moving, case.truth.moving)) < 0.25
    assert_array_equal(snapped.fixed, case.truth.fixed)


def test_snapping_in_3d():
    case = cases.brain_volumes()
    snapped = tp.refine(nudged(case.truth, 8), fixed=case.fixed, moving=case.moving)
    assert np.median(naive.distances(snapped.moving, case.truth.moving)) < 1


@pytest.mark.parametrize(
    ("pattern", "reason"),
    [
        (lambda y, x: 0 * x + 7, "flat"),
        (lambda y, x: np.tanh(x + y / 2 - 75), "ambiguous"),
        (lambda y, x: np.sin(x) * np.sin(y), "ambiguous"),
    ],
)
def test_a_flat_or_ambiguous_patch_is_left_and_named(pattern, reason):
    image = tp.Image(pattern(*np.indices((100, 100), float)))
    pairs = tp.Landmarks(fixed=[[50, 50]], moving=[[52, 49]], names=["apex"])
    with pytest.warns(tp.RegistrationWarning, match=f"Left pair apex.*{reason}"):
        assert tp.refine(pairs, fixed=image, moving=image) == pairs


@pytest.mark.parametrize(("name", "limit"), [("kidney", 3.0), ("lesion", 6.0)])
def test_three_rough_clicks_beat_seventy_careful_ones(name, limit):
    case = cases.histology(name)
    found = case.find(case.rough_start())
    assert case.error(found) < limit
    assert set(found.origins) == {"found"}
    assert np.all((found.scores > 0) & (found.scores <= 1))
    tissue = ndimage.minimum_filter(case.fixed.data.min(axis=-1), 15) < 200
    assert tissue[tuple(np.rint(found.fixed).astype(int).T)].all()
    assert np.all(np.ptp(found.fixed, axis=0) > 0.85 * np.ptp(case.truth.fixed, axis=0))


def test_volumes_are_filled_in_the_same_way_on_every_run():
    case = cases.brain_volumes()
    found = case.find(case.rough_start())
    assert case.error(found) < 1.5
    assert found == case.find(case.rough_start())


def test_bending_is_followed_in_other_tissue_with_inverted_contrast():
    colour = skimage.data.immunohistochemistry()
    bend = tp.fit(naive.bent_pairs(np.random.default_rng(1), 2, 40, 512, bend=0.02), "spline")
    spots = naive.pixel_positions((8, 8)).reshape(-1, 2) * 50.0 + 80
    grey = 255 - naive.resample(
        colour[..., 2], bend.to_moving(naive.pixel_positions((512, 512))), 1
    )
    case = cases.Case(
        tp.Image(grey), tp.Image(colour), tp.Landmarks(fixed=spots, moving=bend.to_moving(spots))
    )
    assert case.error(case.find(SAME)) < 0.5


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: cases.turned(cases.brain_slices(), 217, scale=0.6, mirror=True), 0.5),
        (lambda: cases.turned(cases.cropped(cases.histology("kidney")), 33), 4),
    ],
)
def test_from_nothing(make, limit):
    case = make()
    assert case.error(case.find()) < limit


@pytest.mark.parametrize(
    ("other", "start"),
    [("lung", None), ("lung", SAME), ("noise", SAME), ("blank", SAME), ("blank", None)],
)
def test_unrelated_images_are_refused(other, start):
    images = {
        "lung": cases.histology("lesion").moving,
        "noise": tp.Image(np.random.default_rng(0).random((700, 1000))),
        "blank": tp.Image(np.full((700, 1000), 9, np.uint8)),
    }
    with pytest.raises(tp.RegistrationError, match="by hand"):
        tp.find_landmarks(fixed=cases.histology("kidney").fixed, moving=images[other], start=start)


def test_a_pyramid_is_read_coarsely_and_in_patches():
    class Watched:
        def __init__(self, data):
            self.data, self.shape, self.dtype, self.ndim, self.read = (
                data,
                data.shape,
                data.dtype,
                2,
                0,
            )

        def __getitem__(self, index):
            self.read += self.data[index].size
            return self.data[index]

    coarse = np.float32(naive.texture((1000, 1000), grain=2))
    finest = Watched(
        np.lib.stride_tricks.as_strided(np.zeros(1, np.float32), (64000, 64000), (0, 0))
    )
    image = tp.Image([finest, coarse])
    found = tp.find_landmarks(
        fixed=image, moving=image, start=tp.Transform.from_parts(translation=(300, 0))
    )
    assert np.median(naive.distances(found.fixed, found.moving)) < 6
    assert finest.read < 0.01 * 64000**2


def test_the_users_own_error_is_given_apart():
    case = cases.brain_slices()
    own = nudged(case.truth, 3)
    report = tp.diagnose(with_found(own, case.fixed, case.moving), "rigid")
    assert report.own_leave_one_out_rms == pytest.approx(3, abs=0.2)
    assert report.leave_one_out_rms < 2
    assert "optimistic" in report.warnings[-1]
