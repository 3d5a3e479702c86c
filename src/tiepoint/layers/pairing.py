"""Remembers how a link has paired two Points layers, without writing into the user's layers.

After a deletion the layers' rows no longer correspond. A later link or fit on the same
layers would pair them wrongly if it went by row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from napari.layers import Layer

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.landmarks import SIDES, Landmarks
from tiepoint.layers.history import home_of, keep_latest
from tiepoint.layers.pairs import Pair, Pairs, next_names, to_landmarks
from tiepoint.layers.point_rows import match_rows, nudged_from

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
    keep_latest(_known, frozenset(rows), (pairing.pairs, rows), _MOST)


def is_shared(layer: Layer, partner: Layer) -> bool:
    """Whether a link has paired the layer with a third one too."""
    return any(layer.unique_id in ids and partner.unique_id not in ids for ids in _known)


def recall(layers: Sequence[Layer]) -> Pairing | None:
    """The layers may have changed sides, so the pairs' positions are not to be used."""
    # A duplicate pairs up as its original did.
    aliases = [(x.unique_id, home.points_id if (home := home_of(x)) else None) for x in layers]
    names = next(
        (each for each in product(*aliases) if len({*each}) == 2 and frozenset(each) in _known), ()
    )
    pairs, rows = _known.get(frozenset(names), ((), {}))
    if not pairs:
        return None
    by_id = {pair.id: pair for pair in pairs}
    found: dict[str, tuple[list[Any], Floats]] = {}
    for side, layer, name in zip(SIDES, layers, names, strict=True):
        old, data = rows[name], np.array(layer.data, dtype=np.float64)
        if not _is_mostly_kept(old, data):
            return None
        matches = match_rows(old.data, data, is_copy=name != layer.unique_id)
        found[side] = [None if was is None else old.ids[was] for was in matches], data
        for row, was in enumerate(matches):
            if was is not None and not np.array_equal(old.data[was], data[row]):
                by_id[old.ids[was]] = by_id[old.ids[was]].with_point(side, data[row])
    for side, other in (SIDES, SIDES[::-1]):
        ids = found[side][0]
        waiting = iter([each for each in found[other][0] if each is not None and each not in ids])
        for row in [row for row, each in enumerate(ids) if each is None]:
            if (each := next(waiting, None)) is None:
                pair = Pair(next_names(tuple(by_id.values()), 1)[0])
                by_id[each := pair.id] = pair
            ids[row] = each
    placed = {each for ids, _ in found.values() for each in ids}
    return Pairing(
        tuple(pair for pair in by_id.values() if pair.id in placed),
        {side: Rows(tuple(ids), data) for side, (ids, data) in found.items()},
    )


def _is_mostly_kept(old: Rows, data: Floats) -> bool:
    """Otherwise these are new points, which pair up in order."""
    if old.data.shape[1] != data.shape[1] or not all(
        np.isfinite(x).all() for x in (old.data, data)
    ):
        return False
    kept = {point.tobytes() for point in data} & {point.tobytes() for point in old.data}
    if 2 * len(kept) > len(old.data) or np.array_equal(old.data, data) or not len(old.data):
        return True
    return 2 * len(set(nudged_from(old.data, data)) - {None}) > len(old.data)
