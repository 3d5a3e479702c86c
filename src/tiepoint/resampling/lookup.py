"""Where in the source each output pixel comes from."""

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.resampling.tiles import Box


def matrix_coordinates(matrix: Floats, tile: Box) -> Floats:
    """Source positions (D, *tile.shape); NaN where w is not positive."""
    axes = np.ogrid[tile.slices]
    coordinates = np.empty((len(axes), *tile.shape))

    def evaluate(row: Floats, out: Floats) -> Floats:
        leading = sum(weight * axis for weight, axis in zip(row, axes[:-1], strict=False))
        return np.add(leading + row[-1], row[-2] * axes[-1], out=out)

    for row, out in zip(matrix, coordinates, strict=False):
        evaluate(row, out)
    if not arrays.is_affine(matrix):
        depth = evaluate(matrix[-1], np.empty(tile.shape))
        depth[depth <= 0] = np.nan
        coordinates /= depth
    return coordinates


def matrix_bounds(matrix: Floats, tile: Box) -> tuple[Floats, Floats] | None:
    """The least and greatest source position; None unless the whole tile is before the horizon."""
    corners = tile.corners
    if arrays.depth(matrix, corners).min() <= 0:
        return None
    mapped = arrays.apply(matrix, corners)
    return mapped.min(axis=0), mapped.max(axis=0)
