"""Pairs of points that have an identity.

Positions are pixels of each side's image, so a landmark stays on its feature when the image's
pixel size or position is corrected. `Landmarks` is the same list as seen in the world.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import uuid4

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.landmarks import SIDES, Landmarks

_SAME_PIXEL = 1e-8  # Points that are nearer than this, in pixels, differ only by rounding.


def new_id() -> int:
    return uuid4().int


@dataclass(frozen=True)
class Point:
    pixel: tuple[float, ...]
    is_guess: bool = False  # A fit predicted it, and nobody has moved it since.
    placed_on: str = ""  # In words, the image on which it was placed, if that is another one.
    id: int = field(default_factory=new_id, compare=False)

    def is_at(self, pixel: Iterable[float]) -> bool:
        return math.dist(self.pixel, pixel) < _SAME_PIXEL


@dataclass(frozen=True)
class Pair:
    name: str
    fixed: Point | None = None
    moving: Point | None = None
    enabled: bool = True
    origin: str = "placed"
    score: float | None = None
    # A half-placed pair was either begun on one side, or has lost a point.
    has_lost_point: bool = field(default=False, compare=False)
    waiting_since: int = field(default=0, compare=False)  # Sequence number of that event.
    id: int = field(default_factory=new_id, compare=False)

    def on(self, side: str) -> Point | None:
        return self.fixed if side == "fixed" else self.moving

    def with_side(self, side: str, point: Point | None, **changes: Any) -> "Pair":
        changes[side] = point
        return replace(self, **changes)


Pairs = tuple[Pair, ...]


def points_on(pairs: Pairs, side: str) -> list[Point]:
    return [point for pair in pairs if (point := pair.on(side))]


def with_points_changed(pairs: Pairs, side: str, **changes: Any) -> Pairs:
    """Change the same fields of every point on one side."""
    return tuple(
        pair.with_side(side, replace(point, **changes)) if (point := pair.on(side)) else pair
        for pair in pairs
    )


def to_landmarks(pairs: Pairs, grids: Mapping[str, Grid]) -> Landmarks:
    """The pairs in the world, in the fixed grid's unit."""
    unit, world = grids["fixed"].unit, {}
    for side, grid in grids.items():
        missing = (math.nan,) * grid.ndim
        pixels = [point.pixel if (point := pair.on(side)) else missing for pair in pairs]
        world[side] = grid.in_unit(unit).to_world(np.reshape(pixels, (-1, grid.ndim)))
    return Landmarks(
        fixed=world["fixed"],
        moving=world["moving"],
        names=[pair.name for pair in pairs],
        enabled=[pair.enabled for pair in pairs],
        origins=[pair.origin for pair in pairs],
        scores=[math.nan if pair.score is None else pair.score for pair in pairs],
        unit=unit,
    )


def from_landmarks(landmarks: Landmarks, grids: Mapping[str, Grid], earlier: Pairs = ()) -> Pairs:
    """Pairs keep their identity by name, and their very pixels where they have not moved."""
    pixels = {}
    for side, grid in grids.items() if len(landmarks) else ():
        world = getattr(landmarks, side)
        if world.shape[1] != grid.ndim:
            raise RegistrationError(
                f"The {side} points are {world.shape[1]}D, but the {side} image is registered in "
                f"{grid.ndim}D. Change its spatial axes, or use other points."
            )
        pixels[side] = grid.in_unit(landmarks.unit or grids["fixed"].unit).to_pixels(world)
    by_name, pairs = {pair.name: pair for pair in earlier}, []
    for row, name in enumerate(landmarks.names):
        pair = by_name.pop(name, None) or Pair(name, has_lost_point=True)
        origin, score = landmarks.origins[row], float(landmarks.scores[row])
        fixed, moving = (_point_at(pixels[s][row], pair.on(s), origin == "guessed") for s in SIDES)
        pair = replace(pair, fixed=fixed, moving=moving, enabled=bool(landmarks.enabled[row]))
        pairs.append(replace(pair, origin=origin, score=None if math.isnan(score) else score))
    return tuple(pairs)


def _point_at(pixel: Floats, earlier: Point | None, may_be_guess: bool) -> Point | None:
    if np.isnan(pixel).any():
        return None
    if earlier is None:
        return Point(tuple(pixel.tolist()))
    if earlier.is_at(pixel):
        return replace(earlier, is_guess=earlier.is_guess and may_be_guess)
    return Point(tuple(pixel.tolist()), id=earlier.id)
