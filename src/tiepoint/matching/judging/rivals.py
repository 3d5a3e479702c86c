"""Other poses that match better than the one being judged, which no place by itself can show."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.matching.comparing.pairing import Pairing
from tiepoint.matching.comparing.pose import Pose, distance, polished
from tiepoint.matching.judging.evidence import evidence
from tiepoint.matching.judging.findings import tolerance
from tiepoint.matching.judging.survey import Survey
from tiepoint.matching.locating.locate import mirror_images
from tiepoint.matching.locating.match import MIRROR_LEAD, STRONG, anywhere
from tiepoint.matching.sides import Sides
from tiepoint.resampling.execution import Progress

_LEVEL, _POINTS, _STEPS = 2, 15_000, 12  # With which both poses are polished and compared.
_CLEARLY = 1.2  # The factor by which a pose of the same hand must score better.
_FAR = 0.05  # Of the source's side: a pose that the survey could not have seen is this far away.


@dataclass(frozen=True)
class Rival:
    distance: float  # In the target's world.
    is_mirror: bool = False
    is_better: bool = True  # If not, it is as good, and simpler.


def mirror_rival(survey: Survey, pose: Pose, progress: Progress) -> Rival | None:
    """A nearly symmetric specimen, such as a head, matches its mirror image at every place."""
    pairing = survey.pairing
    if not (found := mirror_images(pairing, pose, progress)):
        return None
    own = _best_near(pairing, pose, "affine")[1]
    other, strength = _best_near(pairing, found[0].pose, "affine")
    gap = distance(other, pose, pairing.probes)
    is_better = strength > own * MIRROR_LEAD
    is_tie = pose.is_mirrored and strength * MIRROR_LEAD > own
    if (is_better or is_tie) and evidence(pairing, other).inner >= STRONG:
        return Rival(gap, is_mirror=True, is_better=is_better)
    return None


def better_nearby(survey: Survey, pose: Pose) -> Rival | None:
    """A slice matches the planes beside its own too, and the survey shifts it only within one."""
    pairing = survey.pairing
    score = pairing.compare(_LEVEL, _POINTS, pose)
    other, strength = _best_near(pairing, pose, "rigid")
    gap = distance(other, pose, pairing.probes)
    is_far = gap > tolerance(survey, 0, np.zeros(())) * pairing.scale
    return Rival(gap) if is_far and strength > _CLEARLY * score(pose(score.points))[0] else None


def better_anywhere(sides: Sides, pose: Pose, progress: Progress) -> Rival | None:
    """Images that share nothing under a fit may be unrelated, or the fit may be far off."""
    pairing, match = sides.pairing(pose), None
    with suppress(RegistrationError):
        match = anywhere(pairing, [pairing.scale], progress, is_brief=True)
    if match is None or not match.is_strong:
        return None
    gap = distance(match.pose, pose, pairing.probes)
    is_mirror = match.pose.is_mirrored != pose.is_mirrored
    return Rival(gap, is_mirror) if gap > _FAR * pairing.side else None


def _best_near(pairing: Pairing, pose: Pose, model: str) -> tuple[Pose, float]:
    for level in (_LEVEL - 1, _LEVEL):
        pose, strength = polished(pose, model, pairing.compare(level, _POINTS, pose), _STEPS)
    return pose, strength
