"""Leica LIF. Each image of the project, and each tile of a mosaic, is an image."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import choose_series, distinct, length_unit, plain_grid
from tiepoint.io.images.microscopes.planes import Planes, RawPlanes
from tiepoint.io.reading import library

# What each DimID stands for. Any that is in neither of the first two tells images apart.
_LETTERS = {1: "x", 2: "y", 3: "z", 4: "t"}
_WAVELENGTHS = {5: "emission", 9: "excitation"}
_SERIES = {6: "rotation", 10: "tile", 11: "loop"}
_TILE = 10
_RED_GREEN_BLUE = ["1", "2", "3"]  # As values of ChannelTag.
_COLOURS = {
    "red": "#ff0000",
    "green": "#00ff00",
    "blue": "#0000ff",
    "cyan": "#00ffff",
    "magenta": "#ff00ff",
    "yellow": "#ffff00",
    "gray": "#ffffff",
    "grey": "#ffffff",
}
_DESCRIPTION = "Data/Image/ImageDescription"
_MARK = b"\x70\x00\x00\x00"
_CUT_SHORT = "it is cut short. Copy it again."
_ORIGIN_DECIMALS = 9  # Of a µm. Files write an origin of 0 as 1e-20 m or so.


@dataclass(frozen=True)
class _Dimension:
    count: int
    stride: int  # In bytes.
    origin: float
    step: float
    unit: str


@dataclass(frozen=True)
class _Entry:
    name: str
    element: Element
    start: int  # Of its block of memory in the file.
    size: int
    dimensions: dict[int, _Dimension]  # By DimID.
    fixed: dict[int, int]  # Its place along those that tell images apart.


def list_images(path: Path) -> list[str]:
    return distinct([entry.name for entry in _entries(path)])


def read_image(path: Path, series: int | str | None) -> Image:
    entries = _entries(path)
    entry = entries[choose_series(distinct([each.name for each in entries]), series)]
    axes = {_LETTERS[n]: each for n, each in entry.dimensions.items() if n in _LETTERS}
    channels = entry.element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    bands = _bands(entry)
    tags = [channel.get("ChannelTag", "0") for channel in channels]
    is_colour = sorted(tags) == _RED_GREEN_BLUE and len(bands) == 1
    if is_colour:
        channels = [channels[tags.index(tag)] for tag in _RED_GREEN_BLUE]
    start = entry.start + sum(entry.dimensions[n].stride * at for n, at in entry.fixed.items())
    stored = tuple(
        (start + int(channel.attrib["BytesInc"]) + offset, _dtype(channel))
        for channel in channels
        for _, offset in bands
    )
    reach = sum((axis.count - 1) * axis.stride for axis in axes.values())
    if any(at + reach + np.dtype(t).itemsize > entry.start + entry.size for at, t in stored):
        raise RegistrationError(
            f"the image {entry.name!r} has fewer pixels than it describes, as after a scan that "
            "was stopped. Export it from LAS X, or choose another series."
        )
    planes = Planes(
        path,
        {"y": 1, "x": 1, "s" if is_colour else "c": len(stored)}
        | {a: d.count for a, d in axes.items()},
        np.result_type(*(dtype for _, dtype in stored)),
        RawPlanes(
            path.resolve(),
            stored,
            {"y": 0, "x": 0} | {a: d.stride for a, d in axes.items()},
            is_colour,
        ),
    )
    colours = [_COLOURS.get(each.get("LUTName", "").lower()) for each in channels for _ in bands]
    ranges = [shown for shown in _ranges(entry.element, channels) for _ in bands]
    time = axes.get("t")
    details = Details(
        time_step=(abs(time.step) or None) if time and time.unit == "s" else None,
        channel_colours=tuple(colours) if any(colours) and not is_colour else (),
        display_ranges=tuple(ranges) if any(ranges) and not is_colour else (),
    )
    return Image(
        planes.pixels(),
        _grid(entry, axes, planes.spatial_shape()),
        axes=planes.axes,
        channel_names=None if is_colour else _channel_names(channels, bands),
        details=details,
    )


def _entries(path: Path) -> list[_Entry]:
    """The library's own list of images drops all but the last of those that share a name."""
    module, size = library("liffile", "Reading LIF"), path.stat().st_size
    with path.open("rb") as file:
        head = file.read(8)
    if not head.startswith(_MARK):
        raise RegistrationError("this is not a LIF file. Check its ending, or copy it again.")
    if len(head) + int.from_bytes(head[4:], "little") > size:
        raise RegistrationError(_CUT_SHORT)
    with module.LifFile(path) as file:
        blocks = {name: (each.offset, each.size) for name, each in file.memory_blocks.items()}
        root = file.xml_element
    entries = []
    for name, element, memory in _images(root, ()):
        block = blocks.get(memory.get("MemoryBlockID"))
        if block is None or sum(block) > size:
            raise RegistrationError(_CUT_SHORT)
        dimensions = _dimensions(element)
        others = [n for n in dimensions if n not in _LETTERS and n not in _WAVELENGTHS]
        for place in itertools.product(*(range(dimensions[n].count) for n in others)):
            fixed = dict(zip(others, place, strict=True))
            words = [f"{_SERIES.get(n, 'part')} {at}" for n, at in fixed.items()]
            entries.append(_Entry(", ".join([name, *words]), element, *block, dimensions, fixed))
    if not entries:
        raise RegistrationError(
            "it holds no images, or only raw photon counts. Export an image from LAS X."
        )
    return entries


