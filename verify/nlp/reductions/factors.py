"""Restate each matrix inequality M(x) ⪰ 0 as the equalities M(x) = V·Vᴴ, with a new square V.

The feasible x are the same, since a Hermitian matrix is semidefinite exactly when it has such a
factor. So global optima are kept. Local optima are kept too, at every rank:

- If x is a local optimum, so is (x, V), since every feasible pair near it has an x that is near.
- Let (x, V) be one. By the polar decomposition, V = M(x)^½·U with a unitary U. The matrix square
  root is continuous, so a feasible x′ near x has the factor V′ = M(x′)^½·U, which is near V. Hence
  x′ is no better. This needs V to be square: a thinner V would leave out the x′ of higher rank.

V·U is as good as V, which is a symmetry like any other. Across it an optimum of low rank is
isolated as long as its multiplier has the complementary rank.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from verify.errors import InputError
from verify.nlp.model.model import ROUNDING, Constraint, MatrixInequality, Model, Variable
from verify.nlp.model.tape import Tape
from verify.nlp.reductions.symmetry import Rotation
from verify.nlp.reductions.values import Values
from verify.vector import Vector

MAX_ORDER = 24  # a complex matrix of this order brings 1,152 new variables, and a dense Hessian

Matrix = NDArray[np.inexact]


class Factor(NamedTuple):
    inequality: MatrixInequality
    rotation: Rotation  # holds the columns of V
    constraints: range  # the places of its equalities among the model's
    has_one_unit: bool  # it is one variable, whose entries share a unit and a solver's error

    def units(self, diagonal: Vector) -> Vector:
        """What each row and each column is divided by, given the sizes of the diagonal entries."""
        sizes = np.full_like(diagonal, diagonal.max()) if self.has_one_unit else diagonal
        return np.sqrt(np.maximum(sizes, np.finfo(float).tiny))


class Factors:
    """The reduction. Its new variables and constraints follow the source's own, and the source's
    nodes keep their places."""

    def __init__(self, source: Model) -> None:
        self._columns = len(source.variables)
        self.factors: list[Factor] = []
        self.model = self._restated(source) if source.matrix_inequalities else source
        places = [place for each in source.matrix_inequalities for place in each.places]
        self._values = Values(source.tape, places)

    def forward(self, x: Vector) -> Vector:
        """V is the root of M(x). An eigenvalue that is negative, or only a rounding, counts as 0:
        the root of a rounding error would be a thousand times as large as that error."""
        if not self.factors:
            return x
        values = self._values.at(x)
        x = np.r_[x, np.zeros(len(self.model.variables) - len(x))]
        for factor in self.factors:
            matrix = matrix_at(factor.inequality, values)
            units = factor.units(np.abs(matrix.diagonal()))
            scaled = matrix / units / units[:, None]
            if np.isfinite(scaled).all():
                eigenvalues, vectors = np.linalg.eigh(scaled)
                eigenvalues[eigenvalues < ROUNDING] = 0
                root = units[:, None] * vectors * np.sqrt(eigenvalues)
                x = factor.rotation.with_matrix(x, root)
        return x

    def back(self, x: Vector) -> Vector:
        return x[: self._columns]

    def made_semidefinite(self, x: Vector) -> Vector:
        """For a start: each matrix that consists of variables, with its eigenvalues' signs dropped.

        Outside the cone, ln det and its like need not be defined.
        """
        x = x.copy()
        for factor in self.factors:
            matrix = matrix_at(factor.inequality, self._values.at(x))
            if not np.isfinite(matrix).all():
                continue
            eigenvalues, vectors = np.linalg.eigh(matrix)
            mended = vectors * abs(eigenvalues) @ vectors.conj().T
            for place, value in _upper_triangle(factor.inequality, mended):
                operation, _, column = self.model.tape.nodes[place]
                if operation == "variable":
                    x[column] = value
        return x

    def _restated(self, source: Model) -> Model:
        tape = source.tape.copy()
        variables, constraints = list(source.variables), list(source.constraints)
        for inequality in source.matrix_inequalities:
            order = len(inequality.real)
            if order > MAX_ORDER:
                raise InputError(
                    f"{inequality.name}: a matrix inequality may have up to {MAX_ORDER} rows, and "
                    f"this one has {order}. Check a smaller instance, or state the model in the "
                    "vectors that the matrix stands for."
                )
            shape = (2 if inequality.imaginary else 1, order, order)
            columns = len(variables) + np.arange(np.prod(shape)).reshape(shape)
            variables += [Variable(f"the factor of {inequality.name}")] * columns.size
            nodes = np.array([tape.add_column() for _ in range(columns.size)]).reshape(shape)
            first = len(constraints)
            for body in _differences(tape, inequality, nodes.tolist()):
                constraints.append(Constraint(inequality.name, body, 0.0, 0.0))
            rotation = Rotation(columns[0], columns[1] if len(columns) > 1 else None, reflects=True)
            own = range(first, len(constraints))
            has_one_unit = _is_one_variable(source, inequality)
            self.factors.append(Factor(inequality, rotation, own, has_one_unit))
        return replace(
            source,
            tape=tape,
            variables=tuple(variables),
            constraints=tuple(constraints),
            matrix_inequalities=(),
        )


def matrix_at(inequality: MatrixInequality, values: Sequence[arb]) -> Matrix:
    """`values` gives each node's value by its place."""

    def part(places: tuple[tuple[int, ...], ...]) -> Vector:
        return np.array([[float(values[place]) for place in row] for row in places])

    real = part(inequality.real)
    return real + 1j * part(inequality.imaginary) if inequality.imaginary else real


def _is_one_variable(model: Model, inequality: MatrixInequality) -> bool:
    diagonal = [model.tape.nodes[row[place]] for place, row in enumerate(inequality.real)]
    if any(node.operation != "variable" for node in diagonal):
        return False
    names = {model.variables[node.data].name for node in diagonal}
    return any(names <= set(array.entries) for array in model.arrays.values())


def _upper_triangle(inequality: MatrixInequality, matrix: Matrix) -> Iterator[tuple[int, float]]:
    """The places of the inequality's distinct entries, each with that entry of `matrix`."""
    for i, j in zip(*np.triu_indices(len(matrix)), strict=True):
        yield inequality.real[i][j], matrix[i, j].real
        if inequality.imaginary and i < j:
            yield inequality.imaginary[i][j], matrix[i, j].imag


def _differences(
    tape: Tape, inequality: MatrixInequality, parts: list[list[list[int]]]
) -> Iterator[int]:
    """The distinct entries of M − V·Vᴴ. With V = A + iB, V·Vᴴ = AAᵀ + BBᵀ + i(BAᵀ − ABᵀ)."""

    def products(weight: float, left: list[int], right: list[int]) -> list[tuple[float, int]]:
        pairs = zip(left, right, strict=True)
        return [(weight, tape.node(tape.apply("product", pair))) for pair in pairs]

    for i, j in zip(*np.triu_indices(len(inequality.real)), strict=True):
        terms = [term for part in parts for term in products(-1.0, part[i], part[j])]
        yield tape.combine([(1.0, inequality.real[i][j]), *terms])
        if inequality.imaginary and i < j:
            a, b = parts
            terms = [*products(-1.0, b[i], a[j]), *products(1.0, a[i], b[j])]
            yield tape.combine([(1.0, inequality.imaginary[i][j]), *terms])
