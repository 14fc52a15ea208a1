"""The combination of symmetric matrices that has the largest least eigenvalue.

    maximise t   subject to   S = Bᵀ·(Σ yᵢ·Fᵢ)·B − t·I ⪰ 0,   y ≥ 0,   Σ yᵢ = 1

B is an orthonormal basis of the space in question. The multiplier of an equality has no sign and
is left out of the sum. This is a primal-dual method with the direction of Helmberg, Rendl,
Vanderbei and Wolkowicz (1996) and Mehrotra's corrector. Every iterate has S ≻ 0, so its multipliers
can be used wherever the method stops.

A general conic solver such as Clarabel factorises a dense matrix with a row for each entry of S,
which is 8,385 rows for 128 variables. Here the system has a row for each Fᵢ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from verify.vector import Vector

Rows = NDArray[np.int_]

_MAX_ITERATIONS = 60  # it takes 10 to 25, unless rounding stalls it
_TO_BOUNDARY = 0.95  # the share of the way to the cone's boundary that a step may go
# The search for a cutoff needs the margin's sign, and interpolates between its values.
_RELATIVE_ACCURACY = 1e-3
_ROUNDING = 1e-14  # of an eigenvalue, for matrices of norm 1
# Inequalities of norm 1 cannot give a larger margin. Equalities that do can give any.
_LARGEST_MARGIN = 1.0
_MAX_SMALL_BLOCKS = 700  # that are taken together, which then needs at most 60 MB


class Block(NamedTuple):
    """A symmetric matrix that is zero outside some rows and the same columns."""

    rows: Rows
    entries: Vector


class Combination(NamedTuple):
    multipliers: Vector
    margin: float  # at most its least eigenvalue


class _Iterate(NamedTuple):
    """Or a direction, in which each part is the change of that part."""

    u: Vector  # the multipliers y, and then t
    z: Vector  # the matrix that is the multiplier of S ⪰ 0: the relaxation's x·xᵀ
    w: Vector  # the multipliers of y ≥ 0
    level: float  # the multiplier of Σ yᵢ = 1


def most_definite(
    blocks: list[Block], is_equality: list[bool], basis: Vector, check_time: Callable[[], None]
) -> Combination:
    """The matrices should have a norm of 1, and at least one must belong to an inequality."""
    problem = _Problem(blocks, is_equality, basis)
    iterate = problem.start()
    best = iterate.u
    for _ in range(_MAX_ITERATIONS):
        check_time()
        try:
            newton = _Newton(problem, iterate)
            if iterate.u[-1] > best[-1]:
                best = iterate.u
            if newton.has_converged():
                break
            iterate = newton.next_iterate()
        except (linalg.LinAlgError, ValueError):  # rounding has reached the cone's boundary
            break
    return Combination(best[:-1], float(best[-1]))


class _Problem:
    """With t as one more multiplier, of the matrix −I."""

    def __init__(self, blocks: list[Block], is_equality: list[bool], basis: Vector) -> None:
        self.basis = basis
        order, self.order = basis.shape  # of the Fᵢ, and of S
        self.blocks = [*blocks, Block(np.arange(order), -np.eye(order))]
        self.signed = np.flatnonzero(np.logical_not(is_equality))
        places = [(rows[:, None] * order + rows).ravel() for rows, _ in self.blocks]
        entries = [block.entries.ravel() for block in self.blocks]
        starts = np.cumsum([0, *map(len, places)])
        parts = np.concatenate(entries), np.concatenate(places), starts
        self._flat = sparse.csr_array(parts, shape=(len(self.blocks), order**2))
        self._flat.eliminate_zeros()
        # Ranges and unit moduli have two rows each. They are many, so they are taken together.
        small = [j for j, block in enumerate(self.blocks) if len(block.rows) <= 2]
        self._small = np.array(small[:_MAX_SMALL_BLOCKS], dtype=int)
        used = np.unique(self._flat[self._small].indices)
        self._small_flat = self._flat[self._small][:, used]
        self._small_rows, self._small_columns = np.divmod(used, order)

    def schur_complement(self, z: Vector, s_inverse: Vector) -> Vector:
        """⟨Fᵢ, Z·Fⱼ·S⁻¹⟩, for matrices in the space of the Fᵢ."""
        count = len(self.blocks)
        result = np.zeros((count, count))
        for j in np.setdiff1d(np.arange(count), self._small):
            rows, entries = self.blocks[j]
            result[j] = result[:, j] = self.inner_products(z[:, rows] @ entries @ s_inverse[rows])
        rows, columns = self._small_rows, self._small_columns
        kronecker = z[rows][:, rows] * s_inverse[columns][:, columns]
        among_small = self._small_flat @ (self._small_flat @ kronecker).T
        result[np.ix_(self._small, self._small)] = among_small
        return result

    def combined(self, u: Vector) -> Vector:
        whole = (self._flat.T @ u).reshape(len(self.basis), -1)
        return self.basis.T @ whole @ self.basis

    def lifted(self, matrix: Vector) -> Vector:
        """From the space of S to that of the Fᵢ."""
        return self.basis @ matrix @ self.basis.T

    def inner_products(self, matrix: Vector) -> Vector:
        return self._flat @ matrix.ravel()

    def start(self) -> _Iterate:
        u = np.zeros(len(self.blocks))
        u[self.signed] = 1 / len(self.signed)
        u[-1] = -2 * _LARGEST_MARGIN
        return _Iterate(u, np.eye(self.order) / self.order, np.ones(len(self.signed)), 1.0)


class _Newton:
    """The optimality conditions, linearised at one iterate."""

    def __init__(self, problem: _Problem, iterate: _Iterate) -> None:
        self.problem = problem
        self.iterate = iterate
        self.y = iterate.u[problem.signed]
        self.s = problem.combined(iterate.u)
        self.s_inverse = linalg.cho_solve(linalg.cho_factor(self.s), np.eye(problem.order))
        self.gap = float(np.vdot(iterate.z, self.s) + iterate.w @ self.y)

    def has_converged(self) -> bool:
        margin = self.iterate.u[-1]
        residual = self._stationarity(self.iterate.z, self.iterate.w)
        error = self.gap + abs(residual).max()
        return margin > _LARGEST_MARGIN or error < max(_RELATIVE_ACCURACY * abs(margin), _ROUNDING)

    def next_iterate(self) -> _Iterate:
        problem = self.problem
        u, z, w, level = self.iterate
        solve = self._factorised()
        predictor = self._direction(solve, np.zeros_like(z), np.zeros_like(w))
        shortest = min(self._lengths(predictor))
        # Aim nearer to the central path if the predictor is soon blocked.
        target = (1 - shortest) ** 2 * self.gap / (problem.order + len(w))
        matrix_target = target * np.eye(problem.order) - predictor.z @ problem.combined(predictor.u)
        vector_target = target - predictor.w * predictor.u[problem.signed]
        step = self._direction(solve, matrix_target, vector_target)
        u_length, z_length = self._lengths(step)
        return _Iterate(
            u + u_length * step.u,
            z + z_length * step.z,
            w + z_length * step.w,
            level + z_length * step.level,
        )

    def _stationarity(self, z: Vector, w: Vector) -> Vector:
        """The Lagrangian's gradient in u."""
        gradient = self.problem.inner_products(self.problem.lifted(z))
        gradient[self.problem.signed] += w - self.iterate.level
        gradient[-1] += 1
        return gradient

    def _factorised(self) -> Callable[[Vector], Vector]:
        """Solves with the Schur complement, bordered by the row of Σ yᵢ = 1."""
        problem = self.problem
        count = len(problem.blocks)
        system = np.zeros((count + 1, count + 1))
        z, s_inverse = problem.lifted(self.iterate.z), problem.lifted(self.s_inverse)
        system[:count, :count] = problem.schur_complement(z, s_inverse)
        system[problem.signed, problem.signed] += self.iterate.w / self.y
        # Equalities may depend on each other, and would make it singular.
        system[np.diag_indices(count)] *= 1 + _ROUNDING
        system[problem.signed, count] = 1
        system[count, problem.signed] = 1
        factors, pivots, _ = linalg.lapack.dgetrf(system)
        return lambda right: linalg.lu_solve((factors, pivots), right)

    def _direction(
        self, solve: Callable[[Vector], Vector], matrix_target: Vector, vector_target: Vector
    ) -> _Iterate:
        """Toward Z·S = matrix_target and w·y = vector_target."""
        problem = self.problem
        _, z, w, _ = self.iterate
        z_target = matrix_target @ self.s_inverse
        w_target = vector_target / self.y
        solution = solve(np.append(self._stationarity(z_target, w_target), 0))
        du = solution[:-1]
        dz = z_target - z - z @ problem.combined(du) @ self.s_inverse
        dw = w_target - w - w * du[problem.signed] / self.y
        return _Iterate(du, (dz + dz.T) / 2, dw, solution[-1])

    def _lengths(self, step: _Iterate) -> tuple[float, float]:
        """Of the step in u, and of that in its multipliers."""
        dy = step.u[self.problem.signed]
        ds = self.problem.combined(step.u)
        u_length = _length(self.s, ds, dy / self.y)
        z_length = _length(self.iterate.z, step.z, step.w / self.iterate.w)
        return u_length, z_length


def _length(matrix: Vector, change: Vector, relative_changes: Vector) -> float:
    """Up to 1, and short of where the matrix turns singular or a positive number zero."""
    eigenvalue = linalg.eigh(change, matrix, eigvals_only=True, subset_by_index=(0, 0))[0]
    fastest_fall = -min(eigenvalue, relative_changes.min())
    return _TO_BOUNDARY / max(fastest_fall, _TO_BOUNDARY)
