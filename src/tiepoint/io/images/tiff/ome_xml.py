"""What OME-XML says about one image."""

import json
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from tiepoint.errors import warn
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import Length, length_unit
from tiepoint.io.images.ome_tiff import AXES_NOTE, NAMESPACE
from tiepoint.io.images.tiff.calibration import Calibration, hex_colour, number, seconds

_UNEVEN = 0.25  # Of a step. A stage reports its planes' positions with less noise than this.


def calibration(root: Element, image: Element) -> Calibration:
    pixels = image.findall("{*}Pixels")[0]
    channels = pixels.findall("{*}Channel")
    names = [channel.get("Name") for channel in channels]
    sizes, stack = _sizes(pixels), _planes_along(pixels, "Z")
    sizes |= _plane_distance(stack, sizes)
    note, notes = image.findtext("{*}Description", ""), _own_notes(root, image)
    return Calibration(
        sizes,
        _origins(stack.get(0, {}), sizes),
        names=[name or str(n) for n, name in enumerate(names)] if any(names) else (),
        colours=[_colour(channel.get("Color")) for channel in channels],
        ranges=[each and (each[0], each[1]) for each in notes.get("display_ranges", ())],
        time_step=_time_step(pixels),
        axes=note.removeprefix(AXES_NOTE) if note.startswith(AXES_NOTE) else None,
        more={
            key: notes[key] for key in ("is_labels", "background", "is_diffusion") if key in notes
        },
    )


def value_count(image: Element) -> int:
    pixels = image.findall("{*}Pixels")[0]
    return int(np.prod([number(pixels.get(f"Size{letter}")) or 1 for letter in "XYZCT"]))


def _sizes(pixels: Element) -> dict[str, Length]:
    stated = {
        letter.lower(): (size, pixels.get(f"PhysicalSize{letter}Unit"))
        for letter in "ZYX"
        if (size := number(pixels.get(f"PhysicalSize{letter}")))
    }
    if set(stated.values()) == {(1, None)}:
        warn(
            "The file gives a pixel size of 1, which OME's default unit makes 1 µm. Some programs "
            "write that when they know no size, so correct it if it is wrong."
        )
    return {a: (size, length_unit(unit or "µm")) for a, (size, unit) in stated.items()}


def _planes_along(pixels: Element, letter: str) -> dict[int, dict[str, str]]:
    """The attributes of the planes that come first on the other axes, by their index."""
    return {
        int(plane.get(f"The{letter}", 0)): plane.attrib
        for plane in pixels.iterfind("{*}Plane")
        if all(plane.get(f"The{other}") == "0" for other in "ZCT" if other != letter)
    }


def _origins(first: dict[str, str], sizes: dict[str, Length]) -> dict[str, Length]:
    origins: dict[str, Length] = {}
    for letter, (_, unit) in sizes.items():
        position = number(first.get(f"Position{letter.upper()}"))
        word = first.get(f"Position{letter.upper()}Unit")
        # A stage position without a unit is in the microscope's own steps.
        if position is not None and (length_unit(word) if unit else word == "pixel"):
            origins[letter] = position, length_unit(word)
    return origins


def _plane_distance(
    stack: dict[int, dict[str, str]], sizes: dict[str, Length]
) -> dict[str, Length]:
    """From the planes' positions, if no size is stated. Uneven ones are named either way."""
    heights = {
        index: height * conversion(unit, "um")
        for index, plane in sorted(stack.items())
        if (height := number(plane.get("PositionZ"))) is not None
        and (unit := length_unit(plane.get("PositionZUnit")))
    }
    steps = np.diff(list(heights.values())) / np.diff(list(heights))
    if not steps.any():
        return {}
    if np.abs(steps - steps.mean()).max() > _UNEVEN * abs(steps.mean()):
        warn(
            f"The planes are unevenly spaced, with steps from {steps.min():.4g} to "
            f"{steps.max():.4g} µm, but are read as evenly spaced. Positions along z may be wrong."
        )
    is_needed = "z" not in sizes and sizes.get("x", (1, None))[1] and steps.mean()
    return {"z": (abs(float(steps.mean())), "um")} if is_needed else {}


def _time_step(pixels: Element) -> float | None:
    if stated := seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")):
        return stated
    times = {
        index: seconds(plane["DeltaT"], plane.get("DeltaTUnit", "s")) or 0
        for index, plane in sorted(_planes_along(pixels, "T").items())
        if "DeltaT" in plane
    }
    steps = np.diff(list(times.values())) / np.diff(list(times))
    is_even = steps.any() and np.abs(steps - steps.mean()).max() <= _UNEVEN * steps.mean()
    return float(steps.mean()) if is_even else None


def _colour(text: str | None) -> str | None:
    """OME packs red, green, blue and alpha into one signed integer."""
    packed = int(number(text) or 0) % 2**32
    return hex_colour(packed.to_bytes(4)) if packed else None


def _own_notes(root: Element, image: Element) -> dict[str, Any]:
    linked = {each.get("ID") for each in image.iterfind("{*}AnnotationRef")}
    notes = {}
    for annotation in root.iterfind("{*}StructuredAnnotations/{*}MapAnnotation"):
        if annotation.get("Namespace") == NAMESPACE and annotation.get("ID") in linked:
            for item in annotation.iterfind("{*}Value/{*}M"):
                with suppress(ValueError):
                    notes[item.get("K", "")] = json.loads(item.text or "")
    return notes
