"""The model, its options, and the ways of looking at the fit."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox

from tiepoint.fitting.recipe import MODELS, SMOOTHINGS
from tiepoint.layers.aids import AIDS
from tiepoint.layers.preview import MODES
from tiepoint.widget.controls import choice, column, folded, page, row
from tiepoint.widget.previewer import AidLayers
from tiepoint.widget.session import Session

_AID_TOOLTIPS = (
    "From each fixed point to where its partner lands, lengthened as the layer's name says.",
    "The expected error over the fixed image, in its unit.",
    "The moving image's rows and columns after the warp, with a red cross at each fold.",
)


class ModelPanel:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._is_following = False
        self._smoothings: list[float] = [*SMOOTHINGS[1:]]
        self.model = choice(
            "model",
            MODELS,
            "Rigid keeps distances, similarity shape, affine parallel lines and projective "
            "straight lines. A spline bends. Auto chooses by leave-one-out error.",
            value="affine",
        )
        self.preview = choice(
            "preview",
            MODES,
            "How napari's canvas shows the fit. The overlay has fixed in magenta and moving in "
            "green, so that what matches is white.",
        )
        self.mirror = CheckBox(
            name="allow_mirror",
            label="",
            text="allow mirror",
            tooltip="Let rigid and similarity flip the image, as for a section mounted face down.",
        )
        self.robust = CheckBox(
            name="robust",
            label="",
            text="fit without suspects",
            tooltip="The table says which pairs are left out.",
        )
        self.smoothing = choice(
            "smoothing",
            lambda _: [  # type: ignore[arg-type]
                ("default", None),
                ("chosen for me", "auto"),
                ("0: exact", 0.0),
                *((f"{each:g}", each) for each in self._smoothings),
            ],
            "For a spline: 0 passes through every pair, and 10 is nearly affine. By default the "
            "spline model is exact, and auto chooses.",
        )
        self.kernel = choice(
            "kernel",
            [("default", None), ("r² log r, as BigWarp", "r2logr"), ("r", "r")],
            "The spline's kernel. By default r² log r in 2D and r in 3D.",
        )
        self._aid_layers = AidLayers(session)
        self.aids = {}
        for name, tooltip in zip(AIDS, _AID_TOOLTIPS, strict=True):
            self.aids[name] = box = CheckBox(text=f"show {name}", label="", tooltip=tooltip)
            box.changed.connect(partial(self._aid_layers.want, name))
        self.header = row(self.model, self.preview, labels=True)
        self.view = page(
            column(self.mirror, self.robust, self.smoothing, *self.aids.values(), labels=True),
            folded("More", column(self.kernel, labels=True)),
        )
        self._controls: dict[str, Any] = {
            "reflection": self.mirror,
            "robust": self.robust,
            "smoothing": self.smoothing,
            "kernel": self.kernel,
        }
        for control in (self.model, *self._controls.values()):
            control.changed.connect(self._apply)
        session.relinked.connect(self._apply)
        session.changed.connect(self._follow)

    def _apply(self, *_: object) -> None:
        self.smoothing.enabled = self.kernel.enabled = self.model.value in ("spline", "auto")
        if not self._is_following:
            options = {name: control.value for name, control in self._controls.items()}
            self._session.edit(lambda link: link.configure(self.model.value, **options))

    def _follow(self) -> None:
        """A script or a project may have set the link's model."""
        if (link := self._session.link) is None:
            return
        self._is_following = True
        try:
            options = {"reflection": False, "robust": False} | link.options
            if options.get("smoothing") not in self.smoothing.choices:
                self._smoothings = sorted([*self._smoothings, options["smoothing"]])
                self.smoothing.reset_choices()
            self.model.value = link.model
            for name, control in self._controls.items():
                control.value = options.get(name)
        finally:
            self._is_following = False
