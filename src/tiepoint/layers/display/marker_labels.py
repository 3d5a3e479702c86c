"""The names beside a picking view's markers, which give way where they would bury the image."""

from collections.abc import Callable

import numpy as np
from napari.layers import Points

from tiepoint.geometry.arrays import Bools, Rows
from tiepoint.geometry.landmarks import Landmarks, of_origin
from tiepoint.layers.convert import markers


class MarkerLabels:
    def __init__(self, layer: Points, side: str, on_screen: Callable[[], Bools]) -> None:
        self._layer, self._on_screen = layer, on_screen
        self._names: list[str] = []
        self._shown: list[str] = []
        self._is_own = self._is_selected = np.empty(0, bool)
        layer.text = markers.labels(side, [])

    def name(self, landmarks: Landmarks, rows: Rows, selected: int | None) -> None:
        """The layer's markers are these rows."""
        is_guess = of_origin(landmarks, "guessed")
        self._names = [landmarks.names[row] + " ?" * int(is_guess[row]) for row in rows]
        self._is_own, self._is_selected = ~of_origin(landmarks, "found")[rows], rows == selected
        self.thin_out()

    def thin_out(self) -> None:
        """In a crowd, name only the user's own pairs, or else only the selected one."""
        if len(self._names) != len(self._layer.data):
            return
        is_named, on_screen = np.ones(len(self._names), bool), np.empty(0, bool)
        if len(self._names) > markers.CROWD:
            on_screen = self._on_screen()
            # Text is slow to lay out, so there is none beyond the view.
            choices = (on_screen, on_screen & self._is_own, self._is_selected)
            is_named = self._is_selected | next(c for c in choices if c.sum() <= markers.CROWD)
        shown = [name if wanted else "" for name, wanted in zip(self._names, is_named, strict=True)]
        if shown != self._shown:
            self._shown, self._layer.text.string = shown, markers.strings(shown)
        if (limits := markers.size_limits(int(on_screen.sum()))) != self._layer.canvas_size_limits:
            self._layer.canvas_size_limits = limits
