"""Rough clicks and overruled found pairs do not mislead the tools that fit exported pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tiepoint as tp
from support.torn import pixels_of
from tiepoint import io
from tiepoint.errors import collect_warnings

FORMATS = [("a.csv", "bigwarp"), ("a.mrk.json", None), ("a.fcsv", None)]


@pytest.fixture
def pairs():
    """Three rough clicks, the found pairs, and a correction by 20 mm."""
    found = pixels_of(tp.Grid((12, 12), scale=40.5)).reshape(-1, 2)
    fixed = np.vstack([[[50, 60], [400, 90], [200, 420]], found, [[230, 220]]])
    offsets = np.vstack([[[9, -4], [-6, 7], [-3, -9]], 0 * found, [[12, 16]]])
    origins = ["placed"] * 3 + ["found"] * len(found) + ["placed"]
    return tp.Landmarks(fixed=fixed, moving=fixed + offsets + 5, origins=origins, unit="mm")


@pytest.mark.parametrize(("name", "kind"), FORMATS)
def test_a_plain_fit_of_the_exported_pairs_gives_the_same_map(pairs, name, kind, tmp_path):
    transform = tp.fit(pairs, "auto")
    with pytest.warns(tp.RegistrationWarning, match="The fit left out pairs 1, 2, 3"):
        io.write_landmarks(tmp_path / name, pairs, format=kind, transform=transform)
    read = io.read_landmarks(tmp_path / name, space="world")
    rows = read.enabled if kind else slice(None)  # Slicer has no switches.
    plain = tp.Landmarks(fixed=read.fixed[rows, -2:], moving=read.moving[rows, -2:])
    again = tp.fit(plain, "spline", smoothing=0)
    assert_allclose(again.to_moving(pairs.fixed), transform.to_moving(pairs.fixed), atol=1e-6)


def test_our_own_file_keeps_every_pair(pairs, tmp_path):
    io.write_landmarks(tmp_path / "a.csv", pairs, transform=tp.fit(pairs, "auto"))
    assert io.read_landmarks(tmp_path / "a.csv") == pairs


@pytest.mark.parametrize(("name", "kind"), FORMATS)
def test_a_warning_tells_when_the_other_tool_gets_another_map(pairs, name, kind, tmp_path):
    def said(pairs, transform):
        with collect_warnings() as warnings:
            io.write_landmarks(tmp_path / name, pairs, format=kind, transform=transform)
        return " ".join(warnings)

    assert "Pass the fit as transform" in said(pairs, None)
    assert "weighs all pairs alike" in said(pairs, tp.fit(pairs, "affine"))
    uncorrected = pairs.replace(enabled=np.arange(len(pairs)) < len(pairs) - 1)
    assert "weighs all pairs alike" not in said(uncorrected, tp.fit(uncorrected, "affine"))
    with pytest.raises(tp.RegistrationError, match="the fit of these pairs"):
        said(tp.Landmarks(fixed=[[0, 0]], moving=[[1, 1]]), tp.fit(pairs, "auto"))
