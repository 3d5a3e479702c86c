"""The request to choose a model. `choice.py` replaces it with one before anything is fitted."""

from tiepoint.fitting.models.base import Model


class Auto(Model):
    name = "auto"
    description = "Auto chooses by leave-one-out error."
    takes_smoothing = True

    def fewest_pairs(self, ndim: int) -> int:
        return 1
