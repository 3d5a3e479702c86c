"""Files of masks and pieces on the command line."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support.scenes import torn_pairs, torn_scene
from tiepoint import io

FIXED, MOVING, LABELS = torn_scene()
NAMES = {"fixed": "fixed", "moving": "moving"}
TORN = ["register", "fixed.ome.tif", "moving.ome.tif", "--model", "rigid", "-o", "out.ome.tif"]
PAIRS = ["--landmarks", "pairs.csv"]


def placed(data, size=2.0):
    return tp.Image(data, tp.Grid(data.shape, scale=size, translate=(300, -80), unit="um"))


@pytest.fixture(autouse=True)
def files(run):
    io.write_image("fixed.ome.tif", placed(FIXED))
    io.write_image("moving.ome.tif", placed(MOVING))
    world, pairs = placed(FIXED).grid.to_world, torn_pairs()
    pairs = tp.Landmarks(fixed=world(pairs.fixed), moving=world(pairs.moving), unit="um")
    io.write_landmarks("pairs.csv", pairs)
    PIL.Image.fromarray(LABELS).save("pieces.png")
    return pairs


def test_pieces_reach_the_image_the_project_and_the_transform(run, files):
    status, told, _ = run(*TORN, *PAIRS, "--pieces", "pieces.png", "--report", "r.html", "--json")
    assert (status, told["model"], told["matrix"]) == (0, "piecewise", None)
    assert "rigid transform for each labelled piece" in Path("r.html").read_text(encoding="utf-8")
    assert_allclose(io.read_transform("out.transform.json").to_fixed(files.moving), files.fixed)
    Path("pieces.png").unlink()
    assert run("apply", "out.tiepoint.json", "moving.ome.tif", "-o", "applied")[0] == 0
    again = ["--landmarks", "out.tiepoint.json", "-o", "again.ome.tif"]
    assert run(*TORN[:3], *again)[0] == 0
    for name in ("out.ome.tif", "again.ome.tif", "applied/moving_registered.ome.tif"):
        assert_array_equal(io.read_image(name).data, FIXED)


def in_colours(labels):
    return np.uint8([[0, 0, 0], [0, 0, 255], [0, 255, 0]])[labels]


WRITERS = {
    "reduced.png": lambda path: PIL.Image.fromarray(LABELS[2::4, 2::4]).save(path),
    "colours.png": lambda path: PIL.Image.fromarray(in_colours(LABELS)).save(path),
    "clear.png": lambda path: PIL.Image.fromarray(
        np.dstack([in_colours(LABELS) | 1, np.uint8(255 * (LABELS > 0))])
    ).save(path),
    "floats.tif": lambda path: io.write_image(path, tp.Image(np.float32(LABELS))),
    "reduced.ome.tif": lambda path: io.write_image(path, placed(LABELS[2::4, 2::4], 8)),
    "cropped.ome.zarr": lambda path: io.write_image(path, placed(LABELS[:45, :64])),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("is_corrected", [False, True])
def test_files_of_pieces_take_their_images_place(run, name, is_corrected):
    WRITERS[name](name)
    assert run(*TORN, *PAIRS, "--project", "first.tiepoint.json")[0] == 0
    sizes = ["--fixed-pixel-size", "5um", "--moving-pixel-size", "5um"] * is_corrected
    given = ["--landmarks", "first.tiepoint.json", "--pieces", name, "--force"]
    assert run(*TORN, *given, *sizes)[0] == 0
    assert_array_equal(io.read_image("out.ome.tif").data, FIXED)


def test_masks_are_saved_in_the_project(run):
    PIL.Image.fromarray(np.uint8(255 * (FIXED > 0))).save("tissue.jpg")
    masks = ["--fixed-mask", "tissue.jpg", "--moving-ignore", "pieces.png"]
    assert run(*TORN, *PAIRS, *masks)[0] == 0
    saved = io.read_study("out.tiepoint.json").masks(**NAMES)
    assert_array_equal(saved["fixed_mask"].data, FIXED > 0)
    assert_array_equal(saved["moving_mask"].data, LABELS == 0)
    assert saved["moving_mask"].grid == placed(MOVING).grid


@pytest.mark.parametrize(
    ("option", "data", "name", "words"),
    [
        ("--fixed-mask", LABELS[:, :30], "a.png", "neither its image's"),
        ("--moving-mask", 0 * LABELS, "a.png", "marks nothing"),
        ("--pieces", LABELS, "a.jpg", "JPEG"),
    ],
)
def test_a_file_that_cannot_be_meant_is_refused(run, option, data, name, words):
    PIL.Image.fromarray(data).save(name)
    status, _, error = run(*TORN, *PAIRS, option, name)
    assert (status, Path("out.ome.tif").exists()) == (1, False)
    assert error.startswith(f"Error: {option}")
    assert words in error


def test_a_mask_is_an_input(run):
    status, _, error = run(
        *TORN[:3], *PAIRS, "--pieces", "pieces.png", "-o", "pieces.png", "--force"
    )
    assert (status, "input" in error) == (1, True)
