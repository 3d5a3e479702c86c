"""The public `link`."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from numpy.typing import ArrayLike
from psygnal import Signal

from tiepoint.errors import RegistrationError, collect_warnings
from tiepoint.fitting.diagnose import Report
from tiepoint.fitting.fit import fit
from tiepoint.fitting.recipe import Recipe
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.landmarks import SIDES, Landmarks, in_unit, other_side
from tiepoint.geometry.transform import Transform
from tiepoint.layers import pairs as edits
from tiepoint.layers.assessment import Assessment
from tiepoint.layers.axes import choose_axes
from tiepoint.layers.history import note_setup
from tiepoint.layers.markers import add_points_layer
from tiepoint.layers.pairs import Pair
from tiepoint.layers.placement import grid_of, require_raster
from tiepoint.layers.points import Marked, require_points
from tiepoint.layers.registration import marked_sides
from tiepoint.layers.synchroniser import Synchroniser


def link(
    viewer: ViewerModel,
    *,
    fixed: Layer,
    moving: Layer,
    fixed_points: Layer | None = None,
    moving_points: Layer | None = None,
    model: str = "affine",
    points_in: str = "world",
    fixed_axes: Sequence[int] | None = None,
    moving_axes: Sequence[int] | None = None,
    **fit_options: Any,
) -> "Link":
    """Keep two Points layers, their pairs and a fit in step, whoever edits them.

    Points layers that are not given are made and added to the viewer. Points that are there
    already pair up in order. The other arguments are those of `fit_layers`.
    """
    images, points = (fixed, moving), [fixed_points, moving_points]
    for side, image, layer in zip(SIDES, images, points, strict=True):
        require_raster(image, side)
        if layer is not None:
            require_points(layer, f"{side}_points")
    axes = choose_axes(images, points, (fixed_axes, moving_axes))
    model = _check_options(model, fit_options)
    for side, image in zip(SIDES, images, strict=True):
        grid_of(image, axes[side])  # Fails, if it will, before a layer is added.
    points = [
        add_points_layer(viewer, image, side, axes[side]) if layer is None else layer
        for side, image, layer in zip(SIDES, images, points, strict=True)
    ]
    sides = marked_sides(images, points, list(axes.values()), points_in)
    return Link(viewer, sides, model, fit_options)


class Link:
    """What `link` returns. Positions are in the world, in the fixed image's unit.

    Attributes
    ----------
    changed : signal
        Emitted once for each edit, undo, and change of model or geometry.
    selection_changed : signal
    """

    changed = Signal()
    selection_changed = Signal()

    def __init__(
        self, viewer: ViewerModel, sides: dict[str, Marked], model: str, options: dict[str, Any]
    ) -> None:
        self._sides, self._model, self._options = sides, model, options
        self._store = Synchroniser(viewer, sides)
        self._assessment: Assessment | None = None
        note_setup(sides, model, options)
        self._store.changed.connect(self._on_change)
        self._store.selection_changed.connect(self.selection_changed.emit)

    @property
    def fixed_points(self) -> Layer:
        return self._sides["fixed"].points

    @property
    def moving_points(self) -> Layer:
        return self._sides["moving"].points

    @property
    def landmarks(self) -> Landmarks:
        """Assigning to it replaces all pairs, as one edit."""
        return assessment_of(self).landmarks

    @landmarks.setter
    def landmarks(self, landmarks: Landmarks) -> None:
        grids = self.grids
        for side in SIDES if len(landmarks) else ():
            if (ndim := getattr(landmarks, side).shape[1]) != grids[side].ndim:
                raise RegistrationError(
                    f"The {side} points are {ndim}D, but the {side} image is registered in "
                    f"{grids[side].ndim}D. Change its spatial axes, or use other points."
                )
        own, earlier = in_unit(landmarks, grids["fixed"].unit), self._store.pairs
        self._store.commit(edits.from_landmarks(own, grids, earlier) if len(own) else ())

    @property
    def grids(self) -> dict[str, Grid]:
        """The fixed and the moving image's grid, in the landmarks' unit."""
        own = self._store.grids
        return {side: own[side].in_unit(own["fixed"].unit) for side in SIDES}

    @property
    def transform(self) -> Transform | None:
        """None until the pairs determine the model."""
        return assessment_of(self).outcome().transform

    @property
    def report(self) -> Report | None:
        return assessment_of(self).outcome().report

    @property
    def model(self) -> str:
        return self._model

    @model.setter
    def model(self, model: str) -> None:
        self.configure(model, **self._options)

    @property
    def options(self) -> dict[str, Any]:
        return dict(self._options)

    def configure(self, model: str, **fit_options: Any) -> None:
        """Set the model and the options of `tiepoint.fit`."""
        model = _check_options(model, fit_options)
        if (model, fit_options) != (self._model, self._options):
            self._model, self._options = model, fit_options
            self._on_change()

    @property
    def selected(self) -> int | None:
        """The selected pair's row. If it is half placed, the next point completes it."""
        ids = [pair.id for pair in self._store.pairs]
        return ids.index(self._store.selected) if self._store.selected in ids else None

    @selected.setter
    def selected(self, row: int | None) -> None:
        self._store.select(None if row is None else self._pair(row))

    @property
    def pending(self) -> tuple[int, str] | None:
        """The row of the pair that waits for a point next, and the side that it lacks."""
        pairs, chosen = self._store.pairs, self._store.chosen
        heads = [
            (queue[0], side) for side in SIDES if (queue := edits.waiting(pairs, side, chosen))
        ]
        if not heads:
            return None
        pair, side = max(heads, key=lambda h: (h[0].id == chosen, h[0].orphaned or h[0].id))
        return pairs.index(pair), side

    @property
    def predicted(self) -> Floats | None:
        """Where the fit expects the pending point. One pair is too few to tell."""
        landmarks, pending = self.landmarks, self.pending
        if pending is None or landmarks.usable.sum() < (1 if self._model == "translation" else 2):
            return None
        row, side = pending
        return carry(self, getattr(landmarks, other_side(side))[row], side)

    def place(self, side: str, position: ArrayLike) -> None:
        """Add a point, as a click does. It completes a waiting pair, or begins a new one."""
        pixel = self._pixel(side, position)
        pairs, ids = edits.with_points(self._store.pairs, side, [pixel], self._store.chosen)
        self._store.commit(pairs, ids[0])

    def accept(self) -> None:
        """Place the predicted point. It counts as a guess, and is not fitted, until it is moved."""
        if (position := self.predicted) is not None and (pending := self.pending):
            row, side = pending
            pair = self._pair(row).with_point(side, self._pixel(side, position))
            self._update(replace(pair, origin="guessed", guessed_side=side))

    def move(self, row: int, side: str, position: ArrayLike) -> None:
        self._update(self._pair(row).with_point(side, self._pixel(side, position)))

    def remove(self, row: int, side: str | None = None) -> None:
        """Delete one point of a pair, or both."""
        pair = self._pair(row)
        for each in SIDES if side is None else (_as_side(side),):
            pair = pair.with_point(each, None) if pair.on(each) else pair
        self._update(pair)

    def rename(self, row: int, name: str) -> None:
        self._update(replace(self._pair(row), name=str(name)))

    def switch(self, row: int, enabled: bool) -> None:
        """A pair that is switched off is kept but not fitted."""
        self._update(replace(self._pair(row), enabled=bool(enabled)))

    @property
    def can_undo(self) -> bool:
        return self._store.can_step(back=True)

    @property
    def can_redo(self) -> bool:
        return self._store.can_step(back=False)

    def undo(self) -> None:
        self._store.step(back=True)

    def redo(self) -> None:
        self._store.step(back=False)

    def close(self) -> None:
        """Stop listening. The Points layers stay. Rows that have shifted are lined up again."""
        self._store.close()
        self.changed.disconnect()
        self.selection_changed.disconnect()

    def _on_change(self) -> None:
        self._assessment = None
        note_setup(self._sides, self._model, self._options)
        self.changed.emit()

    def _update(self, pair: Pair) -> None:
        self._store.commit(edits.updated(self._store.pairs, [pair]), pair.id)

    def _pair(self, row: int) -> Pair:
        pairs = self._store.pairs
        if not -len(pairs) <= row < len(pairs):
            raise RegistrationError(f"There is no row {row}: there are {len(pairs)}, from 0.")
        return pairs[row]

    def _pixel(self, side: str, position: ArrayLike) -> Floats:
        grid = self.grids[_as_side(side)]
        return grid.to_pixels(arrays.as_vector(position, grid.ndim, "A position"))


