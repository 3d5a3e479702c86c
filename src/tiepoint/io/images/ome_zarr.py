"""OME-Zarr. Versions 0.4 and 0.5 are read, and 0.4, which more tools open, is written."""

from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.image import Details, Image, as_sliceable, levels_of
from tiepoint.geometry.units import long_name
from tiepoint.io.atomic import is_zarr
from tiepoint.io.images.common import arranged, known_axes, length_unit, plain_grid, size_and_origin
from tiepoint.io.images.stream import TILE, Stream
from tiepoint.io.reading import library
from tiepoint.resampling.tiles import Box

_TYPES = {"t": "time", "c": "channel"}
_SECONDS = {"second": 1, "millisecond": 1e-3, "minute": 60, "hour": 3600}
_NOT_OME = "it has no OME-Zarr 'multiscales'. Name the image's own folder, not a plate or a level."


def recognises(path: Path) -> bool:
    return path.is_dir() and (is_zarr(path) or path.name.lower().endswith(".zarr"))


def read_image(path: Path) -> Image:
    group = library("zarr", "Reading OME-Zarr").open(path.resolve(), mode="r")
    if "bioformats2raw.layout" in _notes(group):
        group = group["0"]
    if "multiscales" not in (notes := _notes(group)):
        raise RegistrationError(_NOT_OME)
    pyramid = notes["multiscales"][0]
    version = str(notes.get("version") or pyramid.get("version") or "0.4")
    if version not in ("0.4", "0.5"):
        raise RegistrationError(f"it is OME-Zarr {version}. Convert it to 0.4 or 0.5.")
    axes = _letters(pyramid["axes"])
    levels = [as_sliceable(group[each["path"]]) for each in pyramid["datasets"]]
    maps = [_placement([each, pyramid], len(axes)) for each in pyramid["datasets"]]
    units = {a: about.get("unit") for a, about in zip(axes, pyramid["axes"], strict=True)}
    scale, shift = (dict(zip(axes, part.tolist(), strict=True)) for part in maps[0][:2])
    ours = group.attrs.get("tiepoint", {})
    spatial = [a for a in ours.get("spatial", "zyx") if a in axes]
    shape = dict(zip(axes, levels[0].shape, strict=True))
    # Many writers pad a flat image to five axes.
    if shape.get("z") == 1 and not ours:
        spatial.remove("z")
    grid = plain_grid(
        {a: shape[a] for a in spatial},
        {a: (scale[a], length_unit(units[a])) for a in spatial},
        {a: (shift[a], length_unit(units[a])) for a in spatial},
    )
    columns = [axes.index(a) for a in spatial]
    level_maps = []
    for sizes, origin, has_origin in maps:
        factors = (sizes / maps[0][0])[columns]
        starts = ((origin - maps[0][1]) / maps[0][0])[columns] if has_origin else (factors - 1) / 2
        level_maps.append(arrays.homogeneous(np.diag(factors), starts))
    wanted = ours.get("axes", axes)
    stored = axes.replace("c", "s") if "s" in wanted else axes
    levels = [arranged(level, stored, wanted) for level in levels]
    names = [channel.get("label") for channel in notes.get("omero", {}).get("channels", [])]
    details = Details(
        is_labels="image-label" in notes,
        time_step=scale.get("t", 0) * _SECONDS.get(units.get("t", ""), 0) or None,
        level_maps=tuple(level_maps),
    )
    return Image(
        levels if len(levels) > 1 else levels[0],
        grid,
        axes=wanted,
        channel_names=names if all(names) and len(names) == shape.get("c", 1) else None,
        details=details,
    )


