"""elastix's point files, and transformix's output."""

import re

from tiepoint.errors import RegistrationError
from tiepoint.geometry.landmarks import Landmarks
from tiepoint.io.points.table import Row, Table
from tiepoint.io.points.values import PairFile, Points, from_x_first

_START = re.compile(r"\s*(?:(point|index)\s+)?(\d+)[ \t]*(?:[\r\n]|$)", re.IGNORECASE)


def read_points(text: str) -> Points | None:
    if pairs := read_pairs(text):
        return Points(pairs.landmarks.moving, space="world", unit="mm", is_medical=True)
    if (start := _START.match(text)) is None:
        return None
    lines = (Row(number, line.split()) for number, line in enumerate(text.splitlines(), start=1))
    rows = [row for row in lines if row.cells]
    rows = rows[1 + (len(rows[0].cells) == 1 and start.group(1) is not None) :]
    ndim = len(rows[0].cells) if rows else 2
    if start.group(1) is None and (ndim not in (2, 3) or not rows):
        return None
    for row in rows:
        if len(row.cells) != ndim or ndim not in (2, 3):
            raise RegistrationError(
                f"line {row.line} must hold x y, or x y z, like all the others."
            )
    if len(rows) != int(start.group(2)):
        raise RegistrationError(
            f"it announces {start.group(2)} points but holds {len(rows)}. Correct that number, or "
            "copy the file again."
        )
    coordinates = Table(Row(0, []), rows, " ").points(range(ndim)[::-1])
    if (start.group(1) or "index").lower() == "index":
        return Points(coordinates, space="pixels")
    return Points(coordinates, space="world", unit="mm", is_medical=True)


def read_pairs(text: str) -> PairFile | None:
    if not re.match(r"\s*Point\s+\d+\s*;", text):
        return None
    fixed, moving = (
        [found.split() for found in re.findall(rf"{item}\s*=\s*\[([^\[\]]*)\]", text)]
        for item in ("InputPoint", "OutputPoint")
    )
    lines = re.findall(r"Point\s+\d+\s*;", text)
    if not len(lines) == len(fixed) == len(moving) or not text.rstrip().endswith("]"):
        raise RegistrationError(
            "its last line breaks off, so it seems to be cut short. Run transformix again."
        )
    ndim = len(fixed[0])
    landmarks = Landmarks(
        fixed=from_x_first(fixed, ndim), moving=from_x_first(moving, ndim), unit="mm"
    )
    return PairFile(landmarks, is_medical=True)
