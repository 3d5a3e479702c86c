"""What the headers say of each frame. Lengths are millimetres, and vectors (x, y, z) LPS."""

from collections.abc import MutableSequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tiepoint.errors import warn
from tiepoint.geometry.arrays import Floats
from tiepoint.io.images.dicom.files import File

# In the patient first, and then on the detector or the film.
_SPACINGS = {
    "PixelSpacing": "PixelMeasuresSequence",
    "ImagerPixelSpacing": "FramePixelDataPropertiesSequence",
    "ImagePlanePixelSpacing": "",
    "NominalScannedPixelSpacing": "",
}
_PRIVATE_B_VALUES = ((0x19, "SIEMENS MR HEADER", 0x0C), (0x43, "GEMS_PARM_01", 0x39))
_CENTIMETRES = 3  # An ultrasound region's code for that unit.


def numbers(value: Any, count: int | None = None) -> Floats | None:
    """None unless they are finite, and as many as asked for."""
    try:
        found = np.array(value if isinstance(value, MutableSequence) else [value], float)
    except (TypeError, ValueError):
        return None
    is_sound = len(found) and np.isfinite(found).all() and count in (None, len(found))
    return found if is_sound else None


def first_item(dataset: Any, sequence: str) -> Any:
    items = None if dataset is None else dataset.get(sequence)
    return items[0] if items else None


