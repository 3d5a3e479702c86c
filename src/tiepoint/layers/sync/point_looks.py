"""The features, text and style of single points, so that they can follow them to other rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points

_STYLE = ("size", "symbol", "border_width", "shown", "face_color", "border_color")
Look = dict[str, Any]


def looks(layer: Points, rows: Sequence[int]) -> list[Look]:
    """All that belongs to these points, other than their position."""
    if not len(rows):
        return []
    columns = {name: getattr(layer, name) for name in _STYLE}
    if len(strings := np.atleast_1d(getattr(layer.text.string, "array", ()))) == len(layer.data):
        columns["text"] = strings
    found = [{name: np.copy(values[row]) for name, values in columns.items()} for row in rows]
    if layer.features.shape[1]:
        for look, record in zip(found, layer.features.iloc[rows].to_dict("records"), strict=True):
            look["features"] = record
    return found


def set_looks(layer: Points, wanted: Mapping[int, Look]) -> None:
    if not wanted:
        return
    if layer.features.shape[1]:
        records = layer.features.to_dict("records")
        for row, look in wanted.items():
            records[row] |= {k: v for k, v in look.get("features", {}).items() if k in records[row]}
        layer.features = pd.DataFrame(records).astype(layer.features.dtypes.to_dict())
    for name in _STYLE:
        if getattr(layer, f"{name}_mode", "direct") == "direct":
            values = np.array(getattr(layer, name))
            for row, look in wanted.items():
                values[row] = look[name][()]
            if not np.array_equal(values, getattr(layer, name)):
                setattr(layer, name, values)
    if len(strings := np.atleast_1d(getattr(layer.text.string, "array", ()))) == len(layer.data):
        texts = [str(wanted.get(row, {}).get("text", text)) for row, text in enumerate(strings)]
        layer.text.string = layer.text.string.model_dump() | {"array": texts}
