"""The pixel sizes and channels that microscopes and slide scanners put in tags of their own."""

import html
import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tiepoint.errors import warn
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import Length, length_unit
from tiepoint.io.images.tiff import resolution
from tiepoint.io.images.tiff.calibration import Calibration, hex_colour, lengths, number, seconds

_METRE, _MILLIMETRE, _NANOMETRE = 1e6, 1e3, 1e-3  # In micrometres.
_XMP, _TESCAN, _NDPI_Z_OFFSET = 700, 50431, 65424
_GATAN_UNIT, _GATAN_X, _GATAN_Y = 65003, 65009, 65010
_ZEISS_SCREEN_WIDTH = 1024  # Pixels. Zeiss's unnamed pixel size is that of an image this wide.


def calibration(file: Any, series: Any) -> Calibration:
    """The instrument's own statement, or else the resolution tags."""
    page = series.keyframe
    for flag, read in _READERS.items():
        if getattr(file, f"is_{flag}", False) and (found := read(file, series)) is not None:
            return found
    if "<TemReporter" in page.description:  # JEOL's tags hold the size of the camera's pixels.
        return Calibration()
    return Calibration(_tescan(page) or _gatan(page) or resolution.from_tags(page))


def scn_overviews(file: Any) -> list[bool]:
    """For each image of a Leica slide, whether it is the photo of the whole slide."""
    return [
        all(view.get(f"size{a}") == slide.get(f"size{a}") for a in "XY")
        for slide, view in _scn_views(file)
    ]


def _if_stated(sizes: dict[str, Length]) -> Calibration | None:
    return Calibration(sizes) if sizes else None


def _found(pattern: str, text: object) -> str | None:
    match = re.search(pattern, text.decode("latin-1") if isinstance(text, bytes) else str(text))
    return match[1] if match else None


def _aperio(file: Any, series: Any) -> Calibration | None:
    size = _found(r"\|\s*MPP\s*=\s*([\d.,eE+-]*\d)", series.keyframe.description)
    return _if_stated(lengths("um", x=size, y=size))


def _hamamatsu(file: Any, series: Any) -> Calibration:
    sizes = resolution.from_tags(series.keyframe)
    steps = np.diff([page.aspage().tags.valueof(_NDPI_Z_OFFSET, 0) for page in series])
    if sizes and len(steps) and steps[0] and (steps == steps[0]).all():
        sizes["z"] = abs(float(steps[0])) * _NANOMETRE, "um"
    return Calibration(sizes)


def _akoya(file: Any, series: Any) -> Calibration:
    names, colours = [], []
    for text in (page.aspage().description for page in series):
        names.append(html.unescape(_found(r"<Name>([^<]*)</Name>", text) or ""))
        colour = _found(r"<Color>(\d+,\s*\d+,\s*\d+)</Color>", text)
        colours.append(hex_colour(colour.split(",")) if colour else None)
    sizes = resolution.from_tags(series.keyframe)
    if not sizes:
        size = _found(r"<PixelSizeMicrons>([^<]*)<", series.keyframe.description)
        sizes = lengths("um", x=size, y=size)
    return Calibration(sizes, names=names if all(names) else (), colours=colours)


def _scn_views(file: Any) -> list[tuple[dict[str, str], dict[str, str]]]:
    """For each image, the attributes of its slide and of its place on that, in nanometres."""
    return [
        (slide.attrib, next((view.attrib for view in image.iterfind("{*}view")), {}))
        for slide in ElementTree.fromstring(file.scn_metadata).iterfind("{*}collection")
        for image in slide.iterfind("{*}image")
        if image.find("{*}pixels/{*}dimension") is not None
    ]


def _leica(file: Any, series: Any) -> Calibration | None:
    index = next(n for n, each in enumerate(file.series) if each is series)
    view, page = _scn_views(file)[index][1], series.keyframe
    x = (number(view.get("sizeX")) or 0) / page.imagewidth
    y = (number(view.get("sizeY")) or 0) / page.imagelength
    return _if_stated(lengths("um", _NANOMETRE, x=x, y=y, z=view.get("spacingZ")))


def _philips(file: Any, series: Any) -> Calibration:
    """The scan's own spacing is exact, and that of its levels is nominal. The tags hold neither."""
    root, spacing = (
        ElementTree.fromstring(file.philips_metadata),
        "Attribute[@Name='DICOM_PIXEL_SPACING']",
    )
    scans = [
        each.findtext(spacing)
        for each in root.iterfind(".//DataObject[@ObjectType='DPScannedImage']")
        if each.findtext("Attribute[@Name='PIM_DP_IMAGE_TYPE']") == "WSI"
    ]
    level = root.findtext(f".//DataObject[@ObjectType='PixelDataRepresentation']/{spacing}", "")
    y, x, *_ = [*next(filter(None, scans), level).replace('"', " ").split(), None, None]
    return Calibration(lengths("um", _MILLIMETRE, x=x, y=y))


def _ventana(file: Any, series: Any) -> Calibration | None:
    texts = [page.tags.valueof(_XMP, "") for page in (series.keyframe, file.pages.first)]
    if _found(r"""(Overlap[XY])=["']-?[1-9]""", texts[0]):
        warn(
            "The tiles of this Ventana slide overlap, and Tiepoint does not stitch them, so "
            "distances across tiles are wrong. Convert it to OME-TIFF, for example with QuPath."
        )
    size = next(filter(None, (_found(r"""ScanRes=["']([^"']*)""", text) for text in texts)), None)
    return _if_stated(lengths("um", x=size, y=size))


