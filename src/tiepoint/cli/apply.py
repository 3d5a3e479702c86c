"""`tiepoint apply`."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from tiepoint import io
from tiepoint.cli import options as shared
from tiepoint.cli.options import text_option
from tiepoint.cli.running import cluster, make_folder, require_free, tell, warp_to_file
from tiepoint.cli.transform_source import MatrixAxes, MatrixDirection, MatrixSpace, TransformSource
from tiepoint.errors import RegistrationError, collect_warnings, in_words, warn
from tiepoint.geometry.grid import Grid
from tiepoint.geometry.image import Image
from tiepoint.geometry.resolutions import grid_for_table, is_resized_copy
from tiepoint.geometry.study_image import StudyImage
from tiepoint.io import formats
from tiepoint.io.images import stem_of, writer_for
from tiepoint.io.points.values import Points
from tiepoint.io.transforms.matrix import Meaning
from tiepoint.registration.saved_result import (
    in_source_world,
    map_points,
    onto_image,
    read_as_known,
    read_route,
)
from tiepoint.study.output import Output
from tiepoint.study.route import Route, as_first_read


def apply(
    result: Annotated[Path, typer.Argument(help="A project or a transform file.")],
    files: Annotated[list[Path], typer.Argument(help="Images, labels or files of points.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    inverse: Annotated[bool, typer.Option("--inverse", help="From fixed to moving.")] = False,
    moving: Annotated[
        str | None,
        typer.Option("--from", metavar="NAME", help="The project's image that the files lie on."),
    ] = None,
    fixed: Annotated[
        str | None,
        typer.Option("--to", metavar="NAME", help="The project's image to take them onto."),
    ] = None,
    onto: Annotated[
        Path | None, text_option("IMAGE", "The target image, if RESULT holds no grid.")
    ] = None,
    suffix: Annotated[
        str | None, text_option("ENDING", "The images' format, such as .ome.zarr.")
    ] = None,
    pixel_size: shared.PixelSize = None,
    onto_pixel_size: shared.PixelSize = None,
    series: shared.Series = None,
    onto_series: shared.Series = None,
    mz: shared.Window = None,
    points_in: shared.PointsIn = None,
    matrix_axes: MatrixAxes = None,
    matrix_direction: MatrixDirection = None,
    matrix_space: MatrixSpace = None,
    labels: shared.Labels = False,
    order: shared.Order = None,
    fill: shared.Fill = None,
    extent: shared.Extent = None,
    output_pixel_size: shared.OutputPixelSize = None,
    scheduler: shared.Scheduler = None,
    force: shared.Force = False,
    as_json: shared.Json = False,
) -> None:
    """Apply a saved result to many files. One that fails does not stop the others."""
    if suffix:
        writer_for(f"image.{suffix.lstrip('.')}")
    if (onto_pixel_size or onto_series) and onto is None:
        option = "--onto-pixel-size" if onto_pixel_size else "--onto-series"
        raise RegistrationError(f"{option} goes with --onto. Name that image too.")
    windows = dict(zip(files, shared.windows_for(mz, files), strict=True))
    meaning = Meaning(matrix_axes, matrix_direction, matrix_space)
    sizes, chosen = (pixel_size, onto_pixel_size), (series, onto_series)
    given = TransformSource(result, meaning, files, onto, sizes, chosen, inverse)
    with collect_warnings() as warnings:
        saved = fitted = read_route(
            result, moving=moving, fixed=fixed, inverse=inverse, read=given.read
        )
        if onto is not None:
            target_image = read_as_known(saved.target, onto, labels=False, series=onto_series)
            try:
                target_image = _with_typed_size(target_image, saved.target, onto_pixel_size)
                saved = onto_image(saved, target_image, as_it_is=bool(onto_pixel_size))
            except RegistrationError as error:
                message = str(error).replace("--pixel-size", "--onto-pixel-size")
                raise RegistrationError(f"{onto.name}: {message}") from None
            given.check(target_image, is_target=True)
    inputs = [result, onto, *files, *(side.path for side in (saved.source, saved.target) if side)]
    make_folder(output)
    outcomes: list[dict[str, Any]] = []

    def route_for(grid: Grid) -> Route:
        """Typed options go by each file's own grid. Otherwise all results share one grid."""
        if saved.target is None or not (extent or output_pixel_size):
            return saved
        size = shared.parse_output_size(output_pixel_size, saved.target.grid)
        typed = Output.checked(extent=extent or "fixed", pixel_size=size)
        typed = replace(typed, order=saved.output.order, fill=saved.output.fill)
        source = replace(saved.source or StudyImage(grid), grid=grid)
        return replace(saved, source=source, output=typed)

    def source_image(path: Path) -> Image:
        image = read_as_known(saved.source, path, labels=labels, series=series, mz=windows[path])
        return _with_typed_size(image, saved.source, pixel_size)

    @cache
    def shows_resized_copy() -> bool:
        """A table does not tell the size of its image, but the images that come with it do."""
        found = [(fitted.target, target_image)] if onto else []
        with collect_warnings():
            for path in filter(formats.is_image, files):
                with suppress(RegistrationError):
                    found.append((saved.source, source_image(path)))
        return any(known and is_resized_copy(known.grid, x.grid, x.details) for known, x in found)

    def mapped(points: Points) -> Points:
        route = saved
        if pixel_size and (points.space or points_in) != "world":
            if extent not in (None, "fixed"):
                raise RegistrationError(
                    "--extent needs the shape of these points' image, which is unknown. Warp "
                    "that first, and name the result with --onto."
                )
            ndim = saved.source.grid.ndim if saved.source else saved.transform.ndim
            own = shared.bare_grid(pixel_size, ndim)
            if saved.source and not points.is_medical:
                own = grid_for_table(saved.source.grid, own, is_resized=shows_resized_copy())
            route = replace(saved, source=StudyImage(own))
        elif (points.space or points_in) != "world" and shows_resized_copy():
            warn(
                "Its pixels are taken for those of the image that was registered. If they are "
                "those of the resized copy, give that copy's --pixel-size."
            )
        grid = saved.target.grid if saved.target else None
        if route.source and saved.target:
            grid = route_for(route.source.grid).grid_for(route.source.grid)
        return map_points(route, points, points_in, grid)

    def work(path: Path, client: Any) -> Path:
        is_image = formats.is_image(path)
        target = output / f"{stem_of(path)}_registered{_suffix(path, is_image, suffix)}"
        if any(each.get("output") == str(target) for each in outcomes):
            raise RegistrationError(f"Another file has been written to {target}. Rename this one.")
        require_free([target], inputs, force=force)
        if not is_image:
            io.write_points(target, mapped(io.read_points(path)))
            return target
        image = in_source_world(saved, source_image(path), as_it_is=bool(pixel_size))
        given.check(image)
        own_order = shared.order_for(image, order, labels)
        warp_to_file(target, image, route_for(image.grid), client, order=own_order, fill=fill)
        return target

    with cluster(scheduler) as client:
        for path in files:
            with collect_warnings() as own:
                try:
                    outcomes.append({"input": str(path), "output": str(work(path, client))})
                except Exception as error:
                    message = " ".join(in_words(error).removeprefix(f"{path.name}: ").split())
                    outcomes.append({"input": str(path), "error": message})
                    typer.echo(f"Error: {path}: {message}", err=True)
            warnings += [f"{path.name}: {sentence}" for sentence in own]
    lines = [f"Wrote {each['output']}" for each in outcomes if "output" in each]
    tell({"files": outcomes, "warnings": warnings}, lines, as_json=as_json)
    raise typer.Exit(int(len(lines) < len(files)))


def _with_typed_size(image: Image, known: StudyImage | None, size: str | None) -> Image:
    return shared.recalibrated(as_first_read(image, known), size) if size else image


def _suffix(path: Path, is_image: bool, chosen: str | None) -> str:
    """The input's own format, where that is one that Tiepoint writes and that holds a grid."""
    return f".{chosen.lstrip('.')}" if chosen and is_image else formats.result_ending(path)
