"""Which piece each output pixel shows.

Each piece's own map is smooth, so it can be looked up quickly; nothing is interpolated between
pieces. Along the seams, the choice is then made again exactly as it is made for points.
"""

from dataclasses import dataclass, field

import numpy as np

from tiepoint.geometry import arrays
from tiepoint.geometry.arrays import Bools, Floats
from tiepoint.geometry.pieces import Numbers
from tiepoint.geometry.piecewise import Chain, PiecewiseStep, winners
from tiepoint.geometry.steps import MatrixStep, joined, run_chain
from tiepoint.resampling.bent_lookup import BentLookup, lookup_of
from tiepoint.resampling.lookup import matrix_bounds, matrix_coordinates
from tiepoint.resampling.tiles import Box

_PROBES = 5  # Along each axis of a tile, to bound where a map that bends takes it.
_BULGE = 0.25  # How far the tile may reach past those probes, as a share of their span.


@dataclass(frozen=True, eq=False)
class PieceLookup:
    before: Chain  # From output pixels to the step. It is smooth.
    step: PiecewiseStep
    _to_labels: dict[int, MatrixStep | BentLookup] = field(default_factory=dict)
    _landed: dict[int, "PieceLookup"] = field(default_factory=dict)

    def numbers(self, tile: Box) -> Numbers:
        """The piece at each pixel of a tile, or 0 where there is none."""
        # With a rim, a seam is seen even if it runs along the tile's edge.
        rim = np.array(tile.shape) > 1
        grown = Box(*(tuple(end.tolist()) for end in (tile.start - 1 * rim, tile.stop + 1 * rim)))
        numbers = self._roughly(grown)
        inner = tile.within(grown)
        numbers, doubtful = numbers[inner], np.nonzero(_beside_seams(numbers)[inner])
        if len(doubtful[0]):
            pixels = np.array(doubtful, float).T + tile.start
            numbers[doubtful] = self.step.choose_shown(run_chain(self.before, pixels))
        return numbers

    def _roughly(self, tile: Box) -> Numbers:
        partition = self.step.pieces.partition
        if self.step.inverted:
            near = (n for n in self.step.fits if partition.may_hold(n, *self._bounds(n, tile)))
            return winners(partition, ((n, self._positions(n, tile)) for n in near), tile.shape)
        owners, distances = partition.claims(self._positions(0, tile))
        numbers = self.step.fitted_only(owners)
        background = numbers * (distances > 0)
        for number in present(background):
            if number not in self._landed:
                before = (*self.before, self.step.branches[number])
                self._landed[number] = PieceLookup(before, self.step.inverse())
            holders = self._landed[number]._roughly(tile)
            numbers[(background == number) & (holders != number) & (holders > 0)] = 0
        return numbers

    def _lookup(self, number: int) -> MatrixStep | BentLookup:
        """To the labels' pixels, by way of a piece's map unless the number is 0."""
        if number not in self._to_labels:
            branch = (self.step.branches[number],) if number else ()
            to_pixels = MatrixStep(arrays.invert(self.step.pieces.grid.matrix))
            self._to_labels[number] = lookup_of(joined((*self.before, *branch, to_pixels)))
        return self._to_labels[number]

    def _positions(self, number: int, tile: Box) -> Floats:
        if isinstance(lookup := self._lookup(number), MatrixStep):
            return matrix_coordinates(lookup.facing_matrix(), tile)
        positions = lookup.coordinates(tile)
        assert positions is not None
        return positions

    def _bounds(self, number: int, tile: Box) -> tuple[Floats, Floats]:
        """A box of the labels' pixels that holds all the tile's positions."""
        everywhere = np.full(len(tile.shape), -np.inf), np.full(len(tile.shape), np.inf)
        if isinstance(lookup := self._lookup(number), MatrixStep):
            return matrix_bounds(lookup.facing_matrix(), tile) or everywhere
        probes = arrays.lattice(np.array(tile.start), np.subtract(tile.stop, 1), _PROBES)
        reached = run_chain(lookup.steps, probes.reshape(-1, len(tile.shape)))
        if not np.isfinite(reached).all():
            return everywhere
        slack = _BULGE * np.ptp(reached, axis=0).max()
        return reached.min(axis=0) - slack, reached.max(axis=0) + slack


def present(numbers: Numbers) -> list[int]:
    """The pieces that occur."""
    return (np.flatnonzero(np.bincount(numbers.ravel())[1:]) + 1).tolist()


def _beside_seams(numbers: Numbers) -> Bools:
    """The pixels that differ from a neighbour."""
    beside = np.zeros(numbers.shape, bool)
    for axis in range(numbers.ndim):
        values, marks = np.moveaxis(numbers, axis, 0), np.moveaxis(beside, axis, 0)
        differs = values[1:] != values[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return beside
