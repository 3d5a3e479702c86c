"""Knowing a CT by its values. In Hounsfield units, 0 is water and not empty space."""

import math
from typing import Any

import numpy as np

from tiepoint.geometry.image import Image, levels_of
from tiepoint.resampling.source import loaded

AIR = -1000.0
_AIR_BAND = (-1050, -950)  # It includes -1024, at which most scanners clip.
_EMPTY_BAND = (-550, -450)  # As wide, between lung and fat, where a body has almost nothing.
_LEAST_AIR = 0.02  # Of the samples.
_PEAK = 3  # How many times more samples are air than are in the empty band.
_FLOOR = -1150  # Noise in air stays above this.
_MOST_BELOW_FLOOR = 0.02  # Of the samples, besides one value that pads the field of view.
_PLANES, _SAMPLES_A_SIDE = 5, 128


def air_in(image: Image) -> float | None:
    """The value of air if the values are those of a CT beyond doubt, and otherwise None."""
    data = levels_of(image)[0]
    if data.dtype.kind not in "if" or data.dtype.itemsize < 2 or image.details.is_labels:
        return None
    values = _samples(data, image.axes)
    air, empty = (
        np.count_nonzero((values >= low) & (values <= high))
        for low, high in (_AIR_BAND, _EMPTY_BAND)
    )
    _, counts = np.unique(values[values < _FLOOR], return_counts=True)
    strays = counts.sum() - counts.max(initial=0)
    has_peak = air >= max(_LEAST_AIR * values.size, _PEAK * empty)
    return AIR if has_peak and strays <= _MOST_BELOW_FLOOR * values.size else None


def _samples(data: Any, axes: str) -> Any:
    most = {"z": _PLANES, "y": _SAMPLES_A_SIDE, "x": _SAMPLES_A_SIDE}
    steps = (math.ceil(size / most.get(a, 1)) for a, size in zip(axes, data.shape, strict=True))
    return loaded(data[tuple(slice(step // 2, None, step) for step in steps)]).ravel()