def sides_of(link: Link) -> dict[str, Marked]:
    return link._sides


def strangers_of(link: Link) -> list[str]:
    """In words, the other images on which the points were placed, until they are edited."""
    return list(link._store.strangers.values())


def assessment_of(link: Link) -> Assessment:
    store = link._store
    pairs = store.pairs
    if link._assessment is None:
        grids = link.grids
        world = {s: g.to_world(edits.pixels_of(pairs, s, g.ndim)) for s, g in grids.items()}
        landmarks = edits.to_landmarks(pairs, world, grids["fixed"].unit)
        ends = {side: marked.end(store.grids[side]) for side, marked in link._sides.items()}
        link._assessment = Assessment(landmarks, link.model, link.options, ends, store.problem)
    return link._assessment


def carry(link: Link, position: Floats, side: str) -> Floats | None:
    """A position on the other side as seen on this one, through the best fit there is so far."""
    if (estimate := assessment_of(link).outcome().estimate) is None:
        return None
    with collect_warnings():
        mapped = (estimate.to_fixed if side == "fixed" else estimate.to_moving)(position)
    return mapped[..., -link.grids[side].ndim :] if np.isfinite(mapped).all() else None


def _as_side(side: str) -> str:
    if side not in SIDES:
        raise RegistrationError(f"side must be 'fixed' or 'moving', not {side!r}.")
    return side


def _check_options(model: str, options: dict[str, Any]) -> str:
    inspect.signature(fit).bind(None, model, **options)
    return Recipe.checked(model, 2, False, options.get("smoothing"), options.get("kernel")).model
