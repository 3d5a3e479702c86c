"""Which file holds which plane of an OME-TIFF, whose XML may describe many images and files."""

import copy
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from tiepoint.errors import RegistrationError, listed, warn
from tiepoint.io.images.tiff import checks
from tiepoint.io.images.tiff.contents import Entry, distinct
from tiepoint.io.images.tiff.source import Source

_ROOT_TAG = re.compile(r"<(?:\w+:)?OME\s[^>]*>")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_PHOTO_NAME = re.compile(r"(macro|label|overview|thumbnail) image|macro|thumbnail", re.IGNORECASE)
_ENDINGS = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
_GATHER = "Put all files of the set in one folder."
_WITHOUT_XML = "Its planes are read without it, so check their order and pixel size."


def is_companion(path: Path) -> bool:
    return path.name.lower().endswith((".ome", ".xml"))


def _description(path: Path) -> str:
    with tifffile.TiffFile(path) as file:
        return file.pages.first.description


def _parsed(path: Path) -> Element | None:
    if is_companion(path):
        return ElementTree.fromstring(path.read_bytes())
    text = _description(path)
    if not text.lstrip("\ufeff \r\n\t").startswith("<") or not _ROOT_TAG.search(text):
        return None
    root = ElementTree.fromstring(_CONTROL_CHARACTERS.sub(" ", text).strip())
    return root if root.tag.rpartition("}")[2] == "OME" else None


def _uuid_of(path: Path) -> str | None:
    try:
        root = _ROOT_TAG.search(_description(path))
    except Exception:  # Whatever else lies in the folder is no reason to fail.
        return None
    found = root and re.search(r"""\sUUID=["']([^"']*)""", root[0])
    return found[1] if found else None


def _beside(path: Path, name: str) -> Path | None:
    """Names should be relative, but some writers leave a folder of their own machine in them."""
    written = PureWindowsPath(name)
    places = [path.parent / written.as_posix(), path.parent / written.name]
    return next((each for each in places[bool(written.anchor) :] if each.is_file()), None)


@dataclass(frozen=True)
class _Reference:
    uuid: str
    name: str

    @classmethod
    def of(cls, data: Element) -> "_Reference | None":
        """None stands for the file in which the XML is."""
        link = data.find("{*}UUID")
        return None if link is None else cls((link.text or "").strip(), link.get("FileName", ""))


