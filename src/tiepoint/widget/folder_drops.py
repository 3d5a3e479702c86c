"""Opens an OME-Zarr or DICOM folder that is dropped on the window while the dock is open.

A reader plugin cannot do that without claiming every other folder too.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow, QWidget

from tiepoint.layers.readers import image_reader


class FolderDrops(QObject):
    def __init__(self, dock: QWidget, open_folder: Callable[[Path], object]) -> None:
        super().__init__(dock)
        self._dock, self._open_folder = dock, open_folder
        self._targets: list[QWidget] = []

    def start(self) -> None:
        self.stop()
        window: Any = self._dock
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        widgets = [window, *window.findChildren(QWidget)] if window else []
        self._targets = [widget for widget in widgets if widget.acceptDrops()]
        for widget in self._targets:
            widget.installEventFilter(self)

    def stop(self) -> None:
        for widget in self._targets:
            with suppress(RuntimeError):  # Qt has deleted it.
                widget.removeEventFilter(self)
        self._targets = []

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Drop:
            return False
        names = [url.toLocalFile() for url in event.mimeData().urls()]
        ours = [name for name in names if name and Path(name).is_dir() and image_reader(name)]
        if not names or ours != names:
            return False
        event.accept()
        for name in names:
            self._open_folder(Path(name))
        return True
