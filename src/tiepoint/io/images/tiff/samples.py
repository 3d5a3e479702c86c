"""What a pixel's samples mean: grey channels, colours in some model, or a palette's indices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from tiepoint.errors import RegistrationError, warn
from tiepoint.io.images.tiff.calibration import ramp_colour

Converter = Callable[[NDArray[Any]], NDArray[Any]]
_JPEG = (6, 7, 33007, 34892)  # The compressions whose decoder gives RGB for YCbCr.
_INK_SET, _CMYK, _LUMA_WEIGHTS, _BLACK_AND_WHITE = 332, 1, 529, 532
# The mean difference of neighbouring entries, out of 255, up to which a palette is a smooth scale.
_SMOOTH_STEP = 6
_PRIMARIES = ("#ff0000", "#00ff00", "#0000ff")


@dataclass(frozen=True)
class Samples:
    is_colour: bool = False
    convert: Converter | None = None  # Its argument has the samples, if any, on its last axis.
    colours: tuple[str | None, ...] = ()  # Of the channels, if they are no colour image.


def meaning_of(series: Any, axes: str, *, labels: bool, is_measured: bool) -> Samples:
    """`is_measured` is for microscopy formats, whose palettes mostly just tint the values."""
    page, has_samples = series.keyframe, "s" in axes
    model, count = page.photometric, page.samplesperpixel
    if count == 1 and page.colormap is not None and np.ndim(page.colormap) == 2:
        if model == PHOTOMETRIC.PALETTE:
            is_raw = labels or (is_measured and "c" in axes)
            return Samples() if is_raw else _palette(series, is_measured)
        if model == PHOTOMETRIC.MINISBLACK and is_measured:  # ImageJ's table for deeper pixels.
            return Samples(colours=(ramp_colour(_table(page)),))
    # tifffile marks every mask that it writes as white-is-zero.
    if model == PHOTOMETRIC.MINISWHITE and not (page.dtype == bool and _is_from_tifffile(page)):
        warn(
            "The file shows zero as white. Its values are read as they are, so it will look "
            "different."
        )
    if not has_samples or model in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
        return Samples()
    extras = tuple(page.extrasamples)
    if model == PHOTOMETRIC.RGB or (model == PHOTOMETRIC.YCBCR and _is_decoded_to_rgb(page)):
        is_rgba = count == 4 and extras != (EXTRASAMPLE.UNSPECIFIED,)
        if (count == 3 or is_rgba) and not _is_bare_stack(page):
            return Samples(True, _straight_alpha if extras == (EXTRASAMPLE.ASSOCALPHA,) else None)
        return Samples(colours=(*_PRIMARIES, *[None] * count)[:count])
    if page.dtype.kind == "u" and model == PHOTOMETRIC.YCBCR and count == 3:
        top = np.iinfo(page.dtype).max
        weights = _ratios(page, _LUMA_WEIGHTS, [0.299, 0.587, 0.114])
        ends = _ratios(page, _BLACK_AND_WHITE, [0, top, *[top // 2 + 1, top] * 2])
        return Samples(True, partial(_from_ycbcr, weights, ends))
    is_cmyk = model == PHOTOMETRIC.SEPARATED and page.tags.valueof(_INK_SET, _CMYK) == _CMYK
    if page.dtype.kind == "u" and is_cmyk and count - len(extras) == 4:
        return Samples(True, _from_cmyk)
    warn(
        f"The file's colour model is {getattr(model, 'name', model)}, which Tiepoint does not "
        "convert, so its samples are read as channels. For its colours, save it as RGB."
    )
    return Samples()


def converted(data: Any, convert: Converter, has_samples: bool) -> Any:
    """Applies a function of single pixels, lazily to a lazy array."""
    if isinstance(data, np.ndarray):
        return convert(data)
    kept = data.ndim - has_samples
    trial = convert(np.zeros((1,) * kept + data.shape[kept:], data.dtype))
    whole = data.rechunk({kept: -1}) if has_samples else data
    return whole.map_blocks(
        convert,
        chunks=(*data.chunks[:kept], *((size,) for size in trial.shape[kept:])),
        new_axis=list(range(data.ndim, trial.ndim)) or None,
        meta=trial[:0],
    )


def looked_up(table: NDArray[Any], indices: NDArray[Any]) -> NDArray[Any]:
    return table[indices.view(np.uint8) if indices.dtype == bool else indices]


def _is_from_tifffile(page: Any) -> bool:
    return page.is_shaped or page.software.startswith("tifffile")


def _is_bare_stack(page: Any) -> bool:
    """Unasked, tifffile marks any three or four planes as RGB(A). Only 8-bit RGB is believed."""
    is_unexplained = page.is_shaped and '"axes"' not in page.shaped_description
    is_usual = page.dtype == np.uint8 and page.samplesperpixel == 3
    return is_unexplained and page.planarconfig == 2 and not is_usual


def _is_decoded_to_rgb(page: Any) -> bool:
    return page.compression in _JPEG and page.planarconfig == 1


def _table(page: Any) -> NDArray[Any]:
    """The standard asks for 16 bits, but some writers store 8."""
    table = page.colormap.T
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)


def _palette(series: Any, is_measured: bool) -> Samples:
    first = series.keyframe
    if series.kind in ("generic", "uniform") and not all(
        np.array_equal(page.aspage().colormap, first.colormap) for page in series
    ):
        raise RegistrationError(
            "its pages have different palettes. Save it as RGB, or read it as labels for the "
            "palettes' indices."
        )
    table = _table(first)
    colour = ramp_colour(table)
    is_smooth = np.abs(np.diff(table.astype(int), axis=0)).mean() <= _SMOOTH_STEP
    if (is_measured and is_smooth) or (colour == "#ffffff" and len(table) >= 256):
        return Samples(colours=(colour,))
    return Samples(True, partial(looked_up, table))


def _ratios(page: Any, code: int, default: list[float]) -> NDArray[Any]:
    stated = np.array(page.tags.valueof(code, ()), float)
    is_stated = len(stated) == 2 * len(default) and stated[1::2].all()
    return stated[::2] / stated[1::2] if is_stated else np.array(default, float)


def _in_type(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind != "f":
        values = np.rint(values).clip(0, np.iinfo(dtype).max)
    return values.astype(dtype)


def _from_ycbcr(weights: NDArray[Any], ends: NDArray[Any], data: NDArray[Any]) -> NDArray[Any]:
    """As in section 21 of TIFF 6.0."""
    top = np.iinfo(data.dtype).max
    scale = np.array([top, top // 2, top // 2]) / (ends[1::2] - ends[::2])
    luma, cb, cr = np.moveaxis((data - ends[::2]) * scale, -1, 0)
    red, blue = luma + cr * (2 - 2 * weights[0]), luma + cb * (2 - 2 * weights[2])
    green = (luma - weights[0] * red - weights[2] * blue) / weights[1]
    return _in_type(np.stack([red, green, blue], axis=-1), data.dtype)


def _from_cmyk(data: NDArray[Any]) -> NDArray[Any]:
    top = np.iinfo(data.dtype).max
    clear = top - data.astype(np.float32)
    return _in_type(clear[..., :3] * clear[..., 3:4] / top, data.dtype)


def _straight_alpha(data: NDArray[Any]) -> NDArray[Any]:
    """The colours were multiplied by their alpha, which napari would do a second time."""
    values = data.astype(np.result_type(data.dtype, np.float32))
    alpha = values[..., 3:] / (np.iinfo(data.dtype).max if data.dtype.kind in "iu" else 1)
    values[..., :3] /= np.where(alpha > 0, alpha, 1)
    return _in_type(values, data.dtype)
