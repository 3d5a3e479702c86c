"""From stored values to what they stand for: Hounsfield units, activity, dose or colour."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import warn
from tiepoint.io.images.dicom.decoding import Decoder
from tiepoint.io.images.dicom.files import File
from tiepoint.io.images.dicom.frames import Frame
from tiepoint.io.reading import library

_RESCALING = "PixelValueTransformationSequence"


@dataclass(frozen=True, eq=False)
class Values:
    """One frame's, to be read when they are needed."""

    decoder: Decoder
    index: int
    slope: float = 1
    intercept: float = 0
    table: NDArray[Any] | None = None  # What each stored value stands for, from the lowest on.
    lowest: int = 0
    highest: int = 0

    @property
    def is_rescaled(self) -> bool:
        return (self.slope, self.intercept) != (1, 0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.decoder.shape + (() if self.table is None else self.table.shape[1:])

    @property
    def dtype(self) -> Any:
        """The narrowest that holds whatever could be stored."""
        if self.table is not None:
            return self.table.dtype
        if not self.is_rescaled:
            return self.decoder.dtype
        ends = [self.slope * end + self.intercept for end in (self.lowest, self.highest)]
        if self.decoder.dtype.kind != "f" and not (self.slope % 1 or self.intercept % 1):
            for name in ("u1", "i1", "u2", "i2", "u4", "i4"):
                if np.iinfo(name).min <= min(ends) and max(ends) <= np.iinfo(name).max:
                    return np.dtype(name)
        return np.dtype(np.float64)

    def read(self) -> NDArray[Any]:
        stored = self.decoder.frame(self.index)
        if self.table is not None:
            return self.table.take(stored.astype(np.int32) - self.lowest, axis=0, mode="clip")
        return stored * np.float64(self.slope) + self.intercept if self.is_rescaled else stored


def values_of(frames: list[Frame], labels: bool) -> list[Values]:
    decoders = {file: Decoder(file) for file in dict.fromkeys(frame.file for frame in frames)}
    tables = {file: _table(file, decoder, labels) for file, decoder in decoders.items()}
    found = []
    for frame in frames:
        decoder, (lowest, highest) = decoders[frame.file], stored_range(frame.file)
        slope, intercept = rescaling(frame) if len(decoder.shape) == 2 else (1, 0)
        if is_inverted(frame) and not labels:
            slope, intercept = -1, lowest + highest
        elif frame.get("PhotometricInterpretation") == "MONOCHROME1" and not labels:
            warn("The file shows low values as white. They are measurements, and stay as they are.")
        found.append(
            Values(decoder, frame.index, slope, intercept, tables[frame.file], lowest, highest)
        )
    return found


def rescaling(frame: Frame) -> tuple[float, float]:
    slope = frame.number("DoseGridScaling") or frame.number("RescaleSlope", _RESCALING) or 1
    return slope, frame.number("RescaleIntercept", _RESCALING) or 0


def is_inverted(frame: Frame) -> bool:
    """A radiograph that stores white as 0 is turned round, as ITK does, so that bone is bright."""
    is_plain = rescaling(frame) == (1, 0) and not frame.get("ModalityLUTSequence")
    is_whole = frame.file.keyword == "PixelData"
    return frame.get("PhotometricInterpretation") == "MONOCHROME1" and is_plain and is_whole


def stored_range(file: File) -> tuple[int, int]:
    count = 2 ** int(file.get("BitsStored") or file.header.BitsAllocated)
    return (-count // 2, count // 2 - 1) if file.get("PixelRepresentation") else (0, count - 1)


def _table(file: File, decoder: Decoder, labels: bool) -> NDArray[Any] | None:
    is_palette = file.get("PhotometricInterpretation") == "PALETTE COLOR"
    if labels or not (is_palette or file.get("ModalityLUTSequence")):
        return None
    pixels = library("pydicom.pixels", "Reading DICOM")
    lowest, highest = stored_range(file)
    stored = np.arange(lowest, highest + 1).astype(decoder.dtype)
    if not is_palette:
        return pixels.apply_modality_lut(stored, file.header)
    colours = pixels.apply_color_lut(stored, file.header)[:, :3]
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def display_range(frame: Frame) -> tuple[float, float] | None:
    """The first of the file's windows."""
    centre, width = (frame.number(f"Window{k}", "FrameVOILUTSequence") for k in ("Center", "Width"))
    if centre is None or width is None or width <= 0:
        return None
    centre = sum(stored_range(frame.file)) - centre if is_inverted(frame) else centre
    return centre - width / 2, centre + width / 2


def is_hounsfield(frame: Frame) -> bool:
    kind = getattr(frame.get("SOPClassUID"), "name", "")
    is_ct = frame.get("Modality") == "CT" or "CT Image" in kind
    unit = frame.get("RescaleType", _RESCALING) or "HU"
    is_stated = frame.number("RescaleIntercept", _RESCALING) is not None
    return is_ct and is_stated and unit == "HU" and "LOCALIZER" not in frame.kind
