"""The dock widget."""

from functools import partial
from typing import Any

import napari
from magicgui.widgets import CheckBox, ComboBox, Container
from napari.layers import Points

from tiepoint.errors import RegistrationError, collect_warnings, counted
from tiepoint.fitting.diagnose import diagnose
from tiepoint.fitting.fit import fit
from tiepoint.fitting.recipe import MODELS
from tiepoint.fitting.summary import describe_motion, pairs_wanted
from tiepoint.geometry.transform import Transform
from tiepoint.geometry.units import format_length
from tiepoint.layers import markers
from tiepoint.layers.markers import SIDES
from tiepoint.layers.pixel_size import set_pixel_size
from tiepoint.layers.placement import PLACEMENT, grid_of, is_raster
from tiepoint.layers.registration import read_landmarks, warn_if_uncalibrated
from tiepoint.layers.warping import plan_warp
from tiepoint.resampling.warp import ORDERS
from tiepoint.widget.controls import LayerChoice, button, column, show_text, text_label
from tiepoint.widget.job_bar import JobBar
from tiepoint.widget.pixel_size import PixelSizeEditor


class TiepointWidget(Container):
    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        self._viewer = viewer = napari_viewer
        self._transform: Transform | None = None
        self._watched: list[Any] = []
        self.images, self.points, self.pixel_sizes = {}, {}, {}
        rows = []
        for side in SIDES:
            self.images[side] = LayerChoice(
                lambda: list(filter(is_raster, viewer.layers)), "choose an image", name=side
            )
            self.points[side] = LayerChoice(
                lambda: [layer for layer in viewer.layers if isinstance(layer, Points)],
                "none yet",
                name=f"{side}_points",
                label="points",
            )
            self.pixel_sizes[side] = editor = PixelSizeEditor(side)
            editor.corrected.connect(partial(self._correct, side))
            editor.refused.connect(self._report)
            rows += [self.images[side], editor.view, self.points[side]]
        self.model = ComboBox(name="model", choices=MODELS, value="affine")
        self.mirror = CheckBox(name="allow_mirror")
        self.points_in = ComboBox(name="points_in", choices=("world", "pixels"))
        self.interpolation = ComboBox(name="interpolation", choices=list(ORDERS), value="linear")
        self.make_points = button("Make Points layers", "", self._make_points)
        self.warp_button = button("Warp", "Add the aligned image as a new layer.", self._warp)
        self.status, self.message = text_label("status"), text_label("message", "orange")
        self._report("")
        self.jobs = JobBar()
        options = (self.model, self.mirror, self.points_in, self.interpolation)
        self.extend([column(*rows, *options, labels=True), self.make_points, self.status])
        self.extend([self.warp_button, self.jobs.view, self.message])
        self.native.layout().addStretch()
        self.jobs.busy_changed.connect(self._refresh)
        self.jobs.reported.connect(self._report)
        for control in (*self.images.values(), *self.points.values(), *options):
            control.changed.connect(self._refresh)
        viewer.layers.events.inserted.connect(self._layers_changed)
        viewer.layers.events.removed.connect(self._layers_changed)
        self._layers_changed()

    def _layers_changed(self) -> None:
        for layer in self._viewer.layers:
            for name in (*PLACEMENT, "data", "name"):
                getattr(layer.events, name).connect(self._refresh)
        self._refresh()
        for choices in (self.images, self.points):
            for side, choice in choices.items():
                taken = [other.value for other in choices.values()]
                free = [layer for layer in choice.choices[1:] if layer not in taken]
                if choices is self.points:
                    free = [p for p in free if p.metadata.get(markers.SIDE_KEY) == side]
                if choice.value is None and free:
                    choice.value = free[0]

    def _refresh(self) -> None:
        for choice in (*self.images.values(), *self.points.values()):
            choice.reset_choices()
        self._transform = None
        with collect_warnings() as warnings:
            try:
                status = self._fit()
            except RegistrationError as error:
                status = str(error)
        self.status.value = "\n".join([status, *warnings])
        self.warp_button.enabled = self._transform is not None and not self.jobs.is_busy
        self.make_points.enabled = all(choice.value for choice in self.images.values())

    def _fit(self) -> str:
        images = [self.images[side].value for side in SIDES]
        points = [self.points[side].value for side in SIDES]
        for side, image in zip(SIDES, images, strict=True):
            self.pixel_sizes[side].show(image and grid_of(image, min(image.ndim, 3)))
        if None in images or images[0] == images[1]:
            return "Open two images, and choose the fixed and the moving one."
        if None in points:
            return "Make Points layers, or choose your own."
        for layer in points:
            markers.number_points(layer)
        landmarks = read_landmarks(images[0], images[1], points[0], points[1], self.points_in.value)
        if wanted := pairs_wanted(landmarks, self.model.value):
            return f"Place {wanted}."
        self._transform = transform = fit(landmarks, self.model.value, reflection=self.mirror.value)
        warn_if_uncalibrated(transform, *(grid_of(image, transform.ndim) for image in images))
        error = format_length(diagnose(landmarks, self.model.value).rms, transform.unit)
        motion = describe_motion(transform, landmarks)
        return f"{counted(len(landmarks), 'pair')}, RMS error {error}. {motion}"

    def _make_points(self) -> None:
        ndim = min(3, *(choice.value.ndim for choice in self.images.values()))
        for side in reversed(SIDES):
            layer = markers.add_points_layer(self._viewer, self.images[side].value, side, ndim)
            self.points[side].value, layer.mode = layer, "add"

    def _correct(self, side: str, sizes: list[float], unit: str) -> None:
        follows = self.points[side].value is not None and self.points_in.value == "world"
        followers = [self.points[side].value] if follows else []
        set_pixel_size(self.images[side].value, sizes, unit, points=followers)

    def _warp(self) -> None:
        assert self._transform is not None
        fixed, moving = (self.images[side].value for side in SIDES)
        order = self.interpolation.value if isinstance(moving, napari.layers.Image) else None
        plan = plan_warp(moving, self._transform, onto=fixed, order=order)
        self.jobs.start(
            plan.compute, lambda data: f"Added {self._viewer.add_layer(plan.build(data)).name!r}."
        )

    def _report(self, message: str) -> None:
        show_text(self.message, message)
