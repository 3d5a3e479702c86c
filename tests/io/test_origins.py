"""Where other tools count from. The numbers are those that the tools' own formulas give."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose

import tiepoint as tp
from tiepoint import io
from tiepoint.geometry.image import Details
from tiepoint.geometry.study_image import StudyImage
from tiepoint.registration.saved_result import map_points
from tiepoint.study.route import Route

SHAPE, SIZE = (60, 80), np.array([2.0, 0.5])
PIXELS = np.array([[10.0, 20], [40, 70], [55, 5]])
STAGE = tp.Grid(SHAPE, scale=SIZE, translate=(-5000, 900), unit="um")
TURNED = tp.Grid(SHAPE, matrix=[[0, -0.5, 7], [2, 0, 3], [0, 0, 1]], unit="um")
ORIGIN = np.array([4.0, 10])
IMAGEJ = tp.Grid(SHAPE, scale=SIZE, translate=-ORIGIN * SIZE, unit="um")


def from_file(grid, **space):
    return tp.Image(np.zeros(grid.shape), grid, details=Details(file_grid=grid, space=space))


def bigwarp_file(path, numbers):
    path.write_text("".join(f'"Pt","true","{x}","{y}","{x}","{y}"\n' for y, x in numbers))
    return path


@pytest.mark.parametrize(("grid", "origin"), [(STAGE, 0), (TURNED, 0), (IMAGEJ, ORIGIN)])
def test_bigwarp_is_pixel_times_size_plus_the_raw_origin(tmp_path, grid, origin):
    image = from_file(grid, **({"imagej_origin": list(origin)} if np.any(origin) else {}))
    numbers = PIXELS * SIZE + origin
    pairs = io.read_landmarks(bigwarp_file(tmp_path / "a.csv", numbers), fixed=image, moving=image)
    assert_allclose(grid.to_pixels([pairs.fixed, pairs.moving]), [PIXELS] * 2)
    io.write_landmarks(tmp_path / "b.csv", pairs, format="bigwarp", fixed=image, moving=image)
    written = pd.read_csv(tmp_path / "b.csv", header=None).to_numpy()[:, 2:].astype(float)
    assert_allclose(written, np.tile(numbers[:, ::-1], 2))


def test_a_grid_alone_is_guessed_aloud(tmp_path):
    path = bigwarp_file(tmp_path / "a.csv", PIXELS * SIZE)
    with pytest.warns(tp.RegistrationWarning, match="from its first pixel"):
        pairs = io.read_landmarks(path, fixed=STAGE, moving=STAGE)
    assert_allclose(STAGE.to_pixels(pairs.fixed), PIXELS)


def test_bigwarp_knows_no_correction(tmp_path):
    corrected = tp.Image(
        np.zeros(SHAPE), tp.Grid(SHAPE, scale=3, unit="mm"), details=Details(file_grid=STAGE)
    )
    path = bigwarp_file(tmp_path / "a.csv", PIXELS * SIZE)
    with pytest.warns(tp.RegistrationWarning, match="not its correction"):
        pairs = io.read_landmarks(path, fixed=corrected, moving=from_file(STAGE))
    assert_allclose(pairs.fixed, PIXELS * 3)
    with pytest.warns(tp.RegistrationWarning, match="nothing of the correction"):
        io.write_landmarks(path, pairs, format="bigwarp", fixed=corrected, moving=from_file(STAGE))
    assert_allclose(io.read_landmarks(path).fixed, PIXELS * SIZE)


def table(path, header, numbers, row="{x},{y}"):
    lines = [row.format(n=n, x=x, y=y) for n, (y, x) in enumerate(numbers, start=1)]
    path.write_text("\n".join([header, *lines, ""]), "utf-8")
    return io.read_points(path)


TABLES = [
    ("Name,Centroid X µm,Centroid Y µm", "a,{x},{y}", 0.5, SIZE),
    ("Name,Centroid X Âµm,Centroid Y Âµm", "a,{x},{y}", 0.5, SIZE),
    ("Name\tCentroid X px\tCentroid Y px", "a\t{x}\t{y}", 0.5, 1),
    ("x\ty\tname\tcolor", "{x}\t{y}\ta\t-256", 0.5, 1),
    ("x\ty\tclass", "{x}\t{y}\tTumor", 0.5, 1),
    ("x\ty\t", "{x}\t{y}", 0.5, 1),
    (" ,Area,X,Y", "{n},0,{x},{y}", 0, SIZE),
    (" ,Area,X,Y", "{n},12,{x},{y}", 0.5, SIZE),
]


@pytest.mark.filterwarnings("ignore:The table looks like ImageJ")
@pytest.mark.parametrize(("header", "row", "corner", "size"), TABLES)
def test_tables_are_read_and_written_as_their_tool_counts(tmp_path, header, row, corner, size):
    points = table(tmp_path / "a.txt", header, (PIXELS + corner) * size, row)
    assert_allclose(STAGE.to_pixels(points.to_world(from_file(STAGE), "world")), PIXELS)

    target = tp.Grid(SHAPE, scale=SIZE * 4, translate=(70, -30), unit="um")
    same_pixels = tp.Transform.from_matrix(target.matrix @ np.linalg.inv(STAGE.matrix), unit="um")
    route = Route(same_pixels, *(StudyImage(g, file_grid=g) for g in (STAGE, target)))
    io.write_points(tmp_path / "b.csv", map_points(route, points, "world", target))
    written = pd.read_csv(tmp_path / "b.csv")[list(points.titles)]
    assert_allclose(written, (PIXELS + corner) * (size * 4 if np.ndim(size) else 1))
    again = io.read_points(tmp_path / "b.csv").to_world(from_file(target), "world")
    assert_allclose(target.to_pixels(again), PIXELS)


def test_qupaths_centroids_become_pixels_on_an_image_without_a_size(tmp_path):
    points = table(tmp_path / "a.csv", "Centroid X µm,Centroid Y µm", (PIXELS + 0.5) * SIZE)
    bare = tp.Grid(SHAPE)
    transform = tp.Transform.from_matrix(np.linalg.inv(STAGE.matrix))
    route = Route(transform, StudyImage(STAGE), StudyImage(bare))
    io.write_points(tmp_path / "b.csv", map_points(route, points, None, bare))
    written = pd.read_csv(tmp_path / "b.csv")[["Centroid Y px", "Centroid X px"]]
    assert_allclose(written, PIXELS + 0.5)


def test_qupath_numbers_planes_from_zero_and_a_bare_tsv_is_doubted(tmp_path):
    points = table(tmp_path / "a.tsv", "x\ty\tz\tclass", PIXELS + 0.5, "{x}\t{y}\t3\ta")
    assert points.coordinates[0].tolist() == [3, 10, 20]
    with pytest.warns(tp.RegistrationWarning, match="If QuPath wrote"):
        table(tmp_path / "a.tsv", "x\ty", PIXELS, "{x}\t{y}")


def test_imagej_subtracts_its_origin_before_it_scales(tmp_path):
    points = table(tmp_path / "a.csv", " ,X,Y", (PIXELS - ORIGIN) * SIZE, "{n},{x},{y}")
    world = points.to_world(from_file(IMAGEJ, imagej_origin=ORIGIN.tolist()), "world")
    assert_allclose(IMAGEJ.to_pixels(world), PIXELS)
    with pytest.warns(tp.RegistrationWarning, match="in place of grids"):
        assert_allclose(points.to_world(IMAGEJ, "world"), world)


def test_slicers_points_are_doubted_where_itk_places_the_file_elsewhere(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros(SHAPE, np.uint8), resolution=(300, 300))
    image = io.read_image(tmp_path / "a.tif")
    Path(tmp_path / "a.txt").write_text("point\n1\n2 3\n")
    points = io.read_points(tmp_path / "a.txt")
    with pytest.warns(tp.RegistrationWarning, match="print resolution"):
        io.pair_points(fixed=points, moving=replace(points), fixed_grid=image)
