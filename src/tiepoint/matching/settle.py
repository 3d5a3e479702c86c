"""From two scenes to the simplest map that they support."""

import os
from dataclasses import dataclass

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.matching.bend import Bend, bent
from tiepoint.matching.evidence import Evidence, evidence
from tiepoint.matching.locate import SCALE_ROUNDS, from_nothing, from_start
from tiepoint.matching.pairing import Mapping, Pairing
from tiepoint.matching.pose import MATRIX_MODELS, Pose, polished
from tiepoint.matching.search import Candidate
from tiepoint.resampling.execution import Progress, share

NO_MATCH = (
    "The images do not match well enough to find pairs in them. Check that they show the same "
    "specimen, and place a few pairs by hand."
)
_AMBIGUOUS = (
    "The images match in several ways, as a repeating pattern does. Place a few pairs by hand to "
    "say which is meant."
)
LOG = (lambda *a: print("     ", *a)) if os.environ.get("LOG") else (lambda *a: None)
STRONG = 2.0  # With less evidence than this, the images share too little detail to go by alone.
# Near the user's rough fit there are fewer ways to match by chance, so this much evidence will do.
_ENOUGH_NEARBY, _NEARBY = 0.55, 0.08
_POLISH_LEVEL, _POLISH_POINTS = {2: 3, 3: 1}, 15_000
_LEAD = 1.15  # The factor by which the best pose must outscore any other that matches too.
MIRROR_LEAD = 1.03  # The same for a mirrored one against its unmirrored twin.
# The factor by which a model must outscore the simpler ones: with strong evidence, and with weak.
_WORTH = {"rigid": 1.01, "similarity": 1.05, "affine": 1.05}
_WORTH_BENDING = {2: 1.1, 3: 1.22}
_ALIKE, _PROVEN_BEND = 0.3, 2.6
_WORTH_IF_WEAK = 1.5
_SLIGHT = 0.1  # Maps that differ by less than this share of the finest pixel are the same.
_BEND_POINTS, _BEND_STEPS = {2: 120_000, 3: 30_000}, 15


@dataclass(frozen=True)
class Match:
    """A pose, and what speaks for it."""

    pose: Pose
    model: str
    strength: float
    evidence: Evidence


def _match(pairing: Pairing, pose: Pose, model: str, *, by_values: bool = False) -> Match:
    pairing, level = pairing.at(pose), _POLISH_LEVEL[pairing.ndim]
    score = pairing.compare(level, _POLISH_POINTS, pose, by_values=by_values)
    pose = polished(pose, model, score, 12)[0]
    score = pairing.compare(level, _POLISH_POINTS, pose)
    match = Match(pose, model, score(pose(score.points))[0], evidence(pairing, pose))
    LOG(
        model,
        by_values,
        round(match.strength),
        match.evidence,
        pose.is_mirrored,
        round(pose.scale, 2),
    )
    return match


def near_start(pairing: Pairing, start: Pose, progress: Progress) -> Match | None:
    """The best match near a rough pose, if there is one."""
    probes = pairing.probes

    def distance(match: Match) -> float:
        return match.pose.distance(start, probes) / pairing.side

    def is_enough(match: Match) -> bool:
        is_near = distance(match) < _NEARBY and match.evidence.overall >= 0.8
        return match.evidence.inner >= (_ENOUGH_NEARBY if is_near else 1)

    # A start whose scale is far from 1 cannot be rigid.
    is_rigid = bool(abs(np.log(start.scale)) < 0.25)
    models = ["rigid"] * is_rigid + ["similarity", "affine"]
    matches = []
    for number, model in enumerate(models):
        found = from_start(pairing, start, model, share(progress, number, len(models)))
        matches.append(_match(pairing, _nearest_of_equals(found, start, pairing).pose, model))
    LOG([round(distance(each), 3) for each in matches])
    if strong := [each for each in matches if each.evidence.inner >= STRONG]:
        return max(strong, key=lambda each: each.strength)
    # Where one image is far blurrier, as PET is, its edges are drawn to the wrong ones of the other.
    pose = start.as_model(models[0], probes.mean(axis=1))
    for level in range(_POLISH_LEVEL[pairing.ndim]):
        score = pairing.compare(level + 1, _POLISH_POINTS, pose, by_values=True)
        pose = polished(pose, models[0], score, 12)[0]
    best = _match(pairing, pose, models[0], by_values=True)
    LOG(round(distance(best), 3))
    if not is_enough(best) or best.evidence.inner < 0.92 * matches[0].evidence.inner:
        best = matches[0]
    for match in matches[1:]:
        is_better = (
            match.strength > _WORTH_IF_WEAK * best.strength
            and match.evidence.inner > best.evidence.inner
            and distance(match) < 1.2 * distance(best)
        )
        best = match if is_enough(match) and (is_better or not is_enough(best)) else best
    return best if is_enough(best) else None


def _nearest_of_equals(found: list[Candidate], start: Pose, pairing: Pairing) -> Candidate:
    """A repeating pattern matches in many places, and the start says which is meant."""
    equals = [each for each in found if each.strength * _LEAD >= found[0].strength] or found
    return min(equals, key=lambda each: each.pose.distance(start, pairing.probes))


