"""Whether two images match under a map more than unrelated ones can be made to."""

from dataclasses import dataclass

from tiepoint.matching.comparing.pairing import Pairing
from tiepoint.matching.comparing.pose import Mapping
from tiepoint.matching.judging.survey import Survey

# The strength that searching and polishing bring unrelated images to, with a margin: so much at
# any level, and more at a coarse one, by this number over its pixels across.
_CHANCE, _COARSE_CHANCE = {2: 5.5, 3: 7}, {2: 350, 3: 200}
_LEVELS = {2: 4, 3: 2}  # Finer ones take longer, and show little of a bent specimen.


@dataclass(frozen=True)
class Evidence:
    """Strengths in parts of what is needed, each at the level where it is highest."""

    overall: float
    # Any two round specimens match along their outlines, so this leaves those out.
    inner: float


def evidence(pairing: Pairing, mapping: Mapping) -> Evidence:
    survey = Survey(pairing, mapping, _LEVELS[pairing.ndim])
    return Evidence(
        *(
            max(
                overlay.unshifted(cells) / needed_strength(pairing, size)
                for overlay, size in zip(survey.overlays, survey.sizes, strict=True)
            )
            for cells in (survey.specimen > 0, survey.inner)
        )
    )


def needed_strength(pairing: Pairing, size: float) -> float:
    return _CHANCE[pairing.ndim] + _COARSE_CHANCE[pairing.ndim] * size / pairing.side
