"""TIFF's resolution tags, which hold a pixel size in some files and a wish for print in others."""

from typing import Any

import numpy as np

from tiepoint.errors import warn
from tiepoint.io.images.common import Length

NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
MICRONS = {INCH: 25400.0, CENTIMETRE: 1e4, 4: 1e3, 5: 1.0}  # In each ResolutionUnit.
# The resolutions that programs write by default or for printing. They are no pixel size.
_PRINT_DPI = [25.4, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 720, 1200]
_FINEST_DPI = 2400  # Up to this, a resolution in inches may be meant for printing.


def unit_code(page: Any) -> int:
    return int(page.tags.valueof("ResolutionUnit", INCH))


def pixel_sizes(page: Any) -> dict[str, float]:
    """In the tags' own unit."""
    tags = {letter: page.tags.valueof(f"{letter.upper()}Resolution") for letter in "yx"}
    ratios = {a: tag if isinstance(tag, tuple) else (tag, 1) for a, tag in tags.items()}
    return {letter: ratio[1] / ratio[0] for letter, ratio in ratios.items() if all(ratio)}


def from_tags(page: Any, code: int | None = None) -> dict[str, Length]:
    sizes, code = pixel_sizes(page), code or unit_code(page)
    if "x" not in sizes:
        return {}
    if code not in MICRONS:  # The tags then give only the pixels' shape.
        return {letter: (size / sizes["x"], None) for letter, size in sizes.items()}
    microns = {letter: size * MICRONS[code] for letter, size in sizes.items()}
    dpi = MICRONS[INCH] / np.array(list(microns.values()))
    is_print = np.isclose(dpi[:, None], [*_PRINT_DPI, _FINEST_DPI], rtol=0.001).any(axis=1).all()
    if is_print or (set(sizes.values()) == {1} and code in (INCH, CENTIMETRE)):
        return {}
    if code == INCH and dpi[-1] < _FINEST_DPI and not _was_metric(list(microns.values())):
        warn(
            f"The file states {dpi[-1]:.6g} dpi, which may be meant for printing, so its pixel "
            f"size is left unknown. If that is the true resolution, set it to "
            f"{microns['x']:.6g} µm."
        )
        return {}
    return {letter: (size, "um") for letter, size in microns.items()}


def _was_metric(microns: list[float]) -> bool:
    """ITK stores millimetres in inches: the size is then a round number, and the dpi are not."""
    is_round = np.allclose(microns, [float(f"{size:.3g}") for size in microns], rtol=1e-6)
    return is_round and any(round(MICRONS[INCH] / size, 3) % 10 for size in microns)
