"""Take one draw out of a stored array."""

from typing import Any, Literal, NamedTuple

import numpy as np

from verify.files.arrays import Stored, cell_array, is_cell_array, is_numeric
from verify.files.named_arrays import as_argument

Side = Literal["first", "last"]
SIDES: tuple[Side, ...] = ("first", "last")


def end_axes(stored: Stored) -> dict[Side, int]:
    """The first and the last axis. Those of length one do not count: MATLAB adds and drops them."""
    if not (is_numeric(stored) or is_cell_array(stored)):
        return {}
    axes = [axis for axis, length in enumerate(stored.shape) if length > 1]
    return {"first": axes[0], "last": axes[-1]} if axes else {}


def end_lengths(stored: Stored, sides: tuple[Side, ...]) -> set[int]:
    """The numbers of draws that a variable could hold."""
    if isinstance(stored, dict):
        return set[int]().union(*(end_lengths(field, sides) for field in stored.values()))
    lengths = {stored.shape[axis] for side, axis in end_axes(stored).items() if side in sides}
    if is_cell_array(stored) and stored.size:  # a cell for each user may hold all its draws
        lengths |= end_lengths(stored.flat[0], sides)
    return lengths


class Slicing(NamedTuple):
    """How one variable is cut into draws."""

    draws: int
    sides: tuple[Side, ...]  # where the draws may lie, the preferred first; none for a common array
    squeeze: bool = True

    def side(self, stored: Stored) -> Side | None:
        """Where the array itself has an axis as long as the draws."""
        axes = end_axes(stored)
        fitting = (s for s in self.sides if s in axes and stored.shape[axes[s]] == self.draws)
        return next(fitting, None)

    def varies(self, stored: Stored) -> bool:
        return self.draws in end_lengths(stored, self.sides)

    def value(self, stored: Stored, draw: int, is_matlab: bool) -> Any:
        """A copy, so that a model's function cannot change the draws that follow."""
        return as_argument(self._take(stored, draw), is_matlab=is_matlab, squeeze=self.squeeze)

    def _take(self, stored: Stored, draw: int) -> Stored:
        if side := self.side(stored):
            part = np.moveaxis(stored, end_axes(stored)[side], 0)[draw, ...]
            return part.item() if is_cell_array(part) and part.size == 1 else part
        if isinstance(stored, dict):
            return {name: self._take(field, draw) for name, field in stored.items()}
        if is_cell_array(stored):
            return cell_array([self._take(cell, draw) for cell in stored.flat], stored.shape)
        return stored
