import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import tiepoint as tp
from support import alignment_cases as made
from support import matching_cases as cases
from support import naive

SAME = tp.Transform.from_matrix(np.eye(3))


def tissue():
    return skimage.data.immunohistochemistry()[::3, ::3].mean(axis=-1)


def copy(angle=0, **changes):
    spots = naive.pixel_positions((4, 4)).reshape(-1, 2) * 30.0 + 40
    same = cases.Case(*[tp.Image(tissue())] * 2, tp.Landmarks(fixed=spots, moving=spots))
    return cases.turned(same, angle, **changes)


def aligned(case, **options):
    return tp.align(fixed=case.fixed, moving=case.moving, **options)


@pytest.mark.parametrize(
    ("changes", "model", "options"),
    [
        ({}, "translation", {}),
        ({"angle": 137, "pixel": (1, 2)}, "rigid", {}),
        ({"angle": 250, "scale": 1.5, "mirror": True}, "similarity", {"reflection": True}),
    ],
)
def test_a_copy_comes_out_as_the_simplest_model(changes, model, options):
    case = copy(**changes)
    result = aligned(case)
    assert (result.transform.model, result.options) == (model, options)
    assert made.error_of(result.transform, case) < 0.1
    assert result.agreement.verdict == "good"
    assert_array_equal(tp.fit(result.landmarks, "auto", **options).matrix, result.transform.matrix)


def test_heads_of_any_size_and_pose_come_out_rigid_without_clicks():
    factor = 2e-3  # As if they were embryos.
    case = made.in_unit(made.rescan(21), factor, "mm")
    result = aligned(case)
    assert result.transform.model == "rigid"
    assert made.error_of(result.transform, case) < 0.6 * factor
    assert result.agreement.verdict in ("good", "partial")


def test_a_mirrored_head_with_a_wrong_voxel_size_is_found():
    case = made.rescan(22, scale=1.12, mirror=True)
    found = tp.find_landmarks(fixed=case.fixed, moving=case.moving)
    assert case.error(found) < 0.8


def test_a_bent_head_is_followed_from_four_clicks():
    case = made.rescan(23, bend=5)
    error = case.error(case.find(tp.fit(made.clicks(case, noise=3))))
    assert error < 2.2 < 3 < made.error_of(tp.fit(case.truth, "affine"), case)


@pytest.mark.parametrize("is_swapped", [False, True])
def test_a_slice_is_placed_in_its_volume(is_swapped):
    case = made.oblique_slice(24)
    clicks = made.clicks(case, noise=3)
    if is_swapped:
        start = tp.Landmarks(fixed=clicks.moving, moving=clicks.fixed, unit="mm")
        result = tp.align(fixed=case.moving, moving=case.fixed, start=start)
        transform = result.transform.inverse()
    else:
        result = aligned(case, start=clicks)
        transform = result.transform
    assert made.error_of(transform, case) < 0.8
    assert result.agreement.verdict in ("good", "partial")


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: made.multimodal("mr_pet_2"), 3),
        (lambda: made.multimodal("spect_ct_2"), 3),
        (lambda: made.multimodal("retina_3"), 2.5),
        (lambda: made.as_ion_image(cases.histology("kidney")), 5),
    ],
)
def test_other_modalities_from_rough_clicks(make, limit):
    case = make()
    clicks = made.clicks(case, seed=5)
    result = aligned(case, start=clicks)
    assert made.error_of(result.transform, case) < limit < made.error_of(tp.fit(clicks), case)
    assert result.agreement.verdict in ("good", "partial")


@pytest.mark.parametrize("shift", [25, 60])
def test_a_poor_start_does_as_well_as_none(shift):
    fixed, moving = tp.Image(tissue()[:, :110]), tp.Image(tissue()[:, shift : shift + 110])
    found = tp.find_landmarks(fixed=fixed, moving=moving, start=SAME)
    assert_allclose(found.fixed - found.moving, [(0, shift)] * len(found), atol=0.1)


def test_the_users_pairs_keep_their_places_and_outrank_found_ones():
    case = copy(20)
    clicks = made.clicks(case, noise=3).replace(names=["a", "b", "c"])
    first = aligned(case, start=clicks)
    assert first.landmarks.names[:3] == clicks.names
    assert_array_equal(first.landmarks.moving[:3], clicks.moving)
    assert made.error_of(first.transform, case) < 0.1
    spot, partner = case.truth.fixed[5], case.truth.moving[5] + (5, 0)
    corrected = tp.Landmarks(
        fixed=[*first.landmarks.fixed, spot],
        moving=[*first.landmarks.moving, partner],
        origins=[*first.landmarks.origins, "placed"],
    )
    second = aligned(case, start=corrected)
    assert second.landmarks.origins.count("placed") == 4
    assert second.landmarks.origins[-1] == "placed"
    assert_allclose(second.transform.to_fixed(partner), spot, atol=0.1)


