"""`tiepoint report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tiepoint import io
from tiepoint.cli import options as shared
from tiepoint.cli import verdicts
from tiepoint.cli.running import figures, make_folder, require_free, tell
from tiepoint.errors import collect_warnings
from tiepoint.fitting.summary import all_warnings, describe_errors
from tiepoint.io.atomic import require_not_input
from tiepoint.io.project import latest_in, project_of, warn_if_several
from tiepoint.io.project_images import load_image
from tiepoint.io.report import write_page


def report(
    project: Annotated[Path, typer.Argument(help="A saved project.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="By default beside the project.")
    ] = None,
    require: verdicts.Require = None,
    no_verdict: verdicts.NoVerdict = False,
    force: shared.Force = False,
    as_json: shared.Json = False,
) -> None:
    """Write one HTML page with the verdict, pictures, warnings and a methods sentence."""
    verdicts.check_options(require, no_verdict=no_verdict)
    study = io.read_study(project)
    registration = latest_in(study)
    output = output or project.with_name(project.stem.removesuffix(".tiepoint") + ".html")
    require_free([output], [project], force=force)
    make_folder(output.parent)
    with collect_warnings() as warnings:
        warn_if_several(study)
        require_not_input(output, [image.path for image in registration.images.values()])
        found = registration.evaluation.report()
        images = {side: load_image(image) for side, image in registration.images.items()}
        verdict = None if no_verdict else verdicts.judged(registration, images)
        write_page(output, project_of(study), images, verdict)
    landmarks, grids = registration.evaluation.landmarks, registration.grids.values()
    said = all_warnings(found, landmarks, *grids, by_verdict=not (no_verdict or as_json))
    outcome: dict[str, Any] = {
        "warnings": [*registration.doubts, *said, *warnings],
        "outputs": {"report": str(output)},
    }
    lines = [
        *([str(verdict)] if verdict else ()),
        describe_errors(found, landmarks),
        f"Wrote {output}",
    ]
    outcome = verdicts.verdict_figures(verdict) | figures(found, landmarks) | outcome
    tell(outcome, lines, as_json=as_json)
    verdicts.exit_unless(require, verdict)
