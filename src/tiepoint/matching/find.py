"""The public `find_landmarks`."""

from contextlib import suppress

import numpy as np

from tiepoint.errors import RegistrationError, collect_warnings
from tiepoint.geometry import arrays
from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import Landmarks, taken
from tiepoint.geometry.transform import Transform, require_transform
from tiepoint.matching.fill import FINEST_FIELD, NO_MATCH, Filled, fill_in, magnification
from tiepoint.matching.search import search
from tiepoint.matching.snap import Snapped, snap
from tiepoint.matching.views import field, in_memory, prepared, resolution
from tiepoint.resampling.execution import Progress, in_threads, share

_PATCH_COUNT = {2: 280, 3: 120}  # More follow finer bending, but slow the matching and the spline.
# Poses from the search that are tried: at most, and at least, so that a rival can show itself.
_MOST_POSES, _FEWEST_POSES = 10, 5
_THUMBNAIL_FIELD = 220  # Pixels across the images on which each pose is tried. More take longer.
_SHARP_SCORE = 0.4  # A snap to fine detail replaces the coarse match only above this correlation.
# Patches with which each pose is tried: fewer than for the result, for speed.
_THUMBNAIL_PATCHES = 60
_SEARCH_FIELD = 500  # Pixels across the copies in memory from which all thumbnails are made.
_SAME_POSE = 5  # Two trials that differ by fewer thumbnail pixels have found the same pose.
_PERFECT_SHORTFALL = 0.02  # Among three or more poses, the best must score within this of 1.
# It must also fall short of 1 by at most this share of what the second does.
_RIVAL_SHORTFALL = 0.4
# Pairs are snapped only if they were matched on pixels this much too coarse.
_WORTH_SHARPENING = 2.5
_PROBES = 8  # Pairs that are snapped first, to see whether the images share fine detail.
_SHARP_PROBES = 6  # If fewer of them succeed, the time for the others is saved.


def find_landmarks(
    *, fixed: Image, moving: Image, start: Transform | None = None, progress: Progress | None = None
) -> Landmarks:
    """Find well-spread pairs over the specimen, across stains and modalities.

    The pairs are marked as found, and each has a score. Neighbours share their errors, so their
    leave-one-out error is optimistic. Images that do not match raise RegistrationError.

    Parameters
    ----------
    fixed, moving : Image
        The two images, both 2D or both 3D, each on its own grid.
    start : Transform, optional
        A rough fit, right to about a tenth of the image. Without it, 2D images are searched at
        any rotation, mirrored or not, with a scale error of up to a factor of 2.
    progress : callable, optional
        As for `warp`.

    Returns
    -------
    Landmarks
        The pairs in world coordinates, in the fixed image's unit.

    Examples
    --------
    >>> from skimage import data
    >>> scene = data.gravel()
    >>> fixed, moving = Image(scene[:200, :200]), Image(scene[3:203, 5:205])
    >>> pairs = find_landmarks(fixed=fixed, moving=moving, start=Transform.from_parts())
    >>> fit(pairs, "translation").to_fixed([0, 0]).round()
    array([3., 5.])
    """
    fixed, moving = prepared(fixed, moving)
    ndim, parts = fixed.grid.ndim, 2 + (start is None)
    if start is None and ndim == 3:
        raise RegistrationError(
            "Volumes need a rough fit to start from. Place three pairs by hand."
        )
    if start is None:
        start = _first_fit(fixed, moving, share(progress, 0, parts))
    elif require_transform(start).ndim != ndim:
        raise RegistrationError(f"The images are {ndim}D, but start is {start.ndim}D. Fit it anew.")
    found = fill_in(
        fixed,
        moving,
        start.in_unit(fixed.grid.unit),
        across=FINEST_FIELD[ndim],
        count=_PATCH_COUNT[ndim],
        progress=share(progress, parts - 2, parts),
    )
    if found is None or not found.evidence.is_enough:
        raise RegistrationError(NO_MATCH)
    pairs = _sharpened(found, fixed, moving, share(progress, parts - 1, parts))
    if progress is not None:
        progress(1, 1)
    inside = fixed.grid.contains(pairs.fixed) & moving.grid.contains(pairs.moving)
    return taken(pairs, inside).replace(names=None)


