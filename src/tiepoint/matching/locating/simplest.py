"""From a match to the simplest map that the images support, on their finest level."""

import numpy as np

from tiepoint.matching.comparing.bend import Bend, bent
from tiepoint.matching.comparing.pairing import Pairing
from tiepoint.matching.comparing.pose import MATRIX_MODELS, Mapping, Pose, distance, polished
from tiepoint.matching.judging.evidence import evidence
from tiepoint.matching.locating.match import Match
from tiepoint.matching.locating.search import Candidate
from tiepoint.resampling.execution import Progress, share

# The factor by which a model must outscore the simpler one. Two contrasts draw their edges in
# slightly different places, so a freer model always gains a little: a bent head up to 15 %.
_WORTH = {"rigid": 1.01, "similarity": 1.05, "affine": 1.05}
_WORTH_BENDING = {2: 1.1, 3: 1.22}
_PROMISE = 1.015  # A bend that gains less on the last level but one is given up, to save time.
_SLIGHT = 0.1  # Maps that differ by less than this share of the finest pixel are the same.
_OUT_OF_REACH = 0.03  # A model that misses the match by this share of the side is not polished.
# A bend can be made to fit any two images that share less information for each pixel than this,
# so between those it must bring this much evidence.
_ALIKE, _PROVEN_BEND = 0.3, 2.6
_MATRIX_POINTS, _BEND_POINTS = 30_000, {2: 150_000, 3: 30_000}
_MATRIX_STEPS, _BEND_STEPS = 12, 15
_BOTH_BENDS = 2  # Up to this level, the start's bend and one from scratch are both followed.


def simplest(
    pairing: Pairing, match: Match, floor: str, guide: Mapping | None, progress: Progress
) -> Mapping:
    """Of the models from `floor` on. `guide` is a start that bends."""
    pose = freest = match.pose
    if match.is_strong:
        pose, freest = _matrices(pairing, match.pose, floor, share(progress, 0, 3))
    if len(pose.linear) > pairing.ndim:
        return pose
    least_gain = _PROMISE if floor != "spline" else 0
    bend, strength = _bend(pairing, freest, guide, least_gain, share(progress, 1, 3, 2))
    score = pairing.compare(len(pairing.sizes), _BEND_POINTS[pairing.ndim], pose)
    straight = score(pose(score.points))[0]
    is_worth = strength > _WORTH_BENDING[pairing.ndim] * straight and (
        distance(bend, pose, pairing.probes) > 2 * _SLIGHT * pairing.sizes[-1]
    )
    if not (is_worth or floor == "spline"):
        return pose
    is_safe = match.is_strong or straight > _ALIKE * score.area
    return bend if is_safe or evidence(pairing, bend).inner > _PROVEN_BEND else pose


def _matrices(pairing: Pairing, pose: Pose, floor: str, progress: Progress) -> tuple[Pose, Pose]:
    """The pose of the simplest matrix model that does as well as any, and the affine one."""
    probes, found = pairing.probes, {}
    models = MATRIX_MODELS[MATRIX_MODELS.index(floor if floor in MATRIX_MODELS else "affine") :]
    for number, model in enumerate(reversed(models)):
        progress(number, len(models))
        simpler = pose.as_model(model, probes.mean(axis=1))
        if distance(simpler, pose, probes) > _OUT_OF_REACH * pairing.side:
            break
        score = pairing.compare(len(pairing.sizes), _MATRIX_POINTS, simpler)
        pose, strength = polished(simpler, model, score, _MATRIX_STEPS)
        found[model] = Candidate(strength, pose)
    best = found[next(reversed(found))]
    for model, other in reversed([*found.items()][:-1]):
        is_other = distance(other.pose, best.pose, probes) > _SLIGHT * pairing.sizes[-1]
        best = other if is_other and other.strength > _WORTH[model] * best.strength else best
    return best.pose, found["affine"].pose


def _bend(
    pairing: Pairing, pose: Pose, guide: Mapping | None, least_gain: float, progress: Progress
) -> tuple[Bend, float]:
    """From coarse to fine, with its score on the finest level, or 0 if it was given up."""
    finest, probes = len(pairing.sizes) - 1, pairing.probes
    bends = [Bend.flat(pose, pairing.source.grid)]
    if guide is not None and (is_known := np.isfinite(guide(probes)).all(axis=0)).any():
        bends.append(bends[0].through(probes[:, is_known], guide(probes[:, is_known])))
    for level in range(finest + 1):
        step = share(progress, level, finest + 1)
        count = _BEND_POINTS[pairing.ndim] // 2 ** (finest - level)
        # Coarse levels must catch the largest bends, and their steps are cheap.
        steps = _BEND_STEPS * (2 if level < finest - 1 else 1)
        tried = [
            bent(each, pairing.compare(level, count, pose, each), steps, share(step, n, 2))
            for n, each in enumerate(bends)
        ]
        tried.sort(key=lambda each: -each[1])
        bends = [bend for bend, _ in tried[: 2 if level < _BOTH_BENDS else 1]]
        if level == finest - 1 > 0:
            score = pairing.compare(level, count, pose)
            if tried[0][1] < least_gain * score(pose(score.points))[0]:
                return bends[0], 0.0
    return tried[0]
