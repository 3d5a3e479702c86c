"""A pyramid's arrays, and whether they are all there."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.io.atomic import is_zarr
from tiepoint.io.reading import library

# These bound the time that opening takes, however large the store is.
_CHUNKS_LOOKED_FOR, _GAPS_EXAMINED, _MOST_BYTES_TRIED = 1024, 32, 4 * 2**20
# A gap must be this many pixels wide on a coarser level, or its neighbours may have bled into it.
_NARROWEST_GAP = 12
_REMEDY = "Copy the whole store again."


def open_level(folder: Path, path: str) -> Any:
    if not is_zarr(folder / path):
        raise RegistrationError(f"it lists the array {path!r}, which is missing. {_REMEDY}")
    return library("zarr", "Reading OME-Zarr").open_array(folder / path, mode="r")


def open_levels(folder: Path, paths: list[str], written: int) -> list[Any]:
    """`written` is the number of the finest level's chunks, or 0 if the store does not say."""
    levels = [open_level(folder, path) for path in paths]
    if problem := _loss(folder / paths[0], levels, written):
        # It is not refused: erasing part of an image in place removes its chunks too.
        warn(
            f"In {folder.name}, {problem} That part is blank. Unless it was erased on purpose, "
            "copy the whole store again."
        )
    return levels


def _loss(folder: Path, levels: list[Any], written: int) -> str | None:
    """Writers leave blank chunks out, so it takes a count or another level to show a loss."""
    finest = levels[0]
    sides = np.array(finest.shards or finest.chunks)
    counts = -(-np.array(finest.shape) // sides)
    total = math.prod(counts.tolist())
    gaps, last = [], None
    for number in np.linspace(0, total - 1, min(total, _CHUNKS_LOOKED_FOR)).round().astype(int):
        place = tuple(map(int, np.unravel_index(number, counts)))
        file = folder / finest.metadata.encode_chunk_key(place)
        if not file.exists():
            gaps.append((place, file))
        elif (size := file.stat().st_size) == 0:
            raise _cut_short(file, folder)
        elif size <= _MOST_BYTES_TRIED:
            last = place, file
    if last:
        try:
            finest[tuple(np.multiply(last[0], sides).tolist())]
        except Exception:  # Each codec fails in its own way.
            raise _cut_short(last[1], folder) from None
    for place, file in gaps[:: -max(math.ceil(len(gaps) / _GAPS_EXAMINED), 1)]:
        if _shows_data(levels, place * sides, np.minimum(place * sides + sides, finest.shape)):
            name = file.relative_to(folder.parent).as_posix()
            return f"the chunk {name} is missing, though a coarser level has data there."
    if (
        total <= _CHUNKS_LOOKED_FOR
        and written <= total
        and (lost := written - (total - len(gaps))) > 0
    ):
        return f"its finest level is missing {lost} of the {written} chunks that were written."
    return None


def _cut_short(file: Path, folder: Path) -> RegistrationError:
    name = file.relative_to(folder.parent).as_posix()
    return RegistrationError(f"the chunk {name} is cut short or damaged. {_REMEDY}")


def _shows_data(levels: list[Any], start: Any, stop: Any) -> bool:
    """Whether a coarser level has more than the fill value in the middle of this box."""
    for level in reversed(levels[1:]):
        factors = np.divide(levels[0].shape, level.shape)
        widths = (stop - start) / factors
        if np.all((factors == 1) | (widths >= _NARROWEST_GAP)):
            margin = np.where(factors == 1, 0, widths / 3)
            low, high = (start / factors + margin).round(), (stop / factors - margin).round()
            middle = level[tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))]
            return bool(np.any((middle != (levels[0].fill_value or 0)) & (middle == middle)))
    return False
