"""A model's matrix inequalities M(x) ⪰ 0 as rows −λ(M(x)) ≤ 0, one for each eigenvalue."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from verify.nlp.local.algebra import finite
from verify.nlp.model.model import Constraint, Model
from verify.nlp.search.programs import program_of
from verify.vector import Vector


class EigenvalueRows:
    """The rows of one inequality begin with its least eigenvalue."""

    def __init__(self, model: Model) -> None:
        self._inequalities = model.matrix_inequalities
        self.names = [each.name for each in self._inequalities for _ in each.real]
        entries = [
            Constraint(each.name, place, -np.inf, np.inf)
            for each in self._inequalities
            for place in each.places
        ]
        self._program = program_of(replace(model, constraints=tuple(entries)))
        pattern = self._program.buffers["jacobian"]
        uses = np.zeros((len(entries), len(model.variables)))
        uses[pattern.rows, pattern.columns] = 1
        self.uses = np.array(
            [matrix.any(axis=(0, 1)) for matrix in self._matrices(uses) for _ in matrix]
        )

    def _matrices(self, entries: Vector) -> Iterator[Any]:
        """The first axis of `entries` runs over all matrices' entries. Further axes are kept."""
        first = 0
        for inequality in self._inequalities:
            order = len(inequality.real)
            last = first + len(inequality.places)
            parts = entries[first:last].reshape(-1, order, order, *entries.shape[1:])
            yield parts[0] + 1j * parts[1] if inequality.imaginary else parts[0]
            first = last

    def rows(self, x: Vector) -> Vector:
        rows = []
        for matrix in self._matrices(self._program.bodies(x)):
            is_defined = np.isfinite(matrix).all()
            rows.append(-np.linalg.eigvalsh(matrix) if is_defined else np.full(len(matrix), np.nan))
        return np.concatenate(rows)

    def jacobian(self, x: Vector) -> Vector:
        """dλ = vᴴ·dM·v, for the eigenvector v."""
        values = finite(self._program.bodies(x))
        pattern = self._program.buffers["jacobian"]
        slopes = np.zeros((len(values), len(x)))
        slopes[pattern.rows, pattern.columns] = finite(self._program.jacobian_entries(x))
        rows = []
        for matrix, change in zip(self._matrices(values), self._matrices(slopes), strict=True):
            vectors = np.linalg.eigh(matrix)[1]
            rows.append(-np.einsum("ik,ijn,jk->kn", vectors.conj(), change, vectors).real)
        return np.vstack(rows)
