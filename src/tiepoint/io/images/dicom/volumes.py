"""A stack's frames, put in order along channels, time and depth."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, counted, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image
from tiepoint.io.images.dicom import earlier
from tiepoint.io.images.dicom.frames import Frame, numbers
from tiepoint.io.images.dicom.mosaic import ABSENT, Mosaic
from tiepoint.io.images.dicom.stacks import Stack, by_place, grouped
from tiepoint.io.images.dicom.values import display_range, is_hounsfield, values_of
from tiepoint.io.images.medical.air import AIR, air_in
from tiepoint.io.images.medical.world import grid_of, slice_grid

_UNEVEN = 0.05  # Of the step between slices. Rounded positions stay below this.
_MOST_MISSING = 1 / 3  # Of the slices that are there. More gaps mean a spacing that changes.
_MOST_PLANES = 2**14  # Of a segmentation, which leaves out every plane that is empty.
_SAME_INTERVAL = 0.05  # Of the time step.
_COMPONENTS = {"M": "magnitude", "P": "phase", "R": "real", "I": "imaginary"}


def read_volume(stack: Stack, labels: bool) -> Image:
    frames, first = stack.frames, stack.frames[0]
    is_segmentation = first.get("Modality") == "SEG"
    is_labels = is_segmentation and first.get("SegmentationType") != "FRACTIONAL"
    first.warn_of_spacing()
    if "MOSAIC" in first.kind:
        warn(
            "This is a Siemens mosaic, in which each picture shows the slices side by side. "
            "Convert it with dcm2niix to get volumes."
        )
    places = _places(frames)
    ranks, step = _planes(places, is_segmentation)
    names, table = (_by_segment if is_segmentation else _by_channel_and_time)(places)
    number_of = {frame: number for number, frame in enumerate(frames)}
    layout = np.full((len(table), len(table[0][0]) or 1, ranks[-1] + 1), ABSENT)
    for channel, by_depth in enumerate(table):
        for rank, in_time in zip(ranks, by_depth, strict=True):
            layout[channel, : len(in_time), rank] = [number_of[frame] for frame in in_time]

    grid = _grid(places[0][0], layout.shape[-1], step)
    values = values_of(frames, labels or is_labels)
    is_ct = is_hounsfield(first) and values[0].dtype.kind != "u" and values[0].dtype.itemsize > 1
    kept = [layout.shape[0] > 1, layout.shape[1] > 1, grid.ndim == 3]
    axes = "".join(np.compress(kept, list("ctz"))) + "yxs"[: len(values[0].shape)]
    layout = layout.reshape(np.compress(kept, layout.shape).tolist())
    data = Mosaic(values, layout[..., None, None], grid.shape[-2:], AIR * is_ct).as_array()
    former = earlier.layout_of(stack, layout, values)
    if "s" in axes and "c" not in axes and data.dtype != np.uint8:  # Only bytes show as colour.
        data, axes, former = np.moveaxis(data, -1, 0), f"c{axes[:-1]}", None
    windows = tuple(_window([f for in_time in channel for f in in_time]) for channel in table)
    details = Details(
        is_medical=True,
        is_labels=is_labels,
        time_step=_time_step(table[0][0]) if "t" in axes else None,
        display_ranges=windows if any(windows) and len(values[0].shape) == 2 else (),
        is_diffusion="t" in axes and any(frame.b_value for frame in places[0]),
        earlier_layout=former,
    )
    image = Image(data, grid, axes=axes, channel_names=names if kept[0] else None, details=details)
    may_be_ct = first.get("Modality") in (None, "CT", "OT")
    background = AIR if is_ct else air_in(image) if may_be_ct else None
    image.details = replace(details, background=background)
    return image


def _places(frames: list[Frame]) -> list[list[Frame]]:
    """The frames of each plane."""
    first = frames[0]
    if first.position is None:
        if first.is_timed and first.file.count > 1:
            return [frames]
        if len({frame.file for frame in frames}) > 1:
            warn("The files give no positions, so they are stacked in the order of their numbers.")
        return [[frame] for frame in frames]
    places = by_place(frames)
    # One file keeps the direction in which it stores its slices.
    is_reversed = [place[0] for place in places[::-1]] == frames and first.file is frames[-1].file
    return places[::-1] if is_reversed else places


def _planes(places: list[list[Frame]], is_sparse: bool) -> tuple[NDArray[Any], Floats | None]:
    """The plane of each place, and the step between planes. That follows a tilted gantry."""
    ranks = np.arange(len(places))
    if len(places) == 1 or places[0][0].position is None:
        return ranks, None
    offsets = np.array([place[0].position for place in places]) - places[0][0].position
    gaps = np.abs(np.diff(offsets @ places[0][0].normal))

    def misplacement(planes: NDArray[Any]) -> float:
        """In steps."""
        step = offsets[-1] / planes[-1]
        return float(arrays.lengths(offsets - np.outer(planes, step)).max() / arrays.lengths(step))

    if (worst := misplacement(ranks)) <= _UNEVEN and not is_sparse:
        return ranks, offsets[-1] / ranks[-1]
    stated = abs(places[0][0].thickness or 0) if is_sparse else 0
    for gap in filter(None, (stated, gaps.min())):
        spread = np.append(0, np.cumsum(np.maximum(np.rint(gaps / gap), 1))).astype(int)
        missing = spread[-1] + 1 - len(places)
        most = _MOST_PLANES if is_sparse else max(_MOST_MISSING * len(places), 1)
        if missing <= most and misplacement(spread) <= _UNEVEN:
            if not is_sparse:
                after = places[int(np.diff(spread).argmax())][0].file.path.name
                warn(
                    f"The DICOM slices are unevenly spaced, as if {counted(missing, 'slice')} "
                    f"were missing, such as after {after}. The gaps are left empty. Check the "
                    "folder for missing files."
                )
            return spread, offsets[-1] / spread[-1]
    step = offsets[-1] / ranks[-1]
    warn(
        f"The DICOM slices are unevenly spaced, from {gaps.min():.3g} to {gaps.max():.3g} mm "
        f"apart, so some are drawn up to {worst * arrays.lengths(step):.3g} mm from their place. "
        "Check the folder for missing files, or resample the series evenly."
    )
    return ranks, step


def _contrast(frame: Frame) -> str:
    """What sets a frame apart from others of the same place and time."""
    component = next((_COMPONENTS[word] for word in frame.kind[2:] if word in _COMPONENTS), None)
    stated = frame.get("ComplexImageComponent", "MRImageFrameTypeSequence")
    echo = f"TE {frame.echo_time:g} ms" if frame.echo_time else None
    return " ".join(filter(None, [echo, str(stated or "").lower() or component]))


def _by_channel_and_time(places: list[list[Frame]]) -> tuple[list[str], list[list[list[Frame]]]]:
    """The channels' names, and the frames by channel, place and time."""
    if min(counts := list(map(len, places))) != max(counts):
        example = places[int(np.argmin(counts))][0].file.path.name
        raise RegistrationError(
            f"some of its positions have {max(counts)} slices and others {min(counts)}, such as "
            f"that of {example}. Add the files that are missing, or remove those that are extra."
        )
    if counts[0] == 1:
        return [""], [places]
    if places[0][0].position is not None:
        spread = max(np.ptp(np.array([f.position for f in p]), axis=0).max() for p in places)
        if spread > _UNEVEN * np.min(1 if places[0][0].spacing is None else places[0][0].spacing):
            warn(f"Repeats of a slice lie up to {spread:.3g} mm apart, and are drawn at the first.")
    places = [sorted(place, key=lambda frame: frame.time_order) for place in places]
    contrasts = [{_contrast(part[0]): part for part in grouped(p, _contrast)} for p in places]
    names = sorted(contrasts[0], key=lambda name: (contrasts[0][name][0].echo_time or 0, name))
    if all(
        len(each.get(name, ())) * len(names) == counts[0] for each in contrasts for name in names
    ):
        return names, [[each[name] for each in contrasts] for name in names]
    return [""], [places]


