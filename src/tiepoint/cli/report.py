"""`tiepoint report`."""

from pathlib import Path
from typing import Annotated

import typer

from tiepoint import io
from tiepoint.cli import options as shared
from tiepoint.cli.running import figures, make_folder, require_free, tell
from tiepoint.errors import collect_warnings
from tiepoint.fitting.summary import all_warnings, describe_errors
from tiepoint.io.project import latest_in, project_of, warn_if_several


def report(
    project: Annotated[Path, typer.Argument(help="A saved project.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="By default beside the project.")
    ] = None,
    force: shared.Force = False,
    as_json: shared.Json = False,
) -> None:
    """Write one HTML page with pictures, errors, warnings and a methods sentence."""
    study = io.read_study(project)
    registration = latest_in(study)
    output = output or project.with_name(project.stem.removesuffix(".tiepoint") + ".html")
    require_free([output], [project], force=force)
    make_folder(output.parent)
    with collect_warnings() as warnings:
        warn_if_several(study)
        found = io.write_report(output, project_of(study))
    landmarks, grids = registration.evaluation.landmarks, registration.grids.values()
    outcome = {
        "warnings": [*registration.doubts, *all_warnings(found, landmarks, *grids), *warnings],
        "outputs": {"report": str(output)},
    }
    lines = [describe_errors(found, landmarks), f"Wrote {output}"]
    tell(figures(found, landmarks) | outcome, lines, as_json=as_json)
