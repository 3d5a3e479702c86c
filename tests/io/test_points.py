import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import datasets
from support.datasets import DATA, data_path
from tiepoint import io

NAN = [np.nan] * 3
PAIRS = tp.Landmarks(
    fixed=[[1, 2, 3], [4.5, -5, 6e-5], NAN, [7, 8, 9]],
    moving=[[9, 8, 7], NAN, [1, 1, 2], [3, 2, 1]],
    names=["=1+1", 'a, "b"', "µ", "-x"],
    enabled=[True, False, False, False],
    unit="mm",
)
CLEAN = "name,x,y\nA,1.5,20\nB,-3,4.25\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return io.read_points(tmp_path / "a.csv")


def test_the_lesions_points_from_every_tool():
    truth = datasets.histology_pairs("lesion")
    for name, space in {
        "histology-birl/lung-lesion/Izd2-29-041-w35_HE.csv": None,
        "histology-birl/lung-lesion/Izd2-29-041-w35_HE.pts": "world",
        "format-napari-affinder/lesion_fixed_points.csv": None,
        "format-constructed/qupath_points.geojson": "pixels",
    }.items():
        points = io.read_points(data_path(name))
        assert_array_equal(points.coordinates, truth.fixed[: max(len(points), 8)])
        assert points.space == space
    napping = io.read_landmarks(
        data_path("format-constructed/napping_control_points.csv"), fixed=tp.Grid((9, 9), scale=2)
    )
    assert_array_equal([napping.fixed / 2, napping.moving], [truth.fixed[:8], truth.moving[:8]])
    bigwarp = io.read_landmarks(data_path("format-constructed/bigwarp_2d_unpaired.csv"))
    assert (bigwarp.usable.sum(), bigwarp.complete.sum()) == (5, 6)
    assert_array_equal(bigwarp.moving[:5], truth.moving[:5])


def test_every_bigwarp_sample():
    for path in [
        *data_path("format-bigwarp").glob("*.csv"),
        *data_path("fly-lm-em-landmarks").glob("*.csv"),
    ]:
        rows, pairs = (
            list(csv.reader(path.read_text("utf-8").splitlines())),
            io.read_landmarks(path),
        )
        assert_array_equal(
            np.hstack([pairs.fixed, pairs.moving])[:, ::-1],
            np.array([row[2:] for row in rows], float),
        )
        assert pairs.enabled.tolist() == [row[1] == "true" for row in rows]
    for name in ("expected.json", "expected_with_dfield.json"):
        pairs = io.read_landmarks(DATA / "format-bigwarp" / name)
        assert pairs == io.read_landmarks(DATA / "format-bigwarp/landmarks.csv")


def test_every_slicer_sample():
    for path in data_path("afids").rglob("*.fcsv"):
        ras = datasets.fiducials(path.relative_to(DATA / "afids"))
        assert_array_equal(io.read_points(path).coordinates, ras * (1, -1, -1))
    folder = data_path("format-slicer")
    assert io.read_points(folder / "slicer/slicer3.fcsv").coordinates[0].tolist() == [
        7.5,
        93.5,
        -12.5,
    ]
    assert io.read_points(folder / "slicer/L1.fcsv").names[0] == "L1-P1"
    for name, signs in (("valid.json", 1), ("valid_flip.json", (1, -1, -1))):
        controls = json.loads((folder / "afids-validator" / name).read_text("utf-8"))["markups"][0][
            "controlPoints"
        ]
        expected = np.array([each["position"][::-1] for each in controls]) * signs
        assert_array_equal(io.read_points(folder / "afids-validator" / name).coordinates, expected)


def test_fiducials_land_on_their_voxels():
    folder = data_path("afids/mni2009c-with-image")
    grid = io.read_image(next(folder.glob("*.nii.gz"))).grid
    voxels = io.read_points(data_path("format-napari-affinder/afids_3d_with_features.csv"))
    world = io.read_points(next(folder.glob("*.fcsv"))).coordinates
    assert_allclose(grid.to_pixels(world)[:, ::-1], voxels.coordinates, atol=1e-4)
    assert voxels.names[:2] == ("AC", "PC")


def test_elastix():
    indices = io.read_points(data_path("elastix/3DCT_lung_baseline.txt"))
    assert (indices.space, indices.coordinates[0].tolist()) == ("pixels", [114, 92, 94])
    truth, output = datasets.lung_pairs(), io.read_landmarks(data_path("elastix/outputpoints.txt"))
    assert_array_equal(
        io.read_points(DATA / "elastix/CT_3D_lung_moving_point_set.txt").coordinates, truth.moving
    )
    assert_allclose(output.fixed, truth.fixed)
    assert np.median(np.linalg.norm(output.moving - truth.moving, axis=1)) == pytest.approx(
        5, abs=0.1
    )


