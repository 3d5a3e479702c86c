"""Keeps landmarks on their pixels while their image and their Points layer are placed anew."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from napari.layers import Layer

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.layers.convert.marked import Marked, is_same_map
from tiepoint.layers.convert.placement import changed_parts, placement_of, set_placement


@dataclass
class _Move:
    """The changes of placement since the points were last edited.

    A script moves an image and its points one attribute at a time, in any order. Only once it has
    finished can we tell that the two were moved together.
    """

    to_pixels: Floats  # As it was before.
    unfollowed: Floats  # From the data to the world, had we never moved the layer ourselves.
    of_image: set[str] = field(default_factory=set)
    of_points: set[str] = field(default_factory=set)


class Anchor:
    """Two maps from a Points layer's data to its image's pixels. They differ until it follows."""

    def __init__(self, marked: Marked, wanted: Floats | None = None) -> None:
        self._look_at(marked)
        self.wanted = self.drawn if wanted is None else wanted
        self._move: _Move | None = None

    @property
    def is_behind(self) -> bool:
        return not is_same_map(self.drawn, self.wanted)

    @property
    def if_data_followed(self) -> list[Floats]:
        """The maps that may be meant if a script has moved the image and the data with it."""
        if self._move is None or not self._move.of_image:
            return []
        return [self.drawn, self._from_world @ self._move.unfollowed]

    def forget_move(self) -> None:
        self._move = None

    def read(self, image: Layer, points: Layer, marked: Callable[[], Marked]) -> bool:
        """Whether the points were moved over the image, or back.

        `marked` is called only if there is a change, and may raise RegistrationError.
        """
        of_image, of_points = changed_parts(image, self._image), changed_parts(points, self._points)
        if not (of_image or of_points):
            return False
        before, to_world = self.wanted, self._to_world
        self._look_at(now := marked())
        move = self._move = self._move or _Move(before, to_world)
        move.of_image |= of_image
        move.of_points |= of_points
        if of_points:
            move.unfollowed = self._to_world @ arrays.invert(to_world) @ move.unfollowed
        if move.of_points and self._were_moved_together(move):
            self.wanted = move.to_pixels
            move.of_points, move.unfollowed = set(), now.grid.matrix @ move.to_pixels
        elif of_points:
            self.wanted = self.drawn
        return not is_same_map(self.wanted, before)

    def follow(self, marked: Marked, unit: str | None, others: Iterable[Layer]) -> None:
        """Place the Points layer as wanted. Where it cannot be, its data have to change instead."""
        earlier = [(x, placement_of(x)) for x in (marked.image, *others) if x != marked.points]
        marked.follow(self.wanted, unit)
        for layer, placement in earlier:  # napari's Link Layers passes each change on to others.
            set_placement(layer, placement)
        self._look_at(marked)
        if self.is_behind:
            self.want(self.drawn)

    def want(self, to_pixels: Floats) -> None:
        self.wanted = to_pixels
        if self._move is not None:
            self._move.to_pixels = to_pixels

    def _were_moved_together(self, move: _Move) -> bool:
        unfollowed = self._from_world @ move.unfollowed
        have_equal_values = move.of_points <= move.of_image and all(
            np.array_equal(self._points[name], self._image[name]) for name in move.of_points
        )
        return have_equal_values or any(
            is_same_map(each, move.to_pixels) for each in (self.drawn, unfollowed)
        )

    def _look_at(self, marked: Marked) -> None:
        self.drawn, self._to_world = marked.to_pixels(), marked.to_world()
        self._from_world = arrays.invert(marked.grid.matrix)
        self._image, self._points = placement_of(marked.image), placement_of(marked.points)
