"""A table of ImageJ's or QuPath's after mapping, with numbers that the tool would write."""

import re
from dataclasses import replace

import numpy as np

from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.study_image import StudyImage
from tiepoint.geometry.units import conversion
from tiepoint.io.points.origins import table_frame
from tiepoint.io.points.values import Points


def as_its_tool_counts(
    points: Points, pixels: Floats, image: StudyImage | None, grid: Grid, space: str
) -> Points:
    """`pixels` lie on `grid`. That is `image`'s or else a result's, which has no ImageJ origin."""
    frame = table_frame(
        image or StudyImage(grid, file_grid=grid),
        points.counted_by,
        space=space,
        is_from_corner=points.is_from_corner,
        numbers=None,
    )
    numbers = frame.to_world(pixels) * conversion(frame.unit, points.unit)
    carried = points.coordinates[:, : -grid.ndim]
    mapped = replace(points, coordinates=np.hstack([carried, numbers]), space=space)
    if points.unit is None or grid.unit is not None:
        return mapped
    # On an image without a pixel size, QuPath gives its centroids in pixels.
    renamed = {title: re.sub(r"(?<=[XxYy][ .]).+", "px", title) for title in points.titles[-2:]}
    return replace(
        mapped,
        space="pixels",
        unit=None,
        titles=[renamed.get(title, title) for title in points.titles],
        columns={renamed.get(title, title): cells for title, cells in points.columns.items()},
    )
