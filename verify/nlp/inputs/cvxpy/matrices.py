"""Functions of a positive definite matrix, through its factorisation A = L·D·Lᴴ on the tape.

A Hermitian matrix is positive definite exactly when all its pivots, the entries of D, are positive.
Each function below takes a logarithm or an inverse root of every pivot, so that is its domain. No
pivoting is needed there, and the factors are smooth functions of A.
"""

from typing import NamedTuple

import numpy as np

from verify.files.text import warn
from verify.nlp.inputs.cvxpy import reals
from verify.nlp.inputs.cvxpy.arrays import Entries, each
from verify.nlp.inputs.cvxpy.complexes import (
    Scalar,
    are_unequal,
    dot,
    product,
    quotient,
    sum_of_squares,
)
from verify.nlp.inputs.cvxpy.reals import Value


class Ldl(NamedTuple):
    lower: list[list[Scalar]]  # each row of L, up to its diagonal of ones
    pivots: list[Value]


def hermitian_part(matrix: Entries, user: str) -> Entries:
    """(A + Aᴴ)/2, which is what cvxpy takes. `user` names what takes it."""
    mirrored = each(lambda z: z.conjugate(), matrix.T)
    upper = np.triu_indices(len(matrix))
    if any(map(are_unequal, matrix[upper].tolist(), mirrored[upper].tolist())):
        warn(
            f"{user}: its matrix A is not symmetric or Hermitian. As in cvxpy, (A + Aᴴ)/2 is used."
        )
    part = np.empty(matrix.shape, object)
    for i, j in zip(*upper, strict=True):
        part[i, j] = dot([(0.5, matrix.item(i, j)), (0.5, mirrored.item(i, j))])
        part[j, i] = part[i, j].conjugate()
    return part


def factorised(matrix: Entries) -> Ldl:
    """With U = L·D: uᵢⱼ = aᵢⱼ − Σₖ uᵢₖ·conj(lⱼₖ) over k < j, then dⱼ = uⱼⱼ and lᵢⱼ = uᵢⱼ/dⱼ."""
    lower: list[list[Scalar]] = []
    pivots: list[Value] = []
    for i, given in enumerate(matrix.tolist()):
        scaled: list[Scalar] = []  # row i of U
        for j in range(i):
            scaled.append(_less(given[j], scaled, [z.conjugate() for z in lower[j]]))
        inverses = [reals.power(pivot, -1.0) for pivot in pivots]
        taken = [sum_of_squares([u]) * inverse for u, inverse in zip(scaled, inverses, strict=True)]
        lower.append([quotient(u, pivot) for u, pivot in zip(scaled, pivots, strict=True)])
        pivots.append(reals.total([given[i].real, *(-term for term in taken)]))
    return Ldl(lower, pivots)


def log_determinant(matrix: Entries) -> Value:
    """Σ log dⱼ"""
    return reals.total(reals.function("log", pivot) for pivot in factorised(matrix).pivots)


def inverse_form(matrix: Entries, columns: Entries) -> Value:
    """tr(Xᴴ·A⁻¹·X) = ‖D^(−1/2)·L⁻¹·X‖²"""
    lower, pivots = factorised(matrix)
    scales = [reals.power(pivot, -0.5) for pivot in pivots]
    entries: list[Scalar] = []
    for column in columns.reshape(len(matrix), -1).T.tolist():
        solved: list[Scalar] = []
        for row, entry in zip(lower, column, strict=True):
            solved.append(_less(entry, row, solved))
        entries += map(product, scales, solved)
    return sum_of_squares(entries)


def _less(first: Scalar, left: list[Scalar], right: list[Scalar]) -> Scalar:
    """first − Σ left·right"""
    negated = [product(-1.0, z) for z in left]
    return dot([(1.0, first), *zip(negated, right, strict=True)])
