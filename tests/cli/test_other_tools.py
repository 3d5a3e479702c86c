"""Other tools' landmarks and matrices, on images that have a stage position."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tiepoint as tp
from support import naive
from tiepoint import io

FIXED = np.uint8(255 * naive.texture((40, 48)))
MOVING = FIXED[5:, 7:]
SPOTS = np.array([[5.0, 5], [30, 8], [12, 28], [25, 24]])  # x and y on the moving image.
BIGWARP = SPOTS * 0.5, (SPOTS + np.array([7, 5])) * 0.5


@pytest.fixture(autouse=True)
def images(run):
    for name, data, stage in (("f", FIXED, (900, -40)), ("m", MOVING, (-3000, 77))):
        grid = tp.Grid(data.shape, scale=0.5, translate=stage, unit="um")
        io.write_image(f"{name}.ome.tif", tp.Image(data, grid))


def assert_aligned(path):
    assert_array_equal(np.asarray(io.read_image(path).data)[5:, 7:], MOVING)


def test_bigwarps_landmarks_and_project(run):
    rows = np.hstack(BIGWARP).astype(str)
    Path("p.csv").write_text("".join(f"Pt-0,true,{','.join(row)}\n" for row in rows))
    assert run("register", "f.ome.tif", "m.ome.tif", "--landmarks", "p.csv", "-o", "r.tif")[0] == 0
    assert_aligned("r.tif")
    moving, fixed = (each.tolist() for each in BIGWARP)
    table = {"numDimensions": 2, "movingPoints": moving, "fixedPoints": fixed}
    Path("p.json").write_text(json.dumps({"Transform": {"type": "Affine", "landmarks": table}}))
    assert run("apply", "p.json", "m.ome.tif", "--onto", "f.ome.tif", "-o", "a")[0] == 0
    assert_aligned("a/m_registered.ome.tif")


@pytest.mark.parametrize("way", ["moving-to-fixed", "fixed-to-moving --inverse"])
def test_a_matrix_of_pixels(run, way):
    np.savetxt("t.txt", [[1, 0, 7], [0, 1, 5], [0, 0, 1]])
    line = "apply t.txt m.ome.tif --onto f.ome.tif -o a --matrix-axes xy --matrix-space pixels"
    status, _, said = run(*f"{line} --matrix-direction {way}".split())
    assert (status, said) == (0, "")
    assert_aligned("a/m_registered.ome.tif")


def test_the_halves_of_an_fcsv_are_inputs(run):
    pairs = tp.Landmarks(fixed=SPOTS, moving=SPOTS, unit="mm")
    io.write_landmarks("p.fcsv", pairs)
    line = "register f.ome.tif m.ome.tif --landmarks p.fcsv -o r.tif --force --report p_fixed.fcsv"
    assert "overwrite an input" in run(*line.split())[2]