def _by_segment(places: list[list[Frame]]) -> tuple[list[str], list[list[list[Frame]]]]:
    """Segments may overlap, so each is a channel."""

    def segment(frame: Frame) -> int:
        return int(frame.number("ReferencedSegmentNumber", "SegmentIdentificationSequence") or 0)

    described = places[0][0].get("SegmentSequence") or []
    titles = {each.get("SegmentNumber"): each.get("SegmentLabel") for each in described}
    found = [{segment(part[0]): part for part in grouped(place, segment)} for place in places]
    if any(len(part) > 1 for each in found for part in each.values()):
        raise RegistrationError("it has several frames of one segment at one place. Split it.")
    segments = sorted({number for each in found for number in each})
    names = [str(titles.get(number) or f"Segment {number}") for number in segments]
    return names, [[each.get(number, []) for each in found] for number in segments]


def _grid(first: Frame, depth: int, step: Floats | None) -> Grid:
    shape = (first.file.header.Rows, first.file.header.Columns)
    if first.spacing is None:
        ratio = numbers(first.get("PixelAspectRatio"), 2)
        height = ratio[0] / ratio[1] if ratio is not None and (ratio > 0).all() else 1
        if depth == 1:
            return Grid(shape, scale=(height, 1))
        return Grid((depth, *shape), scale=(1, height, 1))
    directions = np.eye(3)[:2] if first.directions is None else first.directions
    steps = directions.T * first.spacing[::-1]
    origin = np.zeros(3) if first.position is None else first.position
    if depth == 1:
        return slice_grid(shape, steps, origin, abs(first.thickness or 0), "mm")
    if not first.is_spaced:
        warn("The file gives no distance between its slices. Correct the pixel size along z.")
    if step is None:
        step = first.normal * abs(first.thickness or 1)
    return grid_of(
        (depth, *shape), arrays.homogeneous(np.column_stack([steps, step]), origin), "mm"
    )


def _window(frames: list[Frame]) -> tuple[float, float] | None:
    ranges = list(filter(None, map(display_range, frames)))
    return (float(np.min(ranges)), float(np.max(ranges))) if ranges else None


def _time_step(frames: list[Frame]) -> float | None:
    """In seconds, if the frames of one place follow each other evenly."""
    first = frames[0]
    if interval := first.number("FrameTime"):
        return interval / 1000
    listed = numbers(first.get("FrameTimeVector"), len(frames))
    clocks: list[Any] = [
        [] if listed is None else np.cumsum(listed) / 1000,
        [(frame.number("TriggerTime") or 0) / 1000 for frame in frames],
        [(frame.number("FrameReferenceTime") or 0) / 1000 for frame in frames],
        [frame.seconds or 0 for frame in frames],
    ]
    for intervals in map(np.diff, clocks):
        if len(intervals) and np.ptp(intervals) < _SAME_INTERVAL * intervals.mean():
            return float(intervals.mean())
    return None
