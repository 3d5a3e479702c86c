"""Each pair's error in the fixed world under the fit that leaves it out."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from tiepoint.errors import RegistrationError
from tiepoint.fitting.recipe import Recipe
from tiepoint.geometry.arrays import Floats, Rows, lengths

# Removing a pair with more leverage than this by formula loses digits, or the model itself.
_MOST_LEVERAGE = 0.95


def leave_one_out(
    fixed: Floats, moving: Floats, recipe: Recipe, formula: Callable[[Rows], Floats] | None = None
) -> Floats:
    """By the model's formula where that is safe, and otherwise by fitting again.

    The error is NaN for a pair without which the model is undetermined. A caller that has done
    part of the work already can pass its own `formula`, which gives the errors of some rows.
    """
    model, errors = recipe.definition, np.full(len(fixed), np.nan)
    if len(fixed) <= recipe.fewest(fixed.shape[1]):
        return errors
    formula = formula or partial(model.leave_one_out, fixed, moving, recipe)
    leverages = np.maximum(model.leverages(fixed), model.leverages(moving))
    if len(rows := np.flatnonzero(leverages < _MOST_LEVERAGE)):
        errors[rows] = formula(rows)
    for row in np.flatnonzero(np.isnan(errors)):
        with suppress(RegistrationError):
            step = recipe.fit(np.delete(fixed, row, axis=0), np.delete(moving, row, axis=0))
            errors[row] = lengths(step(moving[[row]]) - fixed[row])[0]
    return errors
