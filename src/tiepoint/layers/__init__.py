"""Registration of napari layers. Needs no Qt, so it works on a ViewerModel too."""

from tiepoint.layers.pixel_size import set_pixel_size
from tiepoint.layers.registration import fit_layers, register
from tiepoint.layers.warping import warp_layer

__all__ = ["fit_layers", "register", "set_pixel_size", "warp_layer"]
