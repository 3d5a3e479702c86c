"""Pairs of images with known landmarks, and harder ones made from them."""

from dataclasses import dataclass, replace

import numpy as np
import SimpleITK as sitk
import skimage.io
from scipy import ndimage

import tiepoint as tp
from support import datasets, naive


@dataclass(frozen=True)
class Case:
    fixed: tp.Image
    moving: tp.Image
    truth: tp.Landmarks

    def error(self, landmarks, model="auto"):
        """The median distance at the known landmarks."""
        landed = tp.fit(landmarks, model, reflection=True).to_fixed(self.truth.moving)
        return float(np.median(naive.distances(landed, self.truth.fixed)))

    def rough_start(self, seed=0, noise=5):
        """An affine fit to the fewest pairs, far apart and with noise."""
        fixed, ndim = self.truth.fixed, self.truth.ndim
        corners = np.random.default_rng(seed).integers(len(fixed), size=(50, ndim + 1))
        rows = max(corners, key=lambda rows: abs(np.linalg.det(np.diff(fixed[rows], axis=0))))
        moving = self.truth.moving[rows] + np.random.default_rng(seed).normal(
            0, noise, (ndim + 1, ndim)
        )
        return tp.fit(tp.Landmarks(fixed=fixed[rows], moving=moving))

    def find(self, start=None):
        return tp.find_landmarks(fixed=self.fixed, moving=self.moving, start=start)


def histology(name):
    return Case(*map(tp.Image, datasets.histology_images(name)), datasets.histology_pairs(name))


def brain_slices():
    """T1 and proton density on one grid."""
    paths = (f"mri-itk-slices/Brain{kind}SliceBorder20.png" for kind in ("T1", "ProtonDensity"))
    fixed, moving = (skimage.io.imread(datasets.data_path(path), as_gray=True) for path in paths)
    spots = naive.pixel_positions((7, 6)).reshape(-1, 2) * (20, 18) + (68, 65)
    return Case(tp.Image(fixed), tp.Image(moving), tp.Landmarks(fixed=spots, moving=spots))


def brain_volumes(rotation=(10, -8, 20), translation=(6, -9, 12)):
    """T1 and an oblique T2 of one template, the second moved by a known transform."""
    motion = tp.Transform.from_parts(rotation=rotation, translation=translation)
    images = []
    for name, matrix in (("anatomy", np.eye(4)), ("epi", motion.matrix)):
        image = sitk.ReadImage(datasets.data_path(f"mri-volumes/nibabel/someones_{name}.nii.gz"))
        own = np.eye(4)
        own[:3, :3] = (np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing())[::-1, ::-1]
        own[:3, 3] = image.GetOrigin()[::-1]
        data = sitk.GetArrayFromImage(image)
        images.append(tp.Image(data, tp.Grid(data.shape, matrix=matrix @ own, unit="mm")))
    spots = images[1].grid.to_world(
        naive.pixel_positions((3, 3, 3)).reshape(-1, 3) * (7, 13, 11) + (9, 17, 15)
    )
    return Case(*images, tp.Landmarks(fixed=motion.to_moving(spots), moving=spots, unit="mm"))


def turned(case, angle, *, scale=1, mirror=False, fill=0, pixel=(1, 1)):
    """The moving image resampled by SciPy, on a canvas that holds all of it."""
    data = case.moving.data
    linear = tp.Transform.from_parts(
        rotation=angle, scale=(scale, -scale if mirror else scale)
    ).matrix[:2, :2]
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * data.shape[:2] @ linear.T
    shape = np.ceil(np.ptp(corners, axis=0) / pixel).astype(int)
    world = naive.pixel_positions(shape) * pixel + corners.min(axis=0)
    planes = np.moveaxis(np.atleast_3d(data), -1, 0).astype(float)
    blur = max(max(pixel) / scale - 1, 0) / 2
    new = [
        naive.resample(ndimage.gaussian_filter(p, blur), world @ np.linalg.inv(linear).T, 1, fill)
        for p in planes
    ]
    moving = tp.Image(np.dstack(new).squeeze().astype(data.dtype), tp.Grid(shape, scale=pixel))
    truth = case.truth.replace(moving=case.truth.moving @ linear.T - corners.min(axis=0))
    return Case(case.fixed, moving, truth)


def as_fluorescence(case):
    """Grey, inverted, unevenly lit and with shot noise."""
    glow = (1 - case.moving.data.mean(axis=-1) / 255) ** 2
    light = np.linspace(0.3, 1, glow.shape[1])
    counts = np.random.default_rng(0).poisson(5 + 150 * glow * light).astype(np.uint16)
    return replace(case, moving=tp.Image(counts, case.moving.grid))


def cropped(case):
    """Each image keeps 70 % of its width, so that they share a little over half."""
    fixed, moving = case.fixed.data, case.moving.data
    stop, start = int(0.7 * fixed.shape[1]), int(0.3 * moving.shape[1])
    rows = (case.truth.fixed[:, 1] < stop) & (case.truth.moving[:, 1] > start)
    truth = tp.Landmarks(fixed=case.truth.fixed[rows], moving=case.truth.moving[rows] - (0, start))
    return Case(tp.Image(fixed[:, :stop]), tp.Image(moving[:, start:]), truth)
