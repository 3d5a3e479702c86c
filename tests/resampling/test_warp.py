import threading

import dask.array
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import tiepoint as tp
from support import naive
from support.datasets import data_path
from support.naive import generators, pixel_positions, project, texture

IDENTITY = tp.Transform.from_parts()


def shifted(data, shift, **options):
    image = tp.Image(data)
    return tp.warp(
        image, tp.Transform.from_parts(translation=shift), onto=image.grid, **options
    ).data


@pytest.mark.parametrize("shape", [(600, 1100), (70, 75, 80)])
@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("model", ["affine", "projective"])
@settings(max_examples=2)
@given(rng=generators)
def test_tiles_equal_one_plain_pass(shape, order, model, rng):
    data = rng.random(shape)
    matrix = naive.about_centre(naive.random_matrix(rng, model, len(shape)), shape)
    transform = tp.Transform.from_matrix(matrix)
    result = tp.warp(
        tp.Image(data), transform, onto=tp.Grid(shape), order=order, fill=-1, antialias=False
    )
    expected = naive.resample(
        data, project(np.linalg.inv(matrix), pixel_positions(shape)), order, -1
    )
    near_ties = 2 if order == 0 else 0
    assert np.sum(np.abs(result.data - expected) > 1e-7) <= near_ties


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize(
    "dtype", ["?", "u1", "i2", ">i2", "u4", "i8", "u8", "f2", "f4", ">f4", ">f8"]
)
def test_dtype_and_values_are_kept(dtype, order):
    data = (100 * texture((30, 40))).round().astype(dtype)
    if dtype == "?":
        data = texture((30, 40)) > 0.5
    data.flags.writeable = False
    result = shifted(data, (5, 0), order=order)
    assert result.dtype == data.dtype
    assert_allclose(result[5:].astype(float), data[:-5].astype(float), atol=1e-9)
    assert not result[:5].any()


def test_values_are_rounded_not_truncated_and_never_wrap():
    assert shifted(np.array([[0, 9, 0]], np.uint8), (0, 0.3)).tolist() == [[0, 6, 3]]
    edge = np.repeat(np.array([[0, 255]], np.uint8), 10, axis=1)
    row = shifted(edge, (0, 0.4), order=3)[0]
    assert row[:9].max() < 10
    assert row[11:].min() > 245


def test_nearest_keeps_all_64_bits():
    labels = np.array([[2**64 - 1, 2**53 + 1, 7]], np.uint64)
    assert shifted(labels, (0, 1.2), order=0).tolist() == [[0, 2**64 - 1, 2**53 + 1]]


@pytest.mark.parametrize("order", [0, 1, 3])
def test_edge_values_reach_half_a_pixel_without_blending(order):
    image = tp.Image(np.full((4, 4), 4000, np.uint16))
    onto = tp.Grid((60, 60), scale=0.1, translate=-1.45)
    expected = np.pad(np.full((40, 40), 4000), 10, constant_values=7)
    assert_array_equal(tp.warp(image, IDENTITY, onto=onto, order=order, fill=7).data, expected)


@pytest.mark.parametrize("channels", [(), (3,), (4,)])
def test_colour_does_not_swap_axes(channels):
    data = np.zeros((60, 100, *channels), np.uint8)
    data[10, 10] = np.arange(1, 5)[: channels[0]] if channels else 1
    assert_array_equal(shifted(data, (5, 0)), np.roll(data, 5, axis=0))


def test_a_colour_volume_with_a_fill_colour():
    data = np.random.default_rng(0).integers(0, 255, (5, 6, 7, 3), np.uint8)
    result = shifted(data, (1, 0, 0), fill=(1, 2, 3))
    assert_array_equal(result[1:], data[:-1])
    assert (result[0] == (1, 2, 3)).all()


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("shape", [(40, 40), (20, 20, 20)])
@pytest.mark.parametrize("special", [np.nan, np.inf])
def test_a_nan_stays_local(shape, order, special):
    data = np.full(shape, 5.0)
    data[(10,) * len(shape)] = special
    result = shifted(data, np.full(len(shape), 1.3), order=order, fill=np.nan)
    assert np.isnan(result[0]).all()
    inner = result[(slice(1, None),) * len(shape)]
    assert np.sum(~np.isfinite(inner)) == (2 ** len(shape) if order else 1)
    assert_allclose(inner[np.isfinite(inner)], 5)
    assert_array_equal(result[(11,) * len(shape)], special)


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_no_ghost_beyond_the_horizon(order, sign):
    matrix = np.array([[1, 0, 0], [0, 1, 0], [-0.02, 0, 1]])
    onto = tp.Grid((700, 700), translate=-350.25)
    result = tp.warp(
        tp.Image(np.ones((200, 200))),
        tp.Transform.from_matrix(sign * matrix),
        onto=onto,
        order=order,
    )
    source = project(np.linalg.inv(matrix), onto.to_world(pixel_positions(onto.shape)))
    with_ghost = naive.resample(np.ones((200, 200)), source, 0)
    is_real = source[..., 0] < 50
    assert with_ghost[~is_real].any()
    assert_allclose(result.data, with_ghost * is_real, atol=1e-9)


