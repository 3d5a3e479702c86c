"""Pictures for judging an alignment by eye."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Picture = NDArray[np.uint8]


def brightness(pixels: NDArray[Any]) -> NDArray[np.float32]:
    """A 2D grey or RGB(A) image stretched to 0..1, with the specimen bright. NaN becomes 0."""
    values = np.asarray(pixels, np.float32)
    if values.ndim == 3:
        values = values[..., :3].mean(axis=-1)
    known = values[np.isfinite(values)]
    if not known.size:
        return np.zeros_like(values)
    low, middle, high = np.percentile(known, [0.5, 50, 99.5])
    scaled = np.clip((values - low) / (high - low or 1), 0, 1)
    # A bright-field slide is mostly white, and would drown whatever is laid over it.
    is_bright_field = middle - low > high - middle and np.ndim(pixels) == 3
    return np.nan_to_num(1 - scaled if is_bright_field else scaled).astype(np.float32)


def two_colours(fixed: NDArray[np.float32], moving: NDArray[np.float32]) -> Picture:
    """Fixed in magenta and moving in green, so that what matches turns white."""
    return np.rint(255 * np.stack([fixed, moving, fixed], axis=-1)).astype(np.uint8)
