"""The buttons that let Tiepoint move and place points itself."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from tiepoint.errors import RegistrationError, counted
from tiepoint.fitting import models
from tiepoint.geometry.landmarks import Landmarks, of_origin
from tiepoint.layers.convert.placement import shown_index
from tiepoint.layers.display.preview import shown_channel
from tiepoint.layers.live_link import Link, evaluation_of, is_stale, registration_of, sides_of
from tiepoint.matching.assist import with_found
from tiepoint.matching.snap import refine
from tiepoint.widget.controls import button, row
from tiepoint.widget.jobs import Latest
from tiepoint.widget.panes import Panes
from tiepoint.widget.session import Session


class MatchingBar:
    def __init__(self, session: Session, panes: Panes) -> None:
        self._session, self._panes = session, panes
        self._snapper = Latest(session.parent, session.report_problem)
        self._count = 0
        self.find = button(
            "Find",
            "Find pairs all over the specimen, starting from yours. In 2D it works from none.",
            lambda: session.edit(self._find),
        )
        self.snap = button(
            "Snap",
            "Move the selected pair's moving point to the best match nearby.",
            lambda: session.edit(lambda link: self._snap(link, [link.selected])),
        )
        self.snap_all = button(
            "Snap all",
            "Do that for every pair.",
            lambda: session.edit(lambda link: self._snap(link, None)),
        )
        self.one_click = CheckBox(
            name="one_click",
            text="1 click",
            tooltip="Snap each predicted partner, so that one click makes a pair.",
        )
        self.view = row(self.find, self.snap, self.snap_all, self.one_click)
        for signal in (session.changed, session.selection_changed, session.jobs.busy_changed):
            signal.connect(self._refresh)
        session.unlinking.connect(self._snapper.cancel)
        session.relinked.connect(self._count_pairs)

    def _count_pairs(self) -> None:
        self._count = len(self._session.link.landmarks) if self._session.link else 0

    def _refresh(self) -> None:
        link = self._session.link
        is_free = link is not None and not self._session.jobs.is_busy
        self.find.enabled = is_free
        self.snap_all.enabled = is_free and link is not None and bool(link.landmarks.complete.any())
        self.snap.enabled = self.snap_all.enabled and link is not None and link.selected is not None
        if link is not None and self._session.outcome is not None:
            earlier, self._count = self._count, len(link.landmarks)
            # Only a new click, which has nothing to redo; not an undo.
            if self._count == earlier + 1 and self.one_click.value and not link.can_redo:
                self._snap_partner(link)

    def _images(self, link: Link) -> dict[str, Any]:
        """The channel that each pane shows, or else napari's canvas."""
        images = {}
        for side, marked in sides_of(link).items():
            if self._panes.views is None:
                index = shown_index(self._session.viewer, marked.image, marked.axes)
            else:
                index = list(
                    self._panes.views.views[side].viewer.dims.current_step[: -len(marked.axes)]
                )
            images[side] = shown_channel(marked, index)
        return images

    def _find(self, link: Link) -> None:
        def describe(after: Landmarks) -> str:
            found = counted(int(of_origin(after, "found").sum()), "pair")
            may_bend = models.named(link.model).takes_smoothing
            return (
                f"Found {found}.{'' if may_bend else ' To follow bending, choose the model auto.'}"
            )

        self._run(link, partial(with_found, link.landmarks, **self._images(link)), describe)

    def _snap(self, link: Link, rows: Any) -> None:
        before = link.landmarks

        def describe(after: Landmarks) -> str:
            moved = np.any(after.moving != before.moving, axis=1) & before.complete
            return f"Snapped {counted(int(moved.sum()), 'pair')}."

        self._run(link, partial(refine, before, rows=rows, **self._images(link)), describe)

    def _run(
        self, link: Link, work: Callable[..., Landmarks], describe: Callable[[Landmarks], str]
    ) -> None:
        before = registration_of(link)

        def finish(after: Landmarks) -> str:
            if self._session.link is not link or is_stale(link, before):
                raise RegistrationError(
                    "The images or the pairs changed meanwhile, so nothing was done. Try again."
                )
            link.landmarks = after
            return describe(after)

        self._session.jobs.start(lambda progress: work(progress=progress), finish)

    def _snap_partner(self, link: Link) -> None:
        if (predicted := link.predicted) is None or (pending := link.pending) is None:
            return
        (pair, side), before = pending, link.landmarks
        started, points = registration_of(link), getattr(before, side).copy()
        points[pair] = predicted
        guess, start = before.replace(**{side: points}), evaluation_of(link).outcome().estimate
        work = partial(refine, guess, rows=[pair], side=side, start=start, **self._images(link))

        def finish(after: Landmarks) -> None:
            if is_stale(link, started):
                return
            if np.isnan(after.scores[pair]):
                self._session.report_problem("There is no clear match there. Click the partner.")
            else:
                origins = [*after.origins[:pair], "found", *after.origins[pair + 1 :]]
                link.landmarks = after.replace(origins=origins)

        self._snapper.run(lambda progress: work(progress=progress), finish)
