"""Zeiss CZI. Each scene is an image, and its tiles are joined where the file places them."""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.arrays import homogeneous
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image, as_sliceable
from tiepoint.io.images.common import choose_series, distinct, plain_grid
from tiepoint.io.images.microscopes.planes import KeptOpen, Planes
from tiepoint.io.reading import library

# The dimensions that tell one image from another.
_SERIES = {
    "S": "scene",
    "B": "block",
    "V": "view",
    "I": "illumination",
    "R": "rotation",
    "H": "phase",
}
_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_SEGMENT = struct.Struct("<16sqq")  # Its kind, and the bytes that are allotted and used.
_DIRECTORIES = struct.Struct("<84xqq")  # Where the tiles' directory and the metadata start.
_COARSEST_SIDE = 1024  # A pyramid ends with the first level that is no larger than this.
_MICROMETRES = 1e6  # In a metre.


@dataclass
class _Scene:
    fixed: dict[str, int]  # Its place along the dimensions of `_SERIES`.
    corners: list[tuple[int, int]] = field(default_factory=list)  # Of its tiles, as (y, x).
    planes: set[tuple[int, ...]] = field(default_factory=set)  # As (t, c, z).
    types: dict[int, str] = field(default_factory=dict)  # By channel.
    has_pyramid: bool = False


@dataclass(frozen=True)
class _Tiles:
    file: KeptOpen
    fixed: dict[str, int]
    numbers: dict[str, list[int]]  # Along t, c and z. A file need not count from 0.
    types: dict[int, str]
    corner: tuple[int, int]
    factor: int  # By which this level is reduced.

    def __call__(self, index: Mapping[str, int], rows: slice, columns: slice) -> NDArray[Any]:
        plane = self.fixed | {a.upper(): self.numbers[a][index.get(a, 0)] for a in "tcz"}
        top, left = (
            c + s.start * self.factor for c, s in zip(self.corner, (rows, columns), strict=True)
        )
        height, width = ((s.stop - s.start) * self.factor for s in (rows, columns))
        with self.file.borrowed() as file:
            values = file.read(
                roi=(left, top, width, height),
                plane=plane,
                scene=plane.get("S"),
                zoom=1 / self.factor,
                pixel_type=self.types[plane["C"]],
            )
        if _is_colour(self.types):
            return np.broadcast_to(values, (*values.shape[:2], 3))[..., ::-1]
        return values[..., 0]


def list_images(path: Path) -> list[str]:
    return _names(*_contents(KeptOpen(_open, path)))


