"""Keeps a list of pairs, its undo history and two Points layers in step."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from psygnal import Signal

from tiepoint.errors import RegistrationError
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.landmarks import SIDES
from tiepoint.geometry.units import conversion
from tiepoint.layers.history import home_of, note_home
from tiepoint.layers.markers import SIDE_KEY, numbers
from tiepoint.layers.pairing import Pairing, Rows, is_shared, recall, remember
from tiepoint.layers.pairs import Pair, Pairs, updated
from tiepoint.layers.placement import PLACEMENT, placement_of, scene_unit, set_placement
from tiepoint.layers.points import Marked
from tiepoint.layers.points_view import NO_PAIR, PointsView
from tiepoint.layers.subscriptions import Subscriptions

_RESHAPED = "{!r} when it had another shape"


class Synchroniser:
    changed = Signal()
    selection_changed = Signal()

    def __init__(self, viewer: ViewerModel, sides: dict[str, Marked]) -> None:
        self._viewer = viewer
        self._borrowed: dict[str, dict[str, Any]] = {}  # Placements to give back.
        origins = {side: self._take_over(side, sides[side]) for side in SIDES}
        self.views = {side: PointsView(viewer, side, sides[side]) for side in SIDES}
        self.grids = {side: sides[side].grid for side in SIDES}  # Each in its own unit.
        self.problem = ""  # Why the layers cannot be read just now.
        self.selected: int | None = None  # A pair's id.
        self.chosen: int | None = None  # The same, if the user picked it out.
        self._is_writing = self._is_closed = False
        self._before_shift: tuple[str, Floats, Pairing] | None = None
        self._past: list[Pairing] = []
        self._future: list[Pairing] = []
        pairs = self._first_pairs()
        # For a side whose points came from another image: that image in words, and the points.
        self._foreign = {s: (words, _points_on(pairs, s)) for s, words in origins.items() if words}
        self._settle(pairs)
        self._subscriptions = listen = Subscriptions()
        for view in self.views.values():
            layer = view.layer
            listen.add(layer.events.data, partial(self._on_data, view))
            listen.add(layer.events.set_data, partial(self._on_redraw, view))
            listen.add(layer.selected_data.events.items_changed, partial(self._on_select, view))
            listen.add_each(layer.events, PLACEMENT, partial(self._on_shift, view))
            on_image = partial(self._on_image, view)
            listen.add_each(view.marked.image.events, (*PLACEMENT, "data"), on_image)

    @property
    def pairs(self) -> Pairs:
        # Edits of a layer's data in place fire no event.
        for view in self.views.values():
            self._on_redraw(view)
        return self._now.pairs

    @property
    def strangers(self) -> dict[str, str]:
        """The other image on which a side's points were placed, while they are as they came."""
        return {
            side: words
            for side, (words, points) in self._foreign.items()
            if points == _points_on(self._now.pairs, side)
        }

    def commit(self, pairs: Pairs, selected: int | None = None) -> None:
        """Make an edit that can be undone."""
        if self._is_closed:
            raise RegistrationError("This link is closed. Make a new one with layers.link.")
        if pairs == self._now.pairs:
            return
        self._begin_edit()
        self.selected, self.chosen = self.selected if selected is None else selected, None
        self._show(pairs, {})

    def can_step(self, *, back: bool) -> bool:
        return bool(self._past if back else self._future) and not self._is_closed

    def step(self, *, back: bool) -> None:
        _ = self.pairs
        if self.can_step(back=back):
            source, target = (self._past, self._future) if back else (self._future, self._past)
            target.append(self._now)
            state, self.chosen = source.pop(), None
            self._show(state.pairs, dict(state.rows))

    def select(self, pair: Pair | None) -> None:
        self.selected = self.chosen = pair.id if pair else None
        with self._writing():
            for view in self.views.values():
                view.select(pair)
        self.selection_changed.emit()

    def close(self) -> None:
        if self._is_closed:
            return
        pairs = self.pairs
        self._subscriptions.clear()
        self._is_closed = True
        if not self.problem:
            self._line_up(pairs)
        self._settle(pairs)
        for side, placement in self._borrowed.items():
            if side in self.strangers:
                set_placement(self.views[side].layer, placement)
        self.changed.disconnect()
        self.selection_changed.disconnect()

    def _line_up(self, pairs: Pairs) -> None:
        """Whole pairs first and in one order, for whatever pairs the layers by row.

        Other layers may go by a layer's rows, so these stay unless they have shifted anyway.
        """
        first, second = self.views.values()
        free = [
            view
            for view, partner in ((first, second), (second, first))
            if view.may_be_sorted and not is_shared(view.layer, partner.layer)
        ]
        lead = next((view.rows.ids for view in (first, second) if view not in free), ())
        whole = {pair.id for pair in pairs if pair.fixed and pair.moving}
        ids = dict.fromkeys([*lead, *(pair.id for pair in pairs)])
        for view in free:
            view.sort(pairs, sorted(ids, key=lambda each: each not in whole))

    def _take_over(self, side: str, marked: Marked) -> str:
        """Our markers keep their pixels on an image of the same shape, however it is placed now.

        Returns the image on which the points were placed, in words, if that is not this one.
        """
        if (home := home_of(marked.points)) is None:
            return ""
        grid, origin = marked.grid, ""
        if home.image_id != marked.image.unique_id:
            origin, self._borrowed[side] = repr(home.name), placement_of(marked.points)
        elif home.data_shape != tuple(marked.image.data.shape):
            origin = _RESHAPED.format(home.name)
        is_ours = SIDE_KEY in marked.points.metadata and home.shape == grid.shape
        if is_ours and not _is_close(marked.to_pixels(), home.to_pixels):
            marked.follow(home.to_pixels, scene_unit(self._viewer, grid, marked.axes))
        return origin

    def _first_pairs(self) -> Pairs:
        known = recall([view.layer for view in self.views.values()])
        count = max(len(view.layer.data) for view in self.views.values())
        blank = known.pairs if known else [Pair(name) for name in numbers(count)]
        pairs = {pair.id: replace(pair, fixed=None, moving=None) for pair in blank}
        for side, view in self.views.items():
            ids = list(known.rows[side].ids if known else pairs)[: len(view.layer.data)]
            for row, pixel in enumerate(view.pixels()):
                if np.isfinite(pixel).all():
                    point: dict[str, Any] = {side: tuple(pixel.tolist())}
                    pairs[ids[row]] = replace(pairs[ids[row]], **point)
                else:
                    ids[row] = NO_PAIR
            view.adopt(ids)
        return updated((), pairs.values())

    def _begin_edit(self) -> None:
        self._past.append(self._now)
        self._future.clear()

    def _show(self, pairs: Pairs, rows: dict[str, Rows]) -> None:
        with self._writing():
            for side, view in self.views.items():
                view.write(pairs, rows.get(side))
        self._settle(pairs)
        self.changed.emit()

    def _settle(self, pairs: Pairs) -> None:
        self._now = Pairing(pairs, {side: view.rows for side, view in self.views.items()})
        remember([view.layer for view in self.views.values()], self._now)
        with self._writing():
            for view in self.views.values():
                view.label(pairs)
        for side in self.views.keys() - self.strangers.keys():
            note_home(self.views[side].marked, self.grids[side].shape, self.views[side].to_pixels)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        was, self._is_writing = self._is_writing, True
        try:
            yield
        finally:
            self._is_writing = was

    def _read(self, view: PointsView, removed: Sequence[int] = ()) -> None:
        with self._writing():
            pairs, added = view.read(self._now.pairs, self.chosen, removed)
        is_edit = pairs != self._now.pairs
        if is_edit:
            self._begin_edit()
            self.selected, self.chosen = added[-1] if added else self.selected, None
        self._settle(pairs)
        if is_edit:
            self.changed.emit()

    def _on_data(self, view: PointsView, event: Any) -> None:
        if self._is_writing:
            return
        action, rows = str(event.action), list(event.data_indices)
        if action.endswith("ing"):
            if action == "removing" or len(rows) == len(view.rows.ids):
                view.keep_looks(rows)
            view.is_mid_edit = True
        else:
            view.is_mid_edit = False
            self._read(view, rows if action == "removed" else ())

    def _on_redraw(self, view: PointsView, _event: object = None) -> None:
        """Pasting fires no other event."""
        if not (self._is_writing or self._is_closed or view.is_mid_edit) and view.is_edited():
            self._read(view)

    def _on_select(self, view: PointsView, *_: object) -> None:
        rows = list(view.layer.selected_data)
        if self._is_writing or view.is_mid_edit or view.is_edited() or len(rows) != 1:
            return
        if rows[0] < len(view.rows.ids) and view.rows.ids[rows[0]] not in (self.selected, NO_PAIR):
            self.selected = self.chosen = view.rows.ids[rows[0]]
            self.selection_changed.emit()

    def _on_shift(self, view: PointsView, _event: object = None) -> None:
        """The Points layer was placed anew, which moves its points over the image."""
        if self._is_writing or (to_pixels := self._read_placement(view)) is None:
            return
        if not _is_close(to_pixels, view.to_pixels):
            self._before_shift = view.side, view.to_pixels, self._now
            view.to_pixels = to_pixels
            self._read(view)

    def _on_image(self, view: PointsView, _event: object = None) -> None:
        had_problem = bool(self.problem)
        if (to_pixels := self._read_placement(view)) is None:
            return
        grid = view.marked.grid
        if grid == self.grids[view.side] and not had_problem:
            return
        is_reshaped = grid.shape != self.grids[view.side].shape
        if is_reshaped and view.rows.ids and view.side not in self.strangers:
            words = _RESHAPED.format(view.marked.image.name)
            self._foreign[view.side] = words, _points_on(self._now.pairs, view.side)
        self.grids[view.side] = grid
        side, before, state = self._before_shift or ("", to_pixels, self._now)
        is_last_edit = self._now is state or (bool(self._past) and self._past[-1] is state)
        if side == view.side and is_last_edit and _is_close(to_pixels, before):
            # A script has given the points, and now the image, the same new placement.
            if self._now is not state:
                self._past.pop()
            view.to_pixels = before
            self._settle(state.pairs)
        elif not _is_close(to_pixels, view.to_pixels):
            with self._writing():
                view.marked.follow(view.to_pixels, scene_unit(self._viewer, grid, view.marked.axes))
        self._before_shift = None
        self._match_units()
        self.changed.emit()

    def _match_units(self) -> None:
        """A layer of ours in another unit than the scene would be drawn and clicked wrongly."""
        units = [grid.unit for grid in self.grids.values()]
        smallest = min(units, key=lambda unit: conversion(unit, "m")) if all(units) else None
        for side, view in self.views.items():
            marked, grid = view.marked, self.grids[side].in_unit(smallest or self.grids[side].unit)
            if SIDE_KEY in view.layer.metadata and marked.points_in == "world":
                with self._writing(), suppress(RegistrationError):
                    marked.follow(view.to_pixels, scene_unit(self._viewer, grid, marked.axes))

    def _read_placement(self, view: PointsView) -> Floats | None:
        try:
            to_pixels, self.problem = view.marked.to_pixels(), ""
        except (RegistrationError, np.linalg.LinAlgError) as error:
            self.problem = str(error)
            self.changed.emit()
            return None
        return to_pixels


def _points_on(pairs: Pairs, side: str) -> set[Any]:
    return {pair.on(side) for pair in pairs} - {None}


def _is_close(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, rtol=1e-11, atol=1e-11 * np.abs(second[:-1, :-1]).max())
