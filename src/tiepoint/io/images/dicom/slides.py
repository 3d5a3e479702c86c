"""Whole-slide images: a lazy pyramid, in micrometres from the centre of the first pixel."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Details, Image
from tiepoint.io.images.common import unchanged
from tiepoint.io.images.dicom import earlier
from tiepoint.io.images.dicom.files import File
from tiepoint.io.images.dicom.frames import Frame, first_item
from tiepoint.io.images.dicom.mosaic import ABSENT, Mosaic
from tiepoint.io.images.dicom.stacks import Stack, grouped
from tiepoint.io.images.dicom.values import Values, values_of

_POSITION = "PlanePositionSlideSequence"
# A plane is known by its optical path, which is its channel, and its depth in micrometres.
Plane = tuple[str, float]


def read_slide(stack: Stack, labels: bool) -> Image:
    by_size = grouped(sorted(stack.files, key=_size, reverse=True), _size)
    first = Frame(by_size[0][0], 0)
    is_labels = first.get("SegmentationType") in ("BINARY", "LABELMAP")
    found = [_tiles(files, labels or is_labels) for files in by_size]
    paths = list(dict.fromkeys(path for path, _ in found[0][1]))
    depths = sorted({depth for _, depth in found[0][1]})
    wanted = [(path, depth) for path in paths for depth in depths]
    if any(plane not in found[0][1] for plane in wanted):
        raise RegistrationError(
            "its channels do not all have the same focal planes. Put one channel's files in a "
            "folder of their own."
        )
    leading = {axis: len(each) for axis, each in (("c", paths), ("z", depths)) if len(each) > 1}
    levels, kept = [], []
    for files, (values, planes) in zip(by_size, found, strict=True):
        if len(planes) == 1 == len(wanted):
            planes = dict(zip(wanted, planes.values(), strict=True))
        if all(plane in planes for plane in wanted):
            layout = np.array([planes[plane] for plane in wanted])
            layout = layout.reshape(*leading.values(), *layout.shape[1:])
            is_bright = len(values[0].shape) == 3 and values[0].dtype == np.uint8
            mosaic = Mosaic(values, layout, _size(files[0]), 255 * is_bright)  # Glass is white.
            levels.append(mosaic.as_array(is_lazy=len(by_size) > 1))
            kept.append(files[0])
    grid = _grid(first, depths)
    is_tiled = first.file.count > 1 and not leading
    side = (first.file.header.Rows, first.file.header.Columns)
    return Image(
        levels if len(levels) > 1 else levels[0],
        grid,
        axes="".join(leading) + "yxs"[: len(found[0][0][0].shape)],
        channel_names=_names(by_size[0], paths) if "c" in leading else None,
        details=Details(
            is_labels=is_labels,
            level_maps=tuple(_to_finest(f, kept[0], grid.ndim) for f in kept) if kept[1:] else (),
            earlier_layout=partial(earlier.tiles, side=side) if is_tiled else unchanged,
        ),
    )


def _size(file: File) -> tuple[int, int]:
    return (
        file.get("TotalPixelMatrixRows") or file.header.Rows,
        file.get("TotalPixelMatrixColumns") or file.header.Columns,
    )


def _tiles(files: list[File], labels: bool) -> tuple[list[Values], dict[Plane, NDArray[Any]]]:
    """One level's frames, and for each plane the number of the frame at each row and column."""
    side = np.array([files[0].header.Rows, files[0].header.Columns])
    if any((file.header.Rows, file.header.Columns) != tuple(side) for file in files):
        raise RegistrationError("its files of one level have tiles of different sizes. Split them.")
    counts = tuple(-(-np.array(_size(files[0])) // side))
    values: list[Values] = []
    planes: dict[Plane, NDArray[Any]] = {}
    is_complete = True
    for file in files:
        is_sparse = Frame(file, 0).get("RowPositionInTotalImagePixelMatrix", _POSITION) is not None
        is_complete &= not is_sparse
        places = _listed_places(file, side) if is_sparse else _implied_places(file, counts)
        for number, (plane, row, column) in enumerate(places, len(values)):
            if plane not in planes:
                planes[plane] = np.full(counts, ABSENT)
            if not (0 <= row < counts[0] and 0 <= column < counts[1]):
                continue
            if planes[plane][row, column] != ABSENT:
                raise RegistrationError(
                    f"{file.path.name} has tiles where there are others already. Put each scan "
                    "in a folder of its own."
                )
            planes[plane][row, column] = number
        (own,) = values_of([Frame(file, 0)], labels)
        values += [replace(own, index=index) for index in range(file.count)]
    if is_complete and any((layout == ABSENT).any() for layout in planes.values()):
        raise RegistrationError("some of the slide's tiles are missing. Copy all of its files.")
    return values, planes


def _paths(file: File) -> list[str]:
    if segments := file.get("SegmentSequence"):
        is_one = file.get("SegmentationType") == "LABELMAP"
        return ["1"] if is_one else [str(each.get("SegmentNumber")) for each in segments]
    described = file.get("OpticalPathSequence") or [{}]
    return [str(each.get("OpticalPathIdentifier") or 1) for each in described]


def _implied_places(file: File, counts: tuple[int, ...]) -> list[tuple[Plane, int, int]]:
    """Frames run along rows, then down, then through focal planes, then through optical paths."""
    paths, depth = _paths(file), int(file.get("TotalPixelMatrixFocalPlanes") or 1)
    start = int(file.get("ConcatenationFrameOffsetNumber") or 0)
    shape = (len(paths), depth, *counts)
    if start + file.count > math.prod(shape):
        raise RegistrationError(
            f"{file.path.name} has more tiles than its size allows, and does not say where they "
            "lie. Export the slide again."
        )
    origin = first_item(file.header, "TotalPixelMatrixOriginSequence") or {}
    lowest = float(origin.get("ZOffsetInSlideCoordinateSystem") or 0)
    step = 1000 * (Frame(file, 0).thickness or 1e-3)
    indices = np.transpose(np.unravel_index(np.arange(start, start + file.count), shape)).tolist()
    return [((paths[c], lowest + z * step), row, column) for c, z, row, column in indices]


def _listed_places(file: File, side: NDArray[Any]) -> list[tuple[Plane, int, int]]:
    places, usual = [], _paths(file)[0]
    for frame in (Frame(file, index) for index in range(file.count)):
        corner = [
            frame.number(f"{k}PositionInTotalImagePixelMatrix", _POSITION)
            for k in ("Row", "Column")
        ]
        (row, column), spare = np.divmod(np.array(corner, int) - 1, side)
        if spare.any():
            raise RegistrationError(
                "its tiles overlap or lie off a regular grid. Stitch it, or convert it to OME-TIFF."
            )
        segment = frame.get("ReferencedSegmentNumber", "SegmentIdentificationSequence")
        path = segment or frame.get("OpticalPathIdentifier", "OpticalPathIdentificationSequence")
        depth = frame.number("ZOffsetInSlideCoordinateSystem", _POSITION) or 0
        places.append(((str(path or usual), depth), row, column))
    if len({(path, row, column) for (path, _), row, column in places}) == len(places):
        lowest = min(depth for (_, depth), _, _ in places)  # The focus merely follows the tissue.
        return [((path, lowest), row, column) for (path, _), row, column in places]
    return places


def _grid(first: Frame, depths: list[float]) -> Grid:
    shape = _size(first.file)
    if first.spacing is None:
        return Grid((len(depths), *shape) if depths[1:] else shape)
    if not depths[1:]:
        return Grid(shape, scale=1000 * first.spacing, unit="um")
    steps = np.diff(depths)
    is_stated = (
        first.thickness or first.get("ZOffsetInSlideCoordinateSystem", _POSITION) is not None
    )
    if not is_stated or not np.allclose(steps, steps.mean(), rtol=0.05):
        warn("The file gives no even distance between its focal planes. Check the size along z.")
    return Grid((len(depths), *shape), scale=(steps.mean(), *1000 * first.spacing), unit="um")


def _to_finest(level: File, finest: File, ndim: int) -> Floats:
    """Levels share their outer corner. Their pixel sizes are rounded, and so are their shapes."""
    full, own = np.array(_size(finest)), np.array(_size(level))
    spacings = Frame(level, 0).spacing, Frame(finest, 0).spacing
    factors = full / own
    stated = factors if spacings[0] is None or spacings[1] is None else spacings[0] / spacings[1]
    factors = np.where(np.abs(full / stated - own) <= 1, stated, factors)
    factors = np.append(np.ones(ndim - 2), factors)
    return arrays.homogeneous(np.diag(factors), (factors - 1) / 2)


def _names(files: list[File], paths: list[str]) -> list[str]:
    titles = {}
    for file in files:
        for each in file.get("OpticalPathSequence") or []:
            titles[str(each.get("OpticalPathIdentifier"))] = each.get("OpticalPathDescription")
        for each in file.get("SegmentSequence") or []:
            titles[str(each.get("SegmentNumber"))] = each.get("SegmentLabel")
    return [str(titles.get(path) or path) for path in paths]
