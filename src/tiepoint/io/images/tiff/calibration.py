"""What a TIFF's metadata say about an image, whichever program wrote them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.io.images.common import Length

_SECONDS = {
    **dict.fromkeys(("ps", "picosecond"), 1e-12),
    **dict.fromkeys(("ns", "nsec", "nanosecond"), 1e-9),
    **dict.fromkeys(("us", "µs", "μs", "usec", "µsec", "μsec", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("m", "min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}


@dataclass(frozen=True)
class Calibration:
    sizes: dict[str, Length] = field(default_factory=dict)
    origins: dict[str, Length] = field(default_factory=dict)
    names: Sequence[str] = ()
    colours: Sequence[str | None] = ()
    ranges: Sequence[tuple[float, float] | None] = ()
    time_step: float | None = None
    axes: str | None = None  # Those of the image that Tiepoint wrote.
    values: NDArray[Any] | None = None  # What each stored integer stands for.
    more: dict[str, Any] = field(default_factory=dict)  # Further fields of `Details`.


def number(text: object) -> float | None:
    """Instruments write a decimal comma where their computer's locale has one."""
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def seconds(value: object, unit: object) -> float | None:
    word = str(unit).strip().lower().rstrip(".")
    factor = _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s"), 0)
    return (number(value) or 0) * factor or None


def lengths(unit: str | None, factor: float = 1, **sizes: object) -> dict[str, Length]:
    """Pixel sizes by axis letter. They are all unknown unless that of x is a positive number."""
    values = {letter: (number(size) or 0) * factor for letter, size in sizes.items()}
    found = {letter: (float(f"{v:.15g}"), unit) for letter, v in values.items() if v > 0}
    return found if "x" in found else {}


def hex_colour(rgb: Sequence[Any]) -> str:
    return "#" + bytes(int(each) for each in rgb[:3]).hex()


def ramp_colour(table: NDArray[Any]) -> str | None:
    """The colour to which an 8-bit lookup table of shape (n, 3) rises evenly from black."""
    is_ramp = np.abs(table - np.linspace(0, table[-1], len(table))).max() <= 2
    return hex_colour(table[-1]) if is_ramp and table[-1].any() else None
