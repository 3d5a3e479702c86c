"""Autosaves the edits, and offers back those that were never saved."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from qtpy.QtCore import QTimer

from tiepoint.errors import RegistrationError, counted
from tiepoint.io.project import Project, read_project
from tiepoint.io.recovery import abandoned
from tiepoint.layers.autosave import Autosave
from tiepoint.widget.controls import button, column, row, text_label
from tiepoint.widget.session import Session

_DELAY_MS = 200  # Keeps the disk out of the way from a click to the preview.


class Recovery:
    def __init__(self, session: Session, open_project: Callable[[Project], object]) -> None:
        self._session, self._open_project = session, open_project
        self._autosave: Autosave | None = None
        self._offered: tuple[Path, Project] | None = None
        self.text = text_label("recovery", "#42a5f5")
        self.restore = button(
            "Restore", "Open the unsaved work.", lambda: session.attempt(self._restore)
        )
        self.discard = button("Discard", "Delete the unsaved work.", self._discard)
        self.view = column(self.text, row(self.restore, self.discard))
        self._timer = QTimer(session.parent)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._flush)
        session.unlinking.connect(self._flush)
        session.relinked.connect(self._on_relink)
        session.changed.connect(self._schedule)
        self._offer()

    def saved(self) -> None:
        if self._autosave is not None:
            self._autosave.discard()

    def _on_relink(self) -> None:
        self._autosave = Autosave(self._session.link) if self._session.link else None

    def _schedule(self) -> None:
        if self._autosave is not None and not self._timer.isActive():
            self._timer.start(_DELAY_MS)

    def _flush(self) -> None:
        self._timer.stop()
        if self._autosave is not None:
            self._session.attempt(self._autosave.update)

    def _offer(self) -> None:
        self._offered = None
        for path in abandoned():
            try:
                self._offered = path, (project := read_project(path))
            except RegistrationError:
                continue
            self.text.value = (
                f"Unsaved work from {datetime.fromtimestamp(path.stat().st_mtime):%d %b, %H:%M}: "
                f"{counted(len(project.landmarks), 'pair')} on {project.fixed.name!r} and "
                f"{project.moving.name!r}."
            )
            break
        self.view.native.setHidden(self._offered is None)

    def _restore(self) -> None:
        if self._offered is not None:
            self._open_project(self._offered[1])
            if self._autosave is not None:
                self._autosave.update(force=True)
                self._discard()

    def _discard(self) -> None:
        if self._offered is not None:
            self._offered[0].unlink(missing_ok=True)
        self._offer()
