import gzip
import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from tiepoint import io
from tiepoint.geometry.grid import part_of

VALUES = np.arange(120, dtype=np.int16).reshape(4, 5, 6)
RAS = np.array([[0, -3, 0, 10], [1.6, 0, -2.4, 20], [1.2, 0, 3.2, 30], [0, 0, 0, 1]])


def saved(path, values=VALUES, affine=RAS, kind=nibabel.Nifti1Image, **fields):
    file = kind(values, affine)
    for name, value in fields.items():
        file.header[name] = value
    file.to_filename(path)
    return path


def rewritten(path, data=None, grid=None):
    image = io.read_image(path)
    image = tp.Image(
        image.data if data is None else data,
        grid or image.grid,
        axes=image.axes,
        details=image.details,
    )
    io.write_image(path.with_name("out.nii"), image)
    return nibabel.load(path.with_name("out.nii"), mmap=False)


def assert_placed(image, affine):
    right, anterior, superior, _ = affine @ (1, 2, 3, 1)
    assert_allclose(image.grid.to_world([3, 2, 1]), [superior, -anterior, -right], atol=1e-4)


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_labels_are_known_and_written_as_such(tmp_path, dtype):
    path = saved(tmp_path / "a.nii", VALUES.astype(dtype), intent_code=1002)
    image = io.read_image(path)
    assert (image.details.is_labels, image.data.dtype.kind) == (True, "i")
    assert rewritten(path).header.get_intent()[0] == "label"
    io.write_image(tmp_path / "b.nii", tp.Image(VALUES.astype("i4"), tp.Grid((4, 5, 6), unit="mm")))
    assert not io.read_image(tmp_path / "b.nii").details.is_labels


def test_intent_range_and_time_step_are_kept(tmp_path):
    fields = {"intent_code": 3, "intent_p1": 262, "cal_max": 8, "xyzt_units": 18}
    path = saved(tmp_path / "a.nii", np.stack([VALUES] * 2, axis=-1), **fields)
    header = rewritten(path).header
    assert (header.get_intent()[:2], header["cal_max"]) == (("t test", (262,)), 8)
    assert_allclose(header.get_zooms()[3], 0.001)
    path = saved(tmp_path / "a.nii", np.zeros((4, 5, 6, 1, 3), "f4"), intent_code=1007)
    assert rewritten(path).shape == (4, 5, 6, 1, 3)
    assert io.read_image(tmp_path / "out.nii").axes == "czyx"


def test_scaled_integers_stay_so_while_they_can(tmp_path):
    path = saved(tmp_path / "a.nii", scl_slope=0.3, scl_inter=7)
    assert_array_equal(io.read_image(path).data, nibabel.load(path).get_fdata().T)
    assert_array_equal(rewritten(path).dataobj.get_unscaled(), VALUES)
    for odd in (np.nan, 1e6, 0):
        values = io.read_image(path).data
        values[0, 0, 0] = odd
        back = rewritten(path, values)
        assert back.get_data_dtype() == np.float32
        assert_allclose(back.get_fdata().T, values, rtol=1e-6)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(start=st.tuples(*[st.integers(-9, 9)] * 3), sform=st.integers(1, 4), qform=st.integers(1, 4))
def test_a_part_of_the_world_lies_on_its_target_under_both_forms(
    tmp_path_factory, start, sform, qform
):
    path, scanner = tmp_path_factory.mktemp("forms") / "a.nii", np.diag([-2.0, 3, 4, 1])
    file = nibabel.Nifti1Image(VALUES, None)
    file.set_sform(RAS, sform)
    file.set_qform(scanner, qform)
    file.to_filename(path)
    image = io.read_image(path)
    assert json.loads(json.dumps(image.details.space)) == image.details.space
    out, shift = rewritten(path, grid=part_of(image.grid, start, image.grid.shape)), np.eye(4)
    shift[:3, 3] = start[::-1]
    assert (out.header["sform_code"], out.header["qform_code"]) == (sform, qform)
    assert_allclose(out.get_sform(), RAS @ shift, atol=1e-4)
    assert_allclose(out.get_qform(), scanner @ shift, atol=1e-4)
    theirs = sitk.ReadImage(path).TransformIndexToPhysicalPoint(start[::-1])
    assert_allclose(sitk.ReadImage(out.get_filename()).GetOrigin(), theirs, atol=1e-4)


