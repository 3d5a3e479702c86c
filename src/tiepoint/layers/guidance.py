"""What the user should do next, and what they should know, in words."""

from napari.components import ViewerModel
from napari.layers import Layer

from tiepoint.errors import collect_warnings, listed
from tiepoint.fitting.summary import about_suspects
from tiepoint.layers.live import Link, assessment_of, sides_of, strangers_of
from tiepoint.layers.points import Marked


def next_step(link: Link, accept_key: str, *, has_preview: bool) -> str:
    outcome, landmarks = assessment_of(link).known, link.landmarks
    if doubts := about_strangers(link):
        return doubts[0]
    if pending := link.pending:
        row, side = pending
        step = f"Click the partner of {landmarks.names[row]} on the {side} image"
        has_ghost = outcome is not None and link.predicted is not None
        return f"{step}, or press {accept_key} for the pink diamond." if has_ghost else f"{step}."
    if outcome is None:
        return "Wait for the fit."
    if outcome.is_refused:
        return "These pairs cannot be fitted: see below."
    if outcome.report is None:
        return "Click a feature on one image, then the same feature on the other."
    if suspects := about_suspects(outcome.report, landmarks):
        return suspects[0]
    return f"{'Check the preview. ' * has_preview}Add more pairs, or press Warp."


def about_strangers(link: Link) -> list[str]:
    if not (strangers := strangers_of(link)):
        return []
    return [f"These points were placed on {listed(strangers)}. Check them, or press Start afresh."]


def about_ticked(
    ticked: list[Layer], left_behind: list[Layer], source: Marked, target: Marked
) -> list[str]:
    """Layers that were warped, but perhaps not as the user meant."""
    doubts = []
    if left_behind:
        doubts.append(
            f"The size or place of {names_of(left_behind)} is not that of {source.image.name!r}. "
            "If they share their pixels, press Scale like in the Result tab. Then warp again."
        )
    if opposite := [layer for layer in ticked if layer in (target.image, target.points)]:
        doubts.append(f"Moved {names_of(opposite)} too, although it is on the target's side.")
    return doubts


def names_of(layers: list[Layer]) -> str:
    return listed([repr(layer.name) for layer in layers])


def warnings_about(link: Link, viewer: ViewerModel) -> list[str]:
    assessment = assessment_of(link)
    with collect_warnings() as warnings:
        for marked in () if assessment.has_problem else sides_of(link).values():
            marked.warn_if_outside()
            if marked.points not in viewer.layers:
                warnings.append(f"{marked.points.name!r} was removed, but its landmarks are kept.")
    return [*warnings, *(assessment.known.warnings if assessment.known else ())]
