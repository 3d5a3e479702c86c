"""One image out of a store, on its grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tiepoint.errors import RegistrationError, listed, warn
from tiepoint.geometry.arrays import Floats, homogeneous
from tiepoint.geometry.grid import Grid, is_plain
from tiepoint.geometry.image import Details, Image, as_sliceable, like
from tiepoint.geometry.units import conversion
from tiepoint.io.images.common import (
    arranged,
    choose_series,
    distinct,
    length_unit,
    native,
    plain_grid,
)
from tiepoint.io.images.ome_zarr import omero
from tiepoint.io.images.ome_zarr.contents import Entry, Notes, entries_in, notes_of
from tiepoint.io.images.ome_zarr.levels import open_level, open_levels
from tiepoint.io.images.ome_zarr.matrices import has_shift
from tiepoint.io.images.ome_zarr.systems import (
    System,
    letters_of,
    level_matrix,
    pyramid_of,
    systems_of,
)

_LEGEND = ("colors", "properties")  # What "image-label" says about each label.


def list_images(path: Path) -> list[str]:
    return distinct([entry.name for entry in _choices(path.resolve())])


def read_image(path: Path, series: int | str | None) -> Image:
    root = path.resolve()
    entries = _choices(root)
    names = distinct([entry.name for entry in entries])
    rivals = [entry for entry in entries if entry.is_rival] or entries[:1]
    if series is None and len(rivals) == 1:
        return _read(rivals[0], root)
    return _read(entries[choose_series(names, series)], root)


def _choices(root: Path) -> list[Entry]:
    """Each image in its usual coordinate system, and at the end in each of its others."""
    entries, elsewhere = entries_in(root), []
    for entry in entries:
        if entry.source or not _names_systems(entry):
            continue
        own, *beyond = systems_of(entry, root)
        usable = [system for system in beyond if system.matrix is not None]
        is_ome = "coordinateSystems" in pyramid_of(entry)
        elsewhere += [
            replace(entry, name=f"{entry.name} in {each.key[1]}", is_rival=False, system=each.key)
            for each in [*usable[1:], *([own] if usable and is_ome else [])]
        ]
    return entries + elsewhere


def _names_systems(entry: Entry) -> bool:
    try:
        pyramid = pyramid_of(entry)
    except RegistrationError:  # It is refused if it is chosen. The store's others can be read.
        return False
    steps = pyramid.get("coordinateTransformations") or []
    return "coordinateSystems" in pyramid or any("output" in step for step in steps)


def _read(entry: Entry, root: Path) -> Image:
    notes, pyramid = notes_of(entry.folder), pyramid_of(entry)
    systems, ours = systems_of(entry, root), notes.get("tiepoint", {})
    paths = [level["path"] for level in pyramid["datasets"]]
    arrays = open_levels(entry.folder, paths, ours.get("chunks", 0))
    axes, dtype = letters_of(systems[0].axes), arrays[0].dtype
    _require_known_axes(systems[0].axes, axes, arrays[0].shape)
    shape = dict(zip(axes, arrays[0].shape, strict=True))
    spatial = [a for a in ours.get("spatial", "zyx") if a in axes]
    # Many writers pad a flat image to five axes.
    if shape.get("z") == 1 and not ours:
        spatial.remove("z")
    if entry.source:  # Labels go where their image goes, if a transformation leads there.
        usual = [s for s in systems_of(entry.source, root) if s.matrix is not None][:2][-1]
        entry = replace(entry, system=usual.key)
    system = _chosen(systems, entry, axes, spatial)
    wanted = ours.get("axes", axes.replace("?", ""))
    stored = axes.replace("c", "s") if "s" in wanted else axes
    levels = [native(arranged(as_sliceable(array), stored, wanted)) for array in arrays]
    channels = omero.channels_in(notes, pyramid, shape.get("c", 1))
    if entry.is_labels and dtype.kind not in "iub":
        warn(f"The labels {entry.name!r} are not integers, so they are read as a plain image.")
    legend = {k: v for k, v in (notes.get("image-label") or {}).items() if k in _LEGEND}
    details = Details(
        is_labels=entry.is_labels and dtype.kind in "iub",
        time_step=_time_step(system, axes) or _time_step(systems[0], axes),
        level_maps=_level_maps(pyramid, entry.folder, axes, spatial, [a.shape for a in arrays]),
        background=ours.get("background"),
        is_diffusion=ours.get("is_diffusion", False),
        meaning=ours.get("meaning", {}) | ({"image-label": legend} if legend else {}),
        **omero.looks_of(channels, ours, dtype),
    )
    image = Image(
        levels if len(levels) > 1 else levels[0],
        _grid(system, axes, {a: shape[a] for a in spatial}),
        axes=wanted,
        channel_names=omero.names_of(channels),
        details=details,
    )
    if entry.source and len(systems) == 1:
        return _on_its_source(image, entry.source, root)
    return image


def _require_known_axes(axes: list[Notes], letters: str, shape: tuple[int, ...]) -> None:
    names = listed([str(axis["name"]) for axis in axes])
    if len(axes) != len(shape):
        raise RegistrationError(
            f"it names the axes {names}, but its array has {len(shape)}. Correct its metadata."
        )
    is_too_many = any(a == "?" and size > 1 for a, size in zip(letters, shape, strict=True))
    if is_too_many or not {"y", "x"} <= set(letters):
        raise RegistrationError(
            f"its axes are {names}. Tiepoint reads two or three of space, with at most one of "
            "time and one of channels. Save a part of it that has no others."
        )


def _chosen(systems: list[System], entry: Entry, axes: str, spatial: list[str]) -> System:
    own, *beyond = systems
    asked = [each for each in systems if each.key == entry.system]
    for system in asked or beyond:
        if obstacle := system.obstacle or _misfit(system, axes, spatial):
            warn(
                f"The image is not placed in its coordinate system {system.key[1]!r}, because "
                f"{obstacle}."
            )
            continue
        if not asked and len(beyond) > 1 and system.key[1] != "global" and not entry.source:
            warn(
                f"The image has the coordinate systems {listed([s.key[1] for s in beyond])}, and "
                f"is placed in {system.key[1]!r}. Choose another by its series."
            )
        return system
    return own


def _misfit(system: System, axes: str, spatial: list[str]) -> str:
    assert system.matrix is not None
    world, columns = letters_of(system.axes), [axes.index(a) for a in spatial]
    if not set(spatial) <= set(world):
        return "that has fewer axes of space"
    rows = [world.index(a) for a in spatial]
    others = [n for n, a in enumerate(world) if a in "zyx" and n not in rows]
    if system.matrix[np.ix_(others, columns)].any():
        return "it is flat, and lies there at a slant"
    if np.linalg.matrix_rank(system.matrix[np.ix_(rows, columns)]) < len(rows):
        return "it has no extent there"
    if system.matrix[np.ix_(rows, [n for n, a in enumerate(axes) if a in "tc"])].any():
        return "its place there depends on the time or the channel"
    return ""


def _grid(system: System, axes: str, shape: dict[str, int]) -> Grid:
    assert system.matrix is not None
    rows = [letters_of(system.axes).index(a) for a in shape]
    linear = system.matrix[np.ix_(rows, [axes.index(a) for a in shape])]
    shift, units = system.matrix[rows, -1], [length_unit(system.axes[n].get("unit")) for n in rows]
    if np.count_nonzero(linear - np.diag(np.diag(linear))):
        factors = np.array([conversion(unit, units[-1]) for unit in units])
        matrix = homogeneous(factors[:, None] * linear, factors * shift)
        return Grid(list(shape.values()), matrix=matrix, unit=units[-1])
    sizes = dict(zip(shape, zip(np.diag(linear).tolist(), units, strict=True), strict=True))
    if units[-1]:  # Writers must give a scale, and give 1 with no unit if they know none.
        sizes = {a: size for a, size in sizes.items() if size != (1, None)}
    origins = dict(zip(shape, zip(shift.tolist(), units, strict=True), strict=True))
    return plain_grid(shape, sizes, origins)


def _on_its_source(labels: Image, source: Entry, root: Path) -> Image:
    """Labels lie on their image, but their own metadata often leave out where that is."""
    systems, own = systems_of(source, root), labels.grid
    axes, letters = letters_of(systems[0].axes), list("zyx"[-own.ndim :])
    if not set(letters) <= set(axes):
        return labels
    finest = pyramid_of(source)["datasets"][0]["path"]
    sizes = dict(zip(axes, open_level(source.folder, finest).shape, strict=True))
    shape = {a: sizes[a] for a in letters}
    intrinsic = _grid(systems[0], axes, shape)
    placed = _grid(_chosen(systems, source, axes, letters), axes, shape)
    if own.unit is None and own.shape == placed.shape and is_plain(own):
        return like(labels, labels.data, placed)
    if own.unit is None and not (own.shape == placed.shape and own == intrinsic.in_unit(None)):
        return labels
    matrix = own.in_unit(intrinsic.unit).matrix
    if placed != intrinsic:
        matrix = placed.matrix @ np.linalg.inv(intrinsic.matrix) @ matrix
    elif own.unit is not None:
        return labels
    return like(labels, labels.data, Grid(own.shape, matrix=matrix, unit=placed.unit))


def _level_maps(
    pyramid: Notes, folder: Path, axes: str, spatial: list[str], shapes: list[tuple[int, ...]]
) -> tuple[Floats, ...]:
    kept = [*(axes.index(a) for a in spatial), len(axes)]
    levels = pyramid["datasets"]
    matrices = [level_matrix(level, len(axes), folder)[np.ix_(kept, kept)] for level in levels]
    if not np.linalg.det(matrices[0]):
        return ()
    maps = []
    for level, matrix, shape in zip(levels, matrices, shapes, strict=True):
        to_finest = np.linalg.solve(matrices[0], matrix)
        factors = np.diag(to_finest)[:-1]
        if np.allclose(factors, 1) and any(shape[n] != shapes[0][n] for n in kept[:-1]):
            return ()  # The same scale was written for all levels, so only their shapes tell.
        if not has_shift(level.get("coordinateTransformations") or []):
            to_finest[:-1, -1] = (factors - 1) / 2
        maps.append(to_finest)
    return tuple(maps)


def _time_step(system: System, axes: str) -> float | None:
    world = letters_of(system.axes)
    if system.matrix is None or "t" not in axes or "t" not in world:
        return None
    if not (unit := system.axes[world.index("t")].get("unit")):
        return None
    try:
        seconds = conversion(unit, "second")
    except Exception:  # It is no time, such as "frame". pint fails in many ways on those.
        return None
    return float(abs(system.matrix[world.index("t"), axes.index("t")]) * seconds) or None
