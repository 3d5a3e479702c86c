"""3D Slicer's markups: .mrk.json and .fcsv."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Floats
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import length_unit
from tiepoint.io.points.table import Row, Table, as_csv, guarded, key, split_rows
from tiepoint.io.points.values import Points, from_x_first

_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.3.json#"
)
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_SIGNS = {"LPS": (1, 1, 1), "RAS": (1, -1, -1)}
_SELECTED, _LABEL, _DESCRIPTION, _STATUS = 9, 11, 12, 14


def is_fcsv(text: str) -> bool:
    return (
        re.search(
            r"#\s*(markups\s+fiducial|fiducial\s+list|coordinatesystem\s*=)", text[:2000], re.I
        )
        is not None
    )


def read_fcsv(text: str) -> Points:
    # Stray carriage returns occur inside lines.
    text = text.replace("\r", "") if "\n" in text else text
    text = text.replace("\xa0", " ")
    is_old = not re.search(r"markups fiducial file version|columns\s*=\s*id", text, re.I)
    stated = re.search(r"#\s*coordinatesystem\s*=\s*(\w+)", text, re.I)
    system = stated.group(1).upper() if stated else "RAS" if is_old else "LPS"
    sample = "".join(line for line in text[:20000].splitlines() if "#" not in line[:2])
    delimiter = next((each for each in ";\t" if sample.count(each) > sample.count(",") / 2), ",")
    rows = [row for row in split_rows(text, delimiter) if not row.cells[0].lstrip().startswith("#")]
    table = Table(Row(0, []), rows, delimiter)
    for row in rows:
        if len(row.cells) < (4 if is_old else _LABEL + 1):
            raise RegistrationError(f"line {row.line} is cut short. Complete or remove it.")
    coordinates = table.points([3, 2, 1])
    coordinates[[status not in ("", "2") for status in table.texts(_STATUS)]] = np.nan
    labels = table.texts(0 if is_old else _LABEL)
    points = _points(coordinates, labels, table.texts(_DESCRIPTION), system, "mm")
    return with_selection(points, [cell != "0" for cell in table.texts(_SELECTED)])


def read_json(content: dict[str, Any]) -> list[tuple[str, Points]]:
    """Each list's name and its points."""
    lists = []
    for markup in content["markups"]:
        controls = markup.get("controlPoints", [])
        positions = [each["position"] if _is_defined(each) else [np.nan] * 3 for each in controls]
        unit = markup.get("coordinateUnits", "mm")
        points = _points(
            from_x_first(positions, 3),
            [str(each.get("label", "")) for each in controls],
            [str(each.get("description", "")) for each in controls],
            markup.get("coordinateSystem", "LPS"),
            length_unit(unit[0] if isinstance(unit, list) else unit),
        )
        if markup.get("type", "Fiducial") == "Fiducial":
            selected = [each.get("selected", True) for each in controls]
            lists.append((markup.get("name", ""), with_selection(points, selected)))
    if not lists:
        raise RegistrationError("it holds no point list. In Slicer, save a Point List markup.")
    return lists


def with_selection(points: Points, selected: Sequence[bool]) -> Points:
    return replace(points, unselected=frozenset(n for n, each in enumerate(selected) if not each))


def as_fcsv(points: Points, system: str) -> str:
    head = f"# Markups fiducial file version = 5.0\n# CoordinateSystem = {system}\n"
    head += f"# columns = {_COLUMNS}\n"
    names, notes = points.names, _descriptions(points)
    rows = [
        [row + 1, *np.nan_to_num(place).tolist(), 0, 0, 0, 1, 1,
         int(row not in points.unselected), 0,
         guarded(names[row]), notes[row] and guarded(notes[row]), "",
         0 if np.isnan(place[0]) else 2, 0]
        for row, place in enumerate(_positions(points, system))
    ]  # fmt: skip
    return head + as_csv(rows).replace("\r\n", "\n")


def as_json(lists: dict[str, Points], system: str) -> str:
    markups = [
        {
            "type": "Fiducial",
            "name": name,
            "coordinateSystem": system,
            "coordinateUnits": "mm",
            "controlPoints": [
                {
                    "id": str(row + 1),
                    "label": label,
                    "description": note,
                    "position": np.nan_to_num(place).tolist(),
                    "selected": row not in points.unselected,
                    "positionStatus": "undefined" if np.isnan(place[0]) else "defined",
                }
                for row, (place, label, note) in enumerate(
                    zip(
                        _positions(points, system), points.names, _descriptions(points), strict=True
                    )
                )
            ],
        }
        for name, points in lists.items()
    ]
    return json.dumps({"@schema": _SCHEMA, "markups": markups}, indent=2)


def _is_defined(control: dict[str, Any]) -> bool:
    status = key(control.get("positionStatus", "defined"))
    if status not in ("defined", "undefined", "preview", "missing"):
        raise RegistrationError(f"{control['positionStatus']!r} is no positionStatus of Slicer's.")
    return status == "defined"


def _signs(system: str) -> tuple[int, ...]:
    system = {"0": "RAS", "1": "LPS"}.get(system, system)
    if system not in _SIGNS:
        raise RegistrationError(f"the coordinate system must be RAS or LPS, not {system!r}.")
    return _SIGNS[system]


def _points(
    coordinates: Floats, labels: list[str], notes: list[str], system: str, unit: str | None
) -> Points:
    points = Points(coordinates * _signs(system) * conversion(unit, "mm") + 0.0, labels)
    columns = {"description": notes} if any(notes) else {}
    return replace(points, space="world", unit="mm", is_medical=True, columns=columns)


def _descriptions(points: Points) -> Sequence[str]:
    return points.columns.get("description") or [""] * len(points)


def _positions(points: Points, system: str) -> Floats:
    if points.unit is None:
        warn("The points have no unit, and Slicer will take them for millimetres.")
    world = points.coordinates * conversion(points.unit, "mm")
    return ((arrays.lifted(world) if world.shape[1] == 2 else world) * _signs(system))[
        :, ::-1
    ] + 0.0