def anywhere(
    pairing: Pairing, scales: list[float], progress: Progress, rounds: int | None = None
) -> Match | None:
    """The match at any rotation, with a scale around one of these."""
    tried = [
        scale * each for each in SCALE_ROUNDS[pairing.target.grid.ndim][:rounds] for scale in scales
    ]
    for number, searched in enumerate(tried):
        # Later rounds are seldom needed, so each gets half of the progress that is left.
        step = share(progress, 2 ** (number + 1) - 2, 2 ** (number + 1))
        found = from_nothing(pairing, searched, step)
        LOG([round(each.strength) for each in found])
        if not found:
            continue
        rivals = [each for each in found if each.strength * 1.5 > found[0].strength][:3]
        matches = [_match(pairing, each.pose, "similarity") for each in rivals]
        step(1, 1)
        if matches and max(each.evidence.inner for each in matches) < STRONG:
            matches = [_stretched(pairing, each) for each in matches]
        if matches := [each for each in matches if each.evidence.inner >= 1]:
            return _clear_winner(matches, pairing)
    return None


def _stretched(pairing: Pairing, match: Match) -> Match:
    pose = match.pose
    for level in range(_POLISH_LEVEL[pairing.ndim]):
        pose = polished(pose, "affine", pairing.at(pose).compare(level, 5000, pose), 12)[0]
    other = _match(pairing, pose, "affine")
    return other if other.evidence.inner > 1.3 * match.evidence.inner else match


def _clear_winner(matches: list[Match], pairing: Pairing) -> Match:
    """A symmetric specimen matches its mirror image too, and is then taken not to be mirrored."""
    best, *others = sorted(
        matches, key=lambda each: -each.strength / (MIRROR_LEAD if each.pose.is_mirrored else 1)
    )
    for other in others:
        is_apart = best.pose.distance(other.pose, pairing.probes) > pairing.at(best.pose).side / 25
        is_twin = other.pose.is_mirrored != best.pose.is_mirrored
        if is_apart and not is_twin and other.strength * _LEAD > best.strength:
            raise RegistrationError(_AMBIGUOUS)
    return best


def simplest(
    pairing: Pairing, match: Match, floor: str, guide: Mapping | None, progress: Progress
) -> Mapping:
    """The map on the finest level, of the simplest model from `floor` on that does as well."""
    is_weak = match.evidence.inner < STRONG
    poses = (
        {match.model: (match.pose, 0.0)}
        if is_weak
        else _ladder(pairing, match.pose, floor, share(progress, 0, 3))
    )
    model, *others = poses
    for other in others:
        (pose, strength), (simpler, to_beat) = poses[other], poses[model]
        is_other = pose.distance(simpler, pairing.probes) > _SLIGHT * pairing.sizes[-1]
        model = other if is_other and strength > _WORTH[other] * to_beat else model
    pose = poses[model][0]
    if len(pose.linear) > pairing.ndim:
        return pose
    bend, gain, information = _bend(
        pairing,
        [*poses.values()][-1][0],
        pose,
        guide,
        lambda done, total: share(progress, 0, 1)(total + 2 * done, 3 * total),
    )
    probes = pairing.probes
    moved = float(np.sqrt(np.sum((bend(probes) - pose(probes)) ** 2, axis=0).mean()))
    LOG(model, "bend", round(gain, 2), "moved", round(moved, 2), "info", round(information, 2))
    is_worth = gain > _WORTH_BENDING[pairing.ndim] and moved > 2 * _SLIGHT * pairing.sizes[-1]
    # A bend can always be made to fit images that are little alike, so there it must prove itself.
    if is_weak and information < _ALIKE and (is_worth or floor == "spline"):
        return bend if evidence(pairing, bend).inner > _PROVEN_BEND else pose
    return bend if is_worth or floor == "spline" else pose


def _ladder(
    pairing: Pairing, pose: Pose, floor: str, progress: Progress
) -> dict[str, tuple[Pose, float]]:
    """Each matrix model's best pose and its score, simplest first, as far as they come near."""
    probes, poses = pairing.probes, {}
    models = MATRIX_MODELS[MATRIX_MODELS.index(floor if floor in MATRIX_MODELS else "affine") :]
    for number, model in enumerate(reversed(models)):
        progress(number, len(models))
        simpler = pose.as_model(model, probes.mean(axis=1))
        if simpler.distance(pose, probes) > max(3 * pairing.sizes[-1], 0.02 * pairing.side):
            break
        score = pairing.compare(len(pairing.sizes), 30_000, simpler)
        poses[model] = polished(simpler, model, score, 12)
        pose = poses[model][0]
    LOG({k: round(v[1]) for k, v in poses.items()})
    return dict(reversed(poses.items()))


def _bend(
    pairing: Pairing, pose: Pose, rival: Pose, guide: Mapping | None, progress: Progress
) -> tuple[Bend, float, float]:
    """The best bend, its score over the rival's, and the rival's information for each pixel."""
    finest, flat = len(pairing.sizes) - 1, Bend.flat(pose, pairing.source.grid)
    bends = [flat]
    if guide is not None:
        landed = guide(pairing.probes)
        is_known = np.isfinite(landed).all(axis=0)
        bends += (
            [flat.through(pairing.probes[:, is_known], landed[:, is_known])]
            if is_known.any()
            else []
        )
    for level in range(min(1, finest), finest + 1):
        step = share(progress, level, finest + 1)
        count = _BEND_POINTS[pairing.ndim] // 2 ** (finest - level)
        tried = [
            bent(each, pairing.compare(level, count, pose, each), _BEND_STEPS, step)
            for each in bends
        ]
        tried.sort(key=lambda each: -each[1])
        bends = [bend for bend, _ in tried[: 2 if level < 2 else 1]]
    score = pairing.compare(finest, count, rival)
    straight = max(score(rival(score.points))[0], 1e-9)
    return bends[0], tried[0][1] / straight, straight / max(score.area, 1)
