"""A step as Clarabel's matrices, compiled once and then solved with many objectives and limits.

The columns are u, with z = anchor + scales·u, then the rating, then cvxpy's own variables.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from verify.errors import InputError
from verify.nlp.auditing.layout import Places
from verify.nlp.auditing.step.anchor import Anchor
from verify.nlp.auditing.step.built import BuiltStep, StepFailed
from verify.nlp.auditing.step.rescale import Rescaled
from verify.vector import Mask, Vector

_ACCURACY = 1e-10
_OUTCOMES = {
    "Solved": "solved",
    "AlmostSolved": "rough",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


class Answer(NamedTuple):
    """Only a hint: whoever relies on `v` evaluates the step's own expressions there."""

    outcome: str  # solved, rough, infeasible, unbounded or stuck
    v: Vector
    error: float  # the solver's own estimate

    @property
    def has_point(self) -> bool:
        return self.outcome not in ("infeasible", "unbounded") and bool(np.isfinite(self.v).all())


class Cones(NamedTuple):
    """b − matrix·v lies in the cones."""

    matrix: Any
    cones: list[Any]

    def solve(self, cost: Vector, b: Vector) -> Answer:
        if not all(np.isfinite(each).all() for each in (cost, b, self.matrix.data)):
            return Answer("stuck", np.full(len(cost), np.nan), np.inf)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, 100
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _ACCURACY
        none = sparse.csc_array((len(cost), len(cost)))
        found = clarabel.DefaultSolver(none, cost, self.matrix, b, self.cones, settings).solve()
        error = max(found.r_prim, found.r_dual, abs(found.obj_val - found.obj_val_dual))
        error = error if np.isfinite(error) else np.inf
        return Answer(_OUTCOMES.get(str(found.status), "stuck"), np.array(found.x), error)


def with_rows(base: Sequence[Cones], equal: Any, below: Any) -> Cones:
    """Further rows: equal·v = b, and then below·v ≤ b."""
    blocks = [*(each.matrix for each in base), sparse.csr_array(equal), sparse.csr_array(below)]
    cones = [clarabel.ZeroConeT(equal.shape[0]), clarabel.NonnegativeConeT(below.shape[0])]
    return Cones(sparse.vstack(blocks, "csc"), [c for each in base for c in each.cones] + cones)


class Conic:
    def __init__(self, built: BuiltStep, anchor: Anchor, touches_atoms: bool = True) -> None:
        self.anchor, self.size = anchor, len(anchor.z)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                step = Rescaled(built, anchor, touches_atoms)
                if not step.problem.is_dcp():  # a factor taken out has hidden a sign
                    step = Rescaled(built, anchor, touches_atoms=False)
                options = {"use_quad_obj": False}
                data = step.problem.get_problem_data(cp.CLARABEL, solver_opts=options)[0]
        except (StepFailed, InputError):
            raise
        except Exception as error:  # cvxpy's reductions fail in many ways, assertions among them
            why = str(error)[:200].strip(". ") or type(error).__name__
            raise StepFailed(f"cvxpy cannot compile it ({why})") from None
        self.origin, self.unit, self._dims = step.origin, step.unit, data["dims"]
        first, matrix = data["param_prob"].var_id_to_col, sparse.coo_array(data["A"])
        order = np.full(matrix.shape[1], -1)
        for variable, places in [*step.variables, (step.rating, np.array([self.size]))]:
            if variable.id in first:
                order[first[variable.id] + np.arange(variable.size)] = places
        self.width = self.size + 1 + int(np.count_nonzero(order < 0))
        order[order < 0] = np.arange(self.size + 1, self.width)

        rows, columns, rest = matrix.row, order[matrix.col], np.zeros(self.width - self.size)
        b = data["b"] - np.bincount(
            rows, matrix.data * np.r_[anchor.z, rest][columns], len(data["b"])
        )
        entries = matrix.data * np.r_[anchor.scales, rest + 1][columns]
        if not np.isfinite(entries).all() or np.isnan(b).any():
            raise StepFailed("a coefficient is not finite, as after a division by zero")
        b = np.clip(b, -1e300, 1e300)
        cone, self._inward = _cone_rows(self._dims)
        norms = np.zeros(len(b))
        np.maximum.at(norms, cone[rows], abs(entries))
        np.maximum.at(norms, cone, abs(b) / 10)
        norms = np.where(norms > 0, norms, 1)[cone]
        shape, self.b = (len(b), self.width), b / norms
        scaled = sparse.csc_array((entries / norms[rows], (rows, columns)), shape=shape)
        scaled.eliminate_zeros()
        self.plain = Cones(scaled, dims_to_solver_cones(self._dims))

    def z(self, answer: Answer) -> Vector:
        return self.anchor.z + self.anchor.scales * answer.v[: self.size]

    def level(self, rating: float) -> float:
        """The step's rating, as the rating's column has it."""
        return (rating - self.origin) / self.unit

    @cached_property
    def rating(self) -> Vector:
        return np.eye(1, self.width, self.size)[0]

    @cached_property
    def is_held(self) -> Mask:
        """The variables that an equality of their own ties down, as in p[others] == p0[others]."""
        equalities = sparse.csr_array(self.plain.matrix[: self._dims.zero])
        alone = equalities.indices[equalities.indptr[:-1][np.diff(equalities.indptr) == 1]]
        return np.isin(np.arange(self.size), alone)

    def widened(self, give: float) -> Cones:
        """With a last column t, by `give` times which every inequality and cone is relaxed."""
        column = sparse.csc_array(-give * self._inward[:, None])
        return Cones(sparse.hstack([self.plain.matrix, column], "csc"), self.plain.cones)

    def elastic(self) -> tuple[Cones, Vector]:
        """As `widened`, but the equalities give way too. The right side comes with it."""
        count, (matrix, cones) = self._dims.zero, self.widened(1)
        if not count:
            return Cones(matrix, cones), self.b
        both = sparse.vstack([self.plain.matrix[:count], -self.plain.matrix[:count]])
        top = sparse.hstack([both, sparse.csc_array(-np.ones((2 * count, 1)))])
        cones = [clarabel.NonnegativeConeT(2 * count), *cones[1:]]
        b = np.r_[self.b[:count], -self.b[:count], self.b[count:]]
        return Cones(sparse.vstack([top, matrix[count:]], "csc"), cones), b


def _cone_rows(dims: Any) -> tuple[Places, Vector]:
    """For each row, its cone's number, and its entry of a point well inside that cone."""
    inside: list[Any] = [[0.0]] * dims.zero + [[1.0]] * dims.nonneg
    inside += [np.eye(1, size)[0] for size in dims.soc]
    inside += [np.eye(size)[np.tril_indices(size)] for size in dims.psd]
    inside += [[-1.0, 1.0, 1.0]] * dims.exp + [[1.0, 1.0, 0.0]] * len(dims.p3d)
    inside += [[1.0] * len(weights) + [0.0] for weights in dims.pnd]
    return np.repeat(np.arange(len(inside)), list(map(len, inside))), np.concatenate(inside)
