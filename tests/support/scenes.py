"""Viewers filled with layers."""

import numpy as np


def add_pair(viewer, fixed, moving, fixed_points, moving_points, on_fixed=None, on_moving=None):
    """Add two images and their points; returns the arguments that `layers` functions take."""
    return {
        "fixed": viewer.add_image(fixed, name="fixed", **(on_fixed or {})),
        "moving": viewer.add_image(moving, name="moving", **(on_moving or {})),
        "fixed_points": viewer.add_points(np.array(fixed_points, float), name="on fixed"),
        "moving_points": viewer.add_points(np.array(moving_points, float), name="on moving"),
    }


def drawn_at(layer, positions):
    """Where napari itself says that data positions are."""
    return np.array([layer.data_to_world(position) for position in positions])
