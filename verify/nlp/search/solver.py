"""The ways in which IPOPT is run on one model. All of this is floating point, and guesswork."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.algebra import finite, independent, normalised
from verify.nlp.measures.violation import WorstViolation, worst_violation
from verify.nlp.model.intervals import Empty, Interval
from verify.nlp.model.ranges import propagate
from verify.nlp.search.starts import draw_starts, typical_scaling
from verify.nlp.search.symbolic import program_of
from verify.solver import BuildName
from verify.solver.ipopt import Ipopt, Solve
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
# Or the barrier would first push the point far from its bounds, and into another basin.
_NEARBY = {
    "mu_init": 1e-7,
    "bound_push": 1e-9,
    "bound_mult_init_method": "mu-based",
    "nlp_scaling_method": "none",
    "tol": 1e-11,
    "max_iter": 200,
}
_MOST_STRIDES = 20


@dataclass(frozen=True, eq=False)
class End:
    """Where a solve stopped. `cost` is infinite where the model is not defined."""

    x: Vector
    cost: float
    violation: float
    solve: Solve | None = None  # None for a point that no solver touched
    is_refined: bool = False  # Newton's method has converged here

    @property
    def has_converged(self) -> bool:
        return self.solve is not None and self.solve.converged

    @property
    def iterations(self) -> int:
        return self.solve.iterations if self.solve else 0

    def is_better(self, other: "End", tolerance: float) -> bool:
        """Feasible first, and then by the cost; of two infeasible ends, by the violation."""
        if max(self.violation, other.violation) > tolerance:
            return self.violation < other.violation
        return self.cost < other.cost


class Solver:
    def __init__(self, problem: StandardForm, build: BuildName, tolerances: Tolerances) -> None:
        self.problem, self.build, self.tolerances = problem, build, tolerances
        self.tolerance = tolerances.violation
        self.program = program_of(problem.model)
        self._solvers: dict[str, Ipopt] = {}

    def _ipopt(self, options: Mapping[str, object], program: Program | None = None) -> Ipopt:
        if (key := f"{id(program)}{options}") not in self._solvers:
            self._solvers[key] = Ipopt(program or self.program, self.build, **options)
        return self._solvers[key]

    @cached_property
    def scaling(self) -> Scaling:
        return typical_scaling(self.problem, self.program)

    def end(self, x: Vector, solve: Solve | None = None) -> End:
        cost = self.program.cost(x)
        if not (np.isfinite(x).all() and cost < np.inf):
            return End(x, np.inf, np.inf, solve)
        return End(x, cost, self.worst_violation(x).violation, solve)

    def worst_violation(self, x: Vector) -> WorstViolation:
        """Floats suffice to see that nothing is broken, which spares most points the balls."""
        program = self.program
        bodies = program.bodies(x)
        holds = (program.constraint_lower <= bodies) & (bodies <= program.constraint_upper)
        is_inside = (program.lower <= x) & (x <= program.upper)
        if np.all(holds | self._is_constant) and is_inside.all() and np.isfinite(program.cost(x)):
            return WorstViolation(0.0, "")
        return worst_violation(self.problem, x, self.tolerance)

    @cached_property
    def _is_constant(self) -> Mask:
        model = self.problem.model
        return np.array([not model.tape.degrees[row.body] for row in model.constraints], dtype=bool)

    def cost_change(self, x: Vector, sizes: Vector) -> float:
        """How far a step of one size moves the cost, to second order."""
        pattern, slopes = self.program.buffers["hessian"], finite(abs(self.program.gradient(x)))
        bends = finite(abs(self.program.hessian_entries(x, np.zeros(len(self._is_constant)))))
        bends *= sizes[pattern.rows] * sizes[pattern.columns]
        return float(max((slopes * sizes).max(initial=0), bends.max(initial=0)))

    def is_far_out(self, end: End) -> bool:
        """As ends are when the model is unbounded."""
        if end.solve and end.solve.status == "Diverging_Iterates":
            return True
        if (
            (end.has_converged or not end.solve)
            and end.cost > -1e15
            and abs(end.x).max(initial=0) < 1e9
        ):
            return False  # spares most models the scaling
        scaling = self.scaling
        has_fallen = end.cost - self.problem.offset < -1e12 * scaling.objective
        return has_fallen or bool(np.any(abs(end.x) > 1e9 * scaling.variables))

    def plain(self) -> End:
        """What anyone gets who hands IPOPT the model as it is, with zero for a missing value."""
        problem, own = self.problem, len(self.problem.given.variables)
        program = None if problem.given is problem.model else program_of(problem.given)
        solve = self._ipopt(_PLAIN, program).solve(np.nan_to_num(problem.initial[:own]))
        return self.end(problem.lifted(solve.x), solve)

    def from_afar(self, start: Vector, patience: int, is_own: bool = False) -> list[End]:
        """Each try, until one ends well. Our scaling is a guess, so the second does without it.

        From the model's own point, the other barrier rule and short strides get a turn too.
        """

        def solved(scaling: Scaling | None, **options: object) -> End:
            return self._solved(
                self._ipopt(_DISTANT | {"max_iter": patience} | options), start, scaling
            )

        def tries() -> Iterator[End]:
            yield solved(self.scaling)
            yield solved(None, **{"mu_strategy": "adaptive"} if is_own else {})
            if is_own:
                yield self._in_strides(start)

        ends = []
        for end in tries():
            ends.append(end)
            is_good = end.has_converged and end.violation <= self.tolerance
            has_diverged = end.solve and end.solve.status == "Diverging_Iterates"
            if is_good or has_diverged or not end.iterations:
                break
        return ends

    def _in_strides(self, x: Vector) -> End:
        """No solve may move a variable by more than its size, so none can lose its way."""
        for _ in range(_MOST_STRIDES):
            start, end = x, self.within(x, self.around(x, 1.0))
            if not end.has_converged or np.all(
                abs((x := end.x) - start) < 0.9 * self.problem.scales(start)
            ):
                break
        return end

    def around(self, x: Vector, reach: float) -> tuple[Vector, Vector]:
        problem, width = self.problem, reach * self.problem.scales(x)
        return np.maximum(problem.lower, x - width), np.minimum(problem.upper, x + width)

    def within(self, start: Vector, box: tuple[Vector, Vector]) -> End:
        return self._solved(self._ipopt(_DISTANT | {"max_iter": 200}), start, self.scaling, box)

    def from_nearby(self, start: Vector, box: tuple[Vector, Vector] | None = None) -> End:
        """In the scales that the model has at this very point."""
        sizes = np.sqrt(self.problem.scales(start)) * np.sqrt(self.problem.sizes(start))
        rows = normalised(finite(self.program.jacobian(start)), sizes)[1]
        change = self.cost_change(start, sizes)
        scaling = Scaling(sizes, rows, change if 1e-250 < change < np.inf else 1.0)
        return self._solved(self._ipopt(_NEARBY), start, scaling, box)

    def unscaled_from_nearby(self, start: Vector) -> End:
        """For where the scales of a stiff variable have hidden a soft one from IPOPT."""
        return self._solved(self._ipopt(_NEARBY), start, None)

    def _solved(
        self,
        ipopt: Ipopt,
        start: Vector,
        scaling: Scaling | None,
        box: tuple[Vector, Vector] | None = None,
    ) -> End:
        problem = self.problem
        solve = ipopt.solve(problem.lifted(start), scaling, box or self._bounds, self._redundant)
        return self.end(problem.lifted(np.clip(solve.x, problem.lower, problem.upper)), solve)

    @cached_property
    def _bounds(self) -> tuple[Vector, Vector]:
        """With room past those that nonlinear equalities imply, as x² + y² = 1 does |x| ≤ 1.

        Such a bound touches the feasible set, and IPOPT stops there as if it were a wall.
        """
        problem, nodes = self.problem, self.problem.tape.nodes
        lower, upper, room = problem.lower, problem.upper, np.zeros(len(problem.names))
        rows = np.flatnonzero(problem.is_equality & ~problem.is_linear).tolist()
        if rows and len(nodes) < 20_000 and np.isfinite(upper - lower).any():

            def are_implied(limits: Mapping[int, Interval]) -> Mask:
                ranges = np.array(propagate(nodes, limits, rounds=1))[problem.tape.variable_nodes]
                slack = 1e-9 * (upper - lower)
                return (ranges[:, 0] >= lower - slack) & (ranges[:, 1] <= upper + slack)

            with suppress(Empty):  # a bound that guards a function's domain must stay
                is_harmless = are_implied(problem.node_limits(rows)) & ~are_implied({})
                room = np.where(is_harmless & np.isfinite(upper - lower), upper - lower, 0)
        return lower - room, upper + room

    @cached_property
    def _redundant(self) -> Vector:
        """Equalities whose gradients follow from the others' wherever one looks.

        IPOPT is not shown them, since they make its systems singular. The judge still is.
        """
        program = self.program
        is_redundant = program.constraint_lower == program.constraint_upper
        rows, free = np.flatnonzero(is_redundant), np.flatnonzero(program.lower < program.upper)
        if len(rows) < 2:
            return np.zeros_like(is_redundant)
        for x in draw_starts(self.problem, 4, 0)[1:]:
            matrix = normalised(program.jacobian(x)[rows], self.problem.scales(x))[0][:, free]
            kept = independent(matrix, 1e-11) if np.isfinite(matrix.data).all() else slice(None)
            is_redundant[rows[kept]] = False
            if not is_redundant.any():
                break
        return is_redundant