@pytest.mark.filterwarnings("ignore:The slice is tilted")
def test_a_2d_slice_is_written_back_where_it_lay(tmp_path):
    assert_allclose(rewritten(saved(tmp_path / "a.nii", VALUES[..., 0])).affine, RAS, atol=1e-5)


@pytest.mark.parametrize(
    ("affine", "fields", "unit"),
    [
        (np.eye(4), {}, None),
        (None, {}, None),
        (None, {"pixdim": 0, "xyzt_units": 2}, None),
        (np.eye(4), {"xyzt_units": 2}, "mm"),
        (np.eye(4), {"sform_code": 4}, "mm"),
        (None, {"pixdim": 2}, "mm"),
        (RAS, {}, "mm"),
    ],
)
def test_units(tmp_path, affine, fields, unit):
    path = saved(tmp_path / "a.nii", affine=affine, **fields)
    assert io.read_image(path).grid.unit == unit
    assert io.read_image(rewritten(path).get_filename()).grid.unit == unit


def test_air_is_known_only_beyond_doubt(tmp_path):
    def background(values, **fields):
        return io.read_image(saved(tmp_path / "a.nii", values, **fields)).details.background

    noise = np.random.default_rng(0).uniform(-1, 1, (30, 30, 30))
    assert background(VALUES, scl_slope=1, scl_inter=-1024) == -1000
    assert background(np.int16(np.select([noise < -0.5, noise < 0], [-3024, -1000], 40))) == -1000
    assert [background(np.int16(noise * most)) for most in (1024, 4096, 100)] == [None] * 3


def test_gradient_directions_beside_a_file_mean_diffusion(tmp_path):
    path = saved(tmp_path / "sub.1_dwi.nii.gz", np.stack([VALUES] * 2, axis=-1))
    assert not io.read_image(path).details.is_diffusion
    (tmp_path / "sub.1_dwi.bvec").write_text("0 1\n0 0\n0 0\n")
    assert io.read_image(path).details.is_diffusion


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.nii", nibabel.Nifti2Image),
        ("a.nii.gz", nibabel.Nifti1Image),
        ("a.img", nibabel.Nifti1Pair),
        ("a.img.gz", nibabel.Nifti2Pair),
        ("a.mgz", nibabel.MGHImage),
        ("a.mgh", nibabel.MGHImage),
        ("a.img", nibabel.Spm2AnalyzeImage),
    ],
)
def test_each_kind_whole_and_cut(tmp_path, name, kind):
    image = io.read_image(path := saved(tmp_path / name, kind=kind))
    assert_array_equal(image.data, VALUES.T)
    assert_placed(image, RAS)
    content = path.read_bytes()
    for size in (0, 30, len(content) // 2, len(content) - 25):
        path.write_bytes(content[:size])
        with pytest.raises(tp.RegistrationError, match="is cut short"):
            io.read_image(path)


def test_analyze_says_that_its_orientation_is_unknown(tmp_path):
    saved(tmp_path / "a.img", affine=np.diag([2, 3, 4, 1]), kind=nibabel.AnalyzeImage)
    with pytest.warns(tp.RegistrationWarning, match="left and right"):
        assert_placed(io.read_image(tmp_path / "a.hdr"), nibabel.load(tmp_path / "a.hdr").affine)
    (tmp_path / "a.img").unlink()
    with pytest.raises(tp.RegistrationError, match=r"a\.img, which is missing"):
        io.read_image(tmp_path / "a.hdr")


def test_mgh_time_labels_and_missing_orientation(tmp_path):
    path = saved(
        tmp_path / "a.mgz", np.stack([VALUES] * 2, axis=-1), kind=nibabel.MGHImage, tr=2500
    )
    assert io.read_image(path).details.time_step == 2.5
    content = bytearray(gzip.decompress(path.read_bytes()))
    content[2], content[29] = 1, 0  # The intent, and whether the orientation is known.
    path.write_bytes(gzip.compress(content))
    with pytest.warns(tp.RegistrationWarning, match="no orientation"):
        image = io.read_image(path)
    assert (image.grid.unit, image.details.is_labels) == (None, True)


def test_labels_that_were_blurred_are_not_written_as_labels(tmp_path):
    image = io.read_image(saved(tmp_path / "a.nii", intent_code=1002))
    blurred = tp.Image(image.data / 2, image.grid, details=replace(image.details, is_labels=False))
    io.write_image(tmp_path / "b.nii", blurred)
    assert nibabel.load(tmp_path / "b.nii").header["intent_code"] == 0