def write_image(path: Path, image: Image, stream: Stream) -> None:
    own = known_axes(image)
    if {"c", "s"} <= set(own):
        raise RegistrationError("OME-Zarr cannot hold channels of RGB images. Write OME-TIFF.")
    order = "".join(axis for axis in "tcszyx" if axis in own)
    data, y = arranged(levels_of(image)[0], own, order), order.index("y")
    shapes = stream.pyramid(tuple(data.shape), y)
    group = library("zarr", "Writing OME-Zarr").open_group(path, mode="w", zarr_format=2)
    group.attrs.update(_metadata(image, order.replace("s", "c"), len(shapes), stream.is_labels))
    leading = [{"z": 16, "s": 4}.get(axis, 1) for axis in order[:y]]
    side = TILE // 2 if "z" in order else TILE
    for level, shape in enumerate(shapes):
        chunks = tuple(map(min, (*leading, side, side), shape))
        array = group.create_array(
            str(level),
            shape=shape,
            chunks=chunks,
            dtype=data.dtype.newbyteorder("="),
            fill_value=0,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        # Each block fills whole chunks, so that no two threads write to one.
        boxes = list(Box.whole(tuple(data.shape)).tiles((*leading, 2 * side, 2 * side)))
        deque(stream.blocks(data, boxes, partial(_store, array, stream if level else None, y)), 0)
        data = array
        stream.total = sum(int(np.prod(each)) for each in (shapes[0], *shapes[:-1]))


def _store(array: Any, halver: Stream | None, y: int, box: Box, block: NDArray[Any]) -> None:
    place, values = halver.halved(box, block, y) if halver else (box.slices, block)
    array[place] = values


def _notes(group: Any) -> dict[str, Any]:
    notes = dict(group.attrs)
    return notes.get("ome", notes)


def _letters(axes: list[dict[str, Any]]) -> str:
    """The names are free, but the types and their order are not."""
    names = [str(axis["name"]).lower() for axis in axes]
    if set(names) <= set("tczyx"):
        return "".join(names)
    spatial = iter("zyx"[-sum(axis.get("type") == "space" for axis in axes) :])
    kinds = (axis.get("type") for axis in axes)
    return "".join(next(spatial) if k == "space" else "t" if k == "time" else "c" for k in kinds)


def _placement(owners: list[dict[str, Any]], ndim: int) -> tuple[Floats, Floats, bool]:
    """A level's scale and shift, and whether the level states a shift of its own."""
    scale, shift = np.ones(ndim), np.zeros(ndim)
    lists = [owner.get("coordinateTransformations") or [] for owner in owners]
    for step in (step for steps in lists for step in steps):
        if step["type"] == "scale":
            scale, shift = scale * step["scale"], shift * step["scale"]
        elif step["type"] == "translation":
            shift = shift + step["translation"]
    return scale, shift, any(step["type"] == "translation" for step in lists[0])


def _metadata(image: Image, axes: str, levels: int, is_labels: bool) -> dict[str, Any]:
    sizes, origin = size_and_origin(image.grid, "OME-Zarr")
    units = dict.fromkeys(sizes, long_name(image.grid.unit)) if image.grid.unit else {}
    notes: dict[str, Any] = {"tiepoint": {"axes": image.axes, "spatial": "".join(sizes)}}
    if image.details.time_step:
        sizes["t"], units["t"] = image.details.time_step, "second"
    datasets = []
    for level in range(levels):
        factors = [2**level if axis in "yx" else 1 for axis in axes]
        scale = [sizes.get(a, 1.0) * factor for a, factor in zip(axes, factors, strict=True)]
        shift = [
            origin.get(a, 0.0) + (0 if is_labels else (size - sizes.get(a, 1.0)) / 2)
            for a, size in zip(axes, scale, strict=True)
        ]
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    described = [
        {"name": a, "type": _TYPES.get(a, "space")} | ({"unit": units[a]} if a in units else {})
        for a in axes
    ]
    notes["multiscales"] = [{"version": "0.4", "name": "", "axes": described, "datasets": datasets}]
    if image.details.is_labels:
        notes["image-label"] = {"version": "0.4"}
    if image.channel_names:
        dtype = levels_of(image)[0].dtype
        top = float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0
        look = {"color": "FFFFFF", "window": {"min": 0, "max": top, "start": 0, "end": top}}
        notes["omero"] = {"channels": [{"label": name} | look for name in image.channel_names]}
    return notes
