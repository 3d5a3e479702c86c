"""Coordinate transformations as homogeneous matrices, which need not be square."""

from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.geometry.arrays import Floats, homogeneous
from tiepoint.io.images.ome_zarr.contents import Notes
from tiepoint.io.reading import library


class NoMatrixError(Exception):
    """Its argument is the type of the transformation, such as "displacements"."""


def chained(steps: list[Notes], ndim: int, folder: Path) -> Floats:
    matrix = np.eye(ndim + 1)
    for step in steps:
        matrix = matrix_of(step, len(matrix) - 1, folder) @ matrix
    return matrix


def matrix_of(step: Notes, ndim: int, folder: Path) -> Floats:
    """`ndim` is the number of axes that go in. Parameters may be an array in `folder`."""
    same = np.eye(ndim + 1)
    match kind := step["type"]:
        case "identity":
            return same
        case "scale":
            return homogeneous(np.diag(_numbers(step, folder) * np.ones(ndim)), np.zeros(ndim))
        case "translation":
            return homogeneous(np.eye(ndim), _numbers(step, folder) * np.ones(ndim))
        case "rotation":
            return homogeneous(_numbers(step, folder).reshape(ndim, ndim), np.zeros(ndim))
        case "affine":
            rows = _numbers(step, folder).reshape(-1, ndim + 1)
            is_complete = len(rows) == ndim + 1 and np.array_equal(rows[-1], same[-1])
            return rows if is_complete else np.vstack([rows, same[-1]])
        case "mapAxis":
            return same[[*_sources(step), ndim]]
        case "projectAxis":
            kept = np.delete(same, step.get("droppedInputs", []), axis=0)
            for row in sorted(step.get("createdOutputs", [])):
                kept = np.insert(kept, row, 0, axis=0)
            return kept
        case "sequence":
            return chained(step["transformations"], ndim, folder)
        case "bijection":
            return matrix_of(step["forward"], ndim, folder)
        case "byDimension":
            return _by_dimension(step["transformations"], ndim, folder)
    raise NoMatrixError(kind)


def has_shift(steps: list[Notes]) -> bool:
    return any(
        step["type"] in ("translation", "affine") or has_shift(step.get("transformations", []))
        for step in (each.get("transformation", each) for each in steps)
    )


def _numbers(step: Notes, folder: Path) -> Floats:
    values: Any = step.get(step["type"])
    if values is None:
        values = library("zarr", "Reading OME-Zarr").open_array(folder / step["path"], mode="r")[:]
    return np.asarray(values, float)


def _sources(step: Notes) -> list[int]:
    """For each axis that comes out, the one that goes in. SpatialData gives them by name."""
    order = step["mapAxis"]
    if not isinstance(order, dict):
        return order
    inputs, outputs = ([axis["name"] for axis in step[end]["axes"]] for end in ("input", "output"))
    return [inputs.index(order.get(name, name)) for name in outputs]


def _by_dimension(parts: list[Notes], ndim: int, folder: Path) -> Floats:
    rows: dict[int, Floats] = {}
    for part in parts:
        inputs, outputs = (part.get(f"{e}Axes", part.get(f"{e}_axes")) for e in ("input", "output"))
        if inputs is None or outputs is None:
            raise NoMatrixError("byDimension")
        inner = matrix_of(part.get("transformation", part), len(inputs), folder)
        rows |= dict(zip(outputs, inner[:-1] @ np.eye(ndim + 1)[[*inputs, ndim]], strict=True))
    return np.array([*(rows[axis] for axis in range(len(rows))), np.eye(ndim + 1)[-1]])
