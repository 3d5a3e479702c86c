"""A fit that was made on reduced copies, applied to the full-size images."""

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import tifffile
from napari.components import ViewerModel
from numpy.testing import assert_allclose

import tiepoint as tp
from tiepoint import io, layers

SHAPE, SPOT = (240, 320), np.array([70.0, 110.0])
CORNERS = np.array([[20.0, 30], [25, 290], [210, 280], [220, 40]])


def upside_down(pixels):
    return np.array(SHAPE) - 1 - pixels


def centre(data):
    data = np.asarray(data, float)
    return np.array([(data * axis).sum() for axis in np.indices(data.shape)]) / data.sum()


def write(name, data, size):
    sizes = {"PhysicalSizeY": size[0], "PhysicalSizeX": size[1], "PhysicalSizeXUnit": "µm"}
    tifffile.imwrite(name, data, ome=True, metadata={"axes": "YX", **sizes})


@pytest.fixture(params=[(2, 2), (8, 8), (4, 10)], ids=str)
def fitted(request, run):
    """Copies of block means, registered by pairs that are exact."""
    factors = np.array(request.param)
    full = np.exp(-((np.indices(SHAPE).T - SPOT).T ** 2).sum(0) / 200).astype("f4")
    small = full.reshape(SHAPE[0] // factors[0], factors[0], -1, factors[1]).mean((1, 3))
    for side in "fm":
        write(f"{side}.ome.tif", full, (0.5, 0.5))
        write(f"{side}_small.ome.tif", small, 0.5 * factors)
    pairs = (np.hstack([upside_down(CORNERS), CORNERS]) + 0.5) / np.tile(factors, 2) - 0.5
    titles = [f"{side}_{axis} (px)" for side in ("fixed", "moving") for axis in "yx"]
    pd.DataFrame(pairs, columns=titles).to_csv("pairs.csv", index=False)
    line = "register f_small.ome.tif m_small.ome.tif --landmarks pairs.csv -o r.ome.tif"
    assert run(*line.split())[0] == 0


def test_the_command_puts_image_and_points_on_the_full_size_target(fitted, run):
    PIL.Image.fromarray(np.uint8(255 * tifffile.imread("m.ome.tif"))).save("bare.png")
    pd.DataFrame([SPOT], columns=["y", "x"]).to_csv("spot.csv", index=False)
    for files in ("m.ome.tif", "bare.png spot.csv --pixel-size 0.5um --points-in pixels"):
        code, _, said = run(*f"apply r.tiepoint.json {files} --onto f.ome.tif -o a".split())
        assert code == 0
        assert "share that image's corner" in said
    for name in ("m", "bare"):
        result = io.read_image(f"a/{name}_registered.ome.tif")
        assert_allclose(centre(result.data), upside_down(SPOT), atol=0.01)
        assert result.grid == io.read_image("f.ome.tif").grid
    assert_allclose(io.read_points("a/spot_registered.csv").coordinates[0], upside_down(SPOT))


def test_layers_agree_with_the_command(fitted):
    viewer = ViewerModel()
    transform = layers.open_project(viewer, "r.tiepoint.json").transform
    fixed, moving = (layers.open_image(viewer, f"{side}.ome.tif") for side in "fm")
    with pytest.warns(tp.RegistrationWarning, match="corner"):
        result = layers.warp_layer(moving, transform, onto=fixed)
    assert_allclose(centre(result.data), upside_down(SPOT), atol=0.01)
    assert_allclose(result.data_to_world(SPOT), fixed.data_to_world(SPOT))


def test_a_part_and_a_stated_offset_are_left_where_they_are(fitted, run):
    small = io.read_image("m_small.ome.tif").grid
    data = tifffile.imread("m.ome.tif")
    offset = (0.5 - small.pixel_size) / 2
    io.write_image(
        "stated.zarr", tp.Image(data, tp.Grid(SHAPE, scale=0.5, translate=offset, unit="um"))
    )
    write("part.ome.tif", data[:150], (0.5, 0.5))
    code, _, said = run(*["apply", "r.tiepoint.json", "stated.zarr", "part.ome.tif", "-o", "a"])
    assert code == 0
    assert "corner" not in said
    assert_allclose(
        centre(io.read_image("a/stated_registered.ome.zarr").data),
        centre(io.read_image("r.ome.tif").data),
        atol=0.02,
    )


def test_copies_without_pixel_sizes_are_pointed_out(run):
    for name, shape in (("small", (30, 40)), ("full", (241, 320)), ("part", (20, 40))):
        io.write_image(f"{name}.png", tp.Image(np.ones(shape, np.uint8)))
    pd.DataFrame(CORNERS / 8, columns=["y", "x"]).to_csv("p.csv", index=False)
    lists = "--fixed-points p.csv --moving-points p.csv --points-in pixels"
    assert run(*f"register small.png small.png {lists} -o r.png".split())[0] == 0
    assert "pixel size 0.125" in run(*["apply", "r.tiepoint.json", "full.png", "-o", "a"])[2]
    assert run(*["apply", "r.tiepoint.json", "part.png", "-o", "a"])[2] == ""


@pytest.mark.parametrize("small_at", [(0, 0), (300, 500)])
def test_a_stage_position_moves_neither_image_nor_table(run, small_at):
    full = np.exp(-((np.indices(SHAPE).T - SPOT).T ** 2).sum(0) / 200).astype("f4")
    small = full.reshape(60, 4, 80, 4).mean((1, 3))
    for name, data, size, at in (("full", full, 0.5, (300, 500)), ("small", small, 2, small_at)):
        grid = tp.Grid(data.shape, scale=size, translate=at, unit="um")
        io.write_image(f"{name}.ome.tif", tp.Image(data, grid))
    pd.DataFrame(CORNERS / 4, columns=["y", "x"]).to_csv("p.csv", index=False)
    pd.DataFrame([SPOT], columns=["y", "x"]).to_csv("spot.csv", index=False)
    lists = "--fixed-points p.csv --moving-points p.csv --points-in pixels"
    assert run(*f"register small.ome.tif small.ome.tif {lists} -o r.tif".split())[0] == 0
    files = "full.ome.tif spot.csv --pixel-size 0.5um --points-in pixels"
    assert run(*f"apply r.tiepoint.json {files} -o a".split())[0] == 0
    reduced = (SPOT + 0.5) / 4 - 0.5
    assert_allclose(centre(io.read_image("a/full_registered.ome.tif").data), reduced, atol=0.01)
    assert_allclose(io.read_points("a/spot_registered.csv").coordinates[0], reduced)
