"""What pieces cost: fitting and warping, beside one piece's transform for the whole image.

python benchmarks/pieces.py
"""

import tempfile
from pathlib import Path

import numpy as np
from common import best_times, print_table

import tiepoint as tp
from tiepoint import io

PAIRS_A_PIECE = 25


def slide(shape, counts, bend):
    """Round specimens in rows, each shifted and turned a little."""
    rng, ndim = np.random.default_rng(0), len(shape)
    labels, cell = np.zeros(shape, np.uint8), np.floor_divide(shape, counts)
    offsets = [
        (axis + 0.5) / size - 0.5
        for axis, size in zip(np.ogrid[*map(slice, cell)], cell, strict=True)
    ]
    ball = sum(offset**2 for offset in offsets) < 0.45**2
    fixed, moving = [], []
    for label, index in enumerate(np.ndindex(counts), start=1):
        labels[*map(slice, cell * index, cell * index + cell)] = label * ball
        centre = cell * index + cell / 2
        arms = rng.uniform(-0.25, 0.25, (PAIRS_A_PIECE, ndim)) * cell
        turn = tp.Transform.from_parts(
            rotation=rng.uniform(-9, 9), translation=rng.normal(0, cell / 30)
        )
        moving.append(centre + arms)
        fixed.append(centre + turn.to_fixed(arms) + bend * cell * np.sin(9 * arms[:, ::-1] / cell))
    return tp.Image(labels), tp.Landmarks(fixed=np.vstack(fixed), moving=np.vstack(moving))


def row(name, shape, counts, model):
    labels, pairs = slide(shape, counts, bend=0.01 * (model == "spline"))
    image = tp.Image(np.random.default_rng(0).integers(0, 60000, shape, np.uint16))
    transform = tp.fit(pairs, model, pieces=labels)
    times = best_times(
        lambda: tp.fit(pairs, model, pieces=labels),
        lambda: tp.warp(image, transform, onto=image.grid),
        lambda: tp.warp(image, transform.inverse(), onto=image.grid),
        lambda: tp.warp(image, transform.pieces[1], onto=image.grid),
        rounds=2,
    )
    with tempfile.TemporaryDirectory() as folder:
        io.write_transform(path := Path(folder) / "pieces.json", transform)
        return name, *(f"{time:.2f}" for time in times), round(path.stat().st_size / 1000)


CASES = (
    ("4096², 2 rigid pieces", (4096, 4096), (1, 2), "rigid"),
    ("4096², 2 splines", (4096, 4096), (1, 2), "spline"),
    ("4096², 100 rigid pieces", (4096, 4096), (10, 10), "rigid"),
    ("2048², 16 splines", (2048, 2048), (4, 4), "spline"),
    ("256³, 2 rigid pieces", (256, 256, 256), (1, 1, 2), "rigid"),
)

if __name__ == "__main__":
    header = ["case", "fit, s", "warp, s", "inverse warp, s", "warp without pieces, s", "file, kB"]
    print_table(header, (row(*case) for case in CASES))
