"""BigWarp's landmarks CSV and project JSON: x first, and moving before fixed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.fitting.fit import fit
from tiepoint.geometry.arrays import Bools
from tiepoint.geometry.landmarks import SIDES, Landmarks, embedded, name_pairs, of_origin
from tiepoint.geometry.transform import Transform
from tiepoint.geometry.units import conversion
from tiepoint.io.placed import Placed, grid_of, was_corrected
from tiepoint.io.points.origins import bigwarp_numbers
from tiepoint.io.points.pairing import on_grids
from tiepoint.io.points.table import Row, as_csv, find_table, guarded, is_number, key
from tiepoint.io.points.values import PairFile, from_x_first

_MODELS = {
    "thinplatespline": "spline",
    "affine": "affine",
    "similarity": "similarity",
    "rotation": "rigid",
    "translation": "translation",
}


def read_pairs(text: str, content: Any) -> PairFile | None:
    return _from_csv(text) if content is None else _from_json(content)


def read_transform(content: Any, images: Mapping[str, Placed | None]) -> Transform | None:
    if (pairs := _from_json(content)) is None:
        return None
    sides = images.get("fixed"), images.get("moving")
    pairs = on_grids(pairs, sides, "world", "lps", is_recalibrated=False)
    return fit(pairs.landmarks, pairs.model or "spline", **pairs.options)


def _from_csv(text: str) -> PairFile | None:
    if (table := find_table(text, _is_landmark, has_header=False)) is None:
        return None
    width = table.header.width
    for row in table.rows:
        if row.width != width:
            raise RegistrationError(
                f"line {row.line} has {row.width} cells, but the first landmark has "
                f"{width}. Complete or remove that line."
            )
    table.numbers(range(2, width))  # One decimal mark for both sides.
    middle = width // 2 + 1
    landmarks = Landmarks(
        moving=table.points(range(2, middle))[:, ::-1],
        fixed=table.points(range(middle, width))[:, ::-1],
        names=table.names(0),
        enabled=[word.lower() == "true" for word in table.texts(1)],
    )
    return PairFile(landmarks, follows_file=True)


def _from_json(content: Any) -> PairFile | None:
    transform = content.get("Transform", content) if isinstance(content, dict) else {}
    if "movingPoints" not in (table := transform.get("landmarks") or {}):
        return None
    ndim = int(table["numDimensions"])
    landmarks = Landmarks(
        fixed=from_x_first(table["fixedPoints"], ndim),
        moving=from_x_first(table["movingPoints"], ndim),
        names=table.get("names"),
        enabled=table.get("active"),
    )
    kind = key(transform.get("type", "Thin Plate Spline"))
    if kind not in _MODELS or "mask" in transform:
        warn("Tiepoint has no masked transforms, so only BigWarp's landmarks and model are read.")
    model = _MODELS.get(kind, "spline")
    options = {"kernel": "r2logr"} if model == "spline" else {}
    return PairFile(landmarks, model=model, options=options, follows_file=True)


def write_pairs(
    path: Path,
    landmarks: Landmarks,
    left_out: Bools,
    moving_unit: str | None,
    images: Mapping[str, Placed | None],
) -> dict[Path, str]:
    sides = {}
    for side, unit in zip(SIDES, (landmarks.unit, moving_unit), strict=True):
        image = images.get(side)
        own_unit = unit if image is None else grid_of(image).unit
        world = getattr(landmarks, side) * conversion(landmarks.unit, own_unit)
        sides[side] = world if image is None else bigwarp_numbers(image, world, side)
        if was_corrected(image):
            warn(
                f"BigWarp knows nothing of the correction of the {side} image, so its landmarks "
                "are written for the file as it is. Leave its calibration unchanged in Fiji."
            )
    landmarks = embedded(landmarks.replace(**sides))
    positions = np.hstack([landmarks.moving[:, ::-1], landmarks.fixed[:, ::-1]])
    if (of_origin(landmarks, "guessed") & landmarks.enabled).any():
        warn("Guessed pairs are switched off in the file, so that BigWarp does not fit them.")
    if left_out.any():
        names = name_pairs(landmarks, np.flatnonzero(left_out))
        warn(f"The fit left out {names}, so the file has them switched off for BigWarp.")
    rows = [
        [guarded(name), str(is_used).lower(), *("Infinity" if np.isnan(v) else v for v in values)]
        for name, is_used, values in zip(
            landmarks.names, landmarks.usable & ~left_out, positions.tolist(), strict=True
        )
    ]
    return {path: as_csv(rows, quote_all=True)}


def _is_landmark(row: Row) -> bool:
    cells = row.cells[: row.width]
    has_numbers = any(is_number(cell) or key(cell) == "infinity" for cell in cells[2:])
    is_switch = key(row.cell(1)) in ("true", "false") or row.cell(0).startswith("Pt-")
    return len(cells) in (6, 8) and has_numbers and is_switch
