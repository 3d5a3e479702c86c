"""The one way to align a registration and to judge it, for the dock, the commands and scripts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tiepoint.errors import collect_warnings, in_words
from tiepoint.geometry.image import Image, as_sliceable, levels_of, like
from tiepoint.geometry.transform import Transform
from tiepoint.matching.agreement import Agreement, agreement
from tiepoint.matching.align import align
from tiepoint.resampling.execution import Progress
from tiepoint.study.registration import Registration
from tiepoint.study.study import route_along


@dataclass(frozen=True)
class Verdict:
    word: str  # As `Agreement.verdict`.
    summary: str
    agreement: Agreement | None = None  # None if the images could not be compared at all.

    @classmethod
    def of(cls, found: Agreement) -> "Verdict":
        return cls(found.verdict, found.summary, found)

    def __str__(self) -> str:
        return f"Verdict: {self.word}. {self.summary}"


def aligned(
    registration: Registration, images: Mapping[str, Image], progress: Progress | None = None
) -> tuple[Registration, Verdict | None]:
    """With newly found pairs, and with the verdict if the alignment's own holds for its fit."""
    landmarks = registration.evaluation.landmarks
    result = align(
        **_middle_planes(images),
        **registration.masks,
        model=registration.model,
        start=landmarks if len(landmarks) else None,
        pieces=registration.pieces,
        progress=progress,
    )
    options = {**registration.options, **result.options}
    changed = registration.with_model(registration.model, options).with_landmarks(result.landmarks)
    return changed, Verdict.of(result.agreement) if options == result.options else None


def agreement_of(
    registration: Registration,
    images: Mapping[str, Image],
    progress: Progress | None = None,
    transform: Transform | None = None,
) -> Agreement:
    """Of the registration's fit, or of another transform between its images."""
    transform = transform or route_along(registration).transform
    return agreement(transform, **_middle_planes(images), **registration.masks, progress=progress)


def verdict_on(
    registration: Registration,
    images: Mapping[str, Image],
    progress: Progress | None = None,
    transform: Transform | None = None,
) -> Verdict:
    """A fit is of use without a verdict too, so a failure to compare is only "unknown"."""
    try:
        with collect_warnings():  # The fit's report has said where it folds or has gaps.
            return Verdict.of(agreement_of(registration, images, progress, transform))
    except Exception as error:
        return Verdict("unknown", f"The images could not be compared. {in_words(error)}")


def _middle_planes(images: Mapping[str, Image]) -> dict[str, Any]:
    """Of a stack under a 2D fit the first plane would be compared, which is often out of focus."""
    planes = dict(images)
    for side, image in images.items():
        if image.grid.ndim == 2 and (axis := image.axes.find("z")) >= 0:
            levels = [
                as_sliceable(level)[*[slice(None)] * axis, level.shape[axis] // 2 :]
                for level in levels_of(image)
            ]
            planes[side] = like(image, levels if len(levels) > 1 else levels[0], image.grid)
    return planes
