"""Subdividing edges and triangles, so that they follow a map that bends."""

from collections.abc import Callable

import numpy as np

from tiepoint.geometry.arrays import Floats, Rows, lengths

Mapping = Callable[[Floats], Floats]  # To output pixels.
Sheets = Callable[[Floats], Rows]  # As `sheets_of`.
_TOLERANCE = 0.1  # In output pixels: how far a straight edge may stray from the true curve.
# In output pixels. A longer edge could hide an S-bend, whose middle lies on the chord.
_LONGEST = 32
_MOST_VERTICES = 2_000_000  # Subdividing stops here, to bound memory and drawing time.
_MOST_HALVINGS = 16  # Ends the subdivision at a tear, where no edge is ever short enough.


def follow_paths(paths: list[Floats], mapping: Mapping, *, to_edges: bool = False) -> list[Floats]:
    """The paths with as many more vertices as it takes, not yet mapped.

    With `to_edges`, they are also followed right up to the places that cannot be mapped.
    """
    points = np.vstack(paths)
    owners = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    mapped, is_open = mapping(points), np.append(np.diff(owners) == 0, False)
    for _ in range(_MOST_HALVINGS):
        starts = np.flatnonzero(is_open)
        if not len(starts) or len(points) > _MOST_VERTICES:
            break
        middles = (points[starts] + points[starts + 1]) / 2
        landed = mapping(middles)
        ends = mapped[starts], mapped[starts + 1]
        split = lengths(landed - (ends[0] + ends[1]) / 2) > _TOLERANCE
        split |= lengths(ends[1] - ends[0]) > _LONGEST
        if to_edges:
            is_lost = np.isnan([ends[0][:, 0], landed[:, 0], ends[1][:, 0]])
            split |= is_lost.any(axis=0) & ~is_lost.all(axis=0)
        is_open[starts] = split
        at = starts[split] + 1
        points, mapped = (
            np.insert(points, at, middles[split], 0),
            np.insert(mapped, at, landed[split], 0),
        )
        owners, is_open = np.insert(owners, at, owners[at]), np.insert(is_open, at, True)
    return np.split(points, np.flatnonzero(np.diff(owners)) + 1)


def ellipse_outline(corners: Floats, radius_in_pixels: float) -> Floats:
    """Vertices on the ellipse within four corners."""
    count = int(np.clip(np.pi * np.sqrt(radius_in_pixels / _TOLERANCE), 32, 4096))
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second


def follow_mesh(
    vertices: Floats, faces: Rows, mapping: Mapping, sheets: Sheets
) -> tuple[Rows, list[Rows]]:
    """Quarters every triangle until all edges follow, which leaves no cracks.

    An edge across a tear never follows, and does not count.
    Returns the faces and, for each round, the two parents (M, 2) of each new vertex.
    """
    rounds: list[Rows] = []
    mapped = mapping(vertices)
    while len(faces) and len(vertices) + 1.5 * len(faces) < _MOST_VERTICES / 4:
        sides = np.sort(faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        edges, which = np.unique(sides, axis=0, return_inverse=True)
        middles = vertices[edges].mean(axis=1)
        landed = mapping(middles)
        is_whole = np.all(sheets(vertices)[edges] == sheets(middles)[:, None], axis=1)
        if not np.any(is_whole & (lengths(landed - mapped[edges].mean(axis=1)) > 2 * _TOLERANCE)):
            break
        corners = np.hstack([faces, which.reshape(-1, 3) + len(vertices)])
        faces = corners[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)
        vertices, mapped = np.vstack([vertices, middles]), np.vstack([mapped, landed])
        rounds.append(edges)
    return faces, rounds
