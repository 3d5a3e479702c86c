"""Files of points and of pairs. The content tells the format."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from tiepoint.errors import RegistrationError, collect_warnings, warn
from tiepoint.geometry import arrays
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.landmarks import SIDES, Landmarks, require_landmarks
from tiepoint.geometry.units import as_unit, conversion
from tiepoint.io import project
from tiepoint.io.atomic import PathLike, replacing, write_text
from tiepoint.io.frames import reversal, to_itk
from tiepoint.io.points import bigwarp, columns, elastix, qupath, slicer
from tiepoint.io.points.pairing import on_grids, pair_points
from tiepoint.io.points.values import PairFile, Points
from tiepoint.io.reading import existing, looks_like_json, parse_json, read_text, reading

_PAIRS_NOT_POINTS = "it holds pairs, not one list of points. Read it as landmarks."


def read_points(path: PathLike) -> Points:
    """Read one list of points from Slicer, napari, ImageJ, elastix, QuPath or a plain table."""
    found = existing(path)
    with reading(found, "points"):
        points = _points_in(read_text(found))
        if points is None:
            raise RegistrationError(
                _PAIRS_NOT_POINTS
                if _pairs_in(found)
                else "no line names the coordinates. Put a header such as x,y or x,y,z above them."
            )
    return points


def read_landmarks(
    path: PathLike,
    *,
    fixed: Grid | None = None,
    moving: Grid | None = None,
    space: str | None = None,
    world: str = "lps",
) -> Landmarks:
    """Read pairs: our CSV or project, BigWarp's CSV or project, napping's CSV, or Slicer's.

    `fixed` and `moving` are the images' grids. With them, pixels are taken to the world, and
    positions without a unit get their image's. The other arguments are those of `pair_points`.
    """
    return read_pair_file(path, fixed=fixed, moving=moving, space=space, world=world).landmarks


def read_pair_file(
    path: PathLike,
    *,
    fixed: Grid | None = None,
    moving: Grid | None = None,
    space: str | None = None,
    world: str = "lps",
    is_recalibrated: bool = False,
) -> PairFile:
    """`is_recalibrated`: the grids are not those that another tool finds in the files."""
    halves = _halves(Path(path))
    if not Path(path).exists() and all(half.exists() for half in halves):
        first, second = map(read_points, halves)
        pairs: PairFile | None = PairFile(_paired(first, second), is_medical=True)
    else:
        with reading(found := existing(path), "landmarks"):
            pairs = _pairs_in(found)
            if pairs is None and _points_in(read_text(found)) is not None:
                raise RegistrationError(
                    "it holds one list of points, not pairs. Give a file for each image."
                )
    if pairs is None:
        raise RegistrationError(
            f"{Path(path).name}: no pairs found. Use BigWarp's layout, or a header with fixed_x, "
            "fixed_y, moving_x and moving_y."
        )
    return on_grids(pairs, (fixed, moving), space, world, is_recalibrated=is_recalibrated)


def write_landmarks(
    path: PathLike,
    landmarks: Landmarks,
    *,
    format: str | None = None,
    system: str = "LPS",
    world: str = "lps",
    moving_unit: str | None = None,
) -> list[Path]:
    """Write pairs, and return the files' paths.

    Parameters
    ----------
    path : file
        .csv, .mrk.json or .fcsv. The last holds one list, so NAME.fcsv becomes NAME_fixed.fcsv
        and NAME_moving.fcsv.
    format : {"tiepoint", "bigwarp"}, optional
        For .csv; by default our own.
    system : {"LPS", "RAS"}
        The coordinates in Slicer's files.
    world : {"lps", "ras"}
        "ras" if a script placed the images by nibabel's affine.
    moving_unit : str, optional
        BigWarp and Slicer keep each side in its own image's unit, which may be "pixel". By default
        both are in the landmarks'.
    """
    require_landmarks(landmarks)
    if format not in (None, "tiepoint", "bigwarp"):
        raise RegistrationError(f"format must be 'tiepoint' or 'bigwarp', not {format!r}.")
    target, on = Path(path), landmarks.enabled.tolist()
    suffix = target.suffix.lower()
    units = {"fixed": landmarks.unit, "moving": as_unit(moving_unit or landmarks.unit)}
    own = landmarks.replace(moving=landmarks.moving * conversion(*units.values()))
    if suffix == ".csv" and format == "bigwarp":
        texts = {target: bigwarp.as_text(own)}
    elif suffix == ".csv":
        texts = {target: columns.pairs_as_csv(landmarks)}
    elif suffix in (".json", ".fcsv") and format is None:
        lists = {
            side: _medical(Points(getattr(own, side), own.names, "world", units[side]), world)
            for side in SIDES
        }
        lists = {side: slicer.with_selection(points, on) for side, points in lists.items()}
        if not landmarks.usable[landmarks.complete].all():
            warn("Slicer fits every pair, so those that are switched off or guessed count there.")
        if suffix == ".json":
            texts = {target: slicer.as_json(lists, system.upper())}
        else:
            halves = zip(_halves(target), lists.values(), strict=True)
            texts = {half: slicer.as_fcsv(points, system.upper()) for half, points in halves}
    else:
        raise RegistrationError(
            f"Cannot tell the format of {target.name}. End the name in .csv, .mrk.json or .fcsv."
        )
    with ExitStack() as drafts:
        for name, text in texts.items():
            drafts.enter_context(replacing(name)).write_text(text, "utf-8", "replace", newline="")
    return list(texts)


def write_points(path: PathLike, points: Points, *, system: str = "LPS") -> None:
    """Write one list as .csv, .mrk.json or .fcsv."""
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        text = columns.points_as_csv(points)
    elif suffix in (".json", ".fcsv") and points.space == "pixels":
        raise RegistrationError("Slicer's files hold world coordinates, not pixels. Write .csv.")
    elif suffix == ".json":
        text = slicer.as_json({Path(path).name.partition(".")[0]: points}, system.upper())
    elif suffix == ".fcsv":
        text = slicer.as_fcsv(points, system.upper())
    else:
        raise RegistrationError(
            f"Cannot tell the format of {Path(path).name}. End it in .csv, .mrk.json or .fcsv."
        )
    write_text(path, text)


def _medical(points: Points, world: str) -> Points:
    ndim = points.coordinates.shape[1]
    return replace(
        points, coordinates=arrays.apply(reversal(ndim) @ to_itk(ndim, world), points.coordinates)
    )


def _halves(path: Path) -> list[Path]:
    return [path.with_name(f"{path.stem}_{side}{path.suffix}") for side in SIDES]


def _paired(fixed: Points, moving: Points) -> Landmarks:
    with collect_warnings():  # Half-placed pairs were written as such.
        landmarks = pair_points(fixed=fixed, moving=moving)
    # Pairs are in the order of the fixed list.
    return landmarks.replace(enabled=[n not in fixed.unselected for n in range(len(landmarks))])


def _points_in(text: str) -> Points | None:
    if looks_like_json(text):
        content = parse_json(text)
        if qupath.is_geojson(content):
            return qupath.read(content)
        lists = slicer.read_json(content) if "markups" in content else []
        if len(lists) > 1:
            warn(f"The file holds {len(lists)} point lists, and the first is read.")
        return lists[0][1] if lists else None
    if slicer.is_fcsv(text):
        return slicer.read_fcsv(text)
    points = elastix.read_points(text)
    return columns.read_points(text) if points is None else points


def _pairs_in(path: Path) -> PairFile | None:
    text = read_text(path)
    if not looks_like_json(text):
        if slicer.is_fcsv(text):
            return None
        return elastix.read_output(text) or columns.read_pairs(text) or bigwarp.read_csv(text)
    content = parse_json(text)
    if not isinstance(content, dict):
        return None
    if project.is_project(content):
        saved = project.from_content(content, path)
        grids = saved.fixed.grid, saved.moving.grid
        return PairFile(saved.landmarks, model=saved.model, options=saved.options, grids=grids)
    lists = (
        {name.lower(): points for name, points in slicer.read_json(content)}
        if "markups" in content
        else {}
    )
    if not set(SIDES) <= set(lists):
        return bigwarp.read_json(content)
    return PairFile(_paired(lists["fixed"], lists["moving"]), is_medical=True)
