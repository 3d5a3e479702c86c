"""The request to choose a model. `choice.py` replaces it with one before anything is fitted."""

from tiepoint.fitting.models.base import Model


class Auto(Model):
    name = "auto"
    description = "Auto chooses the simplest model that the pairs support."
    takes_smoothing = True

    def fewest_pairs(self, ndim: int) -> int:
        return 1
