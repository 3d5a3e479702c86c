"""QuPath's GeoJSON, whose origin is the corner of the first pixel."""

from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, counted, warn
from tiepoint.io.points.origins import CORNER
from tiepoint.io.points.values import Points, from_x_first

_TYPES = ("FeatureCollection", "Feature", "Point", "MultiPoint")


def read_points(content: Any) -> Points | None:
    if not isinstance(content, list) and content.get("type") not in _TYPES:
        return None
    features = content if isinstance(content, list) else content.get("features", [content])
    rows, labels, classes, skipped = [], [], [], 0
    for feature in features:
        geometry = feature.get("geometry") or feature
        if geometry.get("type") not in ("Point", "MultiPoint"):
            skipped += 1
            continue
        places = (
            [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]
        )
        properties = feature.get("properties") or {}
        name, kind = str(properties.get("name") or ""), properties.get("classification") or ""
        classes += [str(kind.get("name", "") if isinstance(kind, dict) else kind)] * len(places)
        depth = geometry.get("plane", {}).get("z", 0)
        rows += [(*place[:2], depth) for place in places]
        labels += [name if len(places) == 1 else ""] * len(places)
    if not rows:
        raise RegistrationError("it holds no points. In QuPath, export point annotations.")
    if skipped:
        warn(f"Left out {counted(skipped, 'object')} other than points.")
    coordinates = from_x_first(rows, 3) - (0, CORNER, CORNER)
    return Points(
        coordinates if np.nan_to_num(coordinates[:, 0]).any() else coordinates[:, 1:],
        labels,
        "pixels",
        columns={"classification": classes} if any(classes) else {},
    )