def _first_fit(fixed: Image, moving: Image, progress: Progress) -> Transform:
    ratio = field(fixed.grid) / field(moving.grid)
    # Without pixel sizes, images of very unlike size probably show the same field.
    may_share_field = None in (fixed.grid.unit, moving.grid.unit) and not 0.5 < ratio < 2
    scales = [1.0, ratio][: 1 + may_share_field]
    fixed, moving = (
        in_memory(image, field(image.grid) / _SEARCH_FIELD) for image in (fixed, moving)
    )
    for number, scale in enumerate(scales):
        poses = search(
            fixed, moving, scale, _MOST_POSES, share(progress, 2 * number, 2 * len(scales))
        )
        trials: list[Filled] = []
        for rank, pose in enumerate(poses):
            share(progress, 2 * number + 1, 2 * len(scales))(rank, len(poses))
            if trials and rank >= _FEWEST_POSES:
                break
            with suppress(RegistrationError):
                trial = fill_in(
                    fixed, moving, pose, across=_THUMBNAIL_FIELD, count=_THUMBNAIL_PATCHES
                )
                trials += [trial] if trial and trial.evidence.is_enough else []
        if trials:
            return _best_trial(trials).transform
    raise RegistrationError(NO_MATCH)


def _best_trial(trials: list[Filled]) -> Filled:
    def score(trial: Filled) -> float:
        return float(np.median(trial.landmarks.scores))

    def is_same(first: Filled, second: Filled) -> bool:
        spots, partners = first.landmarks.fixed, first.landmarks.moving
        with collect_warnings():
            misses = arrays.lengths(second.transform.to_fixed(partners) - spots)
        return bool(np.median(np.nan_to_num(misses, nan=np.inf)) < _SAME_POSE * first.size)

    # A nearly symmetric specimen matches its mirror image too, but less well.
    distinct: list[Filled] = []
    for trial in sorted(trials, key=lambda each: -each.evidence.overall * score(each) ** 2):
        distinct += [] if any(is_same(trial, known) for known in distinct) else [trial]
    if len(distinct) < 3:
        return distinct[0]
    # A pattern has more poses than were tried, so only an all but perfect one is believed.
    best, second = sorted(distinct, key=score, reverse=True)[:2]
    if 1 - score(best) > min(_PERFECT_SHORTFALL, _RIVAL_SHORTFALL * (1 - score(second))):
        raise RegistrationError(
            "The images match in several ways, as a repeating pattern does. Place a few pairs by "
            "hand to say which is meant."
        )
    return best


def _sharpened(found: Filled, fixed: Image, moving: Image, progress: Progress) -> Landmarks:
    """Large images were matched coarsely. Where they share fine detail, patches tell more."""
    pairs = found.landmarks
    scale = magnification(found.transform, fixed.grid)
    finest = max(resolution(fixed.grid), resolution(moving.grid) * scale)
    if found.size < _WORTH_SHARPENING * finest:
        return pairs

    def attempt(row: int) -> Snapped:
        return snap(
            fixed, moving, pairs.fixed[row], pairs.moving[row], found.transform, 2 * found.size
        )

    probes = np.linspace(0, len(pairs) - 1, _PROBES).astype(int).tolist()
    if sum(result.score > _SHARP_SCORE for result in in_threads(attempt, probes)) < _SHARP_PROBES:
        return pairs
    results = list(in_threads(attempt, range(len(pairs)), progress))
    positions = [
        r.position if r.score > _SHARP_SCORE else p
        for r, p in zip(results, pairs.moving, strict=True)
    ]
    return pairs.replace(moving=positions)
