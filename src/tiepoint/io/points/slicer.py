"""3D Slicer's markups as .mrk.json, and what its older .fcsv shares with them."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.errors import RegistrationError, collect_warnings, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats
from tiepoint.geometry.landmarks import SIDES, Landmarks, name_pairs, taken
from tiepoint.geometry.units import conversion
from tiepoint.io.frames import reversal, to_itk
from tiepoint.io.images.common import length_unit
from tiepoint.io.points.pairing import pair_points
from tiepoint.io.points.table import key
from tiepoint.io.points.values import PairFile, Points, from_x_first

_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.3.json#"
)
_SIGNS = {"LPS": (1, 1, 1), "RAS": (1, -1, -1)}


def read_points(content: Any) -> Points | None:
    lists = _lists_in(content)
    if len(lists) > 1:
        warn(f"The file holds {len(lists)} point lists, and the first is read.")
    return lists[0][1] if lists else None


def read_pairs(content: Any) -> PairFile | None:
    lists = {name.lower(): points for name, points in _lists_in(content)}
    return paired(lists["fixed"], lists["moving"]) if set(SIDES) <= set(lists) else None


def write_points(path: Path, points: Points, system: str) -> str:
    return _as_json({path.name.partition(".")[0]: points}, system.upper())


def write_pairs(
    path: Path,
    landmarks: Landmarks,
    left_out: Bools,
    moving_unit: str | None,
    system: str,
    world: str,
) -> dict[Path, str]:
    return {path: _as_json(as_lists(landmarks, left_out, moving_unit, world), system.upper())}


def paired(fixed: Points, moving: Points) -> PairFile:
    with collect_warnings():  # Half-placed pairs were written as such.
        landmarks = pair_points(fixed=fixed, moving=moving)
    # Pairs are in the order of the fixed list.
    enabled = [row not in fixed.unselected for row in range(len(landmarks))]
    return PairFile(landmarks.replace(enabled=enabled), is_medical=True)


def as_lists(
    landmarks: Landmarks, left_out: Bools, moving_unit: str | None, world: str
) -> dict[str, Points]:
    """Each side's points in (z, y, x) LPS, and in its own image's unit."""
    if left_out.any():
        names = name_pairs(landmarks, np.flatnonzero(left_out))
        warn(f"The fit left out {names}. Slicer would fit them, so they are not in its file.")
    landmarks, lists = taken(landmarks, ~left_out), {}
    for side, unit in zip(SIDES, (landmarks.unit, moving_unit), strict=True):
        places = getattr(landmarks, side) * conversion(landmarks.unit, unit)
        places = arrays.apply(reversal(places.shape[1]) @ to_itk(places.shape[1], world), places)
        points = Points(places, landmarks.names, "world", unit)
        lists[side] = with_selection(points, landmarks.enabled.tolist())
    if not landmarks.usable[landmarks.complete].all():
        warn("Slicer fits every pair, so those that are switched off or guessed count there.")
    return lists


def _lists_in(content: Any) -> list[tuple[str, Points]]:
    """Each list's name and its points."""
    if "markups" not in content:
        return []
    lists = []
    for markup in content["markups"]:
        controls = markup.get("controlPoints", [])
        positions = [each["position"] if _is_defined(each) else [np.nan] * 3 for each in controls]
        unit = markup.get("coordinateUnits", "mm")
        points = from_slicer(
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


def _as_json(lists: dict[str, Points], system: str) -> str:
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
                    zip(to_slicer(points, system), points.names, descriptions(points), strict=True)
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


def from_slicer(
    coordinates: Floats, labels: list[str], notes: list[str], system: str, unit: str | None
) -> Points:
    points = Points(coordinates * _signs(system) * conversion(unit, "mm") + 0.0, labels)
    columns = {"description": notes} if any(notes) else {}
    return replace(points, space="world", unit="mm", is_medical=True, columns=columns)


def descriptions(points: Points) -> Sequence[str]:
    return points.columns.get("description") or [""] * len(points)


def to_slicer(points: Points, system: str) -> Floats:
    if points.space == "pixels":
        raise RegistrationError("Slicer's files hold world coordinates, not pixels. Write .csv.")
    if points.unit is None:
        warn("The points have no unit, and Slicer will take them for millimetres.")
    world = points.coordinates * conversion(points.unit, "mm")
    world = arrays.lifted(world) if world.shape[1] == 2 else world
    return (world * _signs(system))[:, ::-1] + 0.0
