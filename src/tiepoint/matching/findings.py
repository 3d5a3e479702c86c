"""What a survey says about each cell: confirmed, off by a known shift, at odds, or nothing."""

from dataclasses import dataclass

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats
from tiepoint.matching.survey import Survey

# Where a cell alone tells nothing, it is pooled with its neighbours, in Gaussian windows this wide.
_POOLS = (0, 0.7, 1.3)
SURE = {2: 4.5, 3: 5.0}  # The strength that chance seldom reaches, at any shift that is tried.
# An offset is small if it is below this share of the image's side, kept within these numbers of the
# coarser image's pixels.
_TOLERANCE, _TOLERANCE_PIXELS = 0.01, (0.75, 15)
_MOST_DOUBT = 0.006  # What an inexact measurement may add to that, as a share of the side.
# A cell is at odds if it has less than this share of the strength that the well matched ones
# would have in its place, by this many standard deviations.
_EXPECTED_SHARE, _SHORTFALL = 0.4, 1.5
_WELL_MATCHED = 70  # The percentile of the cells' correlations that stands for them.


@dataclass(frozen=True)
class Findings:
    offsets: Floats  # Lengths in the source's world. NaN where none could be measured.
    is_confirmed: Bools
    is_off: Bools
    is_at_odds: Bools  # Far less alike than the rest, at an offset that is not known.


def tolerance(survey: Survey, size: float, correlation: Floats) -> Floats:
    """In the source's world, for offsets that were measured on a level of that size."""
    pairing = survey.pairing
    allowed = np.clip(_TOLERANCE * pairing.side, *np.multiply(_TOLERANCE_PIXELS, pairing.native))
    doubt = np.minimum(size * (1 - correlation), _MOST_DOUBT * pairing.side)
    return np.hypot(allowed, doubt) / pairing.scale


def findings(survey: Survey) -> Findings:
    shape, is_specimen = survey.cells.shape, survey.specimen > 0
    offsets, allowed = np.full(shape, np.nan), np.zeros(shape)
    is_at_odds = np.zeros(shape, bool)
    for pool in _POOLS:
        is_open = np.isnan(offsets) & is_specimen & ~is_at_odds
        strongest, is_short = np.full(shape, SURE[len(shape)]), np.zeros(shape, bool)
        for overlay, size in zip(survey.overlays, survey.sizes, strict=True):
            peaks = overlay.around(pool)
            is_best = is_open & (peaks.strength > strongest)
            strongest[is_best] = peaks.strength[is_best]
            offsets[is_best] = arrays.lengths(peaks.shift)[is_best]
            allowed[is_best] = tolerance(survey, size, peaks.correlation)[is_best]
            if is_specimen.any():
                typical = np.percentile(peaks.correlation[is_specimen], _WELL_MATCHED)
                expected = _EXPECTED_SHARE * typical * peaks.greatest_strength
                is_short |= peaks.strength_in_place < expected - _SHORTFALL
        is_at_odds |= is_open & is_short & np.isnan(offsets)
    return Findings(offsets, offsets <= allowed, offsets > allowed, is_at_odds)