def test_reductions_are_antialiased_unless_declined():
    stripes = tp.Image(np.tile([0.0, 1.0], (2400, 1200)))
    onto = tp.Grid((290, 290), scale=8, translate=40)
    assert_allclose(tp.warp(stripes, IDENTITY, onto=onto).data, 0.5, atol=1e-3)
    assert not tp.warp(stripes, IDENTITY, onto=onto, antialias=False).data.any()
    assert not tp.warp(stripes, IDENTITY, onto=onto, order=0).data.any()


def test_antialiasing_leaves_no_seams():
    data = np.random.default_rng(0).random((1800, 1800))
    result = tp.warp(tp.Image(data), IDENTITY, onto=tp.Grid((600, 600), scale=3)).data
    assert_allclose(result, ndimage.gaussian_filter(data, np.sqrt(2))[::3, ::3], atol=1e-9)


def test_lazy_equals_eager():
    image = tp.Image(texture((600, 700, 3)))
    turn = tp.Transform.from_parts(rotation=10)
    lazy = tp.warp(image, turn, onto=image.grid, lazy=True).data
    assert isinstance(lazy, dask.array.Array)
    assert_array_equal(lazy.compute(), tp.warp(image, turn, onto=image.grid).data)


def test_progress_counts_up_and_can_cancel():
    data, calls = np.zeros((1100, 1100)), []
    shifted(data, (1, 1), progress=lambda done, total: calls.append((done, total)))
    assert len(calls) > 1
    assert calls == [(done + 1, len(calls)) for done in range(len(calls))]

    def cancel(done, total):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        shifted(data, (1, 1), progress=cancel)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("tiepoint")]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fill": np.nan}, "cannot hold"),
        ({"fill": 256}, "cannot hold"),
        ({"fill": "white"}, "must be a number"),
        ({"order": 2}, "no interpolation order"),
        ({"onto": (4, 4)}, "must be a Grid"),
        ({"onto": tp.Grid((4, 4, 4))}, "2D but the fixed grid is 3D"),
    ],
)
def test_bad_options_are_explained(options, cause):
    image = tp.Image(np.zeros((4, 4), np.uint8))
    with pytest.raises(tp.RegistrationError, match=cause):
        tp.warp(image, IDENTITY, **{"onto": image.grid, **options})


def from_itk(image):
    matrix = np.eye(4)
    matrix[:3, :3] = (np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing())[::-1, ::-1]
    matrix[:3, 3] = image.GetOrigin()[::-1]
    data = sitk.GetArrayFromImage(image)
    return tp.Image(data, tp.Grid(data.shape, matrix=matrix, unit="mm"))


@pytest.mark.parametrize(
    ("order", "kernel"),
    [(0, sitk.sitkNearestNeighbor), (1, sitk.sitkLinear), (3, sitk.sitkBSpline)],
)
def test_an_oblique_mri_pair_agrees_with_simpleitk(order, kernel):
    fixed, moving = (
        sitk.ReadImage(data_path(f"mri-volumes/nibabel/someones_{name}.nii.gz"), sitk.sitkFloat64)
        for name in ("anatomy", "epi")
    )
    to_moving = sitk.Euler3DTransform((0, 0, 0), 0.1, -0.05, 0.2, (3, -2, 4))
    points = np.random.default_rng(0).uniform(-50, 50, (6, 3))
    partners = np.array([to_moving.TransformPoint(point) for point in points])
    pairs = tp.Landmarks(fixed=points[:, ::-1], moving=partners[:, ::-1], unit="mm")
    ours = tp.warp(from_itk(moving), tp.fit(pairs, "rigid"), onto=from_itk(fixed).grid, order=order)
    theirs = sitk.GetArrayFromImage(sitk.Resample(moving, fixed, to_moving, kernel, np.nan))
    inner = ndimage.binary_erosion(np.isfinite(theirs), iterations=2)
    assert inner.mean() > 0.2
    assert_allclose(ours.data[inner], theirs[inner], atol=1e-4)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("rotation", [90, 180, 270, (0, 90, 0), (90, 0, 180)])
def test_quarter_turns_by_half_pixels_lose_no_row(order, rotation):
    """Every position is a tie, and the slopes along a row are zero or a rounding error."""
    ndim = 3 if np.ndim(rotation) else 2
    turn = tp.Transform.from_parts(rotation=rotation, translation=np.full(ndim, 0.5))
    onto = tp.Grid((30,) * ndim, translate=-15)
    result = tp.warp(tp.Image(np.ones((5, 6, 7)[-ndim:])), turn, onto=onto, order=order).data
    assert result.sum() == pytest.approx(np.prod((5, 6, 7)[-ndim:]))


@pytest.mark.parametrize("order", [0, 1, 3])
def test_three_voxels_inside_a_tile_are_not_taken_for_a_matrix(order):
    image = tp.Image(np.array([[[4.0, 5, 6]]]), tp.Grid((1, 1, 3)))
    onto = tp.Grid((3, 3, 3), translate=(-1, -1, 0))
    result = tp.warp(image, tp.Transform.from_parts(ndim=3), onto=onto, order=order).data
    assert_allclose(result, np.pad(image.data, ((1, 1), (1, 1), (0, 0))), atol=1e-3)
