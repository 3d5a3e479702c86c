"""Adding found pairs to the user's own."""

from tiepoint.geometry.image import Image
from tiepoint.geometry.landmarks import Landmarks, extended, in_unit, of_origin, taken
from tiepoint.matching.find import find_landmarks
from tiepoint.matching.snap import rough_fit
from tiepoint.resampling.execution import Progress


def with_found(
    landmarks: Landmarks, fixed: Image, moving: Image, progress: Progress | None = None
) -> Landmarks:
    """Starts from the pairs if they tell the rotation. Pairs found earlier are replaced."""
    start = rough_fit(landmarks) if landmarks.usable.sum() >= landmarks.ndim else None
    found = find_landmarks(fixed=fixed, moving=moving, start=start, progress=progress)
    own = taken(landmarks, ~of_origin(landmarks, "found"))
    return extended(own, in_unit(found, landmarks.unit))
