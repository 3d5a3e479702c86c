"""Which images a store holds: in series, plates, wells, scenes, labels or SpatialData."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from tiepoint.errors import RegistrationError
from tiepoint.io.atomic import is_zarr

Notes = dict[str, Any]
_DEEPEST = 4  # Groups above an image. A plate within a collection has that many.
_SIDE_PHOTO = re.compile(r"(macro|label|overview|thumbnail)( image)?", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    name: str
    folder: Path
    pyramid: int = 0  # Its number among the group's multiscales.
    is_rival: bool = True  # Whether someone who names only the store may have meant it.
    is_labels: bool = False
    source: "Entry | None" = None  # The image that these labels belong to.
    system: tuple[Path, str] | None = None  # Its coordinate system, if not the usual one.


def notes_of(folder: Path) -> Notes:
    """A group's attributes, with OME's among them. zarr takes seconds to open a plate's groups."""
    file = next((f for f in (folder / "zarr.json", folder / ".zattrs") if f.is_file()), None)
    if file is None:
        return {}
    try:
        content = json.loads(file.read_bytes())
    except ValueError:
        raise RegistrationError(
            f"{folder.name}/{file.name} is damaged or cut short. Copy the whole store again."
        ) from None
    notes = (content.get("attributes") or {}) if file.name == "zarr.json" else content
    return notes | notes.get("ome", {})


def entries_in(root: Path) -> list[Entry]:
    """The images in the store's own order, and then their labels."""
    images = list(_images(root, root, 0))
    if not images:
        raise RegistrationError(_why_empty(root))
    labels = [
        Entry(_name(folder, root), folder, is_rival=False, is_labels=True, source=image)
        for image in images
        if image.pyramid == 0
        for folder in _members(image.folder / "labels", "labels")
    ]
    if any(not image.is_labels for image in images):
        images = [replace(image, is_rival=False) if image.is_labels else image for image in images]
    return images + labels


def _why_empty(root: Path) -> str:
    if not is_zarr(root):
        return "this folder has no Zarr metadata. Copy the whole store, with its hidden files."
    if _is_array(root):
        return (
            "it is a bare Zarr array, with no OME-Zarr 'multiscales'. If it is a level of an "
            "image, name the folder above it."
        )
    return "it holds no image with OME-Zarr 'multiscales'. Save the image as OME-Zarr."


def _is_array(folder: Path) -> bool:
    file = folder / "zarr.json"
    return (folder / ".zarray").exists() or (
        file.is_file() and json.loads(file.read_bytes()).get("node_type") == "array"
    )


def _name(folder: Path, root: Path) -> str:
    own = root.name.removesuffix(".zarr").removesuffix(".ome")
    return own if folder == root else folder.relative_to(root).as_posix()


def _images(folder: Path, root: Path, depth: int) -> Iterator[Entry]:
    notes = notes_of(folder)
    if pyramids := notes.get("multiscales"):
        yield from _pyramids(folder, _name(folder, root), pyramids, notes)
    elif depth > _DEEPEST or _is_array(folder):
        return
    elif "bioformats2raw.layout" in notes and "plate" not in notes:
        yield from _series(folder, root, depth)
    elif parts := notes.get("plate", {}).get("wells") or notes.get("well", {}).get("images"):
        for part in parts:
            yield from _promised(folder / part["path"], root, depth)
    elif "spatialdata_attrs" in notes:
        for member in (*_members(folder / "images"), *_members(folder / "labels")):
            yield from _promised(member, root, depth)
    else:
        for member in _members(folder, "labels"):
            yield from _images(member, root, depth + 1)


def _promised(folder: Path, root: Path, depth: int) -> list[Entry]:
    """A missing image keeps its place in the list, so that no other is read under its number."""
    return list(_images(folder, root, depth + 1)) or [Entry(_name(folder, root), folder)]


def _pyramids(folder: Path, name: str, pyramids: list[Notes], notes: Notes) -> Iterator[Entry]:
    is_labels = "image-label" in notes or (
        folder.parent.name == "labels" and is_zarr(folder.parent)
    )
    finest = [[level["path"] for level in each.get("datasets", [])[:1]] for each in pyramids]
    for number, pyramid in enumerate(pyramids):
        title = name if len(pyramids) == 1 else f"{name}: {pyramid.get('name') or number}"
        # Pyramids that start from the same array differ only in how they were reduced.
        yield Entry(title, folder, number, finest[number] not in finest[:number], is_labels)


def _series(folder: Path, root: Path, depth: int) -> Iterator[Entry]:
    titles = _titles(folder / "OME" / "METADATA.ome.xml")
    numbers = [int(member.name) for member in _members(folder) if member.name.isdecimal()]
    count = max(len(titles), min(max(numbers, default=0), len(numbers)) + 1)
    paths = notes_of(folder / "OME").get("series") or map(str, sorted({*range(count), *numbers}))
    for number, path in enumerate(paths):
        title = titles[number] if number < len(titles) else ""
        first, *others = _promised(folder / path, root, depth)
        pyramids = notes_of(first.folder).get("multiscales") or [{}]
        title = title or pyramids[0].get("name") or f"series {path}"
        yield replace(first, name=title, is_rival=not _SIDE_PHOTO.fullmatch(title))
        yield from others


def _titles(file: Path) -> list[str]:
    try:
        return [image.get("Name", "") for image in ElementTree.parse(file).iterfind("{*}Image")]
    except (OSError, ElementTree.ParseError):  # The file is optional, and only gives names.
        return []


def _members(folder: Path, key: str = "") -> list[Path]:
    """The groups that the attribute `key` lists, and then any others."""
    if not folder.is_dir() or _is_array(folder):
        return []
    listed = [folder / name for name in notes_of(folder).get(key, [])]
    found = sorted(each for each in folder.iterdir() if each.is_dir() and is_zarr(each))
    others = [each for each in found if not any(each in one.parents for one in listed)]
    return list(dict.fromkeys(listed + others))
