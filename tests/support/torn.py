"""Specimens in pieces with known motions, and the rule for pieces written out plainly."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

import tiepoint as tp
from support import naive

SHAPES = {2: (70, 110), 3: (22, 26, 50)}
LABELS = (7, -3, 1000)  # From left to right.
PAIRS_A_PIECE = 14


@dataclass
class Torn:
    labels: tp.Image
    matrices: dict[int, np.ndarray]
    landmarks: tp.Landmarks

    @property
    def grid(self):
        return self.labels.grid

    def tissue(self, label):
        return self.grid.to_world(np.argwhere(self.labels.data == label))

    def fit(self, model, **options):
        return tp.fit(self.landmarks, model, pieces=self.labels, **options)


def torn(rng, model="rigid", ndim=2, bend=0.0):
    """Three blocks side by side, each with a small motion of its own, so that some overlap."""
    shape = SHAPES[ndim]
    labels, third = np.zeros(shape, np.int32), shape[-1] // 3
    matrices, fixed, moving = {}, [], []
    for position, label in enumerate(LABELS):
        labels[*[slice(3, -3)] * (ndim - 1), position * third + 2 : (position + 1) * third - 1] = (
            label
        )
        tissue = np.argwhere(labels == label)
        matrices[label] = _motion(rng, model, tissue.mean(axis=0))
        points = rng.choice(tissue, PAIRS_A_PIECE, replace=False) + rng.uniform(-0.4, 0.4, ndim)
        moving.append(points)
        fixed.append(naive.project(matrices[label], points) + bend * np.sin(points[:, ::-1] / 9))
    order = rng.permutation(len(LABELS) * PAIRS_A_PIECE)
    pairs = tp.Landmarks(fixed=np.vstack(fixed)[order], moving=np.vstack(moving)[order])
    return Torn(tp.Image(labels, tp.Grid(shape)), matrices, pairs)


def _motion(rng, model, centre):
    ndim = len(centre)
    matrix, there = np.eye(ndim + 1), np.eye(ndim + 1)
    if model != "translation":
        turn = rng.uniform(-15, 15, 3 if ndim == 3 else None)
        matrix = tp.Transform.from_parts(rotation=turn, ndim=ndim).matrix.copy()
    if model not in ("translation", "rigid"):
        matrix[:-1, :-1] *= rng.uniform(0.8, 1.25)
    if model not in ("translation", "rigid", "similarity"):
        matrix[:-1, :-1] += rng.uniform(-0.1, 0.1, (ndim, ndim))
    if model == "projective":
        matrix[-1, :-1] = rng.uniform(-1e-3, 1e-3, ndim)
    matrix[:-1, -1], there[:-1, -1] = rng.uniform(-7, 7, ndim), centre
    return there @ matrix @ np.linalg.inv(there)


def pixels_of(grid):
    return grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))


def coordinates_image(grid):
    """Each pixel holds its own place, so that a warp shows where it looked."""
    return tp.Image(np.moveaxis(pixels_of(grid), -1, 0), grid)


def depths_in_pieces(labels, points):
    """For each label, how far the pixel under each point is from its outline; NaN off the piece."""
    pixels, data, depths = np.floor(labels.grid.to_pixels(points) + 0.5), labels.data, {}
    for label, distances in distances_to_pieces(labels, points).items():
        outline = (data == label) & ~ndimage.binary_erosion(data == label, border_value=1)
        depth = KDTree(np.argwhere(outline)).query(pixels)[0]
        depths[label] = np.where(distances == 0, depth, np.nan)
    return depths


def distances_to_pieces(labels, points):
    """For each label, how far the pixel under each point is from that piece."""
    pixels = np.floor(labels.grid.to_pixels(points) + 0.5)
    return {
        label: KDTree(np.argwhere(labels.data == label)).query(pixels)[0]
        for label in np.unique(labels.data[labels.data != 0]).tolist()
    }
