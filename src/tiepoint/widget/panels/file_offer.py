"""Offers the pixel size that napari's own reader left in a TIFF or an OME-Zarr."""

from typing import Any

import numpy as np

from tiepoint.geometry.image import Image
from tiepoint.geometry.units import conversion, symbol
from tiepoint.layers.convert.image_files import calibration_in_file
from tiepoint.layers.convert.placement import NAMES_KEY, axis_units
from tiepoint.widget.controls import button
from tiepoint.widget.session import Session


class FileOffer:
    def __init__(self, session: Session, side: str) -> None:
        self._chooser, self._side = session.chooser, side
        self._layer: Any = None
        self._found: Image | None = None
        self.button = button(
            "Use the file's",
            "Set the pixel size that the image's file states.",
            lambda: session.attempt(self._adopt),
        )
        self.button.label = "in file"

    def show(self, layer: Any) -> None:
        if layer != self._layer:
            self._layer, self._found = layer, layer and calibration_in_file(layer)
        found = self._found
        if found is not None:
            sizes, unit = found.grid.pixel_size, axis_units(layer)[found.spatial_axes[-1]]
            self.button.text = (
                f"Use {' × '.join(f'{s:.4g}' for s in sizes)} {symbol(found.grid.unit)}"
            )
            own = layer.scale[[*found.spatial_axes]] * conversion(unit, found.grid.unit)
            found = None if unit and np.allclose(own, sizes) else found
        self.button.visible = found is not None

    def _adopt(self) -> None:
        if (found := self._found) is not None:
            self._layer.axis_labels = tuple(found.axes[: self._layer.ndim])
            self._layer.metadata[NAMES_KEY] = found.channel_names
            self._chooser.correct(
                self._side, found.grid.pixel_size, found.grid.unit, found.spatial_axes
            )
