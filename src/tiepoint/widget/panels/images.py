"""The Images tab: a view of the store's choice of images, Points layers and axes."""

from functools import partial
from itertools import combinations
from typing import Any

from tiepoint.errors import RegistrationError
from tiepoint.geometry.landmarks import SIDES
from tiepoint.layers.convert.axes import axis_name, last_axes
from tiepoint.layers.convert.placement import PLACEMENT, Axes, grid_of
from tiepoint.layers.display.screen import show_whole
from tiepoint.layers.sync.listeners import Subscriptions
from tiepoint.widget.controls import (
    LayerChoice,
    button,
    choice,
    column,
    folded,
    page,
    row,
    show_value,
)
from tiepoint.widget.panels.file_offer import FileOffer
from tiepoint.widget.panels.pixel_size import PixelSizeEditor
from tiepoint.widget.panels.stencils import StencilChoosers
from tiepoint.widget.session import Session

_SHOWN_EVENTS = ("name", "axis_labels", "data", *PLACEMENT)  # Of an image.
_ROLES = {"fixed": "stays as it is", "moving": "is warped onto the fixed one"}


class ImagesPanel:
    def __init__(self, session: Session) -> None:
        self._session, self._viewer = session, session.viewer
        self._chooser = chooser = session.chooser
        self.images, self.points, self.pixel_sizes, self.axes = {}, {}, {}, {}
        self.offers = {}
        rows = []
        for side in SIDES:
            self.images[side] = LayerChoice(
                chooser.images,
                "choose an image",
                name=side,
                tooltip=f"The image that {_ROLES[side]}.",
            )
            self.points[side] = LayerChoice(
                chooser.points_layers,
                "none yet",
                lambda layer: layer.name + " (removed)" * (layer not in self._viewer.layers),
                name=f"{side}_points",
                label="points",
                tooltip=f"The Points layer that marks the {side} image.",
            )
            self.axes[side] = choice(
                f"{side}_axes",
                lambda _, side=side: self._axes_choices(side),  # type: ignore[arg-type]
                "The spatial axes. Others, such as channel and time, are carried along. Three "
                "on one side and two on the other place a slice in a volume.",
                label="axes",
            )
            self.pixel_sizes[side] = editor = PixelSizeEditor(side)
            editor.corrected.connect(partial(self.correct, side))
            editor.refused.connect(session.report_problem)
            self.images[side].changed.connect(partial(self._command, chooser.choose_image, side))
            self.points[side].changed.connect(partial(self._command, chooser.choose_points, side))
            self.axes[side].changed.connect(partial(self._command, chooser.choose_axes, side))
            self.offers[side] = FileOffer(session, side)
            rows += [
                self.images[side],
                editor.view,
                self.offers[side].button,
                self.axes[side],
                self.points[side],
            ]
        self.points_in = choice(
            "points_in",
            [("where napari draws them", "world"), ("pixel indices of their image", "pixels")],
            "Scripts often add pixel indices over a scaled image, where napari draws them wrongly.",
            label="points are",
        )
        self.make_points = button(
            "Start picking", "Make a new Points layer for each image.", self.start_picking
        )
        self.swap = button(
            "Swap", "Exchange fixed and moving.", partial(self._command, chooser.swap)
        )
        self.take_over = button(
            "Use the same pairs",
            "Copy the pairs of the images that were chosen before, pixel for pixel. That suits "
            "another channel of the same acquisition.",
            partial(self._command, chooser.take_pairs_over),
        )
        self.form = column(*rows, labels=True)
        self.stencils = StencilChoosers(session)
        self.view = page(
            self.form,
            row(self.make_points, self.swap),
            self.take_over,
            self.stencils.view,
            folded("More", column(self.points_in, labels=True)),
        )
        self.points_in.changed.connect(partial(self._command, chooser.choose_points_in))
        self._subscriptions = Subscriptions()
        session.changed.connect(self._offer_pairs)
        session.relinked.connect(self.refresh)

    def open(self) -> None:
        self._subscriptions.add(self._chooser.workspace.viewer.layers.events, self._on_layers)

    def close(self) -> None:
        self._subscriptions.clear()

    def start_picking(self) -> None:
        self._command(self._chooser.start_picking)

    def correct(self, side: str, sizes: list[float], unit: str) -> None:
        if self._session.attempt(partial(self._chooser.correct, side, sizes, unit)):
            show_whole(self._viewer, self._chooser.image("fixed") or self._chooser.image(side))

    def refresh(self) -> None:
        chooser = self._chooser
        for side in SIDES:
            image = chooser.image(side)
            show_value(self.images[side], image, renew_choices=True)
            show_value(self.points[side], chooser.points(side), renew_choices=True)
            with self.axes[side].changed.blocked():  # magicgui keeps an entry's old text otherwise.
                self.axes[side].choices = []
                self.axes[side].choices = self._axes_choices(side)
            show_value(self.axes[side], image and chooser.choice.on(side).axes)
            self.axes[side].visible = image is not None and image.ndim > 2
            self.offers[side].show(image)
            try:
                self.pixel_sizes[side].show(image and grid_of(image, chooser.axes(side)))
            except RegistrationError:
                self.pixel_sizes[side].show(None)
        self.stencils.refresh()
        show_value(self.points_in, chooser.choice.points_in)
        self.make_points.enabled = self.swap.enabled = chooser.has_two_images
        self.make_points.text = "Start picking" if chooser.link is None else "Start afresh"

    def _command(self, command: Any, *arguments: Any) -> None:
        self._session.attempt(lambda: command(*arguments))
        self.refresh()  # A command that was refused must not leave its control changed.

    def _offer_pairs(self) -> None:
        self.take_over.visible = self._chooser.pairs_to_take_over() is not None

    def _on_layers(self, event: Any) -> None:
        """The layer list passes on the events of all its layers."""
        is_chosen = event.type in _SHOWN_EVENTS and any(
            self._chooser.image(side) in event.sources for side in SIDES
        )
        if is_chosen or event.type in ("inserted", "removed", "name"):
            self.refresh()

    def _axes_choices(self, side: str) -> list[tuple[str, Any]]:
        if (image := self._chooser.image(side)) is None:
            return [("guess", None)]

        def named(axes: Axes) -> str:
            return f"{len(axes)}D: {', '.join(axis_name(image, axis) for axis in axes)}"

        every = [each for size in (2, 3) for each in combinations(last_axes(image.ndim), size)]
        is_guessed = self._chooser.choice.on(side).axes is None
        guess = f"{named(self._chooser.axes(side))} (guessed)" if is_guessed else "guess"
        return [(guess, None), *((named(axes), axes) for axes in reversed(every))]
