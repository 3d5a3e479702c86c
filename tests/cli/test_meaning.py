"""What a file says about its values reaches the result, by every route."""

from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import PIL.Image
import pytest
import tifffile
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

import tiepoint as tp
from support import imzml_files, naive, reread_medical
from tiepoint import io, layers

PICTURE = np.uint8(255 * naive.texture((30, 40)))
CORNERS = np.array([[2.0, 3, 4], [3, 15, 5], [14, 4, 6], [5, 6, 16]])
SHIFT = "--fixed-points f.csv --moving-points m.csv --points-in pixels --model translation"


def write_lists(shift):
    for side, points in (
        ("f", CORNERS[:, -len(shift) :] + shift),
        ("m", CORNERS[:, -len(shift) :]),
    ):
        pd.DataFrame(points, columns=[*"zyx"][-len(shift) :]).to_csv(f"{side}.csv", index=False)


def write_nifti(name, data, space, scaling=(1, 0)):
    image = nibabel.Nifti1Image(data, np.eye(4))
    image.set_sform(np.eye(4), space)
    image.header.set_xyzt_units("mm")
    image.header.set_slope_inter(*scaling)
    image.to_filename(name)


def test_a_ct_is_padded_with_air_and_lies_in_its_targets_space(run):
    write_nifti("atlas.nii", np.zeros((20, 20, 20), "i2"), "mni")
    write_nifti("ct.nii", np.full((20, 20, 20), 24, "i2"), "scanner", (1, -1024))
    write_lists((3, 0, 0))
    assert run(*f"register atlas.nii ct.nii {SHIFT} -o command.nii".split())[0] == 0
    assert run(*["apply", "command.tiepoint.json", "ct.nii", "-o", ".", "--suffix", ".nii"])[0] == 0
    study = io.read_study("command.tiepoint.json")
    io.write_image("script.nii", study.warp(io.read_image("ct.nii"), "ct"))
    link = layers.open_project(ViewerModel(), "command.tiepoint.json")
    layers.save_layer("layer.nii", link.warp())
    for name in ("command", "ct_registered", "script", "layer"):
        result = nibabel.load(f"{name}.nii")
        assert result.get_fdata().max() <= -1000
        assert result.header["sform_code"] == nibabel.nifti1.xform_codes.code["mni"]
    assert run(*["apply", "command.tiepoint.json", "ct.nii", "-o", "water", "--fill", "0"])[0] == 0
    assert nibabel.load("water/ct_registered.nii.gz").get_fdata().max() == 0


@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr"])
def test_names_colours_and_ranges_reach_the_result(run, ending):
    grid = tp.Grid(PICTURE.shape, unit="um", scale=2)
    image = tp.Image(np.stack([PICTURE] * 2), grid, channel_names=["DAPI", "GFP"])
    looks = {"channel_colours": ("#0000ff", "#00ff00"), "display_ranges": ((5, 90), (10, 200))}
    image.details = replace(image.details, **looks)
    io.write_image("m.ome.zarr", image)
    write_lists((3, 0))
    assert run(*f"register m.ome.zarr m.ome.zarr {SHIFT} -o r{ending}".split())[0] == 0
    link = layers.open_project(viewer := ViewerModel(), "r.tiepoint.json")
    assert viewer.layers[0].contrast_limits == [5, 200]
    layers.save_layer(f"layer{ending}", link.warp())
    for result in (io.read_image(f"{name}{ending}") for name in ("r", "layer")):
        assert result.channel_names == ("DAPI", "GFP")
        assert {name: getattr(result.details, name) for name in looks} == looks


def test_only_a_turn_of_a_diffusion_scan_is_warned_about():
    scan = tp.Image(np.zeros((3, 8, 8, 8)), tp.Grid((8, 8, 8)))
    scan.details = replace(scan.details, is_diffusion=True)
    tp.warp(scan, tp.Transform.from_parts(translation=(1, 2, 3), scale=2), onto=scan.grid)
    quarter_turn = np.array([[1, 0, 0, 0], [0, 0, -1, 7], [0, 1, 0, 0], [0, 0, 0, 1]])
    with pytest.warns(tp.RegistrationWarning, match="gradient directions"):
        tp.warp(scan, tp.Transform.from_matrix(quarter_turn), onto=scan.grid)


