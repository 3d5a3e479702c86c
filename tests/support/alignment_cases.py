"""Cases with known truth for automatic alignment, made with SciPy from the public data."""

from dataclasses import replace

import nibabel
import numpy as np
import skimage.io
from scipy import ndimage
from scipy.spatial.transform import Rotation

import tiepoint as tp
from support import datasets, naive
from support.matching_cases import Case, histology

CONTRASTS = (
    ("head_t1", "head_pd"),
    ("head_pd", "head_t1"),
    ("template_t1", "template_t2"),
    ("template_t2", "template_t1"),
)
RETINAS = ("retina_1", "retina_2", "retina_3")
EMISSIONS = ("mr_pet_1", "mr_pet_2", "spect_ct_1", "spect_ct_2")


def error_of(transform, case):
    """The median distance at the known landmarks."""
    landed = transform.to_fixed(case.truth.moving)
    return float(np.median(np.nan_to_num(naive.distances(landed, case.truth.fixed), nan=np.inf)))


def clicks(case, seed=0, noise=5.0, count=None):
    """The fewest pairs that determine an affine fit, far apart, with noise on the moving side."""
    rng, fixed = np.random.default_rng(seed), case.truth.fixed
    draws = rng.integers(len(fixed), size=(50, count or case.truth.ndim + 1))
    rows = max(draws, key=lambda rows: np.prod(np.linalg.eigvalsh(np.cov(fixed[rows].T))[-2:]))
    if count is None and fixed.shape[1] == case.truth.moving.shape[1]:
        rows = max(draws, key=lambda rows: abs(np.linalg.det(np.diff(fixed[rows], axis=0))))
    moving = case.truth.moving[rows]
    moving = moving + rng.normal(0, noise, moving.shape)
    return tp.Landmarks(fixed=fixed[rows], moving=moving, unit=case.truth.unit)


def multimodal(name):
    fixed, moving, pairs = (
        datasets.data_path(f"multimodal-2d/{name}_{part}")
        for part in ("fixed.png", "moving.png", "pairs.csv")
    )
    rows = np.loadtxt(pairs, delimiter=",", skiprows=1)
    images = (tp.Image(skimage.io.imread(path)) for path in (fixed, moving))
    return Case(*images, tp.Landmarks(fixed=rows[:, :2], moving=rows[:, 2:]))


def section(number):
    return skimage.io.imread(datasets.data_path(f"serial-sections/section{number:02}.jpg"))


def as_ion_image(case, seed=0, pixel=(8, 16)):
    """The moving stain's density in coarse pixels, with shot noise."""
    density = 1 - case.moving.data.mean(axis=-1) / 255
    rows, columns = np.array(density.shape) // pixel
    blocks = density[: rows * pixel[0], : columns * pixel[1]]
    means = blocks.reshape(rows, pixel[0], columns, pixel[1]).mean(axis=(1, 3))
    counts = np.random.default_rng(seed).poisson(2 + 150 * means).astype(np.float32)
    grid = tp.Grid(counts.shape, scale=pixel, translate=(np.array(pixel) - 1) / 2)
    return replace(case, moving=tp.Image(counts, grid))


def torn(name="kidney", *, slide=(30, 60), at=0.62, is_same_stain=True):
    """The right part of the moving section has slid. Also gives labels for the two pieces."""
    case = histology(name)
    whole = case.moving.data
    (height, width), cut = whole.shape[:2], int(at * whole.shape[1])
    data = np.full((height + slide[0] + 20, width + slide[1] + 20, 3), 244, np.uint8)
    data[:height, :cut] = whole[:, :cut]
    data[slide[0] : slide[0] + height, cut + slide[1] : width + slide[1]] = whole[:, cut:]
    labels = np.ones(data.shape[:2], np.uint8)
    labels[:, cut + slide[1] // 2 :] = 2
    spots = case.truth.moving
    truth = tp.Landmarks(
        fixed=spots if is_same_stain else case.truth.fixed,
        moving=spots + (spots[:, 1:] >= cut) * slide,
    )
    fixed = case.moving if is_same_stain else case.fixed
    return Case(fixed, tp.Image(data), truth), tp.Image(labels)


def head(name):
    file = nibabel.load(datasets.data_path(f"head-volumes/{name}.nii.gz"))
    order = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])
    data = np.asarray(file.dataobj, np.float32).T
    return tp.Image(data, tp.Grid(data.shape, matrix=file.affine[order], unit="mm"))


def _inside(image, rng, count):
    """Places in the tissue, clear of its outline."""
    smooth = ndimage.gaussian_filter(image.data, 2)
    tissue = ndimage.binary_erosion(smooth > 0.6 * smooth.mean(), iterations=4)
    return image.grid.to_world(rng.choice(np.argwhere(tissue), count, replace=False))


