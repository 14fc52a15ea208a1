"""The ways in which solvers are run on one model. All of this is floating point, and guesswork."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.algebra import finite, independent, normalised
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.measures.violation import WorstViolation, worst_violation
from verify.nlp.model.intervals import Empty, Interval
from verify.nlp.model.model import ROUNDING
from verify.nlp.model.ranges import propagate
from verify.nlp.search.programs import program_of
from verify.nlp.search.quasi_newton import QuasiNewton
from verify.nlp.search.starts import draw_starts, typical_scaling
from verify.solver import BuildName
from verify.solver.ipopt import Ipopt, Solve
from verify.solver.numeric_program import NumericProgram
from verify.solver.program import Program, Scaling
from verify.vector import Mask, Vector
from verify.verdicts import Tolerances

# IPOPT's own defaults, but for the bounds, which it must not relax.
_PLAIN = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-2,
    "max_iter": 3000,
}
# IPOPT scales by the gradient at the start, which from a distant start would loosen its tolerance.
_DISTANT = {"compl_inf_tol": 1e-8}
NEARBY_TOLERANCE = 1e-11
_SHORT_SOLVE = 200  # iterations, for a solve that begins near its solution or in a small box
# Or the barrier would first push the point far from its bounds, and into another basin.
_NEARBY = {
    "mu_init": 1e-7,
    "bound_push": 1e-9,
    "bound_mult_init_method": "mu-based",
    "nlp_scaling_method": "none",
    "tol": NEARBY_TOLERANCE,
    "max_iter": _SHORT_SOLVE,
}
_MOST_TRUST_REGIONS = 20  # each may double a variable, so together they reach a million sizes
_INSIDE = 0.9  # of a trust region's radius: a shorter step was not stopped by its edge
_FAR = 1e3 / ROUNDING  # scales: out here, rounding a point moves it by a thousand of them
_DEEP = 1e3 * _FAR  # scales of the cost, which may fall faster than the variables grow
_SMALLEST_SCALE = 1e-250  # IPOPT's products with the reciprocal of less would overflow
_MOST_NODES_TO_PROPAGATE = 20_000  # past this, propagating ranges takes longer than a solve
_RANGE_SLACK = 1e-9  # of a range: the outward rounding of intervals is far less
_RANK_SAMPLES = 3  # random points; at one alone, a gradient might vanish by chance
_RANK_TOLERANCE = 1e-11  # of unit rows: well above their rounding, and below any real angle


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point, often where a solve stopped. `cost` is infinite where the model is not defined."""

    x: Vector
    cost: float
    violation: float
    solve: Solve | None = None  # None for a point that no solver touched
    is_refined: bool = False  # Newton's method has converged here

    @property
    def has_converged(self) -> bool:
        return self.solve is not None and self.solve.converged

    @property
    def has_diverged(self) -> bool:
        return self.solve is not None and self.solve.status == "Diverging_Iterates"

    @property
    def iterations(self) -> int:
        return self.solve.iterations if self.solve else 0

    def is_better(self, other: "Candidate", tolerance: float) -> bool:
        """Feasible first, and then by the cost; of two infeasible points, by the violation."""
        if max(self.violation, other.violation) > tolerance:
            return self.violation < other.violation
        return self.cost < other.cost


def cost_change(program: Program, x: Vector, sizes: Vector, norm: float = np.inf) -> float:
    """How far a step of one size moves the cost, to second order.

    One variable takes that step, or with `norm=1` all of them together.
    """
    pattern = program.buffers["hessian"]
    slopes = finite(abs(program.gradient(x))) * sizes
    curvatures = finite(abs(program.hessian_entries(x, np.zeros(len(program.constraint_lower)))))
    curvatures *= sizes[pattern.rows] * sizes[pattern.columns]
    return float(max(np.linalg.norm(np.r_[slopes, 0], norm), curvatures.max(initial=0)))


