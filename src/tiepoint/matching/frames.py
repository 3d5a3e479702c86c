"""The blank frame around an image that has been turned or padded."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError
from skimage.measure import approximate_polygon

from tiepoint.geometry.arrays import Floats


def without_frame(pixels: Floats) -> Floats:
    """Paints a frame in the colour just inside it, or its edges would outweigh the specimen's.

    A frame is uniform and ends in a few straight lines; a specimen's background does not.
    """
    if pixels.ndim != 3 or min(pixels.shape[:2]) < 32 or not np.isfinite(pixels).all():
        return pixels
    colour = np.median(pixels[[0, 0, -1, -1], [0, -1, 0, -1]], axis=0)
    tolerance = 0.03 * np.ptp(pixels[::4, ::4])
    is_blank = np.logical_and.reduce(
        [
            np.abs(plane - value) <= tolerance
            for plane, value in zip(np.moveaxis(pixels, -1, 0), colour, strict=True)
        ]
    )
    content = ndimage.binary_fill_holes(~is_blank)
    if not 0.1 < content.mean() < 0.995 or not _is_polygon(content):
        return pixels
    inner = ndimage.minimum_filter(content, 7)
    rim = inner & ~ndimage.minimum_filter(inner, 7)
    return (
        np.where(inner[..., None], pixels, np.median(pixels[rim], axis=0)) if rim.any() else pixels
    )


def _is_polygon(content: Floats) -> bool:
    try:
        hull = ConvexHull(
            np.argwhere(content & ~ndimage.minimum_filter(content, 3, mode="constant"))
        )
    except QhullError:
        return False
    corners = hull.points[hull.vertices]
    outline = approximate_polygon(
        np.vstack([corners, corners[0]]), tolerance=max(content.shape) / 300 + 1
    )
    return bool(len(outline) <= 10 and content.sum() > 0.98 * hull.volume)
