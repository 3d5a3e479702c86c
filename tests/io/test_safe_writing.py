"""What a write leaves behind when it is killed, runs out of room, or replaces a file."""

import os
import shutil
import subprocess
import sys
import time

import dask.array
import numpy as np
import pytest
import tifffile

import tiepoint as tp
from tiepoint import io
from tiepoint.io.atomic import replacing, write_text

NOISE = tp.Image(np.random.default_rng(0).integers(0, 255, (300, 300), np.uint8))
NAMES = ["a.ome.tif", "a.ome.zarr", "a.nii", "a.nii.gz", "a.png"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and limits")
pytestmark = pytest.mark.filterwarnings("ignore::tiepoint.RegistrationWarning")


def killed_during(code, folder):
    start = "import os, pathlib; from tiepoint.io import atomic\n"
    subprocess.run([sys.executable, "-c", start + code], cwd=folder, check=False)
    assert list(folder.glob(".tiepoint-*"))


def test_the_next_write_clears_a_killed_one_but_not_one_that_runs(tmp_path):
    killed_during("with atomic.replacing('a') as draft: draft.touch(); os._exit(1)", tmp_path)
    with replacing(tmp_path / "running") as draft:
        draft.write_text("kept")
        write_text(tmp_path / "other", "")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["other", "running"]
    assert (tmp_path / "running").read_text() == "kept"


def test_a_draft_of_another_computer_goes_only_when_it_has_long_been_idle(tmp_path):
    for name in ("idle", "busy"):
        (folder := tmp_path / f".tiepoint-00000000-99999999-{name}").mkdir()
        (folder / "a").touch()
        for each in (folder, folder / "a")[: 1 + (name == "idle")]:
            os.utime(each, (time.time() - 1e6,) * 2)
    write_text(tmp_path / "other", "")
    assert [each.name[-4:] for each in tmp_path.glob(".tiepoint-*")] == ["busy"]


def test_a_folder_that_a_killed_write_had_set_aside_comes_back(tmp_path):
    io.write_image(tmp_path / "a.zarr", NOISE)
    code = (
        "rename = pathlib.Path.rename\n"
        "pathlib.Path.rename = lambda *names: (rename(*names), os._exit(1))\n"
        "with atomic.replacing('a.zarr') as draft: draft.mkdir()"
    )
    killed_during(code, tmp_path)
    write_text(tmp_path / "other", "")
    assert np.array_equal(np.asarray(io.read_image(tmp_path / "a.zarr").data), NOISE.data)


@posix_only
@pytest.mark.parametrize("name", NAMES)
def test_a_replaced_file_keeps_its_permissions(tmp_path, name):
    io.write_image(path := tmp_path / name, NOISE)
    path.chmod(0o750)
    io.write_image(path, NOISE)
    assert path.stat().st_mode & 0o777 == 0o750


@posix_only
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("limit", [5000, 89_000])
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # nibabel leaves its file open.
def test_a_write_that_runs_out_of_room_leaves_the_earlier_file(tmp_path, name, limit):
    import resource

    io.write_image(path := tmp_path / name, tp.Image(NOISE.data[:9, :9]))
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        with pytest.raises(tp.RegistrationError, match="Cannot write"):
            io.write_image(path, NOISE)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert np.array_equal(np.asarray(io.read_image(path).data).squeeze(), NOISE.data[:9, :9])


def test_an_output_far_larger_than_the_disk_is_refused_before_it_starts(tmp_path):
    side = int((20 * shutil.disk_usage(tmp_path).free) ** 0.5)
    image = tp.Image(dask.array.zeros((side, side), dtype=np.uint8, chunks=-1))
    with pytest.raises(tp.RegistrationError, match="before compression, and its disk has"):
        io.write_image(tmp_path / "a.ome.zarr", image)
    assert not list(tmp_path.iterdir())


def test_an_output_that_may_fit_once_compressed_is_tried(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=NOISE.data.size // 2)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.warns(tp.RegistrationWarning, match="compresses well"):
        io.write_image(tmp_path / "a.ome.tif", NOISE)


def test_no_file_of_an_input_set_is_overwritten(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID>'
        "</TiffData>"
        for z in range(2)
    )
    for z in range(2):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint8" '
            'DimensionOrder="XYZCT" SizeX="300" SizeY="300" SizeZ="2" SizeC="1" SizeT="1">'
            f"{planes}</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", NOISE.data, description=xml, metadata=None)
    with pytest.raises(tp.RegistrationError, match="overwrite an input"):
        io.write_image(tmp_path / "z1.ome.tif", io.read_image(tmp_path / "z0.ome.tif"))
