"""`tiepoint apply`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from tiepoint import io
from tiepoint.cli import options as shared
from tiepoint.cli.options import text_option
from tiepoint.cli.running import cluster, make_folder, require_free, tell, warp_to_file
from tiepoint.errors import RegistrationError, collect_warnings, in_words
from tiepoint.geometry.grid import Grid
from tiepoint.io import formats
from tiepoint.io.images import stem_of, writer_for
from tiepoint.io.points.values import Points
from tiepoint.io.project import ProjectImage
from tiepoint.io.saved_result import SavedResult


def apply(
    result: Annotated[Path, typer.Argument(help="A project or a transform file.")],
    files: Annotated[list[Path], typer.Argument(help="Images, labels or files of points.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    inverse: Annotated[bool, typer.Option("--inverse", help="From fixed to moving.")] = False,
    onto: Annotated[
        Path | None, text_option("IMAGE", "The target image, if RESULT holds no grid.")
    ] = None,
    suffix: Annotated[
        str | None, text_option("ENDING", "The images' format, such as .ome.zarr.")
    ] = None,
    pixel_size: shared.PixelSize = None,
    onto_pixel_size: shared.PixelSize = None,
    points_in: shared.PointsIn = None,
    labels: shared.Labels = False,
    order: shared.Order = None,
    fill: shared.Fill = 0,
    extent: shared.Extent = None,
    output_pixel_size: shared.OutputPixelSize = None,
    scheduler: shared.Scheduler = None,
    force: shared.Force = False,
    as_json: shared.Json = False,
) -> None:
    """Apply a saved result to many files. One that fails does not stop the others."""
    if suffix:
        writer_for(f"image.{suffix.lstrip('.')}")
    if onto_pixel_size and onto is None:
        raise RegistrationError("--onto-pixel-size goes with --onto. Name that image too.")
    with collect_warnings() as warnings:
        saved = SavedResult.read(result, inverse=inverse)
        if onto is not None:
            target_image = io.read_image(onto)
            try:
                saved = saved.onto(
                    shared.recalibrated(target_image, onto_pixel_size),
                    as_it_is=bool(onto_pixel_size),
                )
            except RegistrationError as error:
                message = str(error).replace("--pixel-size", "--onto-pixel-size")
                raise RegistrationError(f"{onto.name}: {message}") from None
    inputs = [result, onto, *files, *(side.path for side in (saved.source, saved.target) if side)]
    make_folder(output)
    outcomes: list[dict[str, Any]] = []

    def output_grid(moving: Grid) -> Grid:
        if saved.output_grid and not (extent or output_pixel_size):
            return saved.output_grid
        fixed = saved.target_grid
        return shared.chosen_grid(saved.transform, fixed, moving, extent, output_pixel_size)

    def mapped(points: Points) -> Points:
        result = saved
        if pixel_size and (points.space or points_in) != "world":
            if extent not in (None, "fixed"):
                raise RegistrationError(
                    "--extent needs the shape of these points' image, which is unknown. Warp "
                    "that first, and name the result with --onto."
                )
            ndim = saved.source.grid.ndim if saved.source else saved.transform.ndim
            result = replace(saved, source=ProjectImage(shared.bare_grid(pixel_size, ndim)))
        grid = saved.target.grid if saved.target else None
        if result.source and saved.target:
            grid = output_grid(result.source.grid)
        return result.map_points(points, points_in, grid)

    def work(path: Path, client: Any) -> Path:
        is_image = formats.is_image(path)
        target = output / f"{stem_of(path)}_registered{_suffix(path, is_image, suffix)}"
        if any(each.get("output") == str(target) for each in outcomes):
            raise RegistrationError(f"Another file has been written to {target}. Rename this one.")
        require_free([target], inputs, force=force)
        if not is_image:
            io.write_points(target, mapped(io.read_points(path)))
            return target
        image = shared.recalibrated(io.read_image(path, labels=labels), pixel_size)
        image = saved.placed(image, as_it_is=bool(pixel_size))
        grid = output_grid(image.grid)
        warp_to_file(
            target,
            image,
            saved.transform,
            grid,
            target_in_file=saved.target.file_grid if saved.target else None,
            labels=labels,
            client=client,
            order=order,
            fill=fill,
        )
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


def _suffix(path: Path, is_image: bool, chosen: str | None) -> str:
    """The input's own format, where that is one that Tiepoint writes and that holds a grid."""
    return f".{chosen.lstrip('.')}" if chosen and is_image else formats.result_ending(path)