def test_a_project_remembers_its_series(run):
    with tifffile.TiffWriter("wells.ome.tif", ome=True) as file:
        for name, data in (("A1", PICTURE), ("B2", PICTURE[::-1]), ("C3", PICTURE[:, ::-1])):
            file.write(data, metadata={"Name": name})
    write_lists((0, 0))
    images = "register wells.ome.tif wells.ome.tif"
    assert "3 images" in run(*f"{images} {SHIFT} -o first.tif".split())[2]
    for line in (
        f"{images} {SHIFT} --fixed-series 0 --moving-series B2 -o r.tif",
        f"{images} --landmarks r.tiepoint.json -o again.tif",
        "apply r.tiepoint.json wells.ome.tif -o same",
        "apply r.tiepoint.json wells.ome.tif --series 2 -o other",
    ):
        code, _, said = run(*line.split())
        assert code == 0
        assert "3 images" not in said
    for name in ("r.tif", "again.tif", "same/wells_registered.ome.tif"):
        assert_array_equal(io.read_image(name).data, PICTURE[::-1])
    assert_array_equal(io.read_image("other/wells_registered.ome.tif").data, PICTURE[:, ::-1])


def test_a_project_remembers_its_ion(run, tmp_path):
    spectra = [((x + 1, y + 1), (x, y, 7)) for y in range(20) for x in range(20)]
    name = imzml_files.write(tmp_path, spectra, imzml_files.sizes(50, 50)).name
    first, second = (f"--mz {mass - 1} {mass + 1}" for mass in imzml_files.MASSES[:2])
    write_lists((0, 0))
    assert run(*f"register {name} {name} {SHIFT} {first} -o r.tif".split())[0] == 0
    for folder, option, expected in zip(
        "ab", ("", second), np.indices((20, 20))[::-1], strict=True
    ):
        assert run(*f"apply r.tiepoint.json {name} {option} -o {folder}".split())[0] == 0
        assert_allclose(
            io.read_image(next((tmp_path / folder).iterdir())).data, expected, atol=1e-4
        )


def test_exchanged_voxel_axes_of_a_diffusion_scan_are_warned_about():
    scan = tp.Image(np.zeros((3, 8, 8, 8)), tp.Grid((8, 8, 8)))
    scan.details = replace(scan.details, is_diffusion=True)
    exchanged = tp.Grid((8, 8, 8), matrix=np.eye(4)[[0, 2, 1, 3]])
    with pytest.warns(tp.RegistrationWarning, match="gradient directions"):
        tp.warp(scan, tp.Transform.from_matrix(np.eye(4)), onto=exchanged)


@pytest.mark.parametrize("name", ["ids.ome.tif", "ids.png"])
def test_labels_are_not_interpolated_whoever_opens_them(run, plugin, name):
    io.write_image(name, tp.Image(PICTURE // 64 * 50), labels=True)
    (layer,) = ViewerModel().open(name, plugin="napari")
    shift = tp.Transform.from_parts(translation=(0.4, 0.3))
    write_lists((0.4, 0.3))
    assert run(*f"register {name} {name} {SHIFT} --order cubic -o r.tif".split())[0] == 0
    for result in (layers.warp_layer(layer, shift, onto=layer), io.read_image("r.tif")):
        assert set(np.unique(result.data)) <= {0, 50, 100, 150}


def test_a_turned_photo_is_pointed_out_where_a_file_cannot_tell_its_way_up(run):
    exif = PIL.Image.Exif()
    exif[PIL.Image.ExifTags.Base.Orientation] = 3
    PIL.Image.fromarray(PICTURE).save("a.png", exif=exif)
    write_lists((1, 2))
    said = run(*f"register a.png a.png {SHIFT} -o r.tif".split())[2]
    assert "ITK ignores the orientation tag" in said
    assert (
        "a.png was turned upright"
        in run(*["apply", "r.tfm", "a.png", "--onto", "r.tif", "-o", "a"])[2]
    )
    assert "turned" not in run(*["apply", "r.tiepoint.json", "a.png", "-o", "b"])[2]


def test_a_lone_sagittal_slice_takes_a_2d_fit_and_gives_its_pose_to_the_result(run, tmp_path):
    pose = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "ImagePositionPatient": [1, 2, 3]}
    path = reread_medical.lone(PixelSpacing=[2, 3], **pose)(tmp_path)
    io.write_image("m.ome.tif", tp.Image(PICTURE, tp.Grid(PICTURE.shape, scale=2, unit="mm")))
    write_lists((1, 2))
    assert run(*f"register {path} m.ome.tif {SHIFT} -o r.nii".split())[0] == 0
    assert_allclose(io.read_image("r.nii").grid.matrix, io.read_image(path).grid.matrix, atol=1e-5)
    link = layers.open_project(ViewerModel(), "r.tiepoint.json")
    assert_array_equal(np.squeeze(link.warp().data), np.squeeze(io.read_image("r.nii").data))
    assert_allclose(layers.open_image(ViewerModel(), path).scale[-2:], (2, 3))
