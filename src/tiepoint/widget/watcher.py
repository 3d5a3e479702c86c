"""napari tells a widget neither that its dock was closed nor that it is docked again."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Signal
from qtpy.QtWidgets import QMainWindow, QWidget


class Watcher(QObject):
    opened = Signal()

    def __init__(self, widget: QWidget, closed: Callable[[], object]) -> None:
        super().__init__(widget)
        self._closed = closed
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind == QEvent.Type.Show:
            self.opened.emit()
        elif (
            kind == QEvent.Type.Close
            or (kind == QEvent.Type.ParentChange and watched.parent() is None)
            or (kind == QEvent.Type.Hide and not event.spontaneous() and _window_is_gone(watched))
        ):
            self._closed()
        return False


def _window_is_gone(widget: QWidget | None) -> bool:
    while widget is not None and not isinstance(widget, QMainWindow):
        widget = widget.parentWidget()
    return widget is not None and not widget.isVisible()