def read_image(path: Path, series: int | str | None) -> Image:
    file = KeptOpen(_open, path.resolve())
    scenes, metadata = _contents(file)
    scene = scenes[choose_series(_names(scenes, metadata), series)]
    if unknown := sorted(set(scene.types.values()) - set(_TYPES)):
        raise RegistrationError(
            f"its pixels are of the type {unknown[0]}, which pylibCZIrw does not read. Export it "
            "as OME-TIFF."
        )
    numbers = _plane_numbers(scene)
    (top, left), (bottom, right) = (
        np.min(scene.corners, 0).tolist(),
        np.max(scene.corners, 0).tolist(),
    )
    height, width = bottom - top, right - left
    factors = [1]
    while scene.has_pyramid and max(height, width) > _COARSEST_SIDE * factors[-1]:
        factors.append(2 * factors[-1])
    sizes = {a: len(each) for a, each in numbers.items()} | {
        "s": 3 if _is_colour(scene.types) else 1
    }
    dtype = np.result_type(*(_TYPES[kind] for kind in scene.types.values()))
    levels = [
        Planes(
            path,
            sizes | {"y": height // factor, "x": width // factor},
            dtype,
            _Tiles(file, scene.fixed, numbers, scene.types, (top, left), factor),
        )
        for factor in factors
        if factor <= min(height, width)
    ]
    grid = _grid(metadata, levels[0].spatial_shape(), {"z": numbers["z"][0], "y": top, "x": left})
    steps = [np.array([1, factor, factor])[-grid.ndim :] for factor in factors[: len(levels)]]
    channels = _channels(metadata, "Information/Image/Dimensions", numbers["c"])
    shown = _channels(metadata, "DisplaySetting", numbers["c"])
    names = [a.get("Name") or b.get("Name") for a, b in zip(channels, shown, strict=True)]
    colours = [_colour(a) or _colour(b) for a, b in zip(shown, channels, strict=True)]
    ranges = [_range(each, scene.types[c]) for each, c in zip(shown, numbers["c"], strict=True)]
    interval = _number(metadata, "Information/Image/Dimensions/T/Positions/Interval/Increment")
    details = Details(
        time_step=interval if sizes["t"] > 1 else None,
        level_maps=tuple(homogeneous(np.diag(step), (step - 1) / 2) for step in steps),
        channel_colours=tuple(colours) if any(colours) and sizes["s"] == 1 else (),
        display_ranges=tuple(ranges) if any(ranges) and sizes["s"] == 1 else (),
    )
    is_named = any(names) and (sizes["c"] > 1 or sizes["s"] == 1)
    return Image(
        [as_sliceable(level) for level in levels] if len(levels) > 1 else levels[0].pixels(),
        grid,
        axes=levels[0].axes,
        channel_names=[n or f"channel {c}" for c, n in enumerate(names)] if is_named else None,
        details=details,
    )


def _open(path: Path) -> Any:
    module = library("pylibCZIrw.czi", "Reading CZI")
    _require_whole(path)
    return module.CziReader(str(path))


def _require_whole(path: Path) -> None:
    """The library would only notice when it came to the missing tiles."""
    size, start = path.stat().st_size, 0
    with path.open("rb", buffering=0) as file:
        head = file.read(_DIRECTORIES.size)
        if not head.startswith(b"ZISRAWFILE"):
            raise RegistrationError("this is not a CZI file. Check its ending, or copy it again.")
        needed = _SEGMENT.size + max(_DIRECTORIES.unpack(head.ljust(_DIRECTORIES.size, b"\0")))
        while start < size and needed <= size:
            file.seek(start)
            kind, allotted, used = _SEGMENT.unpack(
                file.read(_SEGMENT.size).ljust(_SEGMENT.size, b"\0")
            )
            if not kind.startswith((b"ZISRAW", b"DELETED")) or allotted < 0:
                break
            needed = max(needed, start + _SEGMENT.size + (used or allotted))
            start += _SEGMENT.size + allotted
    if needed > size:
        raise RegistrationError("it is cut short. Copy it again.")


def _contents(file: KeptOpen) -> tuple[list[_Scene], ElementTree.Element]:
    scenes: dict[tuple[int, ...], _Scene] = {}

    def take(_: int, tile: Any) -> bool:
        place, box = tile.coordinate.to_dict(), tile.logicalRect
        fixed = {letter: place[letter] for letter in _SERIES if letter in place}
        scene = scenes.setdefault(tuple(fixed.values()), _Scene(fixed))
        if (box.w, box.h) != (tile.physicalSize.w, tile.physicalSize.h):
            scene.has_pyramid = True
        else:
            scene.corners += [(box.y, box.x), (box.y + box.h, box.x + box.w)]
            scene.planes.add(tuple(place.get(letter, 0) for letter in "TCZ"))
            scene.types[place.get("C", 0)] = tile.pixelType.name
        return True

    with file.borrowed() as reader:
        reader.enumerate_subblocks(take)
        metadata = ElementTree.fromstring(reader.raw_metadata).find("Metadata")
    if not (found := [scenes[key] for key in sorted(scenes) if scenes[key].planes]):
        raise RegistrationError(
            "it holds no tiles at full resolution. If it is one of several parts, save them as "
            "one file; otherwise export it as OME-TIFF."
        )
    return found, ElementTree.Element("Metadata") if metadata is None else metadata


def _names(scenes: list[_Scene], metadata: ElementTree.Element) -> list[str]:
    titles: dict[str, dict[str, str]] = defaultdict(dict)
    for each in metadata.iterfind("Information/Image/Dimensions/S/Scenes/Scene"):
        titles["S"][each.get("Index", "")] = each.get("Name", "")
    varying = [a for a in _SERIES if len({scene.fixed.get(a) for scene in scenes}) > 1] or ["S"]
    places = ([(a, str(scene.fixed.get(a, 0))) for a in varying] for scene in scenes)
    return distinct(
        [", ".join(titles[a].get(n) or f"{_SERIES[a]} {n}" for a, n in place) for place in places]
    )


def _plane_numbers(scene: _Scene) -> dict[str, list[int]]:
    """Gaps in time and depth are kept, so that the steps stay even."""
    times, channels, depths = (sorted(set(each)) for each in zip(*scene.planes, strict=True))
    numbers = {
        "t": list(range(times[0], times[-1] + 1)),
        "c": channels,
        "z": list(range(depths[0], depths[-1] + 1)),
    }
    total = math.prod(map(len, numbers.values()))
    if missing := total - len(scene.planes):
        warn(f"The file lacks {missing} of this image's {total} planes, which are left at 0.")
    return numbers


def _is_colour(types: Mapping[int, str]) -> bool:
    return any(kind.startswith("Bgr") for kind in types.values())


def _number(element: ElementTree.Element, path: str) -> float | None:
    try:
        return float(element.findtext(path, "").replace(",", ".")) or None
    except ValueError:
        return None


def _grid(metadata: ElementTree.Element, shape: dict[str, int], first: dict[str, int]) -> Grid:
    """All scenes count their pixels from one origin, which keeps them apart as on the stage."""
    metres = {
        a: _number(metadata, f"Scaling/Items/Distance[@Id='{a.upper()}']/Value") for a in shape
    }
    sizes = {a: (float(f"{m * _MICROMETRES:.15g}"), "um") for a, m in metres.items() if m}
    if "x" not in sizes:
        return Grid(list(shape.values()))
    origins = {a: (first[a] * sizes.get(a, sizes["x"])[0], "um") for a in shape}
    return plain_grid(shape, sizes, origins)


def _channels(
    metadata: ElementTree.Element, within: str, numbers: list[int]
) -> list[ElementTree.Element]:
    found = metadata.findall(f"{within}/Channels/Channel")
    if len(found) == len(numbers):
        return found
    return [found[n] if 0 <= n < len(found) else ElementTree.Element("Channel") for n in numbers]


def _colour(channel: ElementTree.Element) -> str | None:
    """The file has #AARRGGBB."""
    text = channel.findtext("Color", "").strip().lower()
    is_used = channel.findtext("ColorMode", "Color") == "Color"
    return f"#{text[-6:]}" if is_used and re.fullmatch("#([0-9a-f]{2}){3,4}", text) else None


def _range(channel: ElementTree.Element, kind: str) -> tuple[float, float] | None:
    """The file has shares of the type's range, and leaves out 0 and 1."""
    low, high = _number(channel, "Low"), _number(channel, "High")
    if (low is None and high is None) or _TYPES[kind] == "f4":
        return None
    top = np.iinfo(_TYPES[kind]).max
    low, high = low or 0.0, high or 1.0
    return (low * top, high * top) if low < high else None
