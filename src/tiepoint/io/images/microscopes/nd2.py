"""Nikon ND2. Each stage position is an image."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry.image import Details, Image
from tiepoint.io.images.common import Length, choose_series, distinct, plain_grid
from tiepoint.io.images.microscopes.planes import KeptOpen, Planes
from tiepoint.io.reading import library

_MARK, _END_MARK = b"\xda\xce\xbe\x0a", b"ND2 CHUNK MAP SIGNATURE 0000001!"
_LEGACY_MARK = b"\x00\x00\x00\x0c"  # The first versions are JPEG 2000 files.
_END_BYTES = 40  # The end mark, and the place of the directory.
_MILLISECONDS = 1000  # In a second.


@dataclass(frozen=True)
class _Frames:
    file: KeptOpen
    loops: dict[str, int]  # Their lengths, from the outermost in.
    fixed: dict[str, int]  # This image's place in the loops other than T and Z.
    is_colour: bool

    def number(self, index: Mapping[str, int]) -> int:
        number = 0
        for loop, length in self.loops.items():
            number = number * length + self.fixed.get(loop, index.get(loop.lower(), 0))
        return number

    def __call__(self, index: Mapping[str, int], rows: slice, columns: slice) -> NDArray[Any]:
        with self.file.borrowed() as file:
            about, parts = file.attributes, file.components_per_channel
            if (number := self.number(index)) < about.sequenceCount:
                frame = file.read_frame(number)
            else:
                frame = np.zeros((about.componentCount, about.heightPx, about.widthPx), file.dtype)
            frame = frame.reshape(-1, about.heightPx, about.widthPx, parts)[:, rows, columns]
            # Both are copies: the library cannot close a file that is still viewed.
            if self.is_colour:
                return frame[index.get("c", 0)][..., [2, 1, 0]]  # It is stored as BGR.
            channel, part = divmod(index.get("c", 0), parts)
            return np.array(frame[channel, :, :, part])


def list_images(path: Path) -> list[str]:
    with KeptOpen(_open, path).borrowed() as file:
        return _names(file)


def read_image(path: Path, series: int | str | None) -> Image:
    kept = KeptOpen(_open, path.resolve())
    with kept.borrowed() as file:
        about, loops = file.attributes, _loops(file)
        if about.compressionType == "lossy" and not file.is_legacy:
            raise RegistrationError(
                "it has lossy compression, which the library nd2 cannot decode. Save it without."
            )
        fixed = _places(file)[choose_series(_names(file), series)]
        frames = _Frames(kept, loops, fixed, file.components_per_channel == 3)
        sizes = {"t": loops.get("T", 1), "z": loops.get("Z", 1), "s": 3 if frames.is_colour else 1}
        sizes |= {"c": about.componentCount // sizes["s"], "y": about.heightPx, "x": about.widthPx}
        planes = Planes(path, sizes, file.dtype, frames)
        if about.sequenceCount < (planned := math.prod(loops.values())):
            warn(
                f"The acquisition was stopped after {about.sequenceCount} of {planned} frames. "
                "The missing ones are left at 0."
            )
        described = getattr(file.metadata, "channels", None) or []
        grid = plain_grid(planes.spatial_shape(), _pixel_sizes(described), {})
        time_step = _time_step(file, frames)
    is_named = len(described) == sizes["c"] and (sizes["c"] > 1 or not frames.is_colour)
    channels = [each.channel for each in described] if is_named else []
    colours = () if frames.is_colour else tuple(each.color.as_hex() for each in channels)
    return Image(
        planes.pixels(),
        grid,
        axes=planes.axes,
        channel_names=[each.name or f"channel {n}" for n, each in enumerate(channels)] or None,
        details=Details(time_step=time_step, channel_colours=colours),
    )


def _open(path: Path) -> Any:
    module = library("nd2", "Reading ND2")
    with path.open("rb") as file:
        mark = file.read(len(_MARK))
        file.seek(max(path.stat().st_size - _END_BYTES, 0))
        is_whole = file.read().startswith(_END_MARK)
    if mark not in (_MARK, _LEGACY_MARK):
        raise RegistrationError("this is not an ND2 file. Check its ending, or copy it again.")
    if mark == _MARK and not is_whole:
        raise RegistrationError(
            "it is cut short, or was never finished. Copy it again, or save it again in "
            "NIS-Elements."
        )
    reader = module.ND2File(path)
    try:
        if reader.is_legacy or reader.attributes.compressionType == "lossless":
            # Otherwise each piece of a large, stitched frame would unpack all of it.
            reader.read_frame = lru_cache(maxsize=1)(reader.read_frame)
    except Exception:
        reader.close()
        raise
    return reader


def _loops(file: Any) -> dict[str, int]:
    return {letter: length for letter, length in file.sizes.items() if letter not in "CYXS"}


def _places(file: Any) -> list[dict[str, int]]:
    others = {letter: range(n) for letter, n in _loops(file).items() if letter not in "TZ"}
    return [dict(zip(others, place, strict=True)) for place in itertools.product(*others.values())]


def _names(file: Any) -> list[str]:
    points: list[Any] = next(
        (loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"), []
    )

    def name(letter: str, number: int) -> str:
        if letter != "P":
            return f"loop {number}"
        return (points[number].name if number < len(points) else "") or f"position {number}"

    places = [place or {"P": 0} for place in _places(file)]
    return distinct([", ".join(itertools.starmap(name, place.items())) for place in places])


def _pixel_sizes(channels: list[Any]) -> dict[str, Length]:
    """The library gives 1 for an axis that is not calibrated."""
    if not channels or not (volume := channels[0].volume).axesCalibrated[0]:
        return {}
    if "time" in volume.axesInterpretation[:2]:
        warn("This is a line scan, with time along one side, so it is read without a pixel size.")
        return {}
    stated = zip("xyz", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return {axis: (size, "um") for axis, size, is_known in stated if is_known}


def _time_step(file: Any, frames: _Frames) -> float | None:
    """The mean of what was measured. The planned period is 0 for "as fast as possible"."""
    phases = [len(getattr(loop.parameters, "periods", ())) for loop in file.experiment]
    numbers = [frames.number({"t": t}) for t in range(frames.loops.get("T", 1))]
    taken = [number for number in numbers if number < file.attributes.sequenceCount]
    if len(taken) < 2 or file.is_legacy or max(phases) > 1:
        return None
    try:
        first, last = (
            file.frame_metadata(n).channels[0].time.relativeTimeMs for n in (taken[0], taken[-1])
        )
    except (IndexError, KeyError):  # A processed file may have lost its times.
        return None
    return (last - first) / (len(taken) - 1) / _MILLISECONDS if last > first else None
