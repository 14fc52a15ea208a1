"""A step as Clarabel's matrices, compiled once and then solved with many objectives and limits.

The columns are u, with z = centre + scales·u, then the rating, then cvxpy's own variables.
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
from verify.nlp.auditing.indexing import Places
from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.call import StepFailed
from verify.nlp.auditing.step.rescale import Rescaled
from verify.nlp.auditing.step.scaling import Scaling
from verify.vector import Mask, Vector

ACCURATE = 1e-8  # a relative error below which a solve is relied on; Clarabel's default tolerance
_ACCURACY = 1e-10  # what is asked of Clarabel, so that a solve which falls short is still ACCURATE
_MOST_ITERATIONS = 100  # a solve that converges takes a few dozen
_HUGE = 1e300  # stands for an infinite limit
_MOST_RIGHT_SIDE = 10  # after scaling; a far limit such as x ≤ 1e9 must not set the solver's norms
_MOST_CHARACTERS = 200  # of cvxpy's message, which may print whole matrices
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
        settings.verbose = False
        settings.max_threads = 1
        settings.max_iter = _MOST_ITERATIONS
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _ACCURACY
        hessian = sparse.csc_array((len(cost), len(cost)))  # zero: the cost is linear
        found = clarabel.DefaultSolver(hessian, cost, self.matrix, b, self.cones, settings).solve()
        error = max(found.r_prim, found.r_dual, abs(found.obj_val - found.obj_val_dual))
        error = error if np.isfinite(error) else np.inf
        return Answer(_OUTCOMES.get(str(found.status), "stuck"), np.array(found.x), error)


def with_rows(base: Sequence[Cones], equal: Any, below: Any) -> Cones:
    """Further rows: equal·v = b, and then below·v ≤ b."""
    blocks = [*(each.matrix for each in base), sparse.csr_array(equal), sparse.csr_array(below)]
    cones = [clarabel.ZeroConeT(equal.shape[0]), clarabel.NonnegativeConeT(below.shape[0])]
    return Cones(sparse.vstack(blocks, "csc"), [c for each in base for c in each.cones] + cones)


class Conic:
    def __init__(self, built: BuiltStep, scaling: Scaling, scales_atoms: bool = True) -> None:
        self.scaling = scaling
        self.size = len(scaling.centre)
        step, data = _compiled(built, scaling, scales_atoms)
        self.origin, self.unit = step.origin, step.unit
        self._dims = data["dims"]
        matrix = sparse.coo_array(data["A"])
        self.width, order = _column_order(step, data, self.size)
        rows, columns = matrix.row, order[matrix.col]

        # With z = centre + scales·u, b − A·z = (b − A·centre) − (A·scales)·u.
        others = self.width - self.size
        centre = np.r_[scaling.centre, np.zeros(others)]
        scales = np.r_[scaling.scales, np.ones(others)]
        b = data["b"] - np.bincount(rows, matrix.data * centre[columns], len(data["b"]))
        entries = matrix.data * scales[columns]
        if not np.isfinite(entries).all() or np.isnan(b).any():
            raise StepFailed("a coefficient is not finite, as after a division by zero")
        b = np.clip(b, -_HUGE, _HUGE)

        # The rows of one cone share their divisor, or the cone would change its shape.
        cone, self._inward = _cone_rows(self._dims)
        norms = np.zeros(len(b))
        np.maximum.at(norms, cone[rows], abs(entries))
        np.maximum.at(norms, cone, abs(b) / _MOST_RIGHT_SIDE)
        norms = np.where(norms > 0, norms, 1)[cone]
        self.b = b / norms
        shape = len(b), self.width
        scaled = sparse.csc_array((entries / norms[rows], (rows, columns)), shape=shape)
        scaled.eliminate_zeros()
        self.plain = Cones(scaled, dims_to_solver_cones(self._dims))

    def z(self, answer: Answer) -> Vector:
        return self.scaling.centre + self.scaling.scales * answer.v[: self.size]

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
        has_one_entry = np.diff(equalities.indptr) == 1
        alone = equalities.indices[equalities.indptr[:-1][has_one_entry]]
        return np.isin(np.arange(self.size), alone)

    def widened(self, rate: float) -> Cones:
        """With a last column t, by `rate` times which every inequality and cone is relaxed."""
        column = sparse.csc_array(-rate * self._inward[:, None])
        return Cones(sparse.hstack([self.plain.matrix, column], "csc"), self.plain.cones)

    def elastic(self) -> tuple[Cones, Vector]:
        """As `widened`, but the equalities are relaxed too. The right side comes with it."""
        matrix, cones = self.widened(1)
        count = self._dims.zero  # the equalities come first
        if not count:
            return Cones(matrix, cones), self.b
        both = sparse.vstack([self.plain.matrix[:count], -self.plain.matrix[:count]])
        top = sparse.hstack([both, sparse.csc_array(-np.ones((2 * count, 1)))])
        cones = [clarabel.NonnegativeConeT(2 * count), *cones[1:]]
        b = np.r_[self.b[:count], -self.b[:count], self.b[count:]]
        return Cones(sparse.vstack([top, matrix[count:]], "csc"), cones), b


def _compiled(built: BuiltStep, scaling: Scaling, scales_atoms: bool) -> tuple[Rescaled, Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            step = Rescaled(built, scaling, scales_atoms)
            if not step.problem.is_dcp():  # a factor taken out has hidden its curvature
                step = Rescaled(built, scaling, scales_atoms=False)
            options = {"use_quad_obj": False}
            return step, step.problem.get_problem_data(cp.CLARABEL, solver_opts=options)[0]
    except (StepFailed, InputError):
        raise
    except Exception as error:  # cvxpy's reductions fail in many ways, assertions among them
        why = str(error)[:_MOST_CHARACTERS].strip(". ") or type(error).__name__
        raise StepFailed(f"cvxpy cannot compile it ({why})") from None


def _column_order(step: Rescaled, data: Any, size: int) -> tuple[int, Places]:
    """The number of our columns, and our place for each of cvxpy's."""
    first_columns = data["param_prob"].var_id_to_col
    order = np.full(data["A"].shape[1], -1)
    for variable, places in [*step.variables, (step.rating, np.array([size]))]:
        if variable.id in first_columns:
            order[first_columns[variable.id] + np.arange(variable.size)] = places
    width = size + 1 + int(np.count_nonzero(order < 0))
    order[order < 0] = np.arange(size + 1, width)
    return width, order


def _cone_rows(dims: Any) -> tuple[Places, Vector]:
    """For each row, its cone's number, and its entry of a point well inside that cone."""
    inside: list[Any] = [[0.0]] * dims.zero + [[1.0]] * dims.nonneg
    inside += [np.eye(1, size)[0] for size in dims.soc]
    inside += [np.eye(size)[np.tril_indices(size)] for size in dims.psd]
    inside += [[-1.0, 1.0, 1.0]] * dims.exp + [[1.0, 1.0, 0.0]] * len(dims.p3d)
    inside += [[1.0] * len(weights) + [0.0] for weights in dims.pnd]
    return np.repeat(np.arange(len(inside)), list(map(len, inside))), np.concatenate(inside)
