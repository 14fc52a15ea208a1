"""The rotations that a model might be invariant under. `symmetries.py` tests them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from verify.nlp.model.bounds import implied_bounds
from verify.nlp.model.intervals import EVERYTHING, Empty
from verify.nlp.model.model import Model
from verify.nlp.model.ranges import can_propagate
from verify.nlp.model.tape import LINEAR
from verify.nlp.reductions.symmetry import Columns, Rotation

_SLACK = 1 + 1e-12  # a bound such as √P is rounded, and so is the range that implies it
_MOST_MIXED = 16  # columns or rows of a matrix, of which every pair is tried
_MOST_PAIRED = 8  # real arrays, of which every pair is tried as the two parts of a complex one


class VariableArray(NamedTuple):
    """An array of the model's, by its columns."""

    real: Columns
    imaginary: Columns | None = None

    def part(self, index: Any) -> "VariableArray":
        imaginary = None if self.imaginary is None else self.imaginary[index]
        return VariableArray(self.real[index], imaginary)

    def phase(self) -> Rotation:
        """The common phase of all its entries."""
        assert self.imaginary is not None
        return Rotation(self.real.reshape(-1, 1), self.imaginary.reshape(-1, 1))

    def as_real(self) -> Columns:
        """A real U mixes the columns of both parts alike."""
        return self.real if self.imaginary is None else np.vstack([self.real, self.imaginary])


def blocks_of(model: Model) -> list[VariableArray]:
    """Its arrays that no bound restricts, and those that may be complex ones split by hand."""
    columns = {model.variables[column].name: column for column in _unrestricted(model)}
    blocks = []
    for array in model.arrays.values():
        parts = [array.entries, array.imaginary] if array.is_complex else [array.entries]
        is_whole = all(name in columns for part in parts for name in part)
        if is_whole and array.shape is not None and array.entries and not array.is_mirrored:
            places = [np.array([columns[str(name)] for name in part]) for part in parts]
            blocks.append(VariableArray(*(each.reshape(array.shape or 1) for each in places)))
    reals = [block.real for block in blocks if block.imaginary is None]
    return blocks + list(_split_by_hand(reals))


def _unrestricted(model: Model) -> list[int]:
    """The columns with no bounds, or with bounds ±b that the constraints imply.

    Authors add −1 ≤ Re θ ≤ 1 beside |θ| = 1. That leaves the feasible set, and its symmetry, alone.
    """
    variables = model.variables
    signed = [j for j, each in enumerate(variables) if 0 < each.upper == -each.lower]
    boxed = {j for j in signed if np.isfinite(variables[j].upper)}
    implied = [EVERYTHING] * len(variables)
    if boxed and model.arrays and can_propagate(model.tape.nodes):
        opened = tuple(
            each._replace(lower=-np.inf, upper=np.inf) if j in boxed else each
            for j, each in enumerate(variables)
        )
        with suppress(Empty):
            implied = implied_bounds(replace(model, variables=opened), model.constraints)
    return [j for j in signed if max(map(abs, implied[j])) <= _SLACK * variables[j].upper]


def _split_by_hand(reals: list[Columns]) -> Iterator[VariableArray]:
    for first, second in combinations(reals[:_MOST_PAIRED], 2):
        if first.shape == second.shape:
            yield VariableArray(first, second)
    for real in reals:
        if real.ndim > 1 and real.shape[-1] == 2:
            yield VariableArray(real[..., 0], real[..., 1])
        if real.ndim > 1 and real.shape[0] == 2:
            yield VariableArray(real[0], real[1])


def phases_of(block: VariableArray, groups: Columns) -> Iterator[Rotation]:
    """Of the groups of its entries, of its rows and columns, and of the whole; the finest first."""
    if block.imaginary is None:
        return
    labels = groups[block.real]
    for label in np.unique(labels):
        yield block.part(labels == label).phase()
    shape = block.real.shape
    for axis in reversed(range(len(shape))) if len(shape) > 1 else ():
        for index in range(shape[axis]):
            yield block.part((slice(None),) * axis + (index,)).phase()
    yield block.phase()


def linked_groups(model: Model) -> Columns:
    """A label for each column. Entries that share a linear form must turn together, so a vector of
    stacked beams falls into its beams."""
    tape = model.tape
    links = [
        (min(support), column)
        for degree, support in zip(tape.degrees, tape.supports, strict=True)
        if degree == LINEAR and support
        for column in support
    ]
    count = len(model.variables)
    first, second = np.array(links).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def matrices_of(block: VariableArray) -> Iterator[VariableArray]:
    """The block and its transpose, where they are matrices whose columns are few enough to mix."""
    if block.real.ndim != 2:
        return
    transposed = VariableArray(block.real.T, None if block.imaginary is None else block.imaginary.T)
    for matrix in (block, transposed):
        if 1 < matrix.real.shape[1] <= _MOST_MIXED:
            yield matrix
