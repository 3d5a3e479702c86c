"""A NRRD's header and its stored array.

pynrrd would read "µm" as "m" and refuse lists of data files, and ITK hides the units of axes.
Neither reads lazily.
"""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.arrays import Floats
from tiepoint.io.images.medical import raw

_SPELLINGS = {
    **{"datafile": "data file", "lineskip": "line skip", "byteskip": "byte skip"},
    **{"axismins": "axis mins", "axismaxs": "axis maxs", "centers": "centerings"},
}
_ENCODINGS = {
    **{"raw": "raw", "hex": "hex", "gz": "gzip", "gzip": "gzip", "bz2": "bzip2", "bzip2": "bzip2"},
    **dict.fromkeys(("txt", "text", "ascii"), "text"),
}
_BYTES = {"char": 1, "short": 2, "longlong": 8, "long long": 8, "int8": 1, "int16": 2, "int64": 8}
_PER_AXIS = ("sizes", "kinds", "spacings", "axis mins", "axis maxs", "centerings", "units")


@dataclass(frozen=True)
class NrrdFile:
    path: Path
    fields: dict[str, Any]
    notes: dict[str, str]  # The pairs of key and value, which the format leaves to its users.
    listed: list[str]  # The names after "data file: LIST".
    end: int  # The byte after the header.

    @classmethod
    def open(cls, path: Path) -> "NrrdFile":
        texts: dict[str, str] = {}
        notes, listed = {}, []
        with path.open("rb") as file:
            if not (first := file.readline(16)).removeprefix(b"\xef\xbb\xbf").startswith(b"NRRD"):
                raise RegistrationError("it has no NRRD header. Check that it is the right file.")
            raw.require_line_feeds(first)
            while line := _decoded(ended := file.readline()).strip():
                name, mark, value = [*re.split("(:=|:)", line, maxsplit=1), "", ""][:3]
                if texts.get("data file", "").split()[:1] == ["LIST"]:
                    listed.append(line)
                elif line.startswith("#"):
                    continue
                elif mark == ":=" or (":=" in value and not value.startswith(" ")):
                    notes[name] = value
                else:
                    texts[_SPELLINGS.get(name.lower(), name.lower())] = value.strip()
            end = file.tell()
        if not ended and "data file" not in texts:
            raise raw.cut_short(path, "it ends within its header")
        fields = {name: _parsed(name, text) for name, text in texts.items()}
        fields = {name: value for name, value in fields.items() if value is not None}
        _require_complete(fields)
        return cls(path, fields, notes, listed, end)

    def per_axis(self, name: str, absent: Any) -> list[Any]:
        """A field's entry for each axis, with the fastest axis first."""
        return list(self.fields.get(name, [absent] * len(self.fields["sizes"])))

    def array(self) -> Any:
        """With the fastest axis last."""
        encoding = _ENCODINGS.get(self.fields["encoding"].lower())
        if encoding is None:
            raise RegistrationError(
                f"Tiepoint cannot read the encoding {self.fields['encoding']}. Save it as gzip."
            )
        parts = [
            raw.Stored(
                path, self._after_lines(path, start), encoding, self.fields.get("byte skip", 0)
            )
            for path, start in self._places()
        ]
        return raw.joined(parts, self.fields["sizes"][::-1], self._dtype(encoding))

    def _places(self) -> list[tuple[Path, int]]:
        if (name := self.fields.get("data file")) is None:
            return [(self.path, self.end)]
        is_pattern = "%" in name and len(name.split()) >= 4
        names = self.listed or (raw.numbered(name.split()[:4]) if is_pattern else [name])
        return [(self.path.parent / each, 0) for each in names]

    def _after_lines(self, path: Path, start: int) -> int:
        if not (count := self.fields.get("line skip", 0)) or not path.is_file():
            return start
        with path.open("rb") as file:
            file.seek(start)
            return start + sum(len(line) for _, line in zip(range(count), file, strict=False))

    def _dtype(self, encoding: str) -> Any:
        name = self.fields["type"].lower()
        if name in ("float", "double"):
            dtype = np.dtype("f4" if name == "float" else "f8")
        elif re.search("char|short|int|long ?long", name):
            size = next((size for word, size in _BYTES.items() if word in name), 4)
            dtype = np.dtype(f"{'u' if name.startswith('u') else 'i'}{size}")
        else:
            raise RegistrationError(f"its values are of type {name}, which is no kind of number.")
        order = self.fields.get("endian", "").lower()
        if dtype.itemsize > 1 and encoding != "text" and order not in ("big", "little"):
            raise RegistrationError(
                "its header gives no byte order. Add 'endian: little' or 'endian: big'."
            )
        return dtype.newbyteorder(">" if order == "big" else "<")


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def _parsed(name: str, text: str) -> Any:
    try:
        match name:
            case "dimension" | "line skip" | "byte skip":
                return int(text)
            case "sizes":
                return [int(word) for word in text.split()]
            case "spacings" | "axis mins" | "axis maxs":
                return [float(word) for word in text.split()]
            case "kinds" | "centerings":
                return text.lower().split()
            case "units" | "space units":
                return shlex.split(text)
            case "space origin":
                return _vector(text)
            case "space directions":
                return [_vector(each) for each in re.findall(r"\(.*?\)|\S+", text)]
    except ValueError:
        raise RegistrationError(
            f"its header has the line '{name}: {text}', which is not valid. Mend it."
        ) from None
    return text


def _vector(text: str) -> Floats | None:
    vector = np.array([np.nan] if text.lower() == "none" else text.strip("()").split(","), float)
    return None if np.isnan(vector).all() else vector


def _require_complete(fields: dict[str, Any]) -> None:
    for name in ("dimension", "sizes", "type", "encoding"):
        if name not in fields:
            raise RegistrationError(f"its header lacks the field '{name}'. Add it.")
    for name in (*_PER_AXIS, "space directions"):
        if name in fields and len(fields[name]) != fields["dimension"]:
            raise RegistrationError(
                f"its header has {fields['dimension']} axes, but '{name}' has "
                f"{len(fields[name])} entries. Give one for each axis."
            )
    vectors = [*fields.get("space directions", []), fields.get("space origin")]
    if len({len(vector) for vector in vectors if vector is not None}) > 1:
        raise RegistrationError(
            "its space directions and origin differ in their number of coordinates. Mend them."
        )
