"""The pairs in one of our projects."""

from pathlib import Path
from typing import Any

from tiepoint.io import project
from tiepoint.io.points.values import PairFile


def read_pairs(path: Path, content: Any) -> PairFile | None:
    if not project.is_project(content):
        return None
    saved = project.from_content(content, path)
    grids = saved.fixed.grid, saved.moving.grid
    return PairFile(saved.landmarks, model=saved.model, options=saved.options, grids=grids)