def test_a_mask_hides_a_label_that_is_burnt_into_both():
    faint = ndimage.gaussian_filter(tissue(), 1)
    noise = np.random.default_rng(0).normal(0, 10, (2, 150, 150))
    fixed, moving = faint[:150, :150] + noise[0], faint[9:159, 14:164] + noise[1]
    label = 400 * (naive.texture((60, 150), grain=1.5) > np.median(naive.texture((60, 150))))
    fixed[90:], moving[90:] = label, label
    images = {"fixed": tp.Image(fixed), "moving": tp.Image(moving)}
    look = np.ones((30, 30), bool)
    look[18:] = False
    coarse = tp.Image(look, tp.Grid(look.shape, scale=5, translate=2))
    assert_allclose(tp.align(**images).transform.to_fixed([120, 70]), [120, 70], atol=1)
    result = tp.align(**images, fixed_mask=coarse, moving_mask=coarse)
    assert_allclose(result.transform.to_fixed([120, 70]), [129, 84], atol=0.3)
    assert result.landmarks.fixed[:, 0].max() < 90


def torn():
    """The right part has slid by (12, 30) pixels."""
    whole = skimage.data.immunohistochemistry()[::2, ::2, 0]
    moving, labels = np.full((275, 290), 240, np.uint8), np.ones((275, 290), np.uint8)
    moving[:256, :160], moving[12:268, 190:286] = whole[:, :160], whole[:, 160:]
    labels[:, 175:] = 2
    return tp.Image(whole), tp.Image(moving), tp.Image(labels)


def slid(points):
    return points + (points[:, 1:] >= 160) * (12, 30)


def test_each_labelled_piece_gets_its_own_fit():
    fixed, moving, labels = torn()
    result = tp.align(fixed=fixed, moving=moving, pieces=labels)
    spots = naive.pixel_positions((10, 10)).reshape(-1, 2) * 25.0 + 12
    assert_allclose(result.transform.to_fixed(slid(spots)), spots, atol=0.2)
    assert result.agreement.verdict == "good"


def test_without_labels_a_moved_piece_gets_right_pairs_or_none():
    fixed, moving, _ = torn()
    result = tp.align(fixed=fixed, moving=moving)
    assert naive.distances(slid(result.landmarks.fixed), result.landmarks.moving).max() < 3
    assert result.agreement.verdict == "partial"


def test_volumes_that_share_only_a_shell_are_refused():
    radii = np.linalg.norm((naive.pixel_positions((40, 40, 40)) - 19.5) / (1, 1.1, 0.9), axis=-1)
    inside = np.random.default_rng(0).normal(size=(2, 40, 40, 40))
    fixed, moving = (
        tp.Image((radii < 17) * (1 + 2 * ndimage.gaussian_filter(each, 1.5)), tp.Grid(each.shape))
        for each in inside
    )
    with pytest.raises(tp.RegistrationError, match="do not match"):
        tp.align(fixed=fixed, moving=moving)


def test_progress_only_rises_and_can_cancel():
    case, shares = copy(), []
    aligned(case, start=SAME, progress=lambda done, total: shares.append(done / total))
    assert shares == sorted(shares)
    assert shares[0] < 0.1
    assert shares[-1] == 1

    def cancel(done, total):
        if done > total / 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        aligned(case, progress=cancel)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "wobbly"}, "wobbly"),
        ({"start": np.eye(3)}, "Transform or Landmarks"),
        ({"start": tp.Transform.from_matrix(np.eye(4))}, "need a 2D transform"),
        ({"start": tp.Landmarks(fixed=[[1, 2, 3]], moving=[[1, 2, 3]])}, "points are 3D"),
        ({"fixed_mask": np.ones((9, 9))}, "must be an Image"),
        ({"moving_mask": tp.Image(np.zeros((171, 171)))}, "leaves nothing"),
        ({"fixed_mask": tp.Image(np.ones((9, 30)))}, "place is unknown"),
        ({"pieces": tp.Image(np.ones((171, 171), int))}, "moving image's world"),
    ],
)
def test_bad_arguments_are_named(options, message):
    image = tp.Image(tissue(), tp.Grid((171, 171), scale=0.5, unit="um"))
    with pytest.raises(tp.RegistrationError, match=message):
        tp.align(fixed=image, moving=image, **options)


def test_a_lost_piece_of_another_stain_gets_hardly_any_pairs():
    case = cases.histology("kidney")
    fixed, whole = (each.data[::2, ::2] for each in (case.fixed, case.moving))
    moving = np.full((460, 700, 3), 244, np.uint8)
    moving[: len(whole), :380] = whole[:, :380]
    piece = ndimage.rotate(whole[:, 380:], 25, order=1, cval=244)[:410, :315]
    moving[50 : 50 + piece.shape[0], 385 : 385 + piece.shape[1]] = piece
    result = tp.align(fixed=tp.Image(fixed), moving=tp.Image(moving), start=SAME)
    assert np.mean(result.landmarks.moving[:, 1] > 400) < 0.03
    assert result.agreement.verdict == "partial"
