"""OME-TIFF: its calibration, and writing it tile by tile with a pyramid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.image import Image, levels_of
from tiepoint.geometry.units import conversion, symbol
from tiepoint.io.images.common import Length, arranged, known_axes, length_unit, size_and_origin
from tiepoint.io.images.stream import TILE, Stream
from tiepoint.resampling.tiles import Box

_AXES_NOTE = "Tiepoint axes: "  # OME keeps neither axes of length 1 nor every order.
_UNITS = ("pm", "nm", "µm", "mm", "cm", "m")
_SECONDS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "min": 60, "h": 3600}
_STORED_AS = {"bool": "uint8", "float16": "float32", "int64": "int32", "uint64": "uint32"}


@dataclass(frozen=True)
class Calibration:
    sizes: dict[str, Length]
    origins: dict[str, Length] = field(default_factory=dict)
    names: list[str] | None = None
    time_step: float | None = None
    axes: str | None = None


def calibration(xml: str, series: int) -> Calibration:
    image = ElementTree.fromstring(xml).findall("{*}Image")[series]
    pixels = image.findall("{*}Pixels")[0]
    planes = pixels.findall("{*}Plane")
    first = next((p.attrib for p in planes if all(p.get(f"The{a}") == "0" for a in "ZCT")), {})
    sizes: dict[str, Length] = {}
    origins: dict[str, Length] = {}
    for letter in "ZYX":
        if size := pixels.get(f"PhysicalSize{letter}"):
            unit = length_unit(pixels.get(f"PhysicalSize{letter}Unit", "µm"))
            sizes[letter.lower()] = float(size), unit
            position_unit = length_unit(first.get(f"Position{letter}Unit"))
            # A stage position without a unit is in the microscope's own steps.
            if f"Position{letter}" in first and bool(position_unit) == bool(unit):
                origins[letter.lower()] = float(first[f"Position{letter}"]), position_unit
    names = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    seconds = float(pixels.get("TimeIncrement", 0)) * _SECONDS.get(
        pixels.get("TimeIncrementUnit", "s"), 0
    )
    note = image.findtext("{*}Description", "")
    return Calibration(
        sizes,
        origins,
        [name or str(n) for n, name in enumerate(names)] if any(names) else None,
        seconds or None,
        note.removeprefix(_AXES_NOTE) if note.startswith(_AXES_NOTE) else None,
    )


def write_image(path: Path, image: Image, stream: Stream) -> None:
    own = known_axes(image)
    axes = "".join(axis for axis in own if axis not in "yxs") + "yx" + "s" * ("s" in own)
    data, y = arranged(levels_of(image)[0], own, axes), axes.index("y")
    dtype = np.dtype(_STORED_AS.get(data.dtype.name, data.dtype.name))
    if dtype.name != data.dtype.name:
        warn(f"OME-TIFF cannot hold {data.dtype}, so the pixels are written as {dtype}.")
    shapes = stream.pyramid(tuple(data.shape), y)
    side = min(TILE, -(-max(data.shape[y : y + 2]) // 16) * 16)
    options = {
        "dtype": dtype,
        "tile": (side, side),
        "photometric": "rgb" if "s" in axes else "minisblack",
        "compression": "zlib",
        "compressionargs": {"level": 1},
    }
    first = {"subifds": len(shapes) - 1, "metadata": _metadata(image, axes, data.shape)}
    with tifffile.TiffWriter(path, bigtiff=stream.total * dtype.itemsize > 2**31, ome=True) as file:
        for level, shape in enumerate(shapes):
            # A level must be whole before the next begins, so the next one waits on disk.
            coarser = None
            if level + 1 < len(shapes):
                coarser = np.memmap(f"{path}.{level}", dtype, "w+", shape=shapes[level + 1])
            tiles = _tiles(data, y, side, dtype, coarser, stream)
            file.write(tiles, shape=shape, **options, **({"subfiletype": 1} if level else first))
            data = coarser


def _tiles(
    data: Any, y: int, side: int, dtype: np.dtype[Any], coarser: Any, stream: Stream
) -> Iterator[NDArray[Any]]:
    def use(box: Box, block: NDArray[Any]) -> NDArray[Any]:
        stored = block.astype(dtype, copy=False)
        if block.dtype.itemsize > dtype.itemsize and not np.array_equal(stored, block):
            raise RegistrationError(
                "OME-TIFF holds integers of at most 32 bits, and this image has larger ones. "
                "Write OME-Zarr or NIfTI."
            )
        if coarser is not None:
            coarser.__setitem__(*stream.halved(box, stored, y))
        return stored[(0,) * y]

    boxes = Box.whole(data.shape).tiles((*[1] * y, side, side, *data.shape[y + 2 :]))
    return stream.blocks(data, list(boxes), use)


def _metadata(image: Image, axes: str, shape: tuple[int, ...]) -> dict[str, Any]:
    grid = image.grid
    unit = "pixel" if grid.unit is None else symbol(grid.unit).replace("μ", "µ")
    if grid.unit is not None and unit not in _UNITS:
        unit = "µm"
    factor = conversion(grid.unit, length_unit(unit))
    sizes, origin = size_and_origin(grid, "OME-TIFF")
    planes = np.indices(shape[: axes.index("y")]).reshape(
        axes.index("y"), math.prod(shape[: axes.index("y")])
    )
    metadata: dict[str, Any] = {"axes": axes.upper(), "Description": _AXES_NOTE + image.axes}
    metadata["Plane"] = {}
    for letter, size in sizes.items():
        name = letter.upper()
        steps = planes[axes.index("z")] if letter == "z" else np.zeros(planes.shape[1])
        metadata |= {f"PhysicalSize{name}": size * factor, f"PhysicalSize{name}Unit": unit}
        metadata["Plane"][f"Position{name}"] = ((origin[letter] + size * steps) * factor).tolist()
        metadata["Plane"][f"Position{name}Unit"] = [unit] * len(steps)
    if image.channel_names:
        metadata["Channel"] = {"Name": list(image.channel_names)}
    if image.details.time_step:
        metadata |= {"TimeIncrement": image.details.time_step, "TimeIncrementUnit": "s"}
    return metadata
