"""The XML half of an imzML pair: the settings, and where each spectrum lies.

pyimzML's parser is not used, as it refuses offsets such as 1e+05 and drops each array's
compression and stored length.
"""

from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path
from xml.etree import ElementTree

from tiepoint.errors import RegistrationError

Terms = dict[str, dict[str, str]]  # The attributes of each cvParam, by its accession.
_POSITION = ("IMS:1000052", "IMS:1000051", "IMS:1000050")
_OFFSET, _COUNT, _STORED = "IMS:1000102", "IMS:1000103", "IMS:1000104"
_ARRAYS = {"MS:1000514": "m/z array", "MS:1000515": "intensity array"}
_TYPES = {
    "MS:1000519": ("32-bit integer", "<i4"),
    "MS:1000520": ("16-bit float", "<f2"),
    "MS:1000521": ("32-bit float", "<f4"),
    "MS:1000522": ("64-bit integer", "<i8"),
    "MS:1000523": ("64-bit float", "<f8"),
    "IMS:1000141": ("32-bit integer", "<i4"),
    "IMS:1000142": ("64-bit integer", "<i8"),
    "IMS:1100000": ("8-bit integer", "<i1"),
    "IMS:1100001": ("16-bit integer", "<i2"),
}
_COMPRESSIONS = {
    "MS:1000576": "",
    "MS:1000574": "zlib",
    "MS:1003088": "zlib",  # After a rounding, which needs no undoing.
    "MS:1003780": "zstd",
    "IMS:1005001": "xz",
    "IMS:1005002": "lz4",
    "IMS:1005003": "zstd",
}
# MS-Numpress and the predictors, which are known even if a file leaves their names out.
_UNDECODED = {f"MS:100{n}" for n in (2312, 2313, 2314, 2746, 2747, 2748, 3089, 3090)}
_WRAP = 2**32  # Some writers keep offsets in signed 32-bit integers.


@dataclass(frozen=True, slots=True)
class Array:
    offset: int
    count: int
    stored: int  # Its bytes in the .ibd file, or 0 if that is not stated.
    dtype: str
    compression: str


@dataclass(frozen=True, slots=True)
class Spectrum:
    place: tuple[int, ...] | None  # (z, y, x)
    masses: Array
    intensities: Array


@dataclass
class Index:
    terms: Terms = field(default_factory=dict)  # All that is stated outside the spectra.
    scan_settings: list[Terms] = field(default_factory=list)
    spectra: list[Spectrum] = field(default_factory=list)
    has_exponents: bool = False  # In its offsets, which may then have been rounded.


def read_index(path: Path) -> Index:
    parser = _Parser()
    with path.open("rb") as file:
        try:
            for _, element in ElementTree.iterparse(file):
                parser.take(element)
        except ElementTree.ParseError as error:
            raise RegistrationError(
                f"its XML is cut short or damaged at line {error.position[0]}. Copy or export it "
                "again."
            ) from None
    if not parser.index.spectra:
        raise RegistrationError("it lists no spectra. Export it again.")
    return parser.index


def whole_number(term: dict[str, str]) -> int:
    """R writes round numbers with an exponent, and other programs with a decimal point."""
    text = term.get("value", "")
    try:
        number = Decimal(text)
        if abs(number) < 2**63 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise RegistrationError(
        f"its {term.get('name') or term['accession']} is {text!r}, which is no whole number. "
        "Export it again."
    )


class _Parser:
    def __init__(self) -> None:
        self.index = Index()
        self._groups: dict[str, Terms] = {}
        self._last_offsets = dict.fromkeys(_ARRAYS, 0)
        self._wraps = dict.fromkeys(_ARRAYS, 0)

    def take(self, element: ElementTree.Element) -> None:
        match element.tag.rpartition("}")[2]:
            case "referenceableParamGroup":
                self._groups[element.get("id", "")] = self._terms(element)
            case "scanSettings":
                self.index.scan_settings.append(self._terms(element))
            case "spectrum":
                self.index.spectra.append(self._spectrum(element))
                element.clear()
            case "mzML":
                self.index.terms = self._terms(element)

    def _terms(self, element: ElementTree.Element) -> Terms:
        terms: Terms = {}
        for inner in element.iter():
            if inner.tag.endswith("cvParam"):
                terms[inner.get("accession", "")] = inner.attrib
            elif inner.tag.endswith("referenceableParamGroupRef"):
                terms |= self._groups.get(inner.get("ref", ""), {})
        return terms

    def _spectrum(self, element: ElementTree.Element) -> Spectrum:
        arrays = {}
        for terms in map(self._terms, element.iterfind("{*}binaryDataArrayList/*")):
            names = {term.get("name") for term in terms.values()}
            for kind, name in _ARRAYS.items():
                if (kind in terms or name in names) and _OFFSET in terms and _COUNT in terms:
                    arrays[kind] = self._array(kind, terms)
        if len(arrays) < len(_ARRAYS):
            raise RegistrationError(
                f"the spectrum {element.get('id', '')!r} does not say where its m/z values and "
                "intensities are in the .ibd file. Export it again as imzML."
            )
        terms, place = self._terms(element), None
        if all(axis in terms for axis in _POSITION[1:]):
            place = tuple(whole_number(terms[axis]) if axis in terms else 1 for axis in _POSITION)
        return Spectrum(place, *(arrays[kind] for kind in _ARRAYS))

    def _array(self, kind: str, terms: Terms) -> Array:
        offset = whole_number(terms[_OFFSET])
        self.index.has_exponents |= "e" in terms[_OFFSET]["value"].lower()
        if offset < 0 <= self._last_offsets[kind]:
            self._wraps[kind] += _WRAP
        self._last_offsets[kind] = offset
        return Array(
            offset + self._wraps[kind],
            whole_number(terms[_COUNT]),
            whole_number(terms[_STORED]) if terms.get(_STORED, {}).get("value") else 0,
            _dtype(terms),
            _compression(terms),
        )


def _dtype(terms: Terms) -> str:
    for accession, term in terms.items():
        if accession in _TYPES:
            return _TYPES[accession][1]
        if dtype := dict(_TYPES.values()).get(term.get("name", "")):
            return dtype
    raise RegistrationError(
        "its spectra have no number type that Tiepoint knows. Export them as 32-bit floats."
    )


def _compression(terms: Terms) -> str:
    found = ""
    for accession, term in terms.items():
        name = term.get("name", "")
        if accession in _COMPRESSIONS:
            found = found or _COMPRESSIONS[accession]
        elif accession in _UNDECODED or ("compress" in name.lower() and name != "no compression"):
            raise RegistrationError(
                f"its spectra are stored with {name or 'the compression'} ({accession}), which "
                "Tiepoint cannot decode. Export it without compression, or with zlib."
            )
    return found
