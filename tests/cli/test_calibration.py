"""Where pixel sizes, saved results and other tools' files meet."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import naive
from tiepoint import io

FIXED = np.uint8(255 * naive.texture((64, 64)))
MOVING = FIXED[5:, 7:]
SPOTS = np.array([[5.0, 5], [8, 50], [48, 12], [40, 44]])
LISTS = "--fixed-points f.csv --moving-points m.csv --points-in pixels"


@pytest.fixture
def tiepoint(run):
    """Runs a command line that must succeed, on images with 0.5 µm pixels and with none."""
    for name, data, spots in (("f", FIXED, SPOTS + np.array([5, 7])), ("m", MOVING, SPOTS)):
        io.write_image(f"{name}.png", tp.Image(data))
        io.write_image(f"{name}.ome.tif", tp.Image(data, tp.Grid(data.shape, scale=0.5, unit="um")))
        pd.DataFrame(spots, columns=["y", "x"]).to_csv(f"{name}.csv", index=False)

    def command(line, status=0):
        code, _, error = run(*line.split())
        assert code == status, error
        return error

    return command


def assert_aligned(path):
    assert_array_equal(
        np.asarray(io.read_image(path).data)[..., 5:, 7:].reshape(-1, 59, 57)[0], MOVING
    )


def test_a_correction_is_remembered_after_the_file_has_moved(tiepoint):
    tiepoint(
        f"register f.ome.tif m.ome.tif {LISTS} --moving-pixel-size 1um --model spline -o r.tif"
    )
    Path("m.ome.tif").rename("other.ome.tif")
    tiepoint("apply r.tiepoint.json other.ome.tif -o a")
    assert_aligned("a/other_registered.ome.tif")
    assert "--pixel-size" in tiepoint("apply r.transform.json other.ome.tif -o b", status=1)


def test_a_corrected_target_is_recognised(tiepoint):
    said = tiepoint(f"register f.png m.ome.tif {LISTS} --fixed-pixel-size 3um -o r.tif")
    assert "To use r.tfm there, set its spacing to (0.003, 0.003)" in said
    tiepoint("apply r.tiepoint.json m.ome.tif --onto f.png -o a")
    tiepoint("apply r.tfm m.ome.tif --onto f.png --onto-pixel-size 3um -o b")
    for folder in "ab":
        assert_aligned(f"{folder}/m_registered.ome.tif")


@pytest.mark.parametrize("again", ["", "--moving-pixel-size 7um"])
def test_a_projects_landmarks_stay_on_their_pixels(tiepoint, again):
    tiepoint(
        f"register f.png m.png {LISTS} --fixed-pixel-size 2um --moving-pixel-size 3um -o r.tif"
    )
    tiepoint(
        f"register f.png m.png --landmarks r.tiepoint.json --model similarity {again} -o s.tif"
    )
    assert_aligned("s.tif")


@pytest.mark.parametrize("format", ["bigwarp", "tiepoint"])
def test_pairs_in_pixels_are_not_taken_for_microns(tiepoint, format):
    pairs = tp.Landmarks(fixed=SPOTS + np.array([5, 7]), moving=SPOTS)
    io.write_landmarks("p.csv", pairs, format=format)
    line = "register f.png m.png --landmarks p.csv --fixed-pixel-size 5um --moving-pixel-size 5um"
    assert "--points-in" in tiepoint(f"{line} -o r.tif", status=1)
    tiepoint(f"{line} --points-in pixels -o r.tif")
    assert_aligned("r.tif")


@pytest.mark.parametrize("names", [("f.ome.tif", "m.png"), ("f.png", "m.ome.tif")])
@pytest.mark.parametrize("output", ["r.tfm", "field.h5"])
def test_itk_files_hold_between_microns_and_pixels(tiepoint, names, output):
    tiepoint(f"register {names[0]} {names[1]} {LISTS} --transform {output} -o r.tif")
    fixed, moving = map(sitk.GetImageFromArray, (FIXED, MOVING))
    (fixed, moving)[names[0] == "f.png"].SetSpacing((5e-4, 5e-4))
    theirs = sitk.Resample(moving, fixed, sitk.ReadTransform(output), sitk.sitkNearestNeighbor)
    assert_array_equal(sitk.GetArrayFromImage(theirs)[5:, 7:], MOVING)


def test_points_follow_the_output_grid(tiepoint):
    tiepoint(f"register f.ome.tif m.ome.tif {LISTS} -o r.tif")
    tiepoint("apply r.tiepoint.json m.ome.tif m.csv --points-in pixels --extent moving -o a")
    assert_array_equal(io.read_image("a/m_registered.ome.tif").data, MOVING)
    assert_allclose(io.read_points("a/m_registered.csv").coordinates, SPOTS, atol=1e-6)


@pytest.mark.parametrize(
    ("table", "moved"),
    [
        ("N,Area,X,Y,Slice\n1,3,30,25,4\n2,4,31,26,5\n", "YX"),
        ("index,axis-0,axis-1,axis-2,CD3\n0,4,25,30,+\n1,6,26,30,-\n", ("axis-1", "axis-2")),
        ("label,centroid-0,centroid-1\n1,25,30\n2,26,31\n", ("centroid-0", "centroid-1")),
        ("id,x,y,z\nA,30,25,3\nB,31,25,3\n", "yx"),
    ],
)
def test_tables_keep_all_other_columns(tiepoint, table, moved):
    tiepoint(f"register f.ome.tif m.ome.tif {LISTS} -o r.tif")
    Path("t.csv").write_text(table)
    tiepoint("apply r.tiepoint.json t.csv --points-in pixels -o a")
    expected = pd.read_csv("t.csv")
    expected[list(moved)] += [5, 7]
    pd.testing.assert_frame_equal(pd.read_csv("a/t_registered.csv"), expected, check_dtype=False)


def test_a_ras_table_stays_ras(tiepoint):
    io.write_transform("t.tfm", tp.Transform.from_parts(translation=(1, 2, 3), unit="mm"))
    Path("t.csv").write_text("label,r,a,s\nAC,10,20,30\n")
    tiepoint("apply t.tfm t.csv -o a")
    assert Path("a/t_registered.csv").read_text().split() == ["label,r,a,s", "AC,7,18,31"]


def test_a_2d_fit_keeps_a_stacks_spacing(tiepoint):
    grid = tp.Grid((6, *MOVING.shape), scale=(3, 0.5, 0.5), unit="um")
    io.write_image("z.ome.tif", tp.Image(np.stack([MOVING] * 6), grid))
    tiepoint(f"register f.ome.tif z.ome.tif {LISTS} -o r.tif")
    tiepoint("apply r.tiepoint.json z.ome.tif -o a")
    for path in ("r.tif", "a/z_registered.ome.tif"):
        assert_aligned(path)
        assert_allclose(io.read_image(path).grid.pixel_size, (3, 0.5, 0.5))


def test_masks_keep_their_ids_from_a_palette_and_from_a_pyramid_of_means(tiepoint):
    io.write_transform("t.json", tp.Transform.from_parts(translation=(0, 0)))
    ids = np.uint8(naive.texture((1100, 1100)) > 0.5) * 200 + 7
    io.write_image("mask.ome.tif", tp.Image(ids))
    palette = PIL.Image.fromarray(ids)
    palette.putpalette(bytes(range(256)) * 3)
    palette.save("palette.png")
    tiepoint(
        "apply t.json mask.ome.tif palette.png --onto mask.ome.tif --labels "
        "--output-pixel-size 4 -o a"
    )
    for name in ("mask", "palette"):
        assert np.unique(io.read_image(f"a/{name}_registered.ome.tif").data).tolist() == [7, 207]


def test_a_blank_result_and_a_stale_transform_are_pointed_out(tiepoint):
    io.write_transform("t.json", tp.Transform.from_parts(translation=(0, 500)))
    assert "blank" in tiepoint("apply t.json m.png --onto f.png -o a")
    line = f"register f.png m.png {LISTS} -o r.tif --force"
    assert tiepoint(line) == ""
    assert "r.tfm is left from an earlier fit" in tiepoint(f"{line} --model spline")


def test_a_crop_with_the_pixel_size_that_was_corrected_is_refused(tiepoint):
    tiepoint(f"register f.ome.tif m.ome.tif {LISTS} --moving-pixel-size 1um -o r.tif")
    io.write_image("crop.ome.tif", tp.Image(MOVING[:-1], tp.Grid((58, 57), scale=0.5, unit="um")))
    assert "--pixel-size" in tiepoint("apply r.tiepoint.json crop.ome.tif -o a", status=1)


@pytest.mark.parametrize(
    ("ending", "dpi"),
    [
        *((ending, dpi) for ending in ("png", "jpg", "tif") for dpi in (None, 300)),
        *((ending, None) for ending in ("ome.tif", "ij.tif", "cm.tif", "nii")),
    ],
)
def test_itk_gets_our_result_or_the_user_is_told_what_to_set(tiepoint, ending, dpi):
    for name, data in (("f", FIXED), ("m", MOVING)):
        path = f"{name}.{ending}"
        if ending == "ij.tif":
            tifffile.imwrite(path, data, imagej=True, resolution=(2, 4), metadata={"unit": "um"})
        elif ending == "cm.tif":
            tifffile.imwrite(path, data, resolution=(2e4, 4e4), resolutionunit="centimeter")
        elif ending == "ome.tif":
            tifffile.imwrite(path, data, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 2})
        elif ending == "nii":
            io.write_image(path, tp.Image(data, tp.Grid(data.shape, scale=(2, 1), unit="mm")))
        else:
            PIL.Image.fromarray(data).save(path, **({"dpi": (dpi, dpi)} if dpi else {}))
    said = tiepoint(f"register f.{ending} m.{ending} {LISTS} -o r.tif")
    fixed, moving = (sitk.ReadImage(f"{name}.{ending}") for name in "fm")

    def agrees():
        theirs = sitk.Resample(moving, fixed, sitk.ReadTransform("r.tfm"), sitk.sitkNearestNeighbor)
        return np.array_equal(sitk.GetArrayFromImage(theirs), io.read_image("r.tif").data)

    advice = re.findall(r"spacing to \((.*?)\)", said)
    assert agrees() == (not advice)
    for image, spacing in zip((fixed, moving), advice, strict=False):
        image.SetSpacing([float(number) for number in spacing.split(",")])
    assert agrees()


def test_apply_uses_the_grid_that_register_warped_onto(tiepoint):
    tiepoint(f"register f.ome.tif m.ome.tif {LISTS} --extent moving -o r.tif")
    tiepoint("apply r.tiepoint.json m.png m.csv --points-in pixels -o a")
    assert_array_equal(io.read_image("a/m_registered.ome.tif").data, MOVING)
    assert_allclose(io.read_points("a/m_registered.csv").coordinates, SPOTS, atol=1e-6)
    tiepoint("apply r.tiepoint.json m.png --extent fixed -o b")
    assert_aligned("b/m_registered.ome.tif")


def test_a_typed_pixel_size_holds_for_tables_too(tiepoint):
    tiepoint(f"register f.ome.tif m.ome.tif {LISTS} -o r.tif")
    tiepoint("apply r.tiepoint.json m.csv --points-in pixels --pixel-size 1um -o a")
    assert_allclose(io.read_points("a/m_registered.csv").coordinates, 2 * SPOTS + (5, 7))


def test_an_itk_file_does_not_guess_units_unnoticed(tiepoint):
    tiepoint(f"register f.ome.tif m.ome.tif {LISTS} -o r.tif")
    said = tiepoint("apply r.tfm m.csv m.png --points-in world --onto f.ome.tif -o a")
    assert_allclose(io.read_points("a/m_registered.csv").coordinates, SPOTS + np.array([2.5, 3.5]))
    assert "taken to be in µm" in said.replace("μ", "µ")
    assert "give --pixel-size" in said
    io.write_transform("v.tfm", tp.Transform.from_matrix(np.eye(4)))
    Path("v.csv").write_text("x (um),y (um),z (px)\n1,2,3\n")
    assert "counts planes" in tiepoint("apply v.tfm v.csv -o a", status=1)


def test_titles_stay_true_and_other_positions_are_pointed_out(tiepoint):
    tiepoint(f"register f.png m.ome.tif {LISTS} -o r.tif")
    Path("t.csv").write_text("x (um),y (nm),XM,YM\n10,5000,3,4\n")
    assert "not XM and YM" in tiepoint("apply r.tiepoint.json t.csv -o a")
    row = pd.read_csv("a/t_registered.csv").iloc[0].to_dict()
    assert row == pytest.approx({"x": 27, "y": 15, "XM": 3, "YM": 4})


def test_depth_under_a_2d_fit(tiepoint):
    for name, data, depth in (("f", FIXED, 10), ("m", MOVING, 30)):
        grid = tp.Grid((1, *data.shape), translate=(depth, 0, 0), unit="mm")
        io.write_image(f"{name}.nii", tp.Image(data[None], grid))
    tiepoint(f"register f.nii m.nii {LISTS} -o r.nii")
    tiepoint("apply r.tiepoint.json m.nii -o a")
    for path in ("r.nii", "a/m_registered.nii.gz"):
        assert io.read_image(path).grid == io.read_image("f.nii").grid
    tifffile.imwrite("stack.tif", np.stack([MOVING] * 6))
    tiepoint(f"register f.ome.tif stack.tif {LISTS} --moving-pixel-size 7,0.5,0.5um -o s.tif")
    assert_allclose(io.read_image("s.tif").grid.pixel_size, (7, 0.5, 0.5))


def test_dicom_without_an_ending_and_a_cut_tiff(tiepoint):
    Path("series").mkdir()
    sitk.WriteImage(sitk.GetImageFromArray(MOVING), "series/a.dcm")
    Path("series/a.dcm").rename("series/1.2.5")
    tiepoint(f"register f.png series/1.2.5 {LISTS} -o r.tif")
    Path("cut.tif").write_bytes(Path("m.ome.tif").read_bytes()[:8])
    said = tiepoint("apply r.tiepoint.json series/1.2.5 cut.tif -o a", status=1)
    assert_aligned("a/1.2.5_registered.nii.gz")
    assert all(line.startswith(("Error:", "Warning:")) for line in said.splitlines())


def test_a_project_is_not_used_the_wrong_way_round(tiepoint):
    tiepoint(f"register f.png m.png {LISTS} -o r.tif")
    line = "register m.png f.png --landmarks r.tiepoint.json -o s.tif"
    assert "the other way round" in tiepoint(line, status=1)
