"""Judge a point across its orbit, where the model has a continuous symmetry.

If x → g·x changes neither the objective nor the feasible set, every optimum lies on a whole orbit
of optima, and the curvature along the orbit is zero. A *slice* at x is the plane through x across
the orbit's tangents. By the inverse function theorem, every point near x is g·y for some g near the
identity and some y on the slice near x. So x is a local optimum exactly when it is one on the
slice, where it can be isolated.

The symmetries here are V → V·U for a unitary or orthogonal U. A common phase is the case of one
column.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from verify.nlp.model.model import ROUNDING, Constraint, Model
from verify.vector import Vector

Columns = NDArray[np.intp]

SLICE = "the slice across the symmetry"
# A beam that is zero but for a solver's noise has no phase, and needs none held.
_SHORTEST_TANGENT = 10 * ROUNDING
_SWEEPS = 20  # over rotations that share entries, as the phases of rows and of columns do


class Rotation(NamedTuple):
    """V → V·U. `real` and `imaginary` hold the model's columns, in the shape of V."""

    real: Columns
    imaginary: Columns | None = None  # None for a real V, whose U is a rotation
    sign: Vector | float = 1.0  # −1 for an entry that turns the other way, as a receiver's does
    reflects: bool = False  # whether a real U may have the determinant −1

    def matrix(self, x: Vector) -> NDArray[np.inexact]:
        if self.imaginary is None:
            return x[self.real]
        return x[self.real] + 1j * self.sign * x[self.imaginary]

    def with_matrix(self, x: Vector, matrix: NDArray[np.inexact]) -> Vector:
        x = x.copy()
        x[self.real] = matrix.real
        if self.imaginary is not None:
            x[self.imaginary] = self.sign * matrix.imag
        return x

    def tangents(self, x: Vector) -> Iterator[Vector]:
        """V·A, for each A of a basis of the skew-Hermitian matrices."""
        matrix, zeros = self.matrix(x), np.zeros_like(x)
        count = matrix.shape[1]
        units = [1.0] if self.imaginary is None else [1.0, 1j]
        generators = [(j, k, unit) for j, k in combinations(range(count), 2) for unit in units]
        if self.imaginary is not None:
            generators += [(j, j, 1j) for j in range(count)]
        for j, k, unit in generators:
            change = np.zeros_like(matrix)
            change[:, j] = -np.conj(unit) * matrix[:, k]
            change[:, k] = unit * matrix[:, j]
            yield self.with_matrix(zeros, change)

    def aligned(self, x: Vector, to: Vector) -> Vector:
        """The orthogonal Procrustes problem: U is the unitary factor of Vᴴ·W."""
        matrix = self.matrix(x)
        product = matrix.conj().T @ self.matrix(to)
        if not np.isfinite(product).all():
            return x
        left, _, right = np.linalg.svd(product)
        if self.imaginary is None and not self.reflects and np.linalg.det(left @ right) < 0:
            left[:, -1] *= -1
        return self.with_matrix(x, matrix @ left @ right)


@dataclass(frozen=True)
class Symmetry:
    """All the rotations that leave a model as it is. Most models have none."""

    rotations: Sequence[Rotation] = ()

    def __bool__(self) -> bool:
        return bool(self.rotations)

    def tangents(self, x: Vector) -> Vector:
        """The directions of the orbit at x, as columns. They need not be independent."""
        tangents = [each for rotation in self.rotations for each in rotation.tangents(x)]
        return np.array(tangents).reshape(len(tangents), len(x)).T

    def aligned(self, x: Vector, to: Vector) -> Vector:
        """The point of x's orbit that is nearest to `to`."""
        for _ in range(_SWEEPS if self.rotations else 0):
            before = x
            for rotation in self.rotations:
                x = rotation.aligned(x, to)
            if np.allclose(x, before, rtol=ROUNDING**2, atol=0):
                break
        return x


class Slice:
    """The reduction at one point. It only adds constraints, so its points need no way back."""

    def __init__(self, source: Model, symmetry: Symmetry, x: Vector, sizes: Vector) -> None:
        tape = source.tape.copy()
        planes = []
        for normal in slice_normals(symmetry.tangents(x), sizes):
            terms = [(normal[i], tape.variable_nodes[i]) for i in np.flatnonzero(normal)]
            body = tape.combine((float(weight), node) for weight, node in terms)
            level = float(normal @ x)
            planes.append(Constraint(SLICE, body, level, level))
        self.dimension = len(planes)  # of the orbit
        self.model = replace(source, tape=tape, constraints=(*source.constraints, *planes))


def slice_normals(tangents: Vector, sizes: Vector) -> Vector:
    """As rows: an independent set of the tangents, in the metric of the variables' sizes."""
    scaled = tangents / sizes[:, None]
    if not scaled.size or not np.isfinite(scaled).all():
        return np.zeros((0, len(sizes)))
    triangle, order = linalg.qr(scaled, mode="r", pivoting=True)
    rank = int(np.sum(abs(np.diag(triangle)) > _SHORTEST_TANGENT))
    return scaled.T[np.sort(order[:rank])] / sizes
