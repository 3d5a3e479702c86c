"""Remembers how a link has paired two Points layers, without writing into the user's layers.

After a deletion the layers' rows no longer correspond. A later link or fit on the same, unchanged
layers would pair them wrongly if it went by row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.landmarks import SIDES, Landmarks
from tiepoint.layers.pairs import Pairs, to_landmarks

_MOST = 32


@dataclass(frozen=True)
class Rows:
    """A Points layer's data, and the id of each row's pair."""

    ids: tuple[int, ...]
    data: Floats


@dataclass(frozen=True)
class Pairing:
    pairs: Pairs
    rows: Mapping[str, Rows]

    def landmarks(self, world: Mapping[str, Floats], unit: str | None) -> Landmarks:
        """`world` holds each layer's points in its own order."""
        row_of = {pair.id: row for row, pair in enumerate(self.pairs)}
        sides = {side: np.full((len(row_of), world[side].shape[1]), np.nan) for side in SIDES}
        for side in SIDES:
            sides[side][[row_of[each] for each in self.rows[side].ids]] = world[side]
        return to_landmarks(self.pairs, sides, unit)


_known: dict[frozenset[Any], tuple[Pairs, dict[Any, Rows]]] = {}


def remember(layers: Sequence[Layer], pairing: Pairing) -> None:
    rows = {layer.unique_id: pairing.rows[side] for side, layer in zip(SIDES, layers, strict=True)}
    _known.pop(frozenset(rows), None)
    _known[frozenset(rows)] = pairing.pairs, rows
    if len(_known) > _MOST:
        del _known[next(iter(_known))]


def recall(layers: Sequence[Layer]) -> Pairing | None:
    """The layers may have changed sides, so the pairs' positions are not to be used."""
    pairs, rows = _known.get(frozenset(layer.unique_id for layer in layers), ((), {}))
    if not pairs:
        return None
    own = [rows[layer.unique_id] for layer in layers]
    if all(
        np.array_equal(a.data, b.data, equal_nan=True) for a, b in zip(own, layers, strict=True)
    ):
        return Pairing(pairs, dict(zip(SIDES, own, strict=True)))
    return None
