"""Channel names, colours and display ranges, as the "omero" attribute holds them."""

import math
import re
from typing import Any

import numpy as np

from tiepoint.geometry.image import Image, levels_of
from tiepoint.io.images.ome_zarr.contents import Notes

_WHITE = "FFFFFF"
_PRIMARIES = {"r": "#ff0000", "g": "#00ff00", "b": "#0000ff"}  # How SpatialData marks RGB.


def channels_in(notes: Notes, pyramid: Notes, count: int) -> list[Notes]:
    """Early SpatialData kept them in other places."""
    places = [notes, pyramid.get("metadata") or {}, {"omero": notes.get("channels_metadata")}]
    lists = ((place.get("omero") or {}).get("channels") or [] for place in places)
    return next((channels for channels in lists if len(channels) == count), [])


def names_of(channels: list[Notes]) -> list[str] | None:
    names = ["" if each.get("label") is None else str(each["label"]) for each in channels]
    return [name or f"channel {n}" for n, name in enumerate(names)] if any(names) else None


def looks_of(channels: list[Notes], ours: Notes, dtype: Any) -> dict[str, Any]:
    """The colours and display ranges, as arguments for `Details`."""
    colours, ranges = [_colour(each) for each in channels], [_range(each) for each in channels]
    if ours:  # The format demands both, so our writer fills in what the image lacks.
        for values, filler, key in (
            (colours, f"#{_WHITE.lower()}", "coloured"),
            (ranges, (0, _top(dtype)), "ranged"),
        ):
            for number, value in enumerate(values):
                if value == filler and number not in ours.get(key, []):
                    values[number] = None
    elif not any(colours) and names_of(channels) == list(_PRIMARIES):
        colours = list(_PRIMARIES.values())
    return {
        "channel_colours": tuple(colours) if any(colours) else (),
        "display_ranges": tuple(ranges) if any(ranges) else (),
    }


def described(image: Image) -> tuple[list[Notes], Notes]:
    """The channels to write, and for our own attribute those whose look is no filler."""
    finest, details = levels_of(image)[0], image.details
    sizes = dict(zip(image.axes, finest.shape, strict=True))
    count = sizes.get("c", sizes.get("s", 1))
    names, colours, ranges = (
        values if values and len(values) == count else [None] * count
        for values in (image.channel_names, details.channel_colours, details.display_ranges)
    )
    if not any([*names, *colours, *ranges]):
        return [], {}
    channels, top = [], _top(finest.dtype)
    for name, colour, shown in zip(names, colours, ranges, strict=True):
        start, end = map(float, shown or (0, top))
        window = {"min": min(start, 0), "max": max(end, top), "start": start, "end": end}
        look = {"color": str(colour or _WHITE).lstrip("#").upper(), "window": window}
        channels.append(({"label": name} if name else {}) | look | {"active": True})
    return channels, {
        "coloured": [number for number, colour in enumerate(colours) if colour],
        "ranged": [number for number, shown in enumerate(ranges) if shown],
    }


def _top(dtype: Any) -> float:
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def _colour(channel: Notes) -> Any:
    digits = re.fullmatch(r"#?([0-9a-f]{6})", str(channel.get("color")).lower())
    return f"#{digits[1]}" if digits else None


def _range(channel: Notes) -> Any:
    try:
        start, end = (float(channel["window"][key]) for key in ("start", "end"))
    except (KeyError, TypeError, ValueError):
        return None
    return (start, end) if -math.inf < start < end < math.inf else None
