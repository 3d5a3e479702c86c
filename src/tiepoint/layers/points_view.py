"""One Points layer as a view of one side of a link's pairs."""

from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.layers import markers
from tiepoint.layers.pairing import Rows
from tiepoint.layers.pairs import Pair, Pairs, pixels_of, updated, with_points
from tiepoint.layers.placement import shown_index
from tiepoint.layers.point_rows import Look, looks, match_rows, set_looks
from tiepoint.layers.points import Marked

NO_PAIR = -1  # The id of a row that is not finite.


class PointsView:
    def __init__(self, viewer: ViewerModel, side: str, marked: Marked) -> None:
        self._viewer, self.side, self.marked, self.layer = viewer, side, marked, marked.points
        self.to_pixels = marked.to_pixels()
        self.rows = Rows((), self._data()[:0])
        self.is_mid_edit = False
        # Kept for undoing a deletion: by pair, and by place, as a later point may join that pair.
        self._looks: dict[int | tuple[int, bytes], Look] = {}
        self._labels: list[str] | None = None
        self._first_ids: tuple[int, ...] | None = None

    def pixels(self, data: Floats | None = None) -> Floats:
        data = self._data() if data is None else data
        return arrays.apply(self.to_pixels, data[:, self.marked.columns])

    def adopt(self, ids: Sequence[int]) -> None:
        self.rows = Rows(tuple(ids), self._data())
        if self._first_ids is None:
            self._first_ids = self.rows.ids

    @property
    def may_be_sorted(self) -> bool:
        """Whether the layer is ours, or its rows no longer stand as the user gave them."""
        ids, first = self.rows.ids, self._first_ids or ()
        has_shifted = ids[: len(first)] != first or not first
        return NO_PAIR not in ids and (has_shifted or markers.SIDE_KEY in self.layer.metadata)

    def sort(self, pairs: Pairs, ids: Sequence[int]) -> None:
        row_of = {each: row for row, each in enumerate(self.rows.ids)}
        kept = tuple(each for each in ids if each in row_of)
        self.write(pairs, Rows(kept, self.rows.data[[row_of[each] for each in kept]]))

    def is_edited(self) -> bool:
        return not np.array_equal(self.layer.data, self.rows.data, equal_nan=True)

    def keep_looks(self, rows: Sequence[int]) -> None:
        if len(self.layer.data) == len(self.rows.ids):
            rows = [row for row in rows if -len(self.rows.ids) <= row < len(self.rows.ids)]
            for row, look in zip(rows, looks(self.layer, rows), strict=True):
                each = self.rows.ids[row]
                self._looks[each] = self._looks[each, self.rows.data[row].tobytes()] = look

    def read(
        self, pairs: Pairs, chosen: int | None, removed: Sequence[int] = ()
    ) -> tuple[Pairs, list[int]]:
        """The pairs with the layer's edits applied, and the ids of those that gained a point."""
        old, data = self.rows, self._data()
        matches: Sequence[int | None]
        if is_removal := bool(removed) and len(old.ids) - len(removed) == len(data):
            matches = np.delete(np.arange(len(old.ids)), removed).tolist()
        else:
            matches = match_rows(old.data, data) if old.data.shape[1:] == data.shape[1:] else []
        pixels, by_id = self.pixels(data), {pair.id: pair for pair in pairs}
        is_finite = arrays.are_finite(pixels)
        ids = [
            NO_PAIR if was is None or not is_finite[row] else old.ids[was]
            for row, was in enumerate(matches)
        ]
        if not is_removal:  # When data is assigned, napari leaves the looks in their old rows.
            self._restore_looks(ids)
        lost = sorted(set(old.ids) - set(ids) - {NO_PAIR})
        changed = [by_id[each].with_point(self.side, None) for each in lost]
        changed += [
            by_id[each].with_point(self.side, pixel)
            for each, pixel in zip(ids, pixels, strict=True)
            if each != NO_PAIR and not _is_same(pixel, by_id[each].on(self.side))
        ]
        new = [row for row, each in enumerate(ids) if each == NO_PAIR and is_finite[row]]
        pairs, added = with_points(updated(pairs, changed), self.side, list(pixels[new]), chosen)
        for row, each in zip(new, added, strict=True):
            ids[row] = each
        self.adopt(ids)
        return pairs, added

    def write(self, pairs: Pairs, earlier: Rows | None = None) -> None:
        """Make the layer show the pairs, keeping the order and the very numbers of `earlier`."""
        earlier = earlier or self.rows
        placed = {pair.id: pair for pair in pairs if pair.on(self.side)}
        ids = list(dict.fromkeys([*(each for each in earlier.ids if each in placed), *placed]))
        data = self._data_for(tuple(placed[each] for each in ids), earlier)
        if tuple(ids) != self.rows.ids or not np.array_equal(data, self.rows.data):
            shifted = [
                row for row, each in enumerate(self.rows.ids) if row >= len(ids) or ids[row] != each
            ]
            self.keep_looks(shifted)
            self.layer.selected_data = set()
            self.layer.data = data
            self._restore_looks(ids)
            self.adopt(ids)

    def label(self, pairs: Pairs) -> None:
        """Name and size the markers, if the layer is one of ours."""
        is_crowded = len(self.rows.ids) > markers.CROWD
        names = {p.id: p.name for p in pairs if not (is_crowded and p.origin == "found")}
        labels = [names.get(each, "") for each in self.rows.ids]
        if self.layer.metadata.get(markers.SIDE_KEY) in markers.COLOURS and labels != self._labels:
            if self._labels is None:
                self.layer.text = markers.labels(self.layer.metadata[markers.SIDE_KEY], labels)
            else:
                self.layer.text.string = markers.strings(labels)
            self._labels = labels
            if (limits := markers.size_limits(len(labels))) != self.layer.canvas_size_limits:
                self.layer.canvas_size_limits = limits

    def select(self, pair: Pair | None) -> None:
        rows = {row for row, each in enumerate(self.rows.ids) if pair and each == pair.id}
        if rows != set(self.layer.selected_data):
            self.layer.selected_data = rows

    def _restore_looks(self, ids: Sequence[int]) -> None:
        """Give the points that have come to another row their own look."""
        stay, data = set(enumerate(self.rows.ids)), self._data()
        wanted = {
            row: self._looks.get((each, data[row].tobytes()), self._looks[each])
            for row, each in enumerate(ids)
            if (row, each) not in stay and each in self._looks
        }
        set_looks(self.layer, wanted)

    def _data(self) -> Floats:
        return np.array(self.layer.data, dtype=np.float64)

    def _data_for(self, pairs: Pairs, earlier: Rows) -> Floats:
        marked = self.marked
        pixels = pixels_of(pairs, self.side, len(marked.axes))
        data = np.zeros((len(pairs), self.layer.ndim))
        # A new point goes on the channel or time point that is on screen.
        others = [axis for axis in range(-marked.image.ndim, 0) if axis not in marked.axes]
        index = shown_index(self._viewer, marked.image, marked.axes)
        for axis, position in zip(others, index, strict=True):
            if -axis <= self.layer.ndim:
                data[:, axis] = position
        exact = arrays.apply(arrays.invert(self.to_pixels), pixels)
        data[:, marked.columns] = exact
        row_of, before = {each: n for n, each in enumerate(earlier.ids)}, self.pixels(earlier.data)
        for row, pair in enumerate(pairs):
            if (was := row_of.get(pair.id)) is not None:
                data[row] = earlier.data[was]
                if not _is_same(before[was], pair.on(self.side)):
                    data[row, marked.columns] = exact[row]
        return data


def _is_same(pixel: Floats, other: Sequence[float] | None) -> bool:
    return other is not None and max(abs(a - b) for a, b in zip(pixel, other, strict=True)) < 1e-8
