"""Pairs of matching points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiepoint.errors import RegistrationError, counted, listed
from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats
from tiepoint.geometry.units import as_unit


class Landmarks:
    """Matching points in the fixed and the moving world. Immutable.

    Parameters
    ----------
    fixed, moving : (N, D) array
        World coordinates in ((z,) y, x) order. A row of NaN is a side not yet placed.
    names : sequence of str, optional
        By default "1", "2" and so on.
    enabled : sequence of bool, optional
        A pair that is switched off is kept but not fitted.
    unit : str, optional
        The unit of both sides.

    Examples
    --------
    >>> pairs = Landmarks(fixed=[[0, 0], [5, 9]], moving=[[1, 1], [np.nan, np.nan]])
    >>> pairs.names, pairs.usable.tolist()
    (('1', '2'), [True, False])
    """

    def __init__(
        self,
        *,
        fixed: ArrayLike,
        moving: ArrayLike,
        names: Sequence[str] | None = None,
        enabled: ArrayLike | None = None,
        unit: object = None,
    ) -> None:
        self._fixed, self._moving = _as_side(fixed, "fixed"), _as_side(moving, "moving")
        count = len(self._fixed)
        if len(self._moving) != count:
            raise RegistrationError(
                f"There are {counted(count, 'fixed point')} but "
                f"{counted(len(self._moving), 'moving point')}. Points pair up in order, so add "
                "the missing partners or remove the spare points."
            )
        if self._fixed.shape != self._moving.shape:
            raise RegistrationError(
                f"The fixed points are {self._fixed.shape[1]}D but the moving points are "
                f"{self._moving.shape[1]}D. Give both sides the same spatial axes."
            )
        self._names = tuple(map(str, range(1, count + 1) if names is None else names))
        switches = np.ones(count, bool) if enabled is None else np.array(enabled)
        if len(self._names) != count or isinstance(names, str):
            raise RegistrationError(f"names must be a list of {count}, one for each pair.")
        if switches.shape != (count,) or not np.isin(switches, (0, 1)).all():
            raise RegistrationError(f"enabled must be {count} booleans, one for each pair.")
        self._enabled = arrays.frozen(switches.astype(bool))
        self._unit = as_unit(unit)
        self._check_finite(self._fixed, "fixed")
        self._check_finite(self._moving, "moving")

    @property
    def fixed(self) -> Floats:
        return self._fixed

    @property
    def moving(self) -> Floats:
        return self._moving

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def enabled(self) -> Bools:
        return self._enabled

    @property
    def unit(self) -> str | None:
        return self._unit

    @property
    def ndim(self) -> int:
        return self._fixed.shape[1]

    @property
    def complete(self) -> Bools:
        """Which pairs are placed on both sides."""
        return ~np.isnan(self._fixed[:, 0] + self._moving[:, 0])

    @property
    def usable(self) -> Bools:
        """Which pairs a fit uses: those that are complete and switched on."""
        return self.complete & self._enabled

    def replace(self, **changes: Any) -> "Landmarks":
        """A copy with some of the constructor's arguments changed."""
        return Landmarks(**{**self._arguments(), **changes})

    def _arguments(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("fixed", "moving", "names", "enabled", "unit")}

    def _check_finite(self, points: Floats, side: str) -> None:
        broken = ~(np.isfinite(points).all(axis=1) | np.isnan(points).all(axis=1))
        if broken.any():
            raise RegistrationError(
                f"The {side} point of {name_pairs(self, np.flatnonzero(broken))} has an infinite "
                "or missing coordinate. Give it finite coordinates, or make them all NaN to mark "
                "it as not placed."
            )

    def __len__(self) -> int:
        return len(self._fixed)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Landmarks)
            and (self._names, self._unit) == (other._names, other._unit)
            and np.array_equal(self._enabled, other._enabled)
            and np.array_equal(self._fixed, other._fixed, equal_nan=True)
            and np.array_equal(self._moving, other._moving, equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash((self._names, self._unit))

    def __repr__(self) -> str:
        return (
            f"<Landmarks: {counted(len(self), 'pair')} in {self.ndim}D, "
            f"{self.usable.sum()} usable, unit {self._unit}>"
        )


def name_pairs(landmarks: Landmarks, rows: Any) -> str:
    """Write "pair 3" or "pairs 3 and 7" with the pairs' names."""
    names = [landmarks.names[row] for row in rows]
    return f"pair{'' if len(names) == 1 else 's'} {listed(names)}"


def _as_side(points: ArrayLike, side: str) -> Floats:
    array = arrays.as_floats(points, f"The {side} points")
    if array.shape == (0,):
        array = array.reshape(0, 2)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise RegistrationError(
            f"The {side} points have shape {array.shape}. Pass one row for each point: "
            "(N, 2) for (y, x), or (N, 3) for (z, y, x)."
        )
    return arrays.frozen(array)
