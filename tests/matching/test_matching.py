import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_array_equal
from scipy import ndimage

import tiepoint as tp
from support import matching_cases as cases
from support import naive
from tiepoint.matching.frames import without_frame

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
    pairs = tp.align(fixed=case.fixed, moving=case.moving, start=own).landmarks
    report = tp.diagnose(pairs, "rigid")
    assert report.own_leave_one_out_rms == pytest.approx(3, abs=0.2)
    assert report.leave_one_out_rms < 2
    assert "optimistic" in report.warnings[-1]


def tissue():
    return skimage.data.immunohistochemistry()[::2, ::2].mean(axis=-1)


def round_mask(wobble):
    y, x = np.indices((256, 256)) - 127.5
    return np.hypot(y, x) < 110 * (1 + wobble * np.sin(5 * np.arctan2(y, x)))


def turned_copy(data, angle):
    spots = naive.pixel_positions((4, 4)).reshape(-1, 2) * 30.0 + 80
    same = cases.Case(tp.Image(data), tp.Image(data), tp.Landmarks(fixed=spots, moving=spots))
    return cases.turned(same, angle)


@pytest.mark.parametrize("wobble", [0, 0.03])
def test_a_shared_round_outline_is_no_match(wobble):
    fixed, moving = (
        tp.Image(data * round_mask(wobble)) for data in (tissue(), skimage.data.gravel()[::2, ::2])
    )
    with pytest.raises(tp.RegistrationError, match="by hand"):
        tp.find_landmarks(fixed=fixed, moving=moving, start=SAME)


def test_a_field_stop_does_not_hold_the_specimen_back():
    moon = skimage.data.moon()
    fixed, moving = (tp.Image(moon[n : n + 256, 100:356] * round_mask(0)) for n in (100, 106))
    found = tp.find_landmarks(fixed=fixed, moving=moving, start=SAME)
    assert np.quantile(naive.distances(found.fixed - (6, 0), found.moving), 0.9) < 0.5


def test_an_array_of_cores_is_never_matched_to_the_wrong_cores():
    y, x = np.indices((256, 256)) % 32 - 16
    case = turned_copy(ndimage.gaussian_filter((y**2 + x**2 < 100) * (50 + tissue()), 1), 40)
    with pytest.raises(tp.RegistrationError, match="several ways"):
        case.find()


@pytest.mark.parametrize("flaw", ["hot pixels", "offset", "one channel of eight"])
def test_flaws_of_real_cameras(flaw):
    data = tissue()
    moving = data[3:, 4:] + (1e9 if flaw == "offset" else 0)
    if flaw == "hot pixels":
        moving[20::50, 20::50] = 65535
    elif flaw != "offset":
        moving = np.concatenate([np.random.default_rng(0).random((7, *moving.shape)), [moving]])
    found = tp.find_landmarks(
        fixed=tp.Image(data), moving=tp.Image(moving, tp.Grid(moving.shape[-2:])), start=SAME
    )
    assert np.median(naive.distances(found.fixed - (3, 4), found.moving)) < 0.2


@pytest.mark.parametrize("angle", [0, 23, 140])
def test_a_lone_pair_is_snapped_at_any_angle(angle):
    case = turned_copy(tissue(), angle)
    rough = tp.Landmarks(fixed=case.truth.fixed[[5]], moving=case.truth.moving[[5]] + 2)
    snapped = tp.refine(rough, fixed=case.fixed, moving=case.moving)
    assert naive.distances(snapped.moving, case.truth.moving[[5]]) < 0.3


@pytest.mark.parametrize(
    ("centre", "radii", "wobble", "is_stop"),
    [
        ((127.5, 127.5), (110, 110), 0, True),
        ((128, 128), (100, 100), 0, True),
        ((120.3, 131), (70, 118), 0, True),
        ((110, 128), (140, 140), 0, True),
        ((128, 128), (110, 110), 0.02, False),
    ],
)
def test_only_an_exact_ellipse_is_a_field_stop(centre, radii, wobble, is_stop):
    y, x = (np.indices((256, 256)).T - centre).T / np.reshape(radii, (2, 1, 1))
    inside = np.hypot(y, x) < 1 + wobble * np.sin(5 * np.arctan2(y, x))
    unknown = np.isnan(without_frame((tissue() * inside)[..., None]))[..., 0]
    assert unknown[~inside].all() == unknown.any() == is_stop
