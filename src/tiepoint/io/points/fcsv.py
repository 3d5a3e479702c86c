"""3D Slicer's .fcsv, which holds one list of points."""

import re
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.geometry.arrays import Bools
from tiepoint.geometry.landmarks import SIDES, Landmarks
from tiepoint.io.points import slicer
from tiepoint.io.points.table import Row, Table, as_csv, guarded, require_whole, split_rows
from tiepoint.io.points.values import POINTS_NOT_PAIRS, Points

_HEADER = re.compile(r"#\s*(markups\s+fiducial|fiducial\s+list|coordinatesystem\s*=)", re.I)
_TABLE_OF_PAIRS = re.compile(r'name,enabled,|"([^"]|"")*","(true|false)",')
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_SELECTED, _LABEL, _DESCRIPTION, _STATUS = 9, 11, 12, 14


def read_points(text: str) -> Points | None:
    # Our own table and BigWarp's may hold any text as a name.
    if not _HEADER.search(text[:2000]) or _TABLE_OF_PAIRS.match(text):
        return None
    # Stray carriage returns occur inside lines.
    text = text.replace("\r", "") if "\n" in text else text
    text = text.replace("\xa0", " ")
    is_old = not re.search(r"markups fiducial file version|columns\s*=\s*id", text, re.I)
    stated = re.search(r"#\s*coordinatesystem\s*=\s*(\w+)", text, re.I)
    system = stated.group(1).upper() if stated else "RAS" if is_old else "LPS"
    sample = "".join(line for line in text[:20000].splitlines() if "#" not in line[:2])
    delimiter = next((each for each in ";\t" if sample.count(each) > sample.count(",") / 2), ",")
    rows = [row for row in split_rows(text, delimiter) if not row.cells[0].lstrip().startswith("#")]
    require_whole(text, rows)
    table = Table(Row(0, []), rows, delimiter)
    for row in rows:
        if len(row.cells) < (4 if is_old else _LABEL + 1):
            raise RegistrationError(f"line {row.line} is cut short. Complete or remove it.")
    coordinates = table.points([3, 2, 1])
    coordinates[[status not in ("", "2") for status in table.texts(_STATUS)]] = np.nan
    labels = table.texts(0 if is_old else _LABEL)
    points = slicer.from_slicer(coordinates, labels, table.texts(_DESCRIPTION), system, "mm")
    return slicer.with_selection(points, [cell != "0" for cell in table.texts(_SELECTED)])


def read_pairs(text: str) -> None:
    if read_points(text) is not None:
        raise RegistrationError(POINTS_NOT_PAIRS)


def write_points(points: Points, system: str) -> str:
    system = system.upper()
    head = f"# Markups fiducial file version = 5.0\n# CoordinateSystem = {system}\n"
    head += f"# columns = {_COLUMNS}\n"
    names, notes = points.names, slicer.descriptions(points)
    rows = [
        [row + 1, *np.nan_to_num(place).tolist(), 0, 0, 0, 1, 1,
         int(row not in points.unselected), 0,
         guarded(names[row]), notes[row] and guarded(notes[row]), "",
         0 if np.isnan(place[0]) else 2, 0]
        for row, place in enumerate(slicer.to_slicer(points, system))
    ]  # fmt: skip
    return head + as_csv(rows).replace("\r\n", "\n")


def write_pairs(
    path: Path,
    landmarks: Landmarks,
    left_out: Bools,
    moving_unit: str | None,
    system: str,
    world: str,
) -> dict[Path, str]:
    lists = slicer.as_lists(landmarks, left_out, moving_unit, world).values()
    return {p: write_points(each, system) for p, each in zip(side_paths(path), lists, strict=True)}


def side_paths(path: Path) -> list[Path]:
    """NAME_fixed.fcsv and NAME_moving.fcsv, which together stand for NAME.fcsv."""
    return [path.with_name(f"{path.stem}_{side}{path.suffix}") for side in SIDES]
