"""The memory that `tiepoint apply` takes for a 30,000² OME-Zarr. Needs 2 GB of disk."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_table

import tiepoint as tp
from support import naive, slides
from tiepoint import io

SHAPE = (30_000, 30_000)


def rows(folder):
    grid = tp.Grid(SHAPE, scale=0.5, unit="um")
    source = slides.Counted(SHAPE)
    io.write_image(folder / "slide.ome.zarr", tp.Image(source.as_dask(), grid))
    transform = tp.fit(naive.bent_pairs(np.random.default_rng(0), 2, 30, 15_000), "affine")
    io.write_transform(folder / "fit.json", transform)
    for suffix in (".ome.zarr", ".ome.tif"):
        arguments = ["fit.json", "slide.ome.zarr", "--onto", "slide.ome.zarr", "--suffix", suffix]
        start = time.perf_counter()
        command = [sys.executable, "-m", "tiepoint", "apply", *arguments, "-o", "out"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
        written = io.read_image(folder / f"out/slide_registered{suffix}").data[0][20_000, 9_000]
        row, column = np.rint(grid.to_pixels(transform.to_moving([10_000, 4_500]))).astype(int)
        assert abs(int(written) - int(source[row : row + 1, column : column + 1][0, 0])) <= 2
        yield suffix, f"{peak / 1e6:.0f}", f"{peak / np.prod(SHAPE):.2f}", f"{seconds:.0f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print_table(["written as", "peak memory, MB", "against the image", "s"], rows(Path(name)))