def test_lists_pair_by_name_or_else_by_row():
    fixed, moving = (
        io.read_points(data_path(f"histology-birl/{s}.csv")) for s in datasets.HISTOLOGY["kidney"]
    )
    with pytest.warns(
        tp.RegistrationWarning, match="71 fixed.*69 moving.*pairs 70 and 71 are half"
    ):
        assert io.pair_points(fixed=fixed, moving=moving).usable.sum() == 69
    with pytest.raises(tp.RegistrationError, match="pixels or world"):
        io.pair_points(fixed=fixed, moving=moving, fixed_grid=tp.Grid((9, 9), scale=2))
    rater = io.read_points(next(data_path("afids/oasis/raters").glob("*0256*03*")))
    consensus = io.read_points(next(data_path("afids/oasis/consensus").glob("*0256*")))
    pairs = io.pair_points(fixed=consensus, moving=rater)
    assert np.linalg.norm(pairs.fixed - pairs.moving, axis=1)[26:28].max() < 10


def test_imagej_counts_slices_from_one_and_never_calibrates_them(tmp_path):
    points = read(tmp_path, " ,Area,X,Y,Slice\n1,0,5,6,3\n2,0,7,8,1\n")
    assert points.to_world(tp.Grid((9, 9, 9), scale=(4, 2, 2)), "world").tolist() == [
        [8, 6, 5],
        [0, 8, 7],
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name;x;y\nA;1,5;20\nB;-3;4,25\n", "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace("\n", "\r"), "utf-16-be"),
        (CLEAN.replace("y\n", "y\n,mm,mm\n") + "Total,-1.5,24.25\n", "utf-8"),
        (
            "Région 5, left\n\nNAME, X, Y,\n,,\nA, 1.5, 20,\n\nB,−3,4.25,\n".replace("−", "-"),
            "cp1252",
        ),
        ('sep=,\n"Y","Name","X"\n"20","A","1,5"\n"4,25","B","−3"\nexported today\n', "utf-8"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    points = read(tmp_path, text, encoding)
    assert (points.names, points.coordinates.tolist()) == (("A", "B"), [[20, 1.5], [4.25, -3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x,y\n1,2\n"1,234",5\n', "line 3.*thousands"),
        ("x;y\n1,5;2\n3.5;4\n", "line 3.*one decimal mark"),
        ("x,y\n1,5,2,5\n", "line 2 has 4 cells"),
        ("x,y\n\n1,abc\n", "line 3: 'abc'"),
        ("x,y\n1,\n", "line 2 lacks a coordinate"),
        ("x,y,x\n1,2,3\n", "several columns"),
        ("1,2\n3,4\n", "header"),
        ("point\n3\n1 2\n", "announces 3 points but holds 1"),
        ("", "empty"),
        ("x,y" + "\n" * 1_100_000, "1,000,000 rows"),
    ],
    ids=range(10),
)
def test_doubtful_tables_are_refused_with_line_and_cause(tmp_path, text, message):
    with pytest.raises(tp.RegistrationError, match=message):
        read(tmp_path, text)


@pytest.mark.filterwarnings("ignore:Slicer fits every pair")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.csv", {}),
        ("a.csv", {"format": "bigwarp"}),
        ("a.mrk.json", {}),
        ("a.mrk.json", {"system": "RAS"}),
        ("a.fcsv", {"system": "RAS"}),
    ],
)
def test_pairs_round_trip(tmp_path, name, options):
    written = io.write_landmarks(tmp_path / name, PAIRS, **options)
    back = io.read_landmarks(tmp_path / name)
    assert (
        back.replace(unit="mm", enabled=PAIRS.enabled if "fcsv" in name else back.enabled) == PAIRS
    )
    assert "json" in name or "'=1+1" in written[0].read_text("utf-8")


def test_what_the_other_tools_see(tmp_path):
    io.write_landmarks(tmp_path / "a.csv", PAIRS, format="bigwarp")
    assert '"false","Infinity","Infinity","Infinity","6e-05","-5.0","4.5"' in (
        tmp_path / "a.csv"
    ).read_text("utf-8")
    in_um = tp.Landmarks(fixed=[[1000, 2000, 3000]], moving=[[0, 0, 0]], unit="um")
    for world, expected in (("lps", "-3.0,-2.0,1.0"), ("ras", "1.0,2.0,3.0")):
        io.write_landmarks(tmp_path / "a.fcsv", in_um, system="RAS", world=world)
        assert f"\n1,{expected}," in (tmp_path / "a_fixed.fcsv").read_text("utf-8")
        assert io.read_landmarks(tmp_path / "a.fcsv", world=world).fixed.tolist() == [[1, 2, 3]]