def _scanned(image, world, rng):
    """Values at those places, under uneven sensitivity and with noise."""
    values = ndimage.map_coordinates(
        image.data, np.moveaxis(image.grid.to_pixels(world), -1, 0), order=1
    )
    slope = rng.normal(0, 0.002, 3)
    values = values * np.exp((world - world.reshape(-1, 3).mean(axis=0)) @ slope)
    return values.astype(np.float32)


def _noisy(values, rng):
    noise = rng.normal(0, 0.03 * np.percentile(values, 99), (2, *values.shape))
    return np.hypot(values + noise[0], noise[1]).astype(np.float32)


def rescan(seed, names=None, *, bend=0.0, scale=1.0, mirror=False):
    """A head against another contrast of it at any pose, with thick slices and a partial field.

    `bend` is the typical displacement in millimetres. `scale` is an error in the stated voxel size.
    """
    rng = np.random.default_rng(seed)
    fixed, other = map(head, names or CONTRASTS[seed % len(CONTRASTS)])
    spots = _inside(other, rng, 400)
    spots = spots[fixed.grid.contains(spots)]
    turn = Rotation.random(random_state=rng).as_matrix() * (1, 1, -1 if mirror else 1)
    centre = spots.mean(axis=0) + rng.normal(0, 5, 3)
    waves, phases = rng.normal(0, 1 / 45, (3, 8)), rng.uniform(0, 2 * np.pi, 8)
    heights = rng.normal(0, bend / 12**0.5, (8, 3))

    def in_head(places):
        straight = places @ turn.T + centre
        return straight + np.sin(straight @ waves + phases) @ heights

    thickness = int(rng.integers(3, 6))
    shape = np.array([int(rng.uniform(100, 170)) // thickness, 104, 104])
    fine = naive.pixel_positions(shape * (thickness, 1, 1)) * (1, 2, 2)
    corner = fine.reshape(-1, 3).mean(axis=0)
    data = _scanned(other, in_head(fine - corner), rng)
    data = _noisy(data.reshape(shape[0], thickness, *shape[1:]).mean(axis=1), rng)
    first = np.array([(thickness - 1) / 2, 0, 0]) - corner
    offset = rng.normal(0, 40, 3)
    size = scale * np.array([thickness, 2, 2])
    grid = tp.Grid(data.shape, scale=size, translate=scale * first + offset, unit="mm")
    places = (spots - centre) @ turn
    places = places[grid.contains(scale * places + offset)]
    truth = tp.Landmarks(fixed=in_head(places), moving=scale * places + offset, unit="mm")
    return Case(fixed, tp.Image(data, grid), truth)


def oblique_slice(seed):
    """A moving slice of one contrast, at any angle through a fixed volume of another."""
    rng = np.random.default_rng(seed)
    fixed, other = map(head, CONTRASTS[seed % len(CONTRASTS)])
    turn = Rotation.random(random_state=rng).as_matrix()[:, 1:]
    centre = _inside(other, rng, 400).mean(axis=0) + rng.normal(0, 8, 3)
    grid = tp.Grid((140, 140), scale=1.5, unit="mm")
    plane = grid.to_world(naive.pixel_positions(grid.shape))
    world = (plane - plane.mean(axis=(0, 1))) @ turn.T + centre
    data = _noisy(_scanned(other, world, rng), rng)
    tissue = ndimage.binary_erosion(ndimage.gaussian_filter(data, 3) > data.mean(), iterations=5)
    rows = tuple(rng.choice(np.argwhere(tissue), 100).T)
    truth = tp.Landmarks(fixed=world[rows], moving=plane[rows], unit="mm")
    return Case(fixed, tp.Image(data, grid), truth)


def in_unit(case, factor, unit):
    """The same pixels as a specimen of another size."""

    def scaled(image):
        matrix = image.grid.matrix * np.r_[[factor] * image.grid.ndim, 1][:, None]
        return tp.Image(image.data, tp.Grid(image.grid.shape, matrix=matrix, unit=unit))

    truth = tp.Landmarks(
        fixed=case.truth.fixed * factor, moving=case.truth.moving * factor, unit=unit
    )
    return Case(scaled(case.fixed), scaled(case.moving), truth)


def shifted(case, distance):
    """The fit of the known landmarks, moved diagonally by that distance."""
    ndim = case.truth.ndim
    move = tp.Transform.from_parts(translation=[distance / ndim**0.5] * ndim, unit=case.truth.unit)
    return tp.fit(case.truth, "auto").then(move)


def mirrored(case):
    """The fit of the known landmarks, with left and right exchanged about their middle."""
    matrix = np.eye(case.truth.ndim + 1)
    matrix[-2, -2:] = -1, 2 * case.truth.fixed[:, -1].mean()
    return tp.fit(case.truth, "auto").then(tp.Transform.from_matrix(matrix, unit=case.truth.unit))
