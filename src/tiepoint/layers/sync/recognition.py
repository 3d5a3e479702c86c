"""Which of a Points layer's new rows is which of its old ones, judged by the numbers alone."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.frame import Frame

Matches = list[int | None]  # For each new row, the old row that it was.
# A point was nudged if its old place is this many times nearer than any other old point, and
# nearer than this share of the points' spread. A few unrelated points may be so near by chance.
_NUDGE_MARGIN, _NUDGE_REACH, _BEYOND_CHANCE = 4, 0.1, 4
# Points moved as one if an affine map misses them by less than this share of their spread. It
# allows for rounding to whole pixels, and unrelated points all but never fit so well.
_MOVED_AS_ONE, _MOVED_EXACTLY = 0.02, 1e-9


def is_appended(old: Floats, new: Floats) -> bool:
    return np.array_equal(old, new[: len(old)], equal_nan=True)


def recognise(old: Floats, new: Floats) -> tuple[Matches, Matches]:
    """The matches that are certain, and then the likeliest reading of all rows."""
    count, unknown = len(old), list[int | None]([None] * len(new))
    in_place = [*range(count), *unknown][: len(new)]
    if is_appended(old, new):
        return in_place, in_place
    if old.shape[1] != new.shape[1]:
        return unknown, unknown
    matches = _with_nudged(old, new, _by_coordinates(old, new))
    if len(new) != count:
        return matches, matches
    known = [(row, was) for row, was in enumerate(matches) if was is not None]
    if count == 1 or (known and all(row == was for row, was in known)) or _moved_as_one(old, new):
        return in_place, in_place
    if len(known) == count:  # Either the rows were sorted, or a script corrects swapped points.
        return unknown, matches
    return matches, matches if known else in_place


def _by_coordinates(old: Floats, new: Floats) -> Matches:
    """Of several points at one place, take the one that keeps the rows in their order."""
    twins: dict[bytes, list[int]] = defaultdict(list)
    has_stayed = np.all(old == new, axis=1) if len(old) == len(new) else np.zeros(len(old), bool)
    for row in np.flatnonzero(~has_stayed).tolist():
        twins[old[row].tobytes()].append(row)
    matches: Matches = []
    latest = -1
    for row, point in enumerate(new):
        if row < len(old) and has_stayed[row]:
            latest = row
        elif rows := twins[point.tobytes()]:
            rows.remove(latest := next((each for each in rows if each > latest), rows[0]))
        else:
            matches.append(None)
            continue
        matches.append(latest)
    return matches


def _with_nudged(old: Floats, new: Floats, matches: Matches) -> Matches:
    """A script may round or refine points in the same assignment that adds or drops one."""
    if len(old) < 2 or not len(new) or not (np.isfinite(old).all() and np.isfinite(new).all()):
        return matches
    gaps, nearest = KDTree(old).query(new, k=2)
    near, taken = list(matches), set(matches)
    reach = np.minimum(gaps[:, 1] / _NUDGE_MARGIN, _NUDGE_REACH * Frame.around(old).radius)
    for row in np.argsort(gaps[:, 0]).tolist():
        was = int(nearest[row, 0])
        if near[row] is None and was not in taken and gaps[row, 0] < reach[row]:
            near[row] = was
            taken.add(was)
    found, most = len(taken - {None}), min(len(old), len(new))
    return near if found == most or (found > most / 2 and found >= _BEYOND_CHANCE) else matches


def _moved_as_one(old: Floats, new: Floats) -> bool:
    """Whether one shift, or with enough points one affine map, takes each row to the new one."""
    if not (np.isfinite(old).all() and np.isfinite(new).all()):
        return False
    old, new = old - old.mean(axis=0), new - new.mean(axis=0)
    linear, _, rank, _ = np.linalg.lstsq(old, new)
    spare = len(old) - 1 - rank
    if not spare:  # Any map would fit so few, so ask for a plain scaling.
        linear = np.eye(len(linear)) * abs(np.sum(old * new)) / (np.sum(old**2) or 1)
    allowed = _MOVED_AS_ONE if spare > 1 else _MOVED_EXACTLY
    return bool(arrays.lengths(old @ linear - new).max() <= allowed * arrays.lengths(new).max())
