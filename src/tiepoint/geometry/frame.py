"""Normalised coordinates, in which arithmetic behaves the same at any unit and offset."""

from dataclasses import dataclass

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    centre: Floats
    radius: float

    @classmethod
    def around(cls, points: Floats) -> "Frame":
        """Puts the points' mean at 0, and their RMS distance from it at 1."""
        centre = points.mean(axis=0)
        return cls(centre, float(np.sqrt(np.mean(arrays.lengths(points - centre) ** 2))) or 1.0)

    def enter(self, points: Floats) -> Floats:
        return (points - self.centre) / self.radius

    def leave(self, points: Floats) -> Floats:
        return points * self.radius + self.centre

    def rescaled(self, factor: float) -> "Frame":
        return Frame(self.centre * factor, self.radius * factor)

    @property
    def to_world(self) -> Floats:
        return arrays.homogeneous(self.radius * np.eye(len(self.centre)), self.centre)
