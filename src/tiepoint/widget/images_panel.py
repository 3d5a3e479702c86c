"""Choosing the images and their Points layers, and linking them."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any

from napari.layers import Layer, Points

from tiepoint.errors import RegistrationError
from tiepoint.geometry.landmarks import SIDES, other_side
from tiepoint.io.project import Project
from tiepoint.layers import companions, markers
from tiepoint.layers.axes import axis_name, choose_axes, last_axes, possible_axes
from tiepoint.layers.history import last_setup, may_mark
from tiepoint.layers.live import Link, link, sides_of
from tiepoint.layers.own_layers import is_own
from tiepoint.layers.pixel_size import set_pixel_size
from tiepoint.layers.placement import PLACEMENT, Axes, grid_of, is_raster
from tiepoint.layers.projects import OPENED_KEY, layers_of
from tiepoint.layers.screen import show_whole
from tiepoint.layers.subscriptions import Subscriptions
from tiepoint.widget.controls import LayerChoice, button, choice, column, folded, page, row
from tiepoint.widget.file_offer import FileOffer
from tiepoint.widget.pixel_size import PixelSizeEditor
from tiepoint.widget.session import Session

_ROLES = {"fixed": "stays as it is", "moving": "is warped onto the fixed one"}


class ImagesPanel:
    def __init__(self, session: Session) -> None:
        self._session, self._viewer = session, session.viewer
        self.problem = ""  # Why there is no link although everything is chosen.
        self._linked: tuple[Any, ...] = ()
        self._parked: list[Layer] = []  # Linked Points layers that have left the viewer.
        self._is_adjusting = False
        self.images, self.points, self.pixel_sizes, self.axes = {}, {}, {}, {}
        self.offers = {}
        rows = []
        for side in SIDES:
            self.images[side] = LayerChoice(
                self._rasters,
                "choose an image",
                name=side,
                tooltip=f"The image that {_ROLES[side]}.",
            )
            self.points[side] = LayerChoice(
                self._points_layers,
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
            self.images[side].changed.connect(partial(self._on_image, side))
            self.offers[side] = FileOffer(session)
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
        self.swap = button("Swap", "Exchange fixed and moving.", self._swap)
        self.form = column(*rows, labels=True)
        self.view = page(
            self.form,
            row(self.make_points, self.swap),
            folded("More", column(self.points_in, labels=True)),
        )
        for control in (*self.points.values(), *self.axes.values(), self.points_in):
            control.changed.connect(self._relink)
        self._of_viewer, self._of_layers = Subscriptions(), Subscriptions()

    def open(self) -> None:
        events = self._viewer.layers.events
        self._of_viewer.add_each(events, ("inserted", "removed"), self._on_layers)
        is_new = not any(self._values(self.images))
        if is_new and (setup := last_setup(self._viewer.layers)):
            self._resume({**setup.layers, **setup.arguments}, setup.model, setup.options)
        self._on_layers()

    def close(self) -> None:
        self._of_viewer.clear()
        self._of_layers.clear()
        self._linked = ()

    def choose(self, **layers: Any) -> None:
        """Set several controls, which are named as the arguments of `link`, and link once."""
        self._is_adjusting = True
        try:
            for side in SIDES:
                for name, controls in (
                    ("", self.images),
                    ("_points", self.points),
                    ("_axes", self.axes),
                ):
                    if side + name in layers:
                        controls[side].reset_choices()
                        controls[side].value = layers[side + name]
            self.points_in.value = layers.get("points_in", self.points_in.value)
        finally:
            self._is_adjusting = False
        self._relink()

    def open_project(self, project: Project) -> None:
        opened = layers_of(project, self._viewer)
        opened.announce()
        for layer in opened.layers:
            self._viewer.add_layer(layer)

    def correct(self, side: str, sizes: list[float], unit: str) -> None:
        image, axes = self.images[side].value, self.spatial_axes(side)
        # A link moves its own Points layers along.
        points, is_drawn = self.points[side].value, self.points_in.value == "world"
        loose = [points] if points is not None and is_drawn and self._session.link is None else []
        if self._session.attempt(
            lambda: set_pixel_size(image, sizes, unit, points=loose, spatial_axes=axes)
        ):
            show_whole(self._viewer, self.images["fixed"].value or image)

    def spatial_axes(self, side: str) -> Axes:
        if (
            self._session.link is not None
            and sides_of(self._session.link)[side].image == self.images[side].value
        ):
            return sides_of(self._session.link)[side].axes
        images, axes = self._values(self.images), self._values(self.axes)
        if None in images:
            return self.axes[side].value or possible_axes(self.images[side].value)
        return choose_axes(images, self._values(self.points), axes)[side]

    def _rasters(self) -> list[Layer]:
        return [layer for layer in self._viewer.layers if is_raster(layer) and not is_own(layer)]

    def _points_layers(self) -> list[Layer]:
        present = [layer for layer in self._viewer.layers if isinstance(layer, Points)]
        return present + [layer for layer in self._parked if layer not in present]

    def _axes_choices(self, side: str) -> list[tuple[str, Any]]:
        if side not in self.axes or (image := self.images[side].value) is None:
            return [("guess", None)]

        def named(axes: Axes) -> str:
            return f"{len(axes)}D: {', '.join(axis_name(image, axis) for axis in axes)}"

        every = [each for size in (2, 3) for each in combinations(last_axes(image.ndim), size)]
        guess = "guess" if self.axes[side].value else f"{named(self.spatial_axes(side))} (guessed)"
        return [(guess, None), *((named(axes), axes) for axes in reversed(every))]

    @staticmethod
    def _values(controls: dict[str, Any]) -> list[Any]:
        return [controls[side].value for side in SIDES]

    def _on_layers(self, event: Any = None) -> None:
        if event is not None and is_own(event.value):
            return
        if self._session.link is not None:
            linked = [marked.points for marked in sides_of(self._session.link).values()]
            self._parked += [p for p in linked if p not in (*self._viewer.layers, *self._parked)]
        self._of_layers.clear()
        for layer in self._viewer.layers:
            names = (*PLACEMENT, "data", "axis_labels") if layer in self._rasters() else ()
            self._of_layers.add_each(layer.events, ("name", *names), self._refresh)
            self._of_layers.add(layer.events.name, lambda _: self._session.changed.emit())
        if self._is_adjusting:
            return
        self._is_adjusting = True
        try:
            self._refresh()
            self._fill_blanks(list(self._viewer.layers) if event is None else [event.value])
        finally:
            self._is_adjusting = False
        self._relink()
        for layer in list(self._viewer.layers):
            opened = layer.metadata.get(OPENED_KEY)
            if opened and opened.layers[-1] in self._viewer.layers:
                for each in opened.layers:
                    del each.metadata[OPENED_KEY]
                self._resume(
                    opened.arguments | {"points_in": "world"}, opened.model, opened.options
                )

    def _resume(self, arguments: dict[str, Any], model: str, options: Mapping[str, Any]) -> None:
        self.choose(**arguments)
        self._session.edit(partial(Link.configure, model=model, **options))

    def _fill_blanks(self, new: list[Layer]) -> None:
        """Only with layers that have just come: a blank must not fall to some other image."""
        for layer in new:
            is_spoken_for = "transform" in layer.metadata or OPENED_KEY in layer.metadata
            if is_spoken_for or layer not in self._viewer.layers:
                continue
            blanks = [control for control in self.images.values() if control.value is None]
            if layer in self._rasters() and blanks and layer not in self._values(self.images):
                blanks[0].value = layer
            side = layer.metadata.get(markers.SIDE_KEY)
            is_wanted = side in SIDES and self.points[side].value is None
            if is_wanted and may_mark(layer, self.images[side].value):
                self.points[side].value = layer

    def _on_image(self, side: str, *_: object) -> None:
        with self.axes[side].changed.blocked():
            self.axes[side].value = None
        self._relink()

    def _refresh(self, _event: object = None) -> None:
        companions.observe([x for x in self._viewer.layers if not is_own(x)])
        for control in (*self.images.values(), *self.points.values()):
            control.reset_choices()
        for side in SIDES:
            image, axes = self.images[side].value, self.axes[side]
            with axes.changed.blocked():
                chosen, entries = axes.value, self._axes_choices(side)
                axes.choices = []
                axes.choices = entries
                axes.value = chosen if chosen in axes.choices else None
            self.offers[side].show(image)
            axes.visible = image is not None and image.ndim > 2
            try:
                self.pixel_sizes[side].show(image and grid_of(image, self.spatial_axes(side)))
            except RegistrationError:
                self.pixel_sizes[side].show(None)
        images = self._values(self.images)
        self.make_points.enabled = self.swap.enabled = None not in images and images[0] != images[1]
        self.make_points.text = "Start picking" if self._session.link is None else "Start afresh"

    def _relink(self, *_: object) -> None:
        if self._is_adjusting:
            return
        images, points = self._values(self.images), self._values(self.points)
        wanted = (*images, *points, *self._values(self.axes), self.points_in.value)
        if wanted != self._linked:
            self._is_adjusting = True
            try:
                self._link(wanted)
            finally:
                self._is_adjusting = False
        self._refresh()
        if self._session.link is None:  # The next step depends on what is chosen.
            self._session.changed.emit()

    def _link(self, wanted: tuple[Any, ...]) -> None:
        earlier, self._linked, self.problem = self._linked, wanted, ""
        self._session.use(None)
        for control in self.points.values():
            if control.value in self._parked and control.value not in self._viewer.layers:
                if control.value in earlier and None in wanted[:2]:
                    control.value = None  # Still on offer, should the user want it back.
                else:
                    self._viewer.add_layer(control.value)
        if wanted[0] is not None and wanted[0] == wanted[1]:
            self.problem = "Fixed and moving are the same image. Choose another for one of them."
        if None in wanted[:4] or self.problem:
            return
        names = (*SIDES, "fixed_points", "moving_points", "fixed_axes", "moving_axes", "points_in")
        try:
            self._session.use(link(self._viewer, **dict(zip(names, wanted, strict=True))))
        except RegistrationError as error:
            self.problem = str(error)

    def start_picking(self) -> None:
        images = self._values(self.images)

        def make() -> None:
            axes = choose_axes(images, (None, None), self._values(self.axes))
            for side in SIDES:
                grid_of(self.images[side].value, axes[side])
            self._is_adjusting = True
            try:
                made = {
                    f"{side}_points": markers.add_points_layer(
                        self._viewer, image, side, axes[side]
                    )
                    for side, image in zip(SIDES, images, strict=True)
                }
            finally:
                self._is_adjusting = False
            self.choose(**made, points_in="world")

        self._session.attempt(make)

    def _swap(self) -> None:
        markers.exchange_sides(*self._values(self.points))
        named = (("", self.images), ("_points", self.points), ("_axes", self.axes))
        self.choose(**{s + name: of[other_side(s)].value for s in SIDES for name, of in named})