@dataclass(eq=False)
class Frame:
    file: File
    index: int

    def get(self, keyword: str, group: str = "") -> Any:
        """From the frame's own functional group, from the shared one, or from the top level."""
        for groups in self._groups if group else ():
            item = first_item(groups, group)
            if item is not None and (value := item.get(keyword)) is not None:
                return value
        return self.file.get(keyword)

    def number(self, keyword: str, group: str = "") -> float | None:
        found = numbers(self.get(keyword, group))
        return None if found is None else float(found[0])

    @cached_property
    def _groups(self) -> list[Any]:
        own = self.file.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.file.get("SharedFunctionalGroupsSequence") or []
        return [*([own[self.index]] if self.index < len(own) else []), *shared]

    def _placing(self, keyword: str, group: str, count: int) -> Floats | None:
        """A reconstruction in nuclear medicine keeps its place with its detector."""
        value = self.get(keyword, group)
        if value is None and "SliceVector" in self.file.header:
            detector = first_item(self.file.header, "DetectorInformationSequence")
            value = None if detector is None else detector.get(keyword)
        return numbers(value, count)

    @cached_property
    def directions(self) -> Floats | None:
        """Along a row and down a column, as the rows of a (2, 3) array."""
        found = self._placing("ImageOrientationPatient", "PlaneOrientationSequence", 6)
        if found is None or not np.cross(found[:3], found[3:]).any():
            return None
        return found.reshape(2, 3) / np.linalg.norm(found.reshape(2, 3), axis=1, keepdims=True)

    @cached_property
    def normal(self) -> Floats:
        return np.array([0, 0, 1.0]) if self.directions is None else np.cross(*self.directions)

    @cached_property
    def position(self) -> Floats | None:
        """Of the centre of its first pixel."""
        found = self._placing("ImagePositionPatient", "PlanePositionSequence", 3)
        if found is None or self.file.count == 1:
            return found
        if any("PlanePositionSequence" in groups for groups in self._groups):
            return found
        return found + self._depth() * self.normal

    def _depth(self) -> float:
        """How far it lies from the first frame, in a file that gives only the place of that."""
        offsets = self.file.get("GridFrameOffsetVector")
        if isinstance(offsets, MutableSequence) and len(offsets) >= self.file.count:
            return float(offsets[self.index] - offsets[0])
        if self.is_timed:
            return 0
        slices = self.file.get("SliceVector")
        rank = slices[self.index] - 1 if isinstance(slices, MutableSequence) else self.index
        return rank * (self.thickness or 1)

    @property
    def is_timed(self) -> bool:
        """Whether its file is a film, in which the frames follow each other in time."""
        marks = ("FrameTime", "FrameTimeVector", "CineRate", "TimeSliceVector", "TimeSlotVector")
        header = self.file.header
        return "SliceVector" not in header and any(mark in header for mark in marks)

    @property
    def is_spaced(self) -> bool:
        """Whether the file says how far it lies from its neighbours."""
        has_own = self.file.count == 1 or any("PlanePositionSequence" in g for g in self._groups)
        is_listed = "GridFrameOffsetVector" in self.file.header
        return bool(self.thickness) or (self.position is not None and (has_own or is_listed))

    @property
    def thickness(self) -> float | None:
        keywords = ("SpacingBetweenSlices", "SliceThickness")
        return next(filter(None, (self.number(k, "PixelMeasuresSequence") for k in keywords)), None)

    @cached_property
    def spacing(self) -> Floats | None:
        """Between rows and between columns."""
        if regions := self._regions():
            return regions[0]
        for keyword, group in _SPACINGS.items():
            found = numbers(self.get(keyword, group))
            if found is not None and len(found) <= 2 and (found > 0).all():
                return np.resize(found, 2)
        return None

    def _regions(self) -> list[Floats]:
        """The spacing in each of an ultrasound picture's parts that show space, largest first."""
        found = []
        for region in self.file.get("SequenceOfUltrasoundRegions") or []:
            units = {region.get(f"PhysicalUnits{axis}Direction") for axis in "XY"}
            deltas = numbers([region.get(f"PhysicalDelta{axis}") for axis in "YX"])
            if units == {_CENTIMETRES} and deltas is not None and deltas.all():
                width, height = (
                    (region.get(f"RegionLocationMax{a}1") or 0)
                    - (region.get(f"RegionLocationMin{a}0") or 0)
                    for a in "XY"
                )
                found.append((width * height, 10 * np.abs(deltas)))
        return [spacing for _, spacing in sorted(found, key=lambda each: -each[0])]

    def warn_of_spacing(self) -> None:
        regions = self._regions()
        if not all(np.allclose(each, regions[0], rtol=1e-3) for each in regions):
            warn(
                "The parts of this ultrasound picture have different pixel sizes. That of the "
                "largest is used, so place landmarks in that part only."
            )
        factor = self.number("EstimatedRadiographicMagnificationFactor") or 1
        on_detector = numbers(self.get("ImagerPixelSpacing"), 2)
        if factor != 1 and on_detector is not None and np.array_equal(on_detector, self.spacing):  # type: ignore[arg-type]
            warn(
                "The pixel size is that on the detector, where the patient appears "
                f"{factor:g} times as large. Divide it by that if you need true lengths."
            )

    @property
    def kind(self) -> tuple[str, ...]:
        """Such as ORIGINAL, PRIMARY, AXIAL."""
        value = self.get("FrameType", "MRImageFrameTypeSequence") or self.get("ImageType") or ()
        return (value,) if isinstance(value, str) else tuple(value)

    @property
    def echo_time(self) -> float | None:
        return self.number("EffectiveEchoTime", "MREchoSequence") or self.number("EchoTime")

    @property
    def b_value(self) -> float:
        """Where the standard keeps it, or where Siemens and GE used to."""
        if (found := self.number("DiffusionBValue", "MRDiffusionSequence")) is not None:
            return found
        for group, creator, offset in _PRIVATE_B_VALUES:
            if creator in self.file.header.private_creators(group):
                block = self.file.header.private_block(group, creator)
                if offset in block and (values := numbers(block[offset].value)) is not None:
                    return float(values[0]) % 1e9  # GE sometimes adds a billion.
        return 0

    @property
    def seconds(self) -> float | None:
        """The time of day at which it was taken."""
        stamp = str(self.get("FrameAcquisitionDateTime", "FrameContentSequence") or "")[8:]
        text = (stamp or str(self.get("AcquisitionTime") or "")).replace(":", "")
        parts = numbers([text[:2], text[2:4], text[4:].partition("+")[0].partition("-")[0]])
        return None if parts is None else float(parts @ (3600, 60, 1))

    @property
    def file_order(self) -> tuple[float, str, int]:
        return self.number("InstanceNumber") or 0, self.file.path.name, self.index

    @property
    def time_order(self) -> tuple[Any, ...]:
        return (
            self.number("TemporalPositionIndex", "FrameContentSequence") or 0,
            self.number("TemporalPositionIdentifier") or 0,
            self.number("NominalCardiacTriggerDelayTime", "CardiacSynchronizationSequence") or 0,
            self.number("FrameReferenceTime") or 0,
            self.number("AcquisitionNumber") or 0,
            self.number("TriggerTime") or 0,
            self.file_order,
        )
