"""A shift."""

import numpy as np

from tiepoint.fitting.models.base import linear_motions
from tiepoint.fitting.models.closed_form import ClosedFormModel, Moments
from tiepoint.geometry.arrays import Floats


class Translation(ClosedFormModel):
    name = "translation"
    description = "Translation only shifts."
    turns = scales = stretches = False

    def fewest_pairs(self, ndim: int) -> int:
        return 1

    def linear_part(self, moments: Moments, *, reflection: bool) -> Floats:
        return np.broadcast_to(np.eye(moments.cross.shape[-1]), moments.cross.shape)

    def motions(self, points: Floats) -> Floats:
        return linear_motions(points, [])
