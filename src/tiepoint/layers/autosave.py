"""Keeps a link's unsaved edits where a crash cannot reach them."""

from contextlib import suppress

from tiepoint.errors import RegistrationError
from tiepoint.io.project import write_project
from tiepoint.io.recovery import autosave_path
from tiepoint.layers.live import Link
from tiepoint.layers.projects import project_of


class Autosave:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._path = autosave_path(
            str(min(link.fixed_points.unique_id, link.moving_points.unique_id))
        )
        self._written = self._state()

    def update(self, *, force: bool = False) -> None:
        """Deleting every pair does not wipe the autosave, as that may be the very accident."""
        if len(self._link.landmarks) and (force or self._state() != self._written):
            self._written = self._state()
            with suppress(OSError):  # Writing will say what is wrong.
                self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                write_project(self._path, project_of(self._link, may_fit=False))
            except RegistrationError as error:
                raise RegistrationError(f"Your edits are not autosaved. {error}") from None

    def discard(self) -> None:
        """The work is saved."""
        self._written = self._state()
        self._path.unlink(missing_ok=True)

    def _state(self) -> object:
        return self._link.landmarks, self._link.model, self._link.options
