"""Keyboard shortcuts. They are ones that napari leaves free."""

from collections.abc import Callable
from typing import Any

from app_model.types import KeyBinding
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QWidget

from tiepoint.widget.session import Session

UNDO, REDO, ACCEPT, SWITCH = "Ctrl+Z", "Ctrl+Shift+Z", "G", "W"


class Keys(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session.parent)
        self._session = session
        self.actions: dict[str, Callable[[], object]] = {}
        self._earlier: dict[str, Any] = {}

    def bind(self) -> None:
        """In napari's own canvas, where a Labels layer's undo still comes first."""
        for key, action in self.actions.items():
            self._earlier[key] = self._bind(key, lambda _viewer, action=action: _call(action))

    def unbind(self) -> None:
        while self._earlier:
            self._bind(*self._earlier.popitem())

    def listen_to(self, widget: QWidget, *, deletes: str = "both") -> None:
        widget.setProperty("tiepoint_deletes", deletes)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        if event.type() not in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride):
            return False
        action = self.actions.get(QKeySequence(event.keyCombination()).toString())
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            action = lambda: self.delete(watched.property("tiepoint_deletes"))  # noqa: E731
        if action is None:
            return False
        event.accept()  # Keeps napari's menus from taking the key: Delete would remove a layer.
        if event.type() == QEvent.Type.KeyPress:
            action()
        return True

    def delete(self, side: str = "both") -> None:
        link = self._session.link
        if link is not None and (row := link.selected) is not None:
            self._session.edit(lambda link: link.remove(row, None if side == "both" else side))

    def _bind(self, key: str, function: Any) -> Any:
        """Returns what the key did before."""
        viewer, name = self._session.viewer, key.replace("Ctrl", "Control").replace("+", "-")
        earlier = viewer.keymap.get(KeyBinding.from_str(key))
        viewer.bind_key(name, function, overwrite=True)
        return earlier


def _call(action: Callable[[], object]) -> None:
    action()
