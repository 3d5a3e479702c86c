"""The images in a TIFF, and which of them is meant."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tiepoint.errors import RegistrationError, listed, warn
from tiepoint.io.images.common import choose_series
from tiepoint.io.images.tiff import instruments
from tiepoint.io.images.tiff.source import Source

_ONE_MAIN_IMAGE = ("svs", "qpi", "ndpi", "bif", "philips", "lsm", "avs")  # tifffile's kinds.
_PLACES = {"R": "Position", "M": "Tile"}  # tifffile's letters for axes that run over places.


@dataclass(frozen=True)
class Entry:
    name: str
    number: int  # Of tifffile's series, or of the OME Image.
    place: dict[str, int] = field(default_factory=dict)  # The index along each axis of places.
    level: int | None = None  # Set for an image that tifffile mistakes for part of a pyramid.
    is_aside: bool = False  # A thumbnail, or a photo of the slide or its label.
    is_here: bool = True  # The file that was named holds some of its pixels.


def plain_source(path: Path) -> Source:
    """Planes that tifffile wrote one by one are a stack, although it calls each a series."""
    options = {"is_ome": False}
    with tifffile.TiffFile(path, **options) as file:
        is_stack = file.is_shaped and len(file.pages) > 1 and _are_lone_planes(file.pages)
    return Source(path, options | {"is_shaped": False} if is_stack else options)


def _are_lone_planes(pages: Any) -> bool:
    """Asking tifffile for their series would take time that grows with their number squared."""
    first = pages.first
    return all(
        page.is_shaped
        and '"truncated": true' not in page.shaped_description
        and (page.shape, page.dtype) == (first.shape, first.dtype)
        for page in (each.aspage() for each in pages)
    )


def entries_of(source: Source) -> list[Entry]:
    entries, mistaken = [], []
    with source.open() as file:
        overviews = instruments.scn_overviews(file) if file.is_scn else []
        for number, series in enumerate(file.series):
            page = series.keyframe
            if overviews:
                is_aside = overviews[number]
            else:
                is_aside = page.is_reduced or page.is_mask or series.kind in _ONE_MAIN_IMAGE
                is_aside &= number > 0 or series.kind not in _ONE_MAIN_IMAGE
            entry = Entry(series.name or f"Image {number}", number, is_aside=is_aside)
            if _is_false_pyramid(series):
                entry = replace(entry, level=0)
                mistaken += [(number, level) for level in range(1, len(series.levels))]
            entries += [entry] if is_aside else _by_place(entry, series)
    if not entries:
        raise RegistrationError("it holds no image. Save it again.")
    entries += [Entry(f"Image {len(entries) + n}", a, level=b) for n, (a, b) in enumerate(mistaken)]
    return distinct(entries)


def _is_false_pyramid(series: Any) -> bool:
    """tifffile takes any page of half the size for a level, although nothing says that it is."""
    pages = [level.keyframe for level in series.levels[1:]]
    is_marked = any(page.is_reduced or page.is_tiled or page.is_subifd for page in pages)
    return series.kind == "generic" and bool(pages) and not is_marked


def _by_place(entry: Entry, series: Any) -> list[Entry]:
    words = _PLACES | ({"P": "Position"} if series.kind == "lsm" else {})
    sizes = {a: size for a, size in zip(series.axes, series.shape, strict=True) if a in words}
    places = [dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values())]
    return [
        replace(
            entry,
            place=place,
            name=", ".join(f"{words[a]} {n}" for a, n in place.items()) or entry.name,
        )
        for place in places
    ]


def distinct(entries: Sequence[Entry]) -> list[Entry]:
    """With names that cannot be taken for each other or for a number, and a main image."""
    counts, has_main = Counter(e.name for e in entries), not all(e.is_aside for e in entries)
    named = [
        f"{each.name} #{n}" if counts[each.name] > 1 or each.name.isdecimal() else each.name
        for n, each in enumerate(entries)
    ]
    return [
        replace(each, name=name, is_aside=each.is_aside and has_main)
        for each, name in zip(entries, named, strict=True)
    ]


def offered(entries: Sequence[Entry]) -> list[str]:
    """A photo that comes before a main image stays in the list, so that the numbers hold."""
    last = max(number for number, each in enumerate(entries) if not each.is_aside)
    return [each.name for each in entries[: last + 1]]


def choose(entries: Sequence[Entry], series: int | str | None) -> Entry:
    """Unasked, the first main image of the file that was named, even in a set of files."""
    if series is not None:
        return entries[choose_series([each.name for each in entries], series)]
    main = [number for number, each in enumerate(entries) if not each.is_aside]
    first = next((number for number in main if entries[number].is_here), main[0])
    if len(main) > 1 and first == 0:
        choose_series(offered(entries), None)
    elif len(main) > 1:
        known = listed([f"{number} ({entries[number].name})" for number in main], most=12)
        warn(
            f"There are {len(main)} images: {known}. Number {first} is read, as the first that "
            "this file holds. Choose another with series=, or on the command line with the "
            "option for the series."
        )
    return entries[first]