class Solver:
    def __init__(self, problem: StandardForm, build: BuildName, tolerances: Tolerances) -> None:
        self.problem = problem
        self.build = build
        self.tolerances = tolerances
        self.tolerance = tolerances.violation
        self._solvers: dict[str, Ipopt] = {}

    @cached_property
    def program(self) -> Program:
        return program_of(self.problem.model)

    def _ipopt(self, options: Mapping[str, object], program: Program | None = None) -> Ipopt:
        key = f"{id(program)}{options}"
        if key not in self._solvers:
            self._solvers[key] = Ipopt(program or self.program, self.build, **options)
        return self._solvers[key]

    @cached_property
    def scaling(self) -> Scaling:
        return typical_scaling(self.problem, self.program)

    def evaluate(self, x: Vector, solve: Solve | None = None) -> Candidate:
        cost = self.program.cost(x)
        if not (np.isfinite(x).all() and cost < np.inf):
            return Candidate(x, np.inf, np.inf, solve)
        return Candidate(x, cost, self.worst_violation(x).violation, solve)

    def worst_violation(self, x: Vector) -> WorstViolation:
        """Floats suffice to see that nothing is broken, which spares most points the balls."""
        program = self.program
        bodies = program.bodies(x)
        holds = (program.constraint_lower <= bodies) & (bodies <= program.constraint_upper)
        is_inside = (program.lower <= x) & (x <= program.upper)
        is_inside[self.problem.integers] &= x[self.problem.integers] % 1 == 0
        if np.all(holds | self._is_constant) and is_inside.all() and np.isfinite(program.cost(x)):
            return WorstViolation(0.0, "")
        return worst_violation(self.problem, x, self.tolerance)

    @cached_property
    def _is_constant(self) -> Mask:
        model = self.problem.model
        return np.array([not model.tape.degrees[row.body] for row in model.constraints], dtype=bool)

    def cost_change(self, x: Vector, sizes: Vector) -> float:
        return cost_change(self.program, x, sizes)

    def is_far_out(self, candidate: Candidate) -> bool:
        """As iterates are when the model is unbounded."""
        if candidate.has_diverged:
            return True
        has_failed = candidate.solve is not None and not candidate.has_converged
        is_moderate = candidate.cost > -_FAR / ROUNDING and abs(candidate.x).max(initial=0) < _FAR
        if is_moderate and not has_failed:
            return False  # spares most models the scaling
        scaling = self.scaling
        has_fallen = candidate.cost - self.problem.offset < -_DEEP * scaling.objective
        return has_fallen or bool(np.any(abs(candidate.x) > _FAR * scaling.variables))

    @property
    def initial_point(self) -> Vector:
        """The model's own, within its bounds, and with zero for a missing value."""
        return np.clip(np.nan_to_num(self.problem.initial), self.problem.lower, self.problem.upper)

    def plain(self) -> Candidate:
        """What anyone gets who hands IPOPT the model as it is, with zero for a missing value."""
        problem = self.problem
        program = None if problem.given is problem.model else program_of(problem.given)
        start = np.nan_to_num([variable.initial for variable in problem.given.variables])
        solve = self._ipopt(_PLAIN, program).solve(start)
        return self.evaluate(problem.reductions.forward(solve.x), solve)

    def from_afar(
        self, start: Vector, max_iterations: int, is_own: bool = False
    ) -> list[Candidate]:
        """Each try, until one ends well. Our scaling is a guess, so the second does without it.

        From the model's own point, the other barrier rule and trust regions get a turn too.
        """
        options = _DISTANT | {"max_iter": max_iterations}

        def tries() -> Iterator[Candidate]:
            yield self._solved(self._ipopt(options), start, self.scaling)
            if is_own:
                yield self._solved(self._ipopt(options | {"mu_strategy": "adaptive"}), start, None)
                yield self._in_trust_regions(start)
            else:
                yield self._solved(self._ipopt(options), start, None)

        candidates = []
        for candidate in tries():
            candidates.append(candidate)
            is_good = candidate.has_converged and candidate.violation <= self.tolerance
            if is_good or candidate.has_diverged or not candidate.iterations:
                break
        return candidates

    @property
    def has_cheap_starts(self) -> bool:
        return isinstance(self.program, NumericProgram)

    def by_quasi_newton(self, start: Vector) -> Candidate:
        """Only for a model that `has_cheap_starts`."""
        solve = self._quasi_newton.solve(start)
        return self.evaluate(solve.x, solve)

    @cached_property
    def _quasi_newton(self) -> QuasiNewton:
        assert isinstance(self.program, NumericProgram)
        return QuasiNewton(self.problem, self.program, self.scaling.variables)

    def _in_trust_regions(self, x: Vector) -> Candidate:
        """No solve may move a variable by more than its size, so none can lose its way."""
        for _ in range(_MOST_TRUST_REGIONS):
            candidate = self.within(x, self.around(x, 1.0))
            is_inside = np.all(abs(candidate.x - x) < _INSIDE * self.problem.scales(x))
            if is_inside or not candidate.has_converged:
                break
            x = candidate.x
        return candidate

    def around(self, x: Vector, reach: float) -> tuple[Vector, Vector]:
        problem = self.problem
        width = reach * problem.scales(x)
        return np.maximum(problem.lower, x - width), np.minimum(problem.upper, x + width)

    def within(self, start: Vector, box: tuple[Vector, Vector]) -> Candidate:
        return self._solved(
            self._ipopt(_DISTANT | {"max_iter": _SHORT_SOLVE}), start, self.scaling, box
        )

    def from_nearby(self, start: Vector, box: tuple[Vector, Vector] | None = None) -> Candidate:
        """In the scales that the model has at this very point."""
        sizes = np.sqrt(self.problem.scales(start)) * np.sqrt(self.problem.sizes(start))
        if not self.problem.is_large and np.isfinite(start).all():
            here = FirstOrder(self.problem, start)
            finer = here.sizes_in_constraints()
            sizes = np.where(finer < here.sizes, finer, sizes)
        rows = normalised(finite(self.program.jacobian(start)), sizes)[1]
        change = self.cost_change(start, sizes)
        scaling = Scaling(sizes, rows, change if _SMALLEST_SCALE < change < np.inf else 1.0)
        return self._solved(self._ipopt(_NEARBY), start, scaling, box)

    def unscaled_from_nearby(self, start: Vector) -> Candidate:
        """For where the scales of a stiff variable have hidden a soft one from IPOPT."""
        return self._solved(self._ipopt(_NEARBY), start, None)

    def _solved(
        self,
        ipopt: Ipopt,
        start: Vector,
        scaling: Scaling | None,
        box: tuple[Vector, Vector] | None = None,
    ) -> Candidate:
        problem = self.problem
        solve = ipopt.solve(problem.lifted(start), scaling, box or self._bounds, self._redundant)
        return self.evaluate(problem.lifted(np.clip(solve.x, problem.lower, problem.upper)), solve)

    @cached_property
    def _bounds(self) -> tuple[Vector, Vector]:
        """With room past those that nonlinear equalities imply, as x² + y² = 1 does |x| ≤ 1.

        Such a bound touches the feasible set, and IPOPT stops there as if it were a wall.
        """
        problem = self.problem
        lower, upper = problem.lower, problem.upper
        width = upper - lower
        nodes = problem.tape.nodes
        rows = np.flatnonzero(problem.is_equality & ~problem.is_linear).tolist()
        if not rows or len(nodes) >= _MOST_NODES_TO_PROPAGATE or not np.isfinite(width).any():
            return lower, upper

        def are_implied(limits: Mapping[int, Interval]) -> Mask:
            ranges = np.array(propagate(nodes, limits, rounds=1))[problem.tape.variable_nodes]
            slack = _RANGE_SLACK * width
            return (ranges[:, 0] >= lower - slack) & (ranges[:, 1] <= upper + slack)

        try:  # a bound that guards a function's domain must stay
            is_harmless = are_implied(problem.node_limits(rows)) & ~are_implied({})
        except Empty:
            return lower, upper
        room = np.where(is_harmless & np.isfinite(width), width, 0)
        return lower - room, upper + room

    @cached_property
    def _redundant(self) -> Vector:
        """Equalities whose gradients follow from the others' wherever one looks.

        IPOPT is not shown them, since they make its systems singular. The judge still is.
        """
        program = self.program
        is_redundant = program.constraint_lower == program.constraint_upper
        rows = np.flatnonzero(is_redundant)
        free = np.flatnonzero(program.lower < program.upper)
        if len(rows) < 2:
            return np.zeros_like(is_redundant)
        for x in draw_starts(self.problem, 1 + _RANK_SAMPLES, 0)[1:]:
            matrix = normalised(program.jacobian(x)[rows], self.problem.scales(x))[0][:, free]
            is_finite = np.isfinite(matrix.data).all()
            kept = independent(matrix, _RANK_TOLERANCE) if is_finite else slice(None)
            is_redundant[rows[kept]] = False
            if not is_redundant.any():
                break
        return is_redundant
