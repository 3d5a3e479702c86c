"""Ground truth and deliberately plain second implementations."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage
from scipy.stats import special_ortho_group

import tiepoint as tp

MATRIX_MODELS = ("translation", "rigid", "similarity", "affine", "projective")
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def project(matrix, points):
    lifted = np.concatenate([points, np.ones((*np.shape(points)[:-1], 1))], axis=-1) @ matrix.T
    return lifted[..., :-1] / lifted[..., -1:]


def distances(first, second):
    return np.linalg.norm(np.subtract(first, second), axis=-1)


def rms(transform, landmarks):
    return np.sqrt(np.mean(distances(transform.to_fixed(landmarks.moving), landmarks.fixed) ** 2))


def random_matrix(rng, model, ndim):
    """A true transform of that model, for points within a few hundred of the origin."""
    matrix = np.eye(ndim + 1)
    matrix[:-1, -1] = rng.uniform(-30, 30, ndim)
    if model != "translation":
        matrix[:-1, :-1] = special_ortho_group.rvs(ndim, random_state=rng)
    if model not in ("translation", "rigid"):
        matrix[:-1, :-1] *= rng.uniform(0.6, 1.6)
    if model in ("affine", "projective"):
        matrix[:-1, :-1] @= np.eye(ndim) + rng.uniform(-0.2, 0.2, (ndim, ndim))
    if model == "projective":
        matrix[-1, :-1] = rng.uniform(-5e-4, 5e-4, ndim)
    return matrix


def about_centre(matrix, shape):
    """The same motion, about the middle of an image."""
    shift = np.eye(len(matrix))
    shift[:-1, -1] = (np.array(shape) - 1) / 2
    centred = matrix.copy()
    centred[:-1, -1] /= 10
    return shift @ centred @ np.linalg.inv(shift)


def noisy_pairs(rng, model, ndim, count, noise=1.0):
    truth = random_matrix(rng, model, ndim)
    moving = rng.uniform(0, 200, (count, ndim))
    fixed = project(truth, moving) + rng.normal(0, noise, moving.shape)
    return tp.Landmarks(fixed=fixed, moving=moving), truth


def bent_pairs(rng, ndim, count, size=200, bend=0.03, noise=0.0):
    fixed = rng.uniform(0, size, (count, ndim))
    moving = fixed + bend * size * np.sin(fixed[:, ::-1] * 5 / size + rng.uniform(0, 6, ndim))
    return tp.Landmarks(fixed=fixed + rng.normal(0, noise, fixed.shape), moving=moving)


def pixel_positions(shape):
    return np.moveaxis(np.indices(shape, dtype=float), 0, -1)


def resample(data, source, order, fill=0):
    """Sample a whole grey image in one go at positions (..., D)."""
    last = np.array(data.shape) - 1
    inside = np.all((source >= -0.5) & (source < last + 0.5), axis=-1)
    held = np.moveaxis(np.clip(np.nan_to_num(source), 0, last), -1, 0)
    values = ndimage.map_coordinates(data.astype(float), held, order=order, mode="mirror")
    return np.where(inside, values, fill)


def texture(shape, seed=0, grain=3):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), grain)
    return (values - values.min()) / np.ptp(values)
