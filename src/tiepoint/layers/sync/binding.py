"""Ties one registration in the store to the two Points layers that show it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from psygnal import Signal

from tiepoint.errors import RegistrationError
from tiepoint.geometry.landmarks import SIDES, other_side
from tiepoint.geometry.units import conversion
from tiepoint.layers.convert.marked import Marked
from tiepoint.layers.convert.placement import scene_unit
from tiepoint.layers.sync.points_view import PointsView
from tiepoint.registration import edits
from tiepoint.registration.store import Store
from tiepoint.study.pairs import Pair, Pairs, points_on
from tiepoint.study.registration import Registration


class Binding:
    """It always reads the layers. It writes to a user's layer only while a link is open."""

    changed = Signal()
    selection_changed = Signal()

    def __init__(
        self, viewer: ViewerModel, store: Store, identifier: int, views: dict[str, PointsView]
    ) -> None:
        self._viewer, self._store, self.id, self.views = viewer, store, identifier, views
        self.open_links = 0
        self.problem = ""  # Why the layers cannot be read just now.
        self.notice = ""  # What the user was told about the last edit.
        self.selected: int | None = None  # A pair's id.
        self.chosen: int | None = None  # The same, if the user picked it out.
        self._drawn: Registration | None = None
        self._placing = object()  # The gesture that all changes of placement share.

    @property
    def registration(self) -> Registration:
        return self._store.get(self.id)

    @property
    def layer_ids(self) -> set[Hashable]:
        layers = [x for view in self.views.values() for x in (view.image(), view.layer)]
        return {layer.unique_id for layer in layers if layer is not None}

    def shows(self, sides: Mapping[str, Marked]) -> bool:
        return all(self.views[side].shows(sides[side]) for side in SIDES)

    def swap(self) -> None:
        self.views = {side: self.views[other_side(side)] for side in SIDES}
        for side, view in self.views.items():
            view.side = side
        self._store.observe(self.registration.swapped())

    def read(self, *, is_edit: bool) -> list[str]:
        """Bring the layers' changes into the store. Returns what the user must be told."""
        self.problem, notices = "", []
        for side, view in self.views.items():
            commit = partial(self._commit, is_edit=is_edit)
            try:
                commit(view.read_placement(self.registration.pairs), self._placing)
            except (RegistrationError, np.linalg.LinAlgError) as error:
                self.problem = str(error)
                continue
            before = self.registration.pairs
            pairs = view.read_rows(before, self.views[other_side(side)], self.chosen)
            if pairs is not before:
                known = edits.by_point(before, side)
                added = [p for each, p in edits.by_point(pairs, side).items() if each not in known]
                if added and not self.open_links:
                    pairs = _switched_on_if_replaced(pairs, added, view)
                self.selected, self.chosen = added[-1].id if added else self.selected, None
                commit(pairs, view.rows.gesture)
                self.notice, view.notice = view.notice, ""
                notices += [self.notice] if self.notice and is_edit else []
        return notices

    def draw(self) -> None:
        registration, earlier = self.registration, self._drawn
        is_regridded = earlier is None or earlier.grids != registration.grids
        for view in () if self.problem else self.views.values():
            if not (self.open_links or view.is_ours):
                view.rows.leave_looks()
                continue
            is_behind = view.anchor.is_behind
            if is_behind and view.rows.ids and view.has_drawn(registration.pairs):
                view.anchor.accept()  # A script has moved the data along with the image.
            elif is_behind or (is_regridded and view.is_ours and view.points_in == "world"):
                view.anchor.follow(view.marked(), self._unit_for(view), self._viewer.layers)
            if is_behind or registration is not earlier:
                view.draw(registration.pairs, self._viewer)
                if view.is_ours:
                    view.label(registration.pairs)
        self._drawn = None if self.problem else registration

    def redraw(self) -> None:
        self._drawn = None

    def edit_pairs(self, pairs: Pairs, selected: int | None = None) -> None:
        self.selected, self.chosen = self.selected if selected is None else selected, None
        self.edit(replace(self.registration, pairs=pairs))

    def edit(self, registration: Registration, gesture: object = None) -> None:
        self.forget_last_edit()
        self._store.edit(registration, gesture)

    def forget_last_edit(self) -> None:
        self.notice = ""
        for view in self.views.values():
            view.anchor.forget_move()

    def select(self, pair: Pair | None) -> None:
        self.selected = self.chosen = pair.id if pair else None
        for view in self.views.values():
            view.select(pair)
        self.selection_changed.emit()

    def read_selection(self, layer: Any, *_: object) -> None:
        view = next(view for view in self.views.values() if view.layer == layer)
        rows = list(view.layer.selected_data)
        if len(rows) != 1 or not view.rows.is_current or rows[0] >= len(view.rows.ids):
            return
        pair = view.pairs_by_row(self.registration.pairs)[rows[0]]
        if pair is not None and pair.id != self.selected:
            self.selected = self.chosen = pair.id
            self.selection_changed.emit()

    def line_up(self, shared: set[Hashable]) -> None:
        """Put whole pairs first and in one order, for other tools, which pair the layers by row.

        A layer of the user's keeps its order unless its rows have shifted anyway. A Points layer
        that is shared with another registration is never reordered.
        """
        pairs = self.registration.pairs
        free = [v for v in self.views.values() if v.layer.unique_id not in shared and _may_sort(v)]
        lead = next((v.pairs_by_row(pairs) for v in self.views.values() if v not in free), [])
        ordered = {pair.id: pair for pair in (*lead, *pairs) if pair}.values()
        whole_first = tuple(sorted(ordered, key=lambda pair: not (pair.fixed and pair.moving)))
        for view in () if self.problem else free:
            view.draw(
                pairs, self._viewer, [point.id for point in points_on(whole_first, view.side)]
            )
        self.redraw()

    def _commit(self, pairs: Pairs, gesture: object, *, is_edit: bool) -> None:
        if pairs is not self.registration.pairs:
            changed = replace(self.registration, pairs=pairs)
            self._store.edit(changed, gesture) if is_edit else self._store.observe(changed)

    def _unit_for(self, view: PointsView) -> str | None:
        """napari misplaces clicks on a layer that is not in the smallest unit of the viewer."""
        grids = self.registration.grids
        units, grid = [each.unit for each in grids.values()], grids[view.side]
        if view.is_ours and all(units):
            grid = grid.in_unit(min(units, key=lambda unit: conversion(unit, "m")))
        return scene_unit(self._viewer, grid, view.axes)


def _may_sort(view: PointsView) -> bool:
    ids, first = view.rows.ids, view.rows.first_ids
    has_shifted = ids[: len(first)] != first or not first
    return bool(np.isfinite(view.rows.data).all()) and (has_shifted or view.is_ours)


def _switched_on_if_replaced(pairs: Pairs, added: list[Pair], view: PointsView) -> Pairs:
    """With no link open, nothing would show that wholly new data has inherited a pair's switch."""
    is_replaced = view.rows.unrecognised.keys() == set(view.rows.ids)
    return edits.updated(pairs, [replace(pair, enabled=True) for pair in added if is_replaced])
