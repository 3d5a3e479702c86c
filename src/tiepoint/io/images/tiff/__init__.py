"""Reading OME-TIFF, ImageJ TIFF, slides, the TIFFs of microscopes, and plain TIFF."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tiepoint.errors import RegistrationError, collect_warnings, warn
from tiepoint.geometry.image import Details, Image, as_sliceable
from tiepoint.io.images import orientation, picture
from tiepoint.io.images.common import LAZY_FROM_BYTES, arranged, plain_grid, unchanged
from tiepoint.io.images.orientation import Orientation
from tiepoint.io.images.tiff import (
    checks,
    contents,
    imagej,
    instruments,
    layout,
    ome_xml,
    resolution,
    samples,
)
from tiepoint.io.images.tiff.calibration import Calibration
from tiepoint.io.images.tiff.contents import Entry
from tiepoint.io.images.tiff.ome_files import FileSet, is_companion
from tiepoint.io.images.tiff.source import Level, Source, without_tifffile_log

_TILED_LAZY_FROM_BYTES = 2**20  # Tiles are cheap to read one by one, so such a file is lazy sooner.


def list_images(path: Path) -> list[str]:
    if _is_picture(path):
        return picture.list_images(path)
    with without_tifffile_log(), collect_warnings():
        _checked_end(path := path.absolute())
        ome = FileSet.of(path)
        return contents.offered(
            ome.entries() if ome else contents.entries_of(contents.plain_source(path))
        )


def read_image(
    path: Path, series: int | str | None = None, *, lazy: bool | None = None, labels: bool = False
) -> Image:
    if _is_picture(path):
        return picture.read_image(path, labels=labels, series=series)
    with without_tifffile_log():
        end = _checked_end(path := path.absolute())
        if ome := FileSet.of(path):
            entry = contents.choose(ome.entries(), series)
            source = ome.source(entry.number)
        else:
            source = contents.plain_source(path)
            entry = contents.choose(contents.entries_of(source), series)
            source = replace(source, number=entry.number)
        with source.open() as file:
            chosen = source.series(file)
            checks.require_decodable(chosen.keyframe)
            checks.require_whole_stack(file, chosen, end)
            checks.name_missing_planes(chosen)
            levels, axes = _levels(source, chosen, entry, lazy)
            found = _calibration(file, chosen, entry, ome, axes, labels)
            is_measured = (
                bool(ome) or file.is_imagej or file.is_lsm or file.is_stk or file.is_fluoview
            )
            meaning = samples.meaning_of(
                chosen,
                axes,
                labels=labels or found.values is not None,
                is_measured=is_measured,
            )
            code = _orientation_code(chosen.keyframe, is_ignored=bool(ome) or file.is_imagej)
            is_reread = file.is_mmstack or entry.place or set(chosen.axes) - set("TCZYXSIQ")
    image = _assembled(levels, axes, found, meaning, code, bool(is_reread))
    image.details = replace(image.details, other_files=ome.files() if ome else ())
    return image


def _is_picture(path: Path) -> bool:
    with path.open("rb") as file:
        return picture.is_picture(file.read(8))


def _checked_end(path: Path) -> int:
    return 0 if is_companion(path) else checks.require_whole(path)


def _levels(source: Source, chosen: Any, entry: Entry, lazy: bool | None) -> tuple[list[Any], str]:
    numbers = range(len(chosen.levels)) if entry.level is None else [entry.level]
    if chosen.kind == "ome":  # A level that lacks a plane would show zeros in its place.
        gaps = [sum(page is None for page in level) for level in chosen.levels]
        numbers = [number for number in numbers if gaps[number] == gaps[0]]
    finest = chosen.levels[numbers[0]]
    if lazy is None:
        least = _TILED_LAZY_FROM_BYTES if finest.keyframe.is_tiled else LAZY_FROM_BYTES
        lazy = len(numbers) > 1 or finest.nbytes > least
    if lazy:
        levels = [as_sliceable(Level(source, number, chosen.levels[number])) for number in numbers]
    else:
        levels = [finest.asarray()]
    if entry.place:
        index = tuple(entry.place.get(axis, slice(None)) for axis in finest.axes)
        levels = [level[index] for level in levels]
    axes = "".join(axis for axis in finest.axes if axis not in entry.place)
    return levels, layout.letters_for(axes, levels[0].shape)


def _calibration(
    file: Any, chosen: Any, entry: Entry, ome: FileSet | None, axes: str, labels: bool
) -> Calibration:
    if ome:
        image = ome.images[entry.number]
        if chosen.kind != "ome" and len(ome.images) > 1:
            raise RegistrationError(
                f"its OME-XML does not fit the planes that are stored for image {entry.number}. "
                "Export that image again."
            )
        if chosen.kind != "ome" and chosen.size != ome_xml.value_count(image):
            warn(
                "The file's OME-XML does not fit the planes that it holds, as happens when "
                "another program has cropped or resized them. Check its axes and pixel size."
            )
        return ome_xml.calibration(ome.root, image)
    if entry.level or (entry.is_aside and not file.is_scn):  # The metadata are the main image's.
        with collect_warnings():
            return Calibration(resolution.from_tags(chosen.levels[entry.level or 0].keyframe))
    if file.is_imagej:
        letters = "zyx" if "z" in axes else "yx"
        return imagej.calibration(chosen.keyframe, file.imagej_metadata or {}, letters, labels)
    return instruments.calibration(file, chosen)


def _orientation_code(page: Any, is_ignored: bool) -> Any:
    code = page.tags.valueof(orientation.TAG)
    if is_ignored and Orientation.of(code, "yx"):
        warn(
            "The file has a tag that asks for it to be turned or mirrored. It is read as it is "
            "stored, as in Fiji, since its calibration refers to the stored pixels."
        )
    return None if is_ignored else code


def _assembled(
    levels: list[Any],
    stored_axes: str,
    found: Calibration,
    meaning: samples.Samples,
    orientation_code: Any,
    is_reread: bool,
) -> Image:
    stored_shape = levels[0].shape
    if found.values is not None:
        convert = partial(samples.looked_up, found.values)
        levels = [samples.converted(level, convert, False) for level in levels]
    with_samples = [layout.with_samples(level, stored_axes, meaning) for level in levels]
    levels, axes = [level for level, _ in with_samples], with_samples[0][1]
    was_colour = stored_axes[-1] == "s" and stored_shape[-1] in (3, 4)
    is_reread |= meaning.is_colour != was_colour or len(axes) != len(stored_axes)
    is_reread |= meaning.convert is not None or found.values is not None
    shape = dict(zip(axes, levels[0].shape, strict=True))
    if found.axes and all(size == 1 or axis in found.axes for axis, size in shape.items()):
        levels, axes = [arranged(level, axes, found.axes) for level in levels], found.axes
    is_flat = "z" not in axes or (found.axes and "z" not in found.sizes)
    letters = "yx" if is_flat else "zyx"
    turn, sizes = Orientation.of(orientation_code, axes), found.sizes
    maps = layout.level_maps([[a.shape[axes.index(b)] for b in letters] for a in levels], turn)
    if turn:
        levels = [turn.shown(level) for level in levels]
        if turn.swaps and {"y", "x"} <= sizes.keys():
            sizes = sizes | {"y": sizes["x"], "x": sizes["y"]}
    shape = dict(zip(axes, levels[0].shape, strict=True))
    count = shape.get("c", 1)
    tinted = 0 if "s" in axes else count
    details = Details(
        time_step=found.time_step,
        level_maps=maps,
        channel_colours=_for_each(found.colours, tinted) or _for_each(meaning.colours, tinted),
        display_ranges=_for_each(found.ranges, count),
        earlier_layout=turn.stored if turn else unchanged if is_reread else None,
        **found.more,
    )
    return Image(
        levels if len(levels) > 1 else levels[0],
        plain_grid({letter: shape[letter] for letter in letters}, sizes, found.origins),
        axes=axes,
        channel_names=_for_each(found.names, count) or None,
        details=details,
    )


def _for_each(values: Sequence[Any], channels: int) -> tuple[Any, ...]:
    """Nothing, unless there is one value for each channel."""
    return tuple(values) if len(values) == channels and any(values) else ()
