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
_TOLERANCE, _TOLERANCE_PIXELS = 0.01, (0.75, 12)
_MOST_DOUBT = 0.006  # What an inexact measurement may add to that, as a share of the side.
# A cell is at odds if its correlation is lower than that of the well matched ones by this much,
# which tissue varies, and by this many standard deviations of chance.
_VARIATION, _SHORTFALL = 0.45, 1.5
_COARSE_LEAD = 1.4  # A finer level measures better, so a coarser one must be this much stronger.
_WELL_MATCHED = 60  # The percentile of the cells' correlations that stands for them.


@dataclass(frozen=True)
class Findings:
    offsets: Floats  # Lengths in the source's world. NaN where none could be measured.
    is_confirmed: Bools
    is_off: Bools
    is_wrong: Bools  # Off by twice the tolerance, or far less alike than the rest.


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
        strongest, is_short = np.zeros(shape), np.zeros(shape, bool)
        for overlay, size in zip(survey.overlays, survey.sizes, strict=True):
            peaks = overlay.around(pool)
            is_best = is_open & (
                peaks.strength > np.maximum(SURE[len(shape)], strongest / _COARSE_LEAD)
            )
            strongest[is_best] = peaks.strength[is_best]
            offsets[is_best] = arrays.lengths(peaks.shift)[is_best]
            allowed[is_best] = tolerance(survey, size, peaks.correlation)[is_best]
            if is_specimen.any():
                typical = np.percentile(peaks.correlation[survey.inner], _WELL_MATCHED)
                expected = (typical - _VARIATION) * peaks.greatest_strength
                is_short |= peaks.strength_in_place < expected - _SHORTFALL
        is_at_odds |= is_open & is_short & np.isnan(offsets)
    return Findings(
        offsets, offsets <= allowed, offsets > allowed, is_at_odds | (offsets > 2 * allowed)
    )
