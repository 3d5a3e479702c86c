"""All that follows from one state of a link. Touches no layer, so it may run in any thread."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tiepoint.errors import RegistrationError, collect_warnings
from tiepoint.fitting.advice import about_calibration
from tiepoint.fitting.diagnose import Report, diagnose
from tiepoint.fitting.fit import fit
from tiepoint.fitting.summary import describe_errors, describe_motion, pairs_wanted
from tiepoint.geometry.landmarks import Landmarks, embedded
from tiepoint.geometry.transform import End, Transform, between

_SIMPLER = {
    "rigid": ("translation",),
    "similarity": ("translation",),
    "affine": ("similarity", "translation"),
}


@dataclass(frozen=True)
class Outcome:
    report: Report | None = None  # None until the chosen model is determined.
    transform: Transform | None = None
    estimate: Transform | None = None  # The same or, until then, a simpler model's.
    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    is_refused: bool = False  # For another reason than too few pairs.


class Assessment:
    def __init__(
        self,
        landmarks: Landmarks,
        model: str,
        options: Mapping[str, Any],
        ends: Mapping[str, End],
        problem: str = "",
    ) -> None:
        self.landmarks, self._model, self._options = landmarks, model, dict(options)
        self._fixed, self._moving = ends["fixed"], ends["moving"]
        self.has_problem = bool(problem)
        self.known: Outcome | None = Outcome(summary=problem) if problem else None

    def outcome(self) -> Outcome:
        if self.known is None:
            with collect_warnings() as warnings:
                self.known = self._assess(warnings)
        return self.known

    def _assess(self, warnings: list[str]) -> Outcome:
        try:
            if wanted := pairs_wanted(self.landmarks, self._model):
                return self._fall_back(f"{wanted}.")
            report = diagnose(self.landmarks, self._model, onto=self._fixed.grid, **self._options)
        except RegistrationError as error:
            return replace(self._fall_back(str(error)), is_refused=True)
        transform = report.transform = between(report.transform, self._fixed, self._moving)
        warnings += about_calibration(transform.model, self._fixed.grid, self._moving.grid)
        sentences = [
            describe_errors(report, self.landmarks),
            describe_motion(transform, embedded(self.landmarks)),
            *(note for note in transform.notes if note not in report.warnings),
        ]
        return Outcome(
            report, transform, transform, " ".join(sentences), [*report.warnings, *warnings]
        )

    def _fall_back(self, reason: str) -> Outcome:
        mirror = self._options.get("reflection", False)
        for model in _SIMPLER.get(self._model, ("affine", "similarity", "translation")):
            try:
                with collect_warnings():
                    estimate = fit(self.landmarks, model, reflection=mirror)
            except RegistrationError:
                continue
            return Outcome(estimate=estimate, summary=f"{reason} The preview uses {model} for now.")
        return Outcome(summary=reason)
