"""A quick warp of one plane, for the screen."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image, levels_of
from tiepoint.geometry.transform import Transform
from tiepoint.resampling.execution import Progress
from tiepoint.resampling.levels import reduction, thinned
from tiepoint.resampling.overlay import Tone
from tiepoint.resampling.warp import warp

_MOST_SOURCE_PIXELS = 4e6  # About as many are read for one picture. More alias less, but delay it.


def glimpse(
    image: Image,
    transform: Transform,
    window: Grid,
    tone: Tone,
    *,
    order: int = 1,
    is_thinned: bool = False,
    progress: Progress | None = None,
) -> NDArray[Any]:
    """The warp onto a window. It equals `warp` unless that would read too much of the source.

    A window that itself skips pixels `is_thinned`, and then nothing is gained by anti-aliasing.
    """
    spans = reduction(transform, image.grid, window)
    oversampling = 1 if is_thinned else (_MOST_SOURCE_PIXELS / math.prod(window.shape)) ** 0.5
    source = thinned(image, spans / max(oversampling, 1))
    return warp(
        source,
        transform,
        onto=window,
        order=0 if tone.is_labels else order,
        fill=tone.background(np.dtype(levels_of(image)[0].dtype)),
        antialias=False if is_thinned else None,
        lazy=False,
        progress=progress,
    ).data