def _images(parent: Element, above: tuple[str, ...]) -> Iterator[tuple[str, Element, Element]]:
    """The topmost element is the project, whose name is left out."""
    for element in [*parent.iterfind("Element"), *parent.iterfind("Children/Element")]:
        names, memory = (*above, element.get("Name", "")), element.find("Memory")
        is_stored = memory is not None and memory.get("Size") != "0"
        if memory is not None and is_stored and element.find(_DESCRIPTION) is not None:
            yield "/".join(names[1:] or names), element, memory
        yield from _images(element, names)


def _dimensions(element: Element) -> dict[int, _Dimension]:
    """A length runs from the first element's centre to the last one's."""
    return {
        int(each.attrib["DimID"]): _Dimension(
            count,
            int(each.attrib["BytesInc"]),
            float(each.get("Origin") or 0),
            float(each.get("Length") or 0) / (count - 1),
            each.get("Unit", ""),
        )
        for each in element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription")
        if (count := int(each.attrib["NumberOfElements"])) > 1
    }


def _bands(entry: _Entry) -> list[tuple[str, int]]:
    """The name and the offset of each step of a wavelength sweep. They become channels."""
    bands = [("", 0)]
    for number, kind in _WAVELENGTHS.items():
        if sweep := entry.dimensions.get(number):
            unit = length_unit(sweep.unit)
            values = (sweep.origin + sweep.step * np.arange(sweep.count)) * conversion(unit, "nm")
            words = [f"{v:.5g} nm" if unit and sweep.step else str(n) for n, v in enumerate(values)]
            bands = [
                (f"{name} {kind} {word}".strip(), offset + n * sweep.stride)
                for name, offset in bands
                for n, word in enumerate(words)
            ]
    return bands


def _dtype(channel: Element) -> str:
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= int(channel.attrib["Resolution"]))
    return f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}"


def _channel_names(channels: list[Element], bands: list[tuple[str, int]]) -> list[str] | None:
    """Only some files name a channel's dye. The others are known by their colours."""
    names = []
    for number, channel in enumerate(channels):
        stated = {p.findtext("Key"): p.findtext("Value") for p in channel.iter("ChannelProperty")}
        dye = (stated.get("DyeName") or "").removeprefix("Leica/")
        names.append(dye or channel.get("LUTName") or f"channel {number}")
    if len(channels) == 1 and len(bands) > 1:
        return [band for band, _ in bands]
    return [f"{name} {band}".strip() for name in distinct(names) for band, _ in bands]


def _ranges(element: Element, channels: list[Element]) -> list[tuple[float, float] | None]:
    """The file has shares of the detector's range."""
    scalings = element.findall("Data/Image/Attachment[@Name='ViewerScaling']/ChannelScalingInfo")
    ranges: list[tuple[float, float] | None] = []
    for scaling, channel in zip(scalings, channels, strict=False):
        top = 2 ** int(channel.attrib["Resolution"]) - 1
        low, high = (float(scaling.get(key) or 0) * top for key in ("BlackValue", "WhiteValue"))
        ranges.append((low, high) if low < high and channel.get("DataType") != "1" else None)
    return ranges if len(scalings) == len(channels) else []


def _grid(entry: _Entry, axes: dict[str, _Dimension], shape: dict[str, int]) -> Grid:
    stage, sizes, origins = _tile_position(entry), {}, {}
    for letter, axis in axes.items():
        if axis.step and (unit := length_unit(axis.unit)):
            factor = conversion(unit, "um")
            # A stack that was scanned downwards keeps its order, so its world counts downwards.
            origin = axis.origin * factor * np.sign(axis.step) + stage.get(letter, 0)
            sizes[letter] = (abs(axis.step) * factor, "um")
            origins[letter] = (round(float(origin), _ORIGIN_DECIMALS), "um")
    return plain_grid(shape, sizes, origins) if "x" in sizes else Grid(list(shape.values()))


def _tile_position(entry: _Entry) -> dict[str, float]:
    """In µm, and only if the stage's axes are the image's."""
    scan = entry.element.find("Data/Image/Attachment[@Name='TileScanInfo']")
    if scan is None or _TILE not in entry.fixed:
        return {}
    tiles = scan.findall("Tile")
    is_turned = any(scan.get(key, "0") != "0" for key in ("FlipX", "FlipY", "SwapXY"))
    if is_turned or len(tiles) != entry.dimensions[_TILE].count:
        return {}
    tile = tiles[entry.fixed[_TILE]]
    return {a: float(tile.get(f"Pos{a.upper()}") or 0) * conversion("m", "um") for a in "yx"}
