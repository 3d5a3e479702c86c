"""Viewers filled with layers."""

import numpy as np

import tiepoint as tp


def add_pair(viewer, fixed, moving, fixed_points, moving_points, on_fixed=None, on_moving=None):
    """Add two images and their points; returns the arguments that `layers` functions take."""
    return {
        "fixed": viewer.add_image(fixed, name="fixed", **(on_fixed or {})),
        "moving": viewer.add_image(moving, name="moving", **(on_moving or {})),
        "fixed_points": viewer.add_points(np.array(fixed_points, float), name="on fixed"),
        "moving_points": viewer.add_points(np.array(moving_points, float), name="on moving"),
    }


def torn_scene():
    """A fixed image, a moving one in which its halves have slid apart, and labels on the halves."""
    fixed = np.zeros((40, 60), np.uint8)
    fixed[5:30, 5:45] = np.random.default_rng(0).integers(1, 255, (25, 40))
    moving, labels = np.zeros((2, 48, 72), np.uint8)
    moving[7:32, 4:24], moving[15:40, 40:60] = fixed[5:30, 5:25], fixed[5:30, 25:45]
    labels[7:32, 4:24], labels[15:40, 40:60] = 1, 2
    return fixed, moving, labels


def torn_pairs():
    """Three on each half of `torn_scene`."""
    fixed = np.array([[8.0, 8], [25, 10], [15, 22], [8, 28], [26, 30], [15, 42]])
    return tp.Landmarks(fixed=fixed, moving=fixed + np.repeat([[2, -1], [10, 15]], 3, axis=0))


def drawn_at(layer, positions):
    """Where napari itself says that data positions are."""
    return np.array([layer.data_to_world(position) for position in positions])
