"""Registration of napari layers. Needs no Qt, so it works on a ViewerModel too."""

from tiepoint.layers.live import Link, link
from tiepoint.layers.pixel_size import set_pixel_size
from tiepoint.layers.registration import fit_layers, register
from tiepoint.layers.warping import place_layer, warp_layer

__all__ = [
    "Link",
    "fit_layers",
    "link",
    "place_layer",
    "register",
    "set_pixel_size",
    "warp_layer",
]
