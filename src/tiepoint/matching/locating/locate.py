"""The pose of the source in the target, from a rough one or from nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tiepoint.geometry.arrays import Floats
from tiepoint.matching.comparing.pairing import Pairing
from tiepoint.matching.comparing.pose import Pose, distance, polished
from tiepoint.matching.locating.search import (
    Candidate,
    Search,
    all_turns,
    distinct,
    mirrors,
    nearby_turns,
)
from tiepoint.resampling.execution import Progress, share


@dataclass(frozen=True)
class Round:
    """One search. Polishing bridges the steps between its scales."""

    scales: Floats
    detail: int = 0  # Octaves by which its thumbnails are finer than usual.
    model: str = "similarity"

    def at(self, scale: float) -> "Round":
        return replace(self, scales=scale * self.scales)


# They are tried in turn until the images match. Thin vessels show only on finer thumbnails. The
# keys are the source's and the target's dimensions.
ROUNDS = {
    (2, 2): [Round(2 ** np.linspace(-1, 1, 13)), Round(2 ** np.linspace(-0.3, 0.3, 7), detail=1)],
    (3, 3): [Round(np.ones(1)), Round(2 ** np.array([-0.3, 0.3]))],
    (2, 3): [Round(np.ones(1), model="rigid")],
}
# Each stage polishes so many poses, on that level, with so many points and steps.
_STAGES = {
    (2, 2): [(30, 0, 1000, 8), (10, 1, 3000, 10), (5, 2, 8000, 12)],
    (3, 3): [(32, 0, 700, 10), (6, 1, 2500, 12)],
    (2, 3): [(150, 0, 600, 15), (30, 1, 1500, 15), (6, 2, 5000, 15)],
}
_APART = 1 / 25  # Poses are different if they differ by this share of the source's side.
_NEAR = 0.25  # A rough pose is trusted to this share of the source's side.
_NEAR_TURNS = {2: (12, 7), 3: (14, 40)}  # Degrees around a rough pose, and the turns tried in them.
_NEAR_POSES = 8  # Of those, so many are polished. A slice has three times as many false ones.
_TURNED_AGAIN = 8  # In a volume, so many of the best poses get such a finer round of turns.


def from_nothing(pairing: Pairing, searched: Round, progress: Progress) -> list[Candidate]:
    """The best different poses at any rotation, mirrored or not."""
    found: list[Candidate] = []
    ndim = pairing.target.grid.ndim
    for number, scale in enumerate(searched.scales):
        scaled = pairing.at(Pose(scale * np.eye(ndim, pairing.ndim), np.zeros(ndim)))
        search = Search(scaled, searched.detail)
        step = share(share(progress, 0, 2), number, len(searched.scales))
        turns = [scale * turn for turn in all_turns(scaled, searched.detail)]
        some = search.best(turns, share(step, 0, 2), opposites=True)
        if ndim == 3:
            best = distinct(some, pairing.probes, 1.5 * search.size, _TURNED_AGAIN)
            turns = [t for each in best for t in nearby_turns(each.pose.linear, *_NEAR_TURNS[3])]
            some += search.best(turns, share(step, 1, 2))
        found += some
    return narrowed(pairing, found, searched.model, share(progress, 1, 2), detail=searched.detail)


def from_start(pairing: Pairing, start: Pose, model: str, progress: Progress) -> list[Candidate]:
    """The best different poses of one model near a rough one."""
    probes, rough = pairing.probes, start.as_model(model, pairing.probes.mean(axis=1))
    search = Search(pairing)
    turns = nearby_turns(rough.linear, *_NEAR_TURNS[len(start.linear)])
    found = search.best(turns, share(progress, 0, 2))
    found = [each for each in found if distance(each.pose, start, probes) < _NEAR * pairing.side]
    best = narrowed(
        pairing,
        [Candidate(np.inf, rough), *found],
        model,
        share(progress, 1, 2),
        most=_NEAR_POSES * (1 + 2 * (len(start.linear) - pairing.ndim)),
    )
    # Coarse levels can lead astray, so the rough pose also gets a chance without them.
    _, level, count, steps = _STAGES[pairing.ndim, len(start.linear)][-1]
    pose, strength = polished(rough, model, pairing.compare(level, count, rough), 2 * steps)
    return distinct(
        [*best, Candidate(strength, pose)], probes, _APART * pairing.side, len(best) + 1
    )


def mirror_images(pairing: Pairing, pose: Pose, progress: Progress) -> list[Candidate]:
    """The best poses of the other hand that lay the source on about the same place."""
    found = Search(pairing).best(mirrors(pose.linear), share(progress, 0, 2))
    return narrowed(pairing, found, "similarity", share(progress, 1, 2), most=3)


def narrowed(
    pairing: Pairing,
    found: list[Candidate],
    model: str,
    progress: Progress,
    most: int = 1000,
    detail: int = 0,
) -> list[Candidate]:
    """Ever fewer poses, polished on ever finer levels."""
    stages, probes = _STAGES[pairing.ndim, pairing.target.grid.ndim], pairing.probes

    def polishing(level: int, count: int, steps: int, step: Progress) -> Iterator[Candidate]:
        common = pairing.at(found[0].pose) if found else pairing
        for number, each in enumerate(found):
            step(number, len(found))
            score = common.near(each.pose).compare(level + detail, count, each.pose)
            pose, strength = polished(each.pose, model, score, steps)
            yield Candidate(strength, pose)

    def apart(most: int) -> list[Candidate]:
        best = max(found, key=lambda each: each.strength, default=None)
        gap = _APART * pairing.at(best.pose).side if best else 0
        return distinct(found, probes, gap, most)

    for number, (kept, level, count, steps) in enumerate(stages):
        found = apart(min(kept, most))
        found = list(polishing(level, count, steps, share(progress, number, len(stages))))
    return apart(most)
