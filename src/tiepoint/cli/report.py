"""`tiepoint report`."""

from pathlib import Path
from typing import Annotated

import typer

from tiepoint import io
from tiepoint.cli import options as shared
from tiepoint.cli.running import figures, make_folder, require_free, tell
from tiepoint.errors import collect_warnings
from tiepoint.fitting.summary import all_warnings, describe_errors


def report(
    project: Annotated[Path, typer.Argument(help="A saved project.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="By default beside the project.")
    ] = None,
    force: shared.Force = False,
    as_json: shared.Json = False,
) -> None:
    """Write one HTML page with pictures, errors, warnings and a methods sentence."""
    saved = io.read_project(project)
    output = output or project.with_name(project.stem.removesuffix(".tiepoint") + ".html")
    require_free([output], [project], force=force)
    make_folder(output.parent)
    with collect_warnings() as warnings:
        found = io.write_report(output, saved)
    outcome = {
        "warnings": [
            *all_warnings(found, saved.landmarks, saved.fixed.grid, saved.moving.grid),
            *warnings,
        ],
        "outputs": {"report": str(output)},
    }
    lines = [describe_errors(found, saved.landmarks), f"Wrote {output}"]
    tell(figures(found, saved.landmarks) | outcome, lines, as_json=as_json)
