"""What to warp, which way and onto which grid."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from magicgui.widgets import LineEdit
from napari.layers import Labels, Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from tiepoint.errors import RegistrationError, collect_warnings, listed, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.landmarks import other_side
from tiepoint.geometry.transform import Transform
from tiepoint.layers.axes import axes_beside
from tiepoint.layers.companions import is_left_behind, put_on
from tiepoint.layers.guidance import about_strangers, about_ticked, names_of
from tiepoint.layers.live import Link, sides_of
from tiepoint.layers.own_layers import is_own
from tiepoint.layers.placement import is_raster
from tiepoint.layers.points import Marked
from tiepoint.layers.subscriptions import Subscriptions
from tiepoint.layers.warping import WarpPlan, place_layer, plan_warp
from tiepoint.resampling.execution import Progress, share
from tiepoint.resampling.memory import format_bytes
from tiepoint.resampling.warp import ORDERS
from tiepoint.widget.controls import button, choice, column, folded, page, text_label
from tiepoint.widget.session import Session


class ResultPanel:
    def __init__(self, session: Session, on_added: Any) -> None:
        self._session, self._on_added = session, on_added
        self._offered: list[Layer] = []
        self.layers = QListWidget()
        self.layers.setToolTip("The layers to warp, each from its own geometry.")
        self.layers.setMinimumHeight(70)
        # napari's theme makes an empty box all but invisible.
        self.layers.setStyleSheet("QListWidget::indicator:unchecked { border: 1px solid gray; }")
        self.direction = choice(
            "direction",
            [("moving onto fixed", "moving"), ("fixed onto moving", "fixed")],
            "The ticked layers must lie on the image that is named first.",
        )
        self.interpolation = choice(
            "interpolation", list(ORDERS), "Labels always take nearest.", value="linear"
        )
        self.extent = choice(
            "extent",
            [("the target image", "fixed"), ("the warped image", "moving"), ("both", "union")],
            "What the output covers.",
            label="cover",
        )
        self.resolution = choice(
            "resolution",
            [("the target's", None), ("the warped layer's", "moving"), ("typed", "typed")],
            "The output's pixel size.",
            label="pixel size",
        )
        self.pixel_size = LineEdit(
            name="pixel_size",
            label="typed size",
            tooltip="In the target's unit: one number, or one for each axis with spaces between.",
        )
        self.fill = LineEdit(name="fill", value="0", tooltip="The value outside the image, or nan.")
        self.size = text_label("output_size")
        self.catch_up = button(
            "Scale like the image",
            "Some ticked layers seem to belong on that image. Give them its pixel size and place.",
            lambda: session.edit(self._catch_up),
        )
        self.warp = button("Warp", "Resample the ticked layers into new ones.", self.warp_with)
        self.place = button(
            "Place",
            "Add layers that share the original data and only carry the transform. "
            "For affine and simpler models.",
            lambda: session.edit(self._place),
        )
        rare = (self.direction, self.extent, self.resolution, self.pixel_size, self.fill)
        self.view = page(
            self.layers,
            self.catch_up,
            column(self.interpolation, labels=True),
            folded("Direction and output grid", column(*rare, labels=True)),
            stretch=self.layers,
        )
        for control in rare[1:]:
            control.changed.connect(self.refresh)
        self.direction.changed.connect(self._tick_default)
        self.layers.itemChanged.connect(lambda _: self.refresh())
        self._subscriptions = Subscriptions()
        session.relinked.connect(self._on_relink)
        session.changed.connect(self.refresh)
        session.jobs.busy_changed.connect(self.refresh)

    @property
    def ticked(self) -> list[Layer]:
        states = (self.layers.item(row).checkState() for row in range(len(self._offered)))
        return [x for x, s in zip(self._offered, states, strict=True) if s == Qt.CheckState.Checked]

    def tick(self, ticked: list[Layer]) -> None:
        self._offered = [x for x in reversed(self._session.viewer.layers) if not is_own(x)]
        self.layers.blockSignals(True)
        self.layers.clear()
        for layer in self._offered:
            item = QListWidgetItem(layer.name, self.layers)
            item.setCheckState(
                Qt.CheckState.Checked if layer in ticked else Qt.CheckState.Unchecked
            )
        self.layers.blockSignals(False)
        self.refresh()

    def refresh(self, *_: object) -> None:
        outcome = self._session.outcome
        transform = outcome.transform if outcome else None
        can_run = transform is not None and not self._session.jobs.is_busy
        self.pixel_size.enabled = self.resolution.value == "typed"
        self.warp.enabled = can_run
        matrix = transform.matrix if transform else None
        self.place.enabled = can_run and matrix is not None and arrays.is_affine(matrix)
        text = ""
        if transform is not None and self._session.link is not None:
            try:
                with collect_warnings():
                    rasters = [layer for layer in self.ticked if is_raster(layer)]
                    text = _describe([self._plan(self._session.link, layer) for layer in rasters])
            except RegistrationError as error:
                text = str(error)
        self.size.value = text
        link, self.catch_up.visible = self._session.link, False
        with suppress(RegistrationError):
            if link is not None and self._left_behind(link):
                name = self._ends(link)[0].image.name.replace("&", "&&")
                self.catch_up.text, self.catch_up.visible = f"Scale like {name[:24]!r}", True

    def arguments(self, link: Link, layer: Layer, given: Transform | None = None) -> dict[str, Any]:
        side, transform = self.direction.value, given or link.transform
        if transform is None:
            raise RegistrationError("There is no fit yet. Place more pairs.")
        source, target = self._ends(link)
        directed: Transform = transform if side == "moving" else transform.inverse()
        return {
            "transform": directed,
            "onto": target.image,
            "spatial_axes": axes_beside(layer, source.image, source.axes),
            "onto_axes": target.axes,
            "points_in": source.points_in if layer == source.points else "world",
        }

    def _on_relink(self) -> None:
        self._subscriptions.clear()
        if self._session.link is not None:
            events = self._session.viewer.layers.events
            self._subscriptions.add_each(
                events, ("inserted", "removed", "renamed"), self._on_layers
            )
        self._tick_default()

    def _on_layers(self, _event: object) -> None:
        self.tick(self.ticked)

    def _tick_default(self, *_: object) -> None:
        link = self._session.link
        self.tick([sides_of(link)[self.direction.value].image] if link else [])

    def _plan(self, link: Link, layer: Layer, transform: Transform | None = None) -> WarpPlan:
        options: dict[str, Any] = {"extent": self.extent.value, "pixel_size": self.resolution.value}
        if self.resolution.value == "typed":
            sizes = _numbers(self.pixel_size.value, "pixel size")
            options["pixel_size"] = sizes[0] if len(sizes) == 1 else sizes
        if not isinstance(layer, Labels):
            options |= {
                "order": self.interpolation.value,
                "fill": _numbers(self.fill.value, "fill")[0],
            }
        return plan_warp(layer, **self.arguments(link, layer, transform), **options)

    def _chosen(self) -> list[Layer]:
        if not (layers := self.ticked):
            raise RegistrationError("No layer is ticked. Tick one in the Result tab.")
        return layers[::-1]

    def _ends(self, link: Link) -> tuple[Marked, Marked]:
        """The source and the target."""
        side, sides = self.direction.value, sides_of(link)
        return sides[side], sides[other_side(side)]

    def _left_behind(self, link: Link) -> list[Layer]:
        source, target = self._ends(link)
        others = [layer for layer in self.ticked if layer not in (target.image, target.points)]
        return [layer for layer in others if is_left_behind(layer, source)]

    def _catch_up(self, link: Link) -> str:
        layers = self._left_behind(link)
        for layer in layers:
            put_on(layer, self._ends(link)[0])
        self.refresh()
        return f"Scaled {names_of(layers)}."

    def _doubts(self, link: Link) -> list[str]:
        source, target = self._ends(link)
        doubts = about_ticked(self.ticked, self._left_behind(link), source, target)
        return [*about_strangers(link), *doubts]

    def warp_with(self, transform: Transform | None = None, remarks: Sequence[str] = ()) -> None:
        """By default with the link's."""

        def start(link: Link) -> None:
            plans = [self._plan(link, layer, transform) for layer in self._chosen()]

            def compute(progress: Progress) -> list[Any]:
                return [p.compute(share(progress, n, len(plans))) for n, p in enumerate(plans)]

            def finish(results: list[Any]) -> str:
                is_stale = transform is None and link.transform is not used
                stale = ["The fit changed meanwhile, and this is the earlier one. Warp again."]
                built = [plan.build(result) for plan, result in zip(plans, results, strict=True)]
                return self._add(built, doubts + stale * is_stale)

            used, doubts = link.transform, [*remarks, *self._doubts(link)]
            self._session.jobs.start(compute, finish)

        self._session.edit(start)

    def _place(self, link: Link) -> str:
        placed = [place_layer(layer, **self.arguments(link, layer)) for layer in self._chosen()]
        return self._add(placed, self._doubts(link))

    def _add(self, layers: list[Layer], doubts: list[str]) -> str:
        self._on_added()
        for layer in layers:
            self._session.viewer.add_layer(layer)
        for sentence in doubts:
            warn(sentence)
        return f"Added {names_of(layers)}."


def _numbers(text: str, what: str) -> list[float]:
    try:
        parts = text.replace(", ", " ").replace(",", ".").split() or [""]
        return [float(part) for part in parts]
    except ValueError:
        raise RegistrationError(f"{text!r} is not a {what}. Type a number.") from None


def _describe(plans: list[WarpPlan]) -> str:
    if not plans:
        return ""
    shapes = dict.fromkeys(" × ".join(f"{size:,}" for size in plan.shape) for plan in plans)
    return (
        f"Output: {listed(list(shapes), most=2)}, {format_bytes(sum(plan.bytes for plan in plans))}"
    )
