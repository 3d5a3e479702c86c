"""Pairs with an identity, and the edits that can be made to a list of them.

Positions are pixels of each side's image, so that they outlive a change of its geometry.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.landmarks import SIDES, Landmarks, other_side

Pixel = tuple[float, ...]
_serial = count()


@dataclass(frozen=True)
class Pair:
    name: str
    fixed: Pixel | None = None
    moving: Pixel | None = None
    enabled: bool = True
    origin: str = "placed"
    score: float = math.nan
    guessed_side: str | None = None
    orphaned: int | None = None  # When it lost a side, on the clock of the ids.
    id: int = field(default_factory=lambda: next(_serial))

    def on(self, side: str) -> Pixel | None:
        return self.fixed if side == "fixed" else self.moving

    def with_point(self, side: str, pixel: Iterable[float] | None) -> "Pair":
        """The pair after the user has placed, moved or deleted one of its points."""
        point = None if pixel is None else tuple(map(float, pixel))
        pair = replace(self, fixed=point) if side == "fixed" else replace(self, moving=point)
        if point is None:
            pair = replace(pair, orphaned=next(_serial))
        elif self.guessed_side == other_side(side):
            return pair  # Moving the other point does not make the guess any better.
        return replace(pair, origin="placed", score=math.nan, guessed_side=None)


Pairs = tuple[Pair, ...]


def waiting(pairs: Pairs, side: str, chosen: int | None = None) -> list[Pair]:
    """The pairs that lack this side, in the order in which new points complete them.

    The pair that the user chose comes first. Then come those that were begun on the other side,
    or, if a deletion is more recent than they are, those that lost their point.
    """
    lacking = [pair for pair in pairs if pair.on(side) is None]
    if not lacking:
        return []
    latest = max(lacking, key=lambda pair: pair.id if pair.orphaned is None else pair.orphaned)
    return sorted(
        lacking, key=lambda p: (p.id != chosen, (p.orphaned is None) != (latest.orphaned is None))
    )


def with_points(
    pairs: Pairs, side: str, pixels: Sequence[Iterable[float]], chosen: int | None = None
) -> tuple[Pairs, list[int]]:
    """Add points on one side. Also returns the id of the pair that each went to."""
    targets = waiting(pairs, side, chosen)[: len(pixels)]
    targets += [Pair(name) for name in next_names(pairs, len(pixels) - len(targets))]
    placed = [pair.with_point(side, pixel) for pair, pixel in zip(targets, pixels, strict=True)]
    return updated(pairs, placed), [pair.id for pair in placed]


def updated(pairs: Pairs, changed: Iterable[Pair]) -> Pairs:
    """Replace or append pairs by id. A pair with no point left is dropped."""
    by_id = {pair.id: pair for pair in (*pairs, *changed)}
    return tuple(pair for pair in by_id.values() if pair.fixed or pair.moving)


def next_names(pairs: Pairs, how_many: int) -> list[str]:
    numbers = [int(pair.name) for pair in pairs if pair.name.isdecimal() and len(pair.name) < 10]
    first = max([len(pairs), *numbers]) + 1
    return [str(first + step) for step in range(how_many)]


def pixels_of(pairs: Pairs, side: str, ndim: int) -> Floats:
    return np.array([pair.on(side) or (math.nan,) * ndim for pair in pairs]).reshape(-1, ndim)


def to_landmarks(pairs: Pairs, world: Mapping[str, Floats], unit: str | None) -> Landmarks:
    return Landmarks(
        fixed=world["fixed"],
        moving=world["moving"],
        names=[pair.name for pair in pairs],
        enabled=[pair.enabled for pair in pairs],
        origins=[pair.origin for pair in pairs],
        scores=[pair.score for pair in pairs],
        unit=unit,
    )


def from_landmarks(landmarks: Landmarks, grids: Mapping[str, Grid], earlier: Pairs) -> Pairs:
    """Pairs keep their identity by name, and their exact pixels where they have not moved."""
    by_name = {pair.name: pair for pair in earlier}
    pixels = {side: grids[side].to_pixels(getattr(landmarks, side)) for side in SIDES}
    pairs = []
    for row, name in enumerate(landmarks.names):
        pair = by_name.pop(name, None) or Pair(name, orphaned=-1)
        fixed, moving = (_as_pixel(pixels[side][row], pair.on(side)) for side in SIDES)
        origin = landmarks.origins[row]
        pair = replace(pair, fixed=fixed, moving=moving, enabled=bool(landmarks.enabled[row]))
        guessed = pair.guessed_side if origin == "guessed" else None
        score = float(landmarks.scores[row])
        pairs.append(replace(pair, origin=origin, score=score, guessed_side=guessed))
    return updated((), pairs)


def _as_pixel(position: Floats, earlier: Pixel | None) -> Pixel | None:
    if np.isnan(position).any():
        return None
    is_same = earlier is not None and np.abs(position - earlier).max() < 1e-9
    return earlier if is_same else tuple(position.tolist())
