"""Which frames make one image. A series may hold several, such as a scout beside its slices."""

import filecmp
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from tiepoint.errors import counted, warn
from tiepoint.io.images.dicom.files import File, files_at
from tiepoint.io.images.dicom.frames import Frame

T = TypeVar("T")
SAME_PLACE = 1e-3  # Millimetres.
_SAME_GEOMETRY = 1e-3  # In direction cosines, and in the logarithm of a pixel size.
# Radiographs, ultrasound and photographs: each file is a picture of its own, and not a slice.
_PICTURES = {"CR", "DX", "MG", "IO", "PX", "XA", "RF", "US", "ES", "XC", "OP", "GM", "RTIMAGE"}
_FORMAT = ("Rows", "Columns", "SamplesPerPixel")


@dataclass(eq=False)
class Stack:
    files: list[File]
    frames: list[Frame]  # Empty for a slide, which may have a million.
    whole_series: list[File]


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def stacks_at(path: Path) -> list[Stack]:
    """First the main image of each series, in the order of their UIDs, and then the others."""
    files = files_at(path)
    by_series = grouped(sorted(files, key=lambda file: file.series), lambda file: file.series)
    is_one_file = path.is_file() and path.name.upper() != "DICOMDIR"
    found = [_of_series(series, files[0] if is_one_file else None) for series in by_series]
    found = [stacks for stacks in found if stacks]
    return [stacks[0] for stacks in found] + [stack for stacks in found for stack in stacks[1:]]


def _of_series(series: list[File], named: File | None) -> list[Stack]:
    files = _without_copies([file for file in series if file.keyword])
    slides = [file for file in files if file.is_slide]
    levels = [file for file in slides if "VOLUME" in Frame(file, 0).kind] or slides
    if named in slides and named not in levels:  # Its label or overview was asked for.
        levels = [file for file in slides if file is named]
    stacks = [Stack(levels, [], series)] if levels else []
    frames = [Frame(file, k) for file in files if not file.is_slide for k in range(file.count)]
    frames.sort(key=lambda frame: frame.file_order)
    parts = [
        part
        for alike in grouped(frames, _identity)
        for parallel in _by_geometry(alike)
        for part in _by_acquisition(parallel)
    ]
    parts.sort(key=lambda part: ("LOCALIZER" in part[0].kind, -len(part)))
    stacks += [Stack(list(dict.fromkeys(f.file for f in part)), part, series) for part in parts]
    return [stack for stack in stacks if named is None or named in stack.files]


def _without_copies(files: list[File]) -> list[File]:
    kept = []
    for first, *others in grouped(files, lambda file: str(file.get("SOPInstanceUID"))):
        different = [each for each in others if not filecmp.cmp(first.path, each.path, False)]
        if len(different) < len(others):
            warn("Some of the DICOM files are copies of others, and are left out.")
        kept += [first, *different]
    return kept


def _identity(frame: Frame) -> Hashable:
    file, is_placed = frame.file, frame.position is not None
    is_picture = file.get("Modality") in _PICTURES or (file.count > 1 and not is_placed)
    is_alone = (is_picture and not is_placed) or (frame.is_timed and file.count > 1)
    return (
        *(file.get(keyword) for keyword in _FORMAT),
        file.get("PhotometricInterpretation") == "PALETTE COLOR",
        (is_placed, frame.directions is None, frame.spacing is None),
        "LOCALIZER" in frame.kind,
        str(frame.get("StackID", "FrameContentSequence") or "") if file.count > 1 else "",
        file
        if is_alone or (file.get("Modality") in ("SEG", "RTDOSE") and file.count > 1)
        else None,
    )


def _by_geometry(frames: list[Frame]) -> list[list[Frame]]:
    """Scanners round the same orientation differently from one slice to the next."""
    groups: list[list[Frame]] = []
    known = np.empty((len(frames), 8))
    for frame in frames:
        directions = np.zeros(6) if frame.directions is None else frame.directions.ravel()
        own = np.append(directions, (0, 0) if frame.spacing is None else np.log(frame.spacing))
        matches = np.flatnonzero(np.abs(known[: len(groups)] - own).max(axis=1) < _SAME_GEOMETRY)
        if len(matches):
            groups[matches[0]].append(frame)
        else:
            known[len(groups)] = own
            groups.append([frame])
    return groups


def by_place(frames: list[Frame]) -> list[list[Frame]]:
    """The frames at each position, in order along their normal."""
    depths = np.array([frame.position for frame in frames]) @ frames[0].normal
    order = np.argsort(depths, kind="stable")
    starts = np.flatnonzero(np.diff(depths[order]) > SAME_PLACE) + 1
    return [[frames[k] for k in sorted(part)] for part in np.split(order, starts)]


def _is_regular(frames: list[Frame]) -> bool:
    """Whether each position has as many frames, and these lie on each other."""
    places = by_place(frames)
    spread = max(np.ptp([f.position for f in place], axis=0).max() for place in places)  # type: ignore[arg-type]
    return len(set(map(len, places))) == 1 and spread <= 100 * SAME_PLACE


def _by_acquisition(frames: list[Frame]) -> list[list[Frame]]:
    """Runs of slices that overlap in part, or lie side by side, are images of their own."""
    if frames[0].position is None or frames[0].get("Modality") == "SEG" or _is_regular(frames):
        return [frames]
    keys: list[Callable[[Frame], Hashable]] = [
        lambda frame: frame.kind,
        lambda frame: frame.number("AcquisitionNumber"),
        lambda frame: tuple(np.round(np.cross(frame.position, frames[0].normal), 1)),  # type: ignore[arg-type]
    ]
    is_flat = len(by_place(frames)) == 1
    for key in keys:
        parts = grouped(frames, key)
        if all(_is_regular(part) and (is_flat or len(by_place(part)) > 1) for part in parts):
            return parts
    return [frames]


def names_of(stacks: list[Stack]) -> list[str]:
    names = [_name(stack) for stack in stacks]
    counts, seen = Counter(names), Counter[str]()
    for number, name in enumerate(list(names)):
        if counts[name] > 1:
            seen[name] += 1
            names[number] = f"{name}, part {seen[name]}"
    return names


def _name(stack: Stack) -> str:
    file = stack.files[0]
    title = [file.get("Modality"), file.get("SeriesNumber"), file.get("SeriesDescription")]
    words = [" ".join(str(each) for each in title if each) or file.series or file.path.name]
    if stack.frames and stack.frames[0].directions is not None:
        words.append(("sagittal", "coronal", "axial")[np.abs(stack.frames[0].normal).argmax()])
    if len(stack.frames) == 1:
        return ", ".join([*words, file.path.name])
    return ", ".join([*words, counted(len(stack.frames), "frame") if stack.frames else "slide"])
