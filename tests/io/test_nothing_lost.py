"""Files of points come back whole, or are refused."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import tiepoint as tp
from support.datasets import data_path
from tiepoint import io

PLACES = np.array([[10.5, 12.25], [20.5, 8.75], [31, 21]])  # The last is the others' sum.
WORDS = [
    "Total",
    "sum",
    "Mean",
    "mm",
    "name",
    "# CoordinateSystem = RAS",
    "\n# Fiducial List",
    "\0",
]
NAMES = st.one_of(st.text(st.characters(), max_size=6), st.sampled_from(WORDS))


@given(st.lists(NAMES, min_size=3, max_size=3), st.sampled_from(["tiepoint", "bigwarp"]))
@example(["a", "b", "Total"], "tiepoint")
@example(["\ud800", "'\\escaped:\\n", "\0"], "tiepoint")
def test_every_pair_comes_back_whatever_its_name(tmp_path, names, format):
    pairs = tp.Landmarks(fixed=PLACES, moving=PLACES * 2, names=names)
    io.write_landmarks(tmp_path / "a.csv", pairs, format=format)
    assert io.read_landmarks(tmp_path / "a.csv") == pairs


def test_a_point_may_be_named_total(tmp_path):
    io.write_points(tmp_path / "a.csv", io.Points(PLACES + 1, ["a", "b", "Total"]))
    assert io.read_points(tmp_path / "a.csv").names == ("a", "b", "Total")


@pytest.mark.parametrize("format", ["tiepoint", "bigwarp"])
def test_a_cut_within_the_last_pair_is_refused(tmp_path, format):
    pairs = tp.Landmarks(fixed=PLACES, moving=PLACES + 3, names=["a", "b", "apex"], unit="mm")
    (path,) = io.write_landmarks(tmp_path / "a.csv", pairs, format=format)
    whole = path.read_bytes().rstrip()
    for end in range(whole.rindex(b"\n") + 2, len(whole)):
        path.write_bytes(whole[:end])
        with pytest.raises(tp.RegistrationError):
            io.read_landmarks(path)


@pytest.mark.parametrize("name", ["elastix/outputpoints.txt", "format-slicer/slicer/L1.fcsv"])
def test_other_tools_files_that_break_off_are_refused(tmp_path, name):
    (tmp_path / "a").write_bytes(data_path(name).read_bytes().rstrip()[:-45])
    with pytest.raises(tp.RegistrationError, match="cut short"):
        io.read_points(tmp_path / "a")


def test_a_table_that_breaks_off_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,area\n1,25,3\n4,2")
    with pytest.raises(tp.RegistrationError, match="line 3 breaks off"):
        io.read_points(tmp_path / "a.csv")
