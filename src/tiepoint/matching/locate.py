"""The pose of the source in the target, from a rough one or from nothing."""

from collections.abc import Iterator

import numpy as np

from tiepoint.geometry.arrays import Floats
from tiepoint.matching.pairing import Pairing
from tiepoint.matching.pose import Pose, polished
from tiepoint.matching.search import Candidate, Search, all_turns, distinct, mirrors, nearby_turns
from tiepoint.resampling.execution import Progress, share

# The scales that are searched, round by round until the images match. Polishing bridges the steps.
SCALE_ROUNDS = {
    2: [2 ** np.linspace(-1, 1, 13)],
    3: [np.ones(1), 2 ** np.array([-0.25, 0.25]), 2 ** np.array([-0.5, 0.5])],
}
# Each round polishes so many poses, on that level, with so many points and steps.
_ROUNDS = {
    2: [(40, 0, 1000, 8), (12, 1, 3000, 10), (5, 2, 8000, 12)],
    3: [(48, 0, 700, 10), (10, 1, 2500, 12), (3, 1, 8000, 12)],
}
_APART = 1 / 25  # Poses are different if they differ by this share of the source's side.
_NEAR = 0.25  # A rough pose is trusted to this share of the source's side.


def from_nothing(pairing: Pairing, scales: Floats, progress: Progress) -> list[Candidate]:
    """The best different poses at any rotation, mirrored or not, and at about these scales."""
    found: list[Candidate] = []
    ndim = pairing.target.grid.ndim
    for number, scale in enumerate(scales):
        scaled = pairing.at(Pose(scale * np.eye(ndim, pairing.ndim), np.zeros(ndim)))
        search, step = Search(scaled), share(share(progress, 0, 2), number, len(scales))
        some = search.best([scale * turn for turn in all_turns(scaled)], step, opposites=True)
        if ndim == 3:  # A second, finer round of turns.
            best = distinct(some, pairing.probes, 1.5 * search.size, 12)
            turns = [turn for each in best for turn in nearby_turns(each.pose.linear, 14, 20)]
            some += search.best(turns, lambda done, total, step=step: step(total, total))
        found += some
    return narrowed(pairing, found, "similarity", share(progress, 1, 2))


def from_start(pairing: Pairing, start: Pose, model: str, progress: Progress) -> list[Candidate]:
    """The best different poses of one model near a rough one."""
    probes, rough = pairing.probes, start.as_model(model, pairing.probes.mean(axis=1))
    search = Search(pairing)
    turns = nearby_turns(rough.linear, 12, 7 if len(start.linear) == 2 else 60)
    found = search.best(turns, share(progress, 0, 2))
    found = [each for each in found if each.pose.distance(start, probes) < _NEAR * pairing.side]
    best = narrowed(
        pairing, [Candidate(np.inf, rough), *found], model, share(progress, 1, 2), most=8
    )
    # Coarse levels can lead astray, so the rough pose also gets a chance without them.
    _, level, count, steps = _ROUNDS[pairing.ndim][-1]
    pose, strength = polished(rough, model, pairing.compare(level, count, rough), 2 * steps)
    return distinct(
        [*best, Candidate(strength, pose)], probes, _APART * pairing.side, len(best) + 1
    )


def mirror_images(pairing: Pairing, pose: Pose, progress: Progress) -> list[Candidate]:
    """The best poses of the other hand that lay the source on about the same place."""
    found = Search(pairing).best(mirrors(pose.linear), share(progress, 0, 2))
    return narrowed(pairing, found, "similarity", share(progress, 1, 2), most=3)


def narrowed(
    pairing: Pairing, found: list[Candidate], model: str, progress: Progress, most: int = 1000
) -> list[Candidate]:
    """Ever fewer poses, polished on ever finer levels."""
    rounds, probes = _ROUNDS[pairing.target.grid.ndim], pairing.probes

    def polishing(level: int, count: int, steps: int, step: Progress) -> Iterator[Candidate]:
        for number, each in enumerate(found):
            step(number, len(found))
            score = pairing.at(each.pose).compare(level, count, each.pose)
            pose, strength = polished(each.pose, model, score, steps)
            yield Candidate(strength, pose)

    def apart(most: int) -> list[Candidate]:
        best = max(found, key=lambda each: each.strength, default=None)
        gap = _APART * pairing.at(best.pose).side if best else 0
        return distinct(found, probes, gap, most)

    for number, (kept, *effort) in enumerate(rounds):
        found = apart(min(kept, most))
        found = list(polishing(*effort, share(progress, number, len(rounds))))
    return apart(most)