@dataclass(frozen=True)
class FileSet:
    path: Path  # The file that was named.
    uuid: str | None  # Its own.
    holder: Path  # The file with the XML.
    root: Element

    @classmethod
    def of(cls, path: Path) -> "FileSet | None":
        """None if the file is to be read as a plain TIFF."""
        try:
            root = _parsed(path)
            if root is None:
                return None
            found = cls(path, root.get("UUID"), path, root)
            if (pointer := root.find("{*}BinaryOnly")) is not None:
                return found._with_metadata(pointer.get("MetadataFile", ""))
        except ElementTree.ParseError as error:
            if is_companion(path):
                raise RegistrationError(
                    f"its XML is cut short or not well formed ({error}). Copy it again."
                ) from None
            warn(f"The file's OME-XML is not well formed ({error}). {_WITHOUT_XML}")
            return None
        if is_companion(path) and not found.images:
            raise RegistrationError("it names no TIFF file. Open the file that has the pixels.")
        if found.images and not is_companion(path) and not found._names_this_file:
            with tifffile.TiffFile(path) as file:
                if file.is_mmstack:  # It was renamed, and has an index of its own.
                    return None
        return found if found.images else None

    def _with_metadata(self, name: str) -> "FileSet | None":
        holder = _beside(self.path, name)
        if holder is None:
            warn(f"The file's metadata are in {name}, which is not beside it. {_WITHOUT_XML}")
            return None
        if not is_companion(holder):
            _require_whole(holder)
        root = _parsed(holder)
        found = None if root is None else FileSet(self.path, self.uuid, holder, root)
        if found is None or not found._names_this_file:
            warn(f"The metadata in {name} are those of other files. {_WITHOUT_XML}")
            return None
        return found

    @cached_property
    def images(self) -> list[Element]:
        """Those that have pixels."""
        images = self.root.iterfind("{*}Image")
        return [each for each in images if each.find("{*}Pixels/{*}TiffData") is not None]

    def entries(self) -> list[Entry]:
        wells, tiles, entries = self._wells(), self._tile_counts(), []
        for number, image in enumerate(self.images):
            name = image.get("Name", "").strip()
            words = ", ".join(filter(None, [wells.get(image.get("ID")), name]))
            is_here = any(map(self._is_this_file, _references(image)))
            is_aside = _PHOTO_NAME.fullmatch(name) is not None
            entry = Entry(words or f"Image {number}", number, is_aside=is_aside, is_here=is_here)
            link = image.find("{*}AnnotationRef")  # tifffile heeds only the first.
            count = 1 if link is None else tiles.get(link.get("ID"), 1)
            entries += [
                replace(entry, name=f"{entry.name}, tile {n}", place={"R": n})
                if count > 1
                else entry
                for n in range(count)
            ]
        return distinct(entries)

    def files(self) -> tuple[Path, ...]:
        """Those of the set that are present."""
        return (self.holder, *filter(None, map(self._located, self._all_references)))

    def source(self, number: int) -> Source:
        """tifffile gets the XML of this image alone, with files that are known to be its own."""
        image = copy.deepcopy(self.images[number])
        files = {each: self._located(each) for each in _references(image)}
        present = [each for each in files.values() if each]
        missing = [(a.name or a.uuid) if a else "its TIFF" for a, b in files.items() if not b]
        lack = (
            f"{listed(missing)}, which the folder lacks or holds only from another set"
            if missing
            else ""
        )
        if not present:
            raise RegistrationError(f"the pixels of image {number} are in {lack}. {_GATHER}")
        if missing:
            warn(f"Some planes are in {lack}. {_GATHER}")
        for each in set(present) - {self.path}:
            _require_whole(each)
        pixels = image.findall("{*}Pixels")[0]
        if len({each.get("SamplesPerPixel", "1") for each in pixels.iterfind("{*}Channel")}) > 1:
            raise RegistrationError(
                f"image {number} mixes colour and grey channels. Export each kind by itself."
            )
        pixels[:] = [
            each
            for each in pixels
            if not each.tag.endswith("TiffData") or _points_to(each, files[_Reference.of(each)])
        ]
        root = Element("OME", UUID=str(present[0]))
        root.extend([image, *self.root.iterfind("{*}StructuredAnnotations")])
        xml = ElementTree.tostring(root, "unicode")
        return Source(present[0], {"omexml": xml, "is_shaped": False, "is_mmstack": False})

    def _tile_counts(self) -> dict[str | None, int]:
        """By the ID of the annotation that folds an axis of tiles into z, c or t."""
        counts = {}
        for note in self.root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation"):
            for axis in note.iterfind("{*}Value/{*}Modulo/*[@Type='tile']"):
                span = float(axis.get("End", 0)) - float(axis.get("Start", 0))
                steps = round(span / float(axis.get("Step", 1)))
                counts[note.get("ID")] = len(axis.findall("{*}Label")) or steps + 1
        return counts

    def _wells(self) -> dict[str | None, str]:
        names = {}
        for well in self.root.iterfind("{*}Plate/{*}Well"):
            row, column = int(well.get("Row", 0)), int(well.get("Column", 0))
            letters = (chr(ord("A") + row // 26 - 1) if row >= 26 else "") + chr(
                ord("A") + row % 26
            )
            for field, link in enumerate(well.iterfind("{*}WellSample/{*}ImageRef")):
                names[link.get("ID")] = f"Well {letters}{column + 1}, field {field + 1}"
        return names

    @cached_property
    def _all_references(self) -> set[_Reference | None]:
        return {each for image in self.images for each in _references(image)}

    @cached_property
    def _shared_uuids(self) -> set[str]:
        """Some writers give all files of a set one UUID. Only their names tell those apart."""
        names: dict[str, set[str]] = {}
        for each in filter(None, self._all_references):
            names.setdefault(each.uuid, set()).update(filter(None, [each.name]))
        return {"", *(uuid for uuid, files in names.items() if len(files) > 1)}

    @property
    def _names_this_file(self) -> bool:
        return any(map(self._is_this_file, self._all_references))

    def _is_this_file(self, reference: _Reference | None) -> bool:
        if is_companion(self.path):
            return False
        if reference is None:
            return self.holder == self.path
        has_name = PureWindowsPath(reference.name).name.lower() == self.path.name.lower()
        if self.holder == self.path and len(self._all_references) == 1:
            # It may have been renamed.
            return has_name or self.uuid in (None, reference.uuid) or not reference.uuid
        if self.uuid and reference.uuid not in self._shared_uuids:
            return self.uuid == reference.uuid
        return has_name

    def _located(self, reference: _Reference | None) -> Path | None:
        if self._is_this_file(reference):
            return self.path
        if reference is None:
            return None if is_companion(self.holder) else self.holder
        named = _beside(self.holder, reference.name)
        if reference.uuid in self._shared_uuids:
            return named
        if named and _uuid_of(named) in (None, reference.uuid):
            return named
        return self._folder.get(reference.uuid)

    @cached_property
    def _folder(self) -> dict[str | None, Path]:
        """By UUID, for files that were renamed."""
        files = sorted(self.holder.parent.iterdir())
        return {_uuid_of(a): a for a in files if a.suffix.lower() in _ENDINGS and a.is_file()}


def _references(image: Element) -> list[_Reference | None]:
    return list(dict.fromkeys(map(_Reference.of, image.iterfind("{*}Pixels/{*}TiffData"))))


def _points_to(data: Element, path: Path | None) -> bool:
    """Makes a TiffData name its file by its whole path, if there is such a file."""
    if path is not None:
        data[:] = [Element("UUID", FileName=str(path))]
        data[0].text = str(path)
    return path is not None


def _require_whole(path: Path) -> None:
    try:
        checks.require_whole(path)
    except RegistrationError as error:
        raise RegistrationError(f"{path.name}, a file of the same set: {error}") from None
