"""Offers the pixel size that napari's own reader left in a TIFF."""

from typing import Any

import numpy as np

from tiepoint.geometry.image import Image
from tiepoint.geometry.units import conversion, symbol
from tiepoint.layers.files import adopt_calibration, calibration_in_file
from tiepoint.layers.placement import axis_units
from tiepoint.widget.controls import button
from tiepoint.widget.session import Session


class FileOffer:
    def __init__(self, session: Session) -> None:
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
        if self._found is not None:
            adopt_calibration(self._layer, self._found)
