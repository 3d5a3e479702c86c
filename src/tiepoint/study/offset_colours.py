"""How an agreement map is coloured, in the dock and in the report alike."""

import numpy as np

from tiepoint.geometry.grid import Grid

# From blue to red, without the magenta and the green of the preview that lies under it.
OFFSET_COLOURS = ((0.1, 0.3, 0.9), (0.5, 0.8, 1.0), (1.0, 0.9, 0.2), (0.9, 0.1, 0.05))
# The scale ends at about twice the offset that still counts as confirmed. It does not follow the
# map's own values, or a good fit would look as bad as a poor one.
_SHARE_OF_SIDE, _FEWEST_PIXELS, _MOST_PIXELS = 0.02, 3, 30


def offset_limit(fixed: Grid) -> float:
    """The offset that gets the last colour, in the fixed image's unit."""
    pixel, side = np.median(fixed.pixel_size), np.max(fixed.pixel_size * fixed.shape)
    limit = np.clip(_SHARE_OF_SIDE * side, _FEWEST_PIXELS * pixel, _MOST_PIXELS * pixel)
    return float(f"{limit:.2g}")