@given(
    st.lists(st.text(st.sampled_from("'=+-@ \t\r\n\",;#1aµ"), max_size=5), min_size=2, max_size=2)
)
def test_any_name_comes_back_and_none_is_a_formula(tmp_path, names):
    pairs = tp.Landmarks(
        fixed=[[1, 2]] * 2,
        moving=[[3, 4]] * 2,
        names=names,
        origins=["found", "guessed"],
        scores=[0.5, np.nan],
    )
    io.write_landmarks(tmp_path / "a.csv", pairs)
    assert io.read_landmarks(tmp_path / "a.csv") == pairs
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        assert not any(row[0].startswith(tuple("=+-@\t\r")) for row in csv.reader(file))


def test_version_1_of_our_csv():
    pairs = io.read_landmarks(datasets.ROOT / "tests/fixtures/pairs-1.csv")
    assert (pairs.names[0], pairs.unit, pairs.usable.sum()) == ("=apex", "um", 4)


def test_imagejs_slice_column_may_be_empty_but_not_in_part(tmp_path):
    (path := tmp_path / "a.csv").write_text("X,Y,Slice\n1,2,\n3,4,\n")
    assert io.read_points(path).coordinates.tolist() == [[2, 1], [4, 3]]
    path.write_text("X,Y,Slice\n1,2,5\n3,4,\n")
    with pytest.raises(tp.RegistrationError, match="line 3 lacks"):
        io.read_points(path)


@pytest.mark.parametrize(
    "text",
    [
        "name,fixed_x,fixed_y,moving_x,moving_y\napex,1,2,3,4\n,5,6,7,8\n",
        "apex,true,1,2,3,4\n,true,5,6,7,8\n",
    ],
)
def test_a_pair_without_a_name_gets_its_number(tmp_path, text):
    (tmp_path / "pairs.csv").write_text(text)
    assert io.read_landmarks(tmp_path / "pairs.csv").names == ("apex", "2")


@pytest.mark.parametrize(
    ("first", "kept"),
    [
        (["ACTB", "MAX", "SD", "MYC", "MIN"], [0, 1, 2, 3, 4]),
        (["ACTB", "MAX", "Mean", "SD", "Max"], [0, 1]),
        (["1", "2", "3", "Min", "Max"], [0, 1, 2]),
    ],
)
def test_a_name_is_not_taken_for_a_summary(tmp_path, first, kept):
    path = tmp_path / "a.csv"
    path.write_text("gene,x,y\n" + "".join(f"{word},{n},7\n" for n, word in enumerate(first)))
    assert io.read_points(path).coordinates[:, 1].tolist() == kept


@pytest.mark.parametrize("row", ["x (um),y (nm),z (mm)\n3,2000,0.008", "x_um,y_um,z_px\n3,2,2"])
def test_each_column_has_its_own_unit(tmp_path, row):
    (tmp_path / "a.csv").write_text(row)
    points = io.read_points(tmp_path / "a.csv")
    assert_allclose(points.to_world(tp.Grid((5, 9, 9), scale=(4, 1, 1), unit="um")), [[8, 2, 3]])
    io.write_points(tmp_path / "b.csv", points)
    assert (tmp_path / "b.csv").read_text().split() == row.split()


@pytest.mark.parametrize(
    "header", ["x （µm）,y （m）", "x (micrometer),y [m]\n-,-", "x_µm,y\n-,(m)"]
)
def test_units_as_people_write_them(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n3,2e-6\n", "utf-8")
    assert_allclose(
        io.read_points(tmp_path / "a.csv").to_world(tp.Grid((9, 9), unit="um")), [[2, 3]]
    )


def test_each_side_has_its_own_unit(tmp_path):
    path, text = tmp_path / "a.csv", "fixed_x_um,fixed_y_um,moving_x_mm,moving_y_mm\n1,2,3,4\n"
    path.write_text(text)
    pairs = io.read_landmarks(path)
    assert_allclose([pairs.fixed[0], pairs.moving[0]], [[2, 1], [4000, 3000]])
    path.write_text(text.replace("mm", "px"))
    with pytest.raises(tp.RegistrationError, match="line 1 mixes pixels and lengths"):
        io.read_landmarks(path)


@pytest.mark.parametrize("ending", ["fcsv", "mrk.json"])
def test_slicers_selection_survives(tmp_path, ending):
    pairs = tp.Landmarks(fixed=np.eye(3), moving=np.eye(3), enabled=[True, False, True], unit="mm")
    with pytest.warns(tp.RegistrationWarning, match="Slicer fits every pair"):
        io.write_landmarks(tmp_path / f"a.{ending}", pairs)
    assert io.read_landmarks(tmp_path / f"a.{ending}") == pairs