def _fei(file: Any, series: Any) -> Calibration:
    """The rows of the data bar are no part of the scan, so the image's height is never used."""
    notes = file.fei_metadata or {}
    scan = notes.get("Scan") or notes.get("EScan") or notes.get("IScan") or {}
    sizes = lengths("um", _METRE, x=scan.get("PixelWidth"), y=scan.get("PixelHeight"))
    width = number(scan.get("HorFieldsize") or notes.get("IRBeam", {}).get("HFW")) or 0
    size = width / series.keyframe.imagewidth
    return Calibration(sizes or lengths("um", _METRE, x=size, y=size))


def _zeiss_sem(file: Any, series: Any) -> Calibration | None:
    notes = file.sem_metadata or {}
    unnamed = notes.get("", ())
    exact = (number(unnamed[3]) or 0) if len(unnamed) > 3 else 0
    exact *= _METRE * _ZEISS_SCREEN_WIDTH / series.keyframe.imagewidth
    size = _zeiss_microns(notes.get("ap_image_pixel_size", ()))
    if not size or np.isclose(exact, size, rtol=0.002, atol=0):  # The named one is rounded.
        size = exact
    if not size:
        size = _zeiss_microns(notes.get("ap_width", ())) / series.keyframe.imagewidth
    return _if_stated(lengths("um", x=size, y=size))


def _zeiss_microns(entry: tuple[Any, ...]) -> float:
    value, unit, *_ = [*" ".join(map(str, entry[1:])).split(), "", ""]
    return (number(value) or 0) * conversion(known, "um") if (known := length_unit(unit)) else 0


def _lsm(file: Any, series: Any) -> Calibration:
    notes = file.lsm_metadata
    channels = notes.get("ChannelColors", {})
    return Calibration(
        lengths("um", _METRE, **{a: notes.get(f"VoxelSize{a.upper()}") for a in "zyx"}),
        names=channels.get("ColorNames", ()),
        colours=[hex_colour(each) for each in channels.get("Colors", ())],
        time_step=seconds(notes.get("TimeIntervall"), "s") if "T" in series.axes else None,
    )


def _tvips(file: Any, series: Any) -> Calibration | None:
    notes = file.tvips_metadata or {}
    return _if_stated(
        lengths("um", _NANOMETRE, x=notes.get("PixelSizeX"), y=notes.get("PixelSizeY"))
    )


def _olympus(file: Any, series: Any) -> Calibration | None:
    notes = file.sis_metadata or {}
    x, y = notes.get("pixelsizex"), notes.get("pixelsizey")
    return None if x == 1 else _if_stated(lengths("um", _METRE, x=x, y=y))  # 1 m is uncalibrated.


def _fluoview(file: Any, series: Any) -> Calibration | None:
    sizes: dict[str, Length] = {}
    for name, _, _, size, unit in (file.fluoview_metadata or {}).get("Dimensions", ()):
        if str(name).lower() in ("x", "y", "z") and length_unit(unit) and size:
            sizes[name.lower()] = abs(float(size)), length_unit(unit)
    return Calibration(sizes) if "x" in sizes else None


def _metamorph_stack(file: Any, series: Any) -> Calibration | None:
    notes = file.stk_metadata or {}
    if not notes.get("SpatialCalibration") or not (
        unit := length_unit(notes.get("CalibrationUnits"))
    ):
        return None
    z = abs(next(iter(notes.get("ZDistance", ())), 0))
    return _if_stated(lengths(unit, x=notes.get("XCalibration"), y=notes.get("YCalibration"), z=z))


def _metaseries(file: Any, series: Any) -> Calibration | None:
    notes = (file.metaseries_metadata or {}).get("PlaneInfo", {})
    state, unit, x, y = (
        notes.get(f"spatial-calibration-{k}") for k in ("state", "units", "x", "y")
    )
    return _if_stated(lengths(length_unit(unit), x=x, y=y)) if state and length_unit(unit) else None


def _micromanager(file: Any, series: Any) -> Calibration | None:
    summary = (file.micromanager_metadata or {}).get("Summary") or {}
    plane = series.keyframe.tags.valueof("MicroManagerMetadata") or {}
    size = plane.get("PixelSizeUm") or summary.get("PixelSize_um")
    sizes = lengths("um", x=size, y=size, z=abs(number(summary.get("z-step_um")) or 0))
    return Calibration(sizes, names=summary.get("ChNames") or ()) if sizes else None


def _tescan(page: Any) -> dict[str, Length]:
    notes = page.tags.valueof(_TESCAN)
    x, y = (_found(rf"PixelSize{axis}=([\d.,eE+-]+)", notes) for axis in "XY")
    return lengths("um", _METRE, x=x, y=y)


def _gatan(page: Any) -> dict[str, Length]:
    unit, x, y = (page.tags.valueof(code) for code in (_GATAN_UNIT, _GATAN_X, _GATAN_Y))
    is_length = isinstance(unit, str) and length_unit(unit)
    return lengths(length_unit(unit), x=x, y=y) if is_length else {}


# By tifffile's flag for the kind of file. None leaves the matter to the resolution tags.
_READERS: dict[str, Callable[[Any, Any], Calibration | None]] = {
    "svs": _aperio,
    "ndpi": _hamamatsu,
    "qpi": _akoya,
    "scn": _leica,
    "philips": _philips,
    "bif": _ventana,
    "fei": _fei,
    "sem": _zeiss_sem,
    "lsm": _lsm,
    "tvips": _tvips,
    "fluoview": _fluoview,
    "stk": _metamorph_stack,
    "metaseries": _metaseries,
    "micromanager": _micromanager,
    "sis": _olympus,
}
