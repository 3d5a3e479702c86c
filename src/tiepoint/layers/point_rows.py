"""Following and rearranging the rows of a Points layer, which has no ids of its own."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points
from scipy.spatial import KDTree

from tiepoint.geometry.arrays import Floats

_STYLE = ("size", "symbol", "border_width", "shown", "face_color", "border_color")
Look = dict[str, Any]


def match_rows(old: Floats, new: Floats, *, is_copy: bool = False) -> list[int | None]:
    """For each new row, the old row that it was; None if it was added.

    `is_copy`: the new rows are another layer's, and the old ones may have been sorted since.
    """
    unused: dict[bytes, deque[int]] = defaultdict(deque)
    for row, point in enumerate(old):
        unused[point.tobytes()].append(row)
    if len(new) >= len(old) and np.array_equal(old, new[: len(old)], equal_nan=True):
        return [*range(len(old)), *[None] * (len(new) - len(old))]
    # Writing rows in another order is how a script corrects a swap, so that goes by position.
    if len(new) == len(old) and not is_copy:
        kept = sum(point.tobytes() in unused for point in new)
        if kept in (len(old), np.all(old == new, axis=1).sum()):
            return list(range(len(old)))
    twins = (unused.get(point.tobytes()) for point in new)
    matches = [rows.popleft() if rows else None for rows in twins]
    if len(new) != len(old):
        matches = _with_near_matches(old, new, matches)
    gone = set(range(len(old))) - set(matches)
    return [row if was is None and row in gone else was for row, was in enumerate(matches)]


def nudged_from(old: Floats, new: Floats) -> list[int | None]:
    """For each new row, the old one that is by far the nearest, unless a nearer row has it."""
    near: list[int | None] = [None] * len(new)
    if len(old) < 2 or not len(new) or not (np.isfinite(old).all() and np.isfinite(new).all()):
        return near
    gaps, nearest = KDTree(old).query(new, k=2)
    taken = set()
    for row in np.argsort(gaps[:, 0]).tolist():
        was = int(nearest[row, 0])
        if was not in taken and gaps[row, 0] < gaps[row, 1] / 4:
            near[row] = was
            taken.add(was)
    return near


def _with_near_matches(old: Floats, new: Floats, matches: list[int | None]) -> list[int | None]:
    """A script may round or nudge points in the same assignment that adds or drops one."""
    taken = set(matches)
    near = [
        nudged if was is None and nudged not in taken else was
        for was, nudged in zip(matches, nudged_from(old, new), strict=True)
    ]
    # Otherwise these are other points altogether.
    return near if len(set(near) - {None}) > min(len(old), len(new)) / 2 else matches


def looks(layer: Points, rows: Sequence[int]) -> list[Look]:
    """All that belongs to these points, other than their position."""
    if not len(rows):
        return []
    columns = {name: getattr(layer, name) for name in _STYLE}
    if len(strings := np.atleast_1d(getattr(layer.text.string, "array", ()))) == len(layer.data):
        columns["text"] = strings
    found = [{name: np.copy(values[row]) for name, values in columns.items()} for row in rows]
    if layer.features.shape[1]:
        for look, record in zip(found, layer.features.iloc[rows].to_dict("records"), strict=True):
            look["features"] = record
    return found


def set_looks(layer: Points, wanted: Mapping[int, Look]) -> None:
    if not wanted:
        return
    if layer.features.shape[1]:
        records = layer.features.to_dict("records")
        for row, look in wanted.items():
            records[row] |= {k: v for k, v in look.get("features", {}).items() if k in records[row]}
        layer.features = pd.DataFrame(records).astype(layer.features.dtypes.to_dict())
    for name in _STYLE:
        if getattr(layer, f"{name}_mode", "direct") == "direct":
            values = np.array(getattr(layer, name))
            for row, look in wanted.items():
                values[row] = look[name][()]
            if not np.array_equal(values, getattr(layer, name)):
                setattr(layer, name, values)
    if len(strings := np.atleast_1d(getattr(layer.text.string, "array", ()))) == len(layer.data):
        texts = [str(wanted.get(row, {}).get("text", text)) for row, text in enumerate(strings)]
        layer.text.string = layer.text.string.model_dump() | {"array": texts}
