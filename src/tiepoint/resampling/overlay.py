"""Pictures for judging an alignment by eye."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.geometry.image import Image, levels_of
from tiepoint.resampling.levels import thinned
from tiepoint.resampling.source import loaded

Picture = NDArray[np.uint8]
Signal = NDArray[Any]  # Floats from 0 to 1.
_GREYS = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1)
_CONTRAST_PERCENTILES = (0.2, 99.8)  # A few extreme pixels must not set the contrast.
_SAMPLE_SIDE = 96  # About this many pixels along each axis are read to choose the contrast.


@dataclass(frozen=True)
class Tone:
    """How the values of a 2D grey or RGB(A) image are shown."""

    low: float
    high: float
    gamma: float = 1.0
    palette: Picture = field(default_factory=lambda: _GREYS)
    is_labels: bool = False
    is_bright_field: bool = False

    @classmethod
    def of(cls, image: Image) -> "Tone":
        """Limits that suit a single channel or an RGB(A) image."""
        sample = sample_of(image)
        values = sample[np.isfinite(sample)]
        low, high = np.percentile(values, _CONTRAST_PERCENTILES) if values.size else (0, 1)
        return cls(float(low), float(high)).suited_to(sample, image.grid.ndim)

    def suited_to(self, sample: NDArray[Any], ndim: int) -> "Tone":
        """A bright-field slide is mostly white, and would drown whatever is laid over it."""
        if sample.ndim == ndim:
            return self
        grey = np.nan_to_num(sample[..., :3].mean(axis=-1))
        low, middle, high = np.percentile(grey, [0.5, 50, 99.5])
        return replace(self, is_bright_field=bool(middle - low > high - middle))

    def signal(self, pixels: NDArray[Any]) -> Signal:
        """0 to 1, with the specimen bright."""
        if self.is_labels:
            return np.where(pixels != 0, 0.4 + 0.6 * _scattered(pixels) / 255, 0).astype(np.float32)
        if pixels.ndim == 3:
            pixels = (pixels[..., 0].astype(np.float32) + pixels[..., 1] + pixels[..., 2]) / 3
        scaled = self._scaled(pixels)
        return np.minimum(1.5 - 1.5 * scaled, 1) if self.is_bright_field else scaled

    def colours(self, pixels: NDArray[Any]) -> Picture:
        if pixels.ndim == 3:
            return _as_bytes(self._scaled(pixels[..., :3]))
        return self.palette[_as_bytes(self.signal(pixels))]

    def background(self, dtype: np.dtype[Any]) -> float:
        """The fill that shows as empty."""
        value = self.high if self.is_bright_field else 0 if self.is_labels else self.low
        if dtype.kind == "f":
            return value
        limits = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        return min(max(round(value), limits[0]), limits[1])

    def _scaled(self, pixels: NDArray[Any]) -> Signal:
        values = (pixels.astype(np.float32) - self.low) / np.float32(self.high - self.low or 1)
        np.fmin(np.fmax(values, 0, out=values), 1, out=values)
        return values if self.gamma == 1 else values**self.gamma


def sample_of(image: Image) -> NDArray[Any]:
    """Some thousands of pixels from all over the image."""
    return loaded(levels_of(thinned(image, np.divide(image.grid.shape, _SAMPLE_SIDE)))[0]).astype(
        float
    )


def two_colours(fixed: Signal, moving: Signal) -> Picture:
    """Fixed in magenta and moving in green, so that what matches turns white."""
    magenta = _as_bytes(fixed)
    return np.stack([magenta, _as_bytes(moving), magenta], axis=-1)


def checkerboard(first: Picture, second: Picture, pixel_size: NDArray[Any]) -> Picture:
    """Eight squares along the longer side."""
    side = np.max(pixel_size * first.shape[:2]) / 8
    rows, columns = (
        (np.arange(count) * size // side).astype(int)
        for count, size in zip(first.shape, pixel_size, strict=False)
    )
    return np.where(((rows[:, None] + columns) % 2 == 0)[..., None], first, second)


def _as_bytes(values: Signal) -> Picture:
    return (values * 255 + 0.5).astype(np.uint8)


def _scattered(labels: NDArray[Any]) -> NDArray[Any]:
    """Neighbouring labels get unlike values."""
    return labels.astype(np.uint8) * np.uint8(97)
