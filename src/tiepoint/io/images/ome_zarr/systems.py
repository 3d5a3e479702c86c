"""The coordinate systems in which an image can be placed, and the way from its pixels to each."""

import re
from collections import defaultdict, deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.arrays import Floats, homogeneous
from tiepoint.io.images.ome_zarr.contents import Entry, Notes, notes_of
from tiepoint.io.images.ome_zarr.matrices import NoMatrixError, chained, matrix_of

Key = tuple[Path, str]  # The group that defines a coordinate system, and its name there.
_VERSIONS = re.compile(r"0\.[456](?!\d)")  # Drafts and SpatialData add a suffix.
_SPATIALDATA_CENTRE = 0.5  # It counts from the first pixel's corner, and OME from its centre.


@dataclass(frozen=True)
class System:
    key: Key
    axes: list[Notes]
    matrix: Floats | None  # From the finest level's indices, along all axes.
    obstacle: str = ""  # Why there is no matrix.


def pyramid_of(entry: Entry) -> Notes:
    notes = notes_of(entry.folder)
    if not notes.get("multiscales"):
        raise RegistrationError(
            f"it lists the image {entry.name!r}, which is missing. Copy the whole store again, or "
            "choose another series."
        )
    pyramid = notes["multiscales"][entry.pyramid]
    version = str(notes.get("version") or pyramid.get("version") or "0.4")
    if not _VERSIONS.match(version):
        raise RegistrationError(f"it is OME-Zarr {version}. Convert it to 0.4, 0.5 or 0.6.")
    if not (pyramid.get("datasets") and (pyramid.get("axes") or pyramid.get("coordinateSystems"))):
        raise RegistrationError("its 'multiscales' lack axes or datasets. Save it as OME-Zarr 0.4.")
    return pyramid


def letters_of(axes: list[Notes]) -> str:
    """The names are free, but the types and their order are not. A further axis gets "?"."""
    names = [str(axis["name"]).lower() for axis in axes]
    if set(names) <= set("tczyx"):
        return "".join(names)
    kinds = [axis.get("type") for axis in axes]
    spatial = [number for number, kind in enumerate(kinds) if kind in ("space", "array")]
    spatial = spatial or [names.index(a) for a in "zyx" if a in names]
    letters = dict(zip(reversed(spatial), "xyz", strict=False))
    for kind, letter in (("time", "t"), ("channel", "c")):
        if kind in kinds:
            letters[kinds.index(kind)] = letter
    unnamed = [number for number in range(len(axes)) if number not in letters]
    if unnamed and "c" not in letters.values():
        letters[unnamed[0]] = "c"
    return "".join(letters.get(number, "?") for number in range(len(axes)))


def level_matrix(level: Notes, ndim: int, folder: Path) -> Floats:
    try:
        return chained(level.get("coordinateTransformations") or [], ndim, folder)
    except NoMatrixError as error:
        raise RegistrationError(
            f"its level {level['path']!r} is placed by a transformation of the type '{error}', "
            "which Tiepoint does not read. Save it with a scale and a translation."
        ) from None


def systems_of(entry: Entry, root: Path) -> list[System]:
    """The system that the levels are placed in, and then those beyond it, the usual one first."""
    pyramid = pyramid_of(entry)
    own = _intrinsic(entry, pyramid)
    steps = pyramid.get("coordinateTransformations") or []
    if "coordinateSystems" in pyramid:
        return [own, *_reachable(own, entry, root)]
    if steps and all(isinstance(step.get("output"), dict) for step in steps):
        return [own, *_of_spatialdata(own, steps, entry.folder)]
    whole = pyramid | {"path": entry.name}
    return [
        System(own.key, own.axes, level_matrix(whole, len(own.axes), entry.folder) @ own.matrix)
    ]


def _intrinsic(entry: Entry, pyramid: Notes) -> System:
    finest = pyramid["datasets"][0]
    name, axes = "intrinsic", pyramid.get("axes", [])
    if "coordinateSystems" in pyramid:
        named = {each["name"]: each["axes"] for each in pyramid["coordinateSystems"]}
        output = (finest.get("coordinateTransformations") or [{}])[-1].get("output")
        name = _key(output, entry.folder)[1] if output else next(iter(named))
        axes = named[name]
    return System((entry.folder, name), axes, level_matrix(finest, len(axes), entry.folder))


def _of_spatialdata(own: System, steps: list[Notes], folder: Path) -> list[System]:
    """Its transformations are alternatives, each of which leads to a system of its own."""
    ndim = len(own.axes)
    centres = homogeneous(np.eye(ndim), np.full(ndim, _SPATIALDATA_CENTRE))
    start = System(own.key, own.axes, own.matrix @ centres)
    systems = [
        _beyond(start, (folder, step["output"]["name"]), step["output"]["axes"], step, folder)
        for step in steps
    ]
    return sorted(systems, key=lambda system: system.key[1] != "global")


def _key(end: Any, folder: Path) -> Key:
    """Drafts of version 0.6 give only the name."""
    if isinstance(end, dict):
        return folder / (end.get("path") or ""), end.get("name", "")
    return folder, end


def _reachable(own: System, entry: Entry, root: Path) -> list[System]:
    """A search along the transformations of the scene, the labelled image and the image itself."""
    scene = notes_of(root).get("scene", {})
    inputs, outputs = (
        [_key(step[end], root) for step in scene.get("coordinateTransformations", [])]
        for end in ("input", "output")
    )
    near = [each for each in (entry.source, entry) if each]
    owners = [(root, scene), *((each.folder, pyramid_of(each)) for each in near)]
    known = {folder for folder, _ in owners}
    # The way may lead through another image, but ends there only if it goes no further.
    for folder in dict.fromkeys(key[0] for key in outputs if key[0] not in known):
        owners += [(folder, pyramid) for pyramid in notes_of(folder).get("multiscales", [])[:1]]
    ends = set(outputs) - set(inputs)
    axes = {
        (folder, system["name"]): system["axes"]
        for folder, notes in owners
        for system in notes.get("coordinateSystems", [])
    }
    ways: dict[Key, list[tuple[Key, Notes, Path, bool]]] = defaultdict(list)
    for folder, notes in owners:
        for step in notes.get("coordinateTransformations") or []:
            start, end = (_key(step.get(e) or own.key[1], folder) for e in ("input", "output"))
            ways[start].append((end, step, folder, False))
            ways[end].append((start, step, folder, True))
    found, waiting = {own.key: own}, deque([own])
    while waiting:
        system = waiting.popleft()
        for key, step, folder, is_backward in ways[system.key]:
            if key in axes and key not in found:
                found[key] = _beyond(system, key, axes[key], step, folder, is_backward)
                waiting.append(found[key])
    wanted = (key for key in axes if key != own.key and (key[0] in known or key in ends))
    return [found[key] for key in wanted if key in found]


def _beyond(
    start: System, key: Key, axes: list[Notes], step: Notes, folder: Path, is_backward: bool = False
) -> System:
    if start.matrix is None:
        return System(key, axes, None, start.obstacle)
    try:
        if is_backward:
            matrix = np.linalg.inv(matrix_of(step, len(axes), folder))
        else:
            matrix = matrix_of(step, len(start.axes), folder)
    except NoMatrixError as error:
        return System(key, axes, None, f"a grid cannot hold a transformation by '{error}'")
    except np.linalg.LinAlgError:
        return System(key, axes, None, "the transformation from there cannot be inverted")
    if len(matrix) != len(axes) + 1:
        return System(key, axes, None, "the transformation does not match that system's axes")
    return System(key, axes, matrix @ start.matrix)
