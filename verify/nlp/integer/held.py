"""Verdicts and descent with the integers held, reported in the user's own variables."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.active_set import polished
from verify.nlp.local.gate import objection, true_witnesses
from verify.nlp.local.record import JudgedPoint, Values, is_optimal
from verify.nlp.local.verdict import local_verdict
from verify.nlp.measures.gap import Reference
from verify.nlp.measures.violation import fractions, whole_values, worst_violation
from verify.nlp.model.constants import ConstantViolation
from verify.nlp.reductions.integers import IntegersHeld
from verify.nlp.search.descent import descend_and_judge, solved_accurately
from verify.nlp.search.refine import FLOAT_NOISE
from verify.nlp.search.solver import Candidate, Solver
from verify.vector import Vector
from verify.verdicts import Verdict

_SLACK_WITHIN = 1e-4  # in sizes: far beyond the distance at which an optimum confirms a point
_PREFACE = "With the integers held: "


class Held:
    """The continuous problem at the integers of x.

    `whole` is the solver of the user's model, and every vector here is a point of its problem.
    """

    def __init__(self, whole: Solver, x: Vector, idle: Iterable[int] = ()) -> None:
        self._whole = whole
        self._x = x
        given = whole.problem.reductions.back(x)
        self._reduction = IntegersHeld(whole.problem.given, given, idle)
        self.problem = StandardForm(self._reduction.model)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.problem, self._whole.build, self._whole.tolerances)

    def forward(self, x: Vector) -> Vector:
        given = self._whole.problem.reductions.back(x)
        return self.problem.reductions.forward(self._reduction.forward(given))

    def back(self, x: Vector) -> Vector:
        given = self._reduction.back(self.problem.reductions.back(x))
        return self._whole.problem.reductions.forward(given)

    def named(self, values: Values) -> Values:
        """With the variables that the reduction took out."""
        return self._whole.problem.named(self.back(self.problem.vector(values)))

    def polished(self) -> Vector:
        """After Newton's method, which supplies the digits that a point near an optimum lacks."""
        x = self.forward(self._x)
        return self.back(polished(self.problem, x) if len(x) else x)

    def solved(self) -> Candidate:
        """The continuous part, as accurately as floats allow."""
        x = self.forward(self._x)
        if len(x):
            x = solved_accurately(self.solver, self.solver.from_nearby(x)).x
        return self._whole.evaluate(self.back(x))

    def descend(self) -> JudgedPoint:
        """The verdict on the point to which the continuous part descends."""
        x = self.forward(self._x)
        if not len(x):
            return self.reported(local_verdict(self.problem, x, self._whole.tolerances))
        return self.reported(descend_and_judge(self.solver, self.solver.evaluate(x)))

    def reported(self, inner: JudgedPoint) -> JudgedPoint:
        """A record of the continuous problem, as one of the user's model."""
        x = self.back(self.problem.vector(inner["values"]))
        outer = feasibility(self._whole, x)
        return outer if outer["verdict"] == Verdict.INFEASIBLE else self.merged(outer, inner)

    def merged(self, outer: JudgedPoint, inner: JudgedPoint) -> JudgedPoint:
        """`outer` is the feasible point as the user's model has it, and `inner` our verdict."""
        whole = self._whole.problem
        x = whole.vector(outer["values"])
        if inner["verdict"] == Verdict.INCONCLUSIVE:
            inner = self._without_idle(x, inner)
        record = inner.copy()
        record["values"] = outer["values"]
        record["objective"] = outer["objective"]
        record["max_violation"] = max(outer["max_violation"], inner["max_violation"])
        if self.problem.names:
            record["reason"] = _PREFACE + inner["reason"][0].lower() + inner["reason"][1:]
        else:
            record["reason"] = "With the integers held, no variable is free."
        if "sizes" in inner:
            record["sizes"] = whole.named(whole.sizes(x)) | inner["sizes"]
        witnesses = [each.copy() for each in inner["witnesses"]]
        for witness in witnesses:
            witness["values"] = self.named(witness["values"])
        record["witnesses"] = true_witnesses(whole, x, witnesses, self._whole.tolerance)
        if witnesses and not record["witnesses"]:
            record["verdict"] = Verdict.INCONCLUSIVE.value
            record["reason"] = "It beats the feasible points beside it only by breaking a limit."
        self._hold_against_the_judged(record, x)
        return record

    def _hold_against_the_judged(self, record: JudgedPoint, x: Vector) -> None:
        """A variable with no room was judged at its one value, which x may miss by the tolerance.

        So the verdict is on a point beside x, and must pass the gate once more.
        """
        whole = self._whole.problem
        judged = self.back(self.forward(x))
        if np.array_equal(judged, x):
            return
        beside = Reference(whole, judged)
        if worst_violation(whole, judged, self._whole.tolerance).violation <= FLOAT_NOISE:
            record.setdefault("reference_objective", whole.sense * float(beside.cost))
        if is_optimal(record) and (clause := objection(beside, x, self._whole.tolerances.gap)):
            record["verdict"] = Verdict.INCONCLUSIVE.value
            record["reason"] = f"{_PREFACE}a local optimum lies beside it, but {clause}."

    def _without_idle(self, x: Vector, inner: JudgedPoint) -> JudgedPoint:
        """A variable that only slack constraints use has no role here, and is held too."""
        problem = self.problem
        own = problem.vector(inner["values"])
        rows = problem.at(own, _SLACK_WITHIN * problem.sizes(own)).rows
        is_slack = (rows.mid + rows.radius < 0) & ~problem.is_equality
        binding = problem.nodes_of(np.flatnonzero(~is_slack & (problem.columns < 0)))
        used = set[int]().union(*(problem.tape.supports[i] for i in [problem.cost_node, *binding]))
        idle = [int(column) for i, column in enumerate(self._reduction.columns) if i not in used]
        if not idle:
            return inner
        fewer = Held(self._whole, x, idle)
        other = local_verdict(fewer.problem, fewer.forward(x), self._whole.tolerances, effort=0)
        return other if is_optimal(other) else inner


def feasibility(whole: Solver, x: Vector, broken: Sequence[ConstantViolation] = ()) -> JudgedPoint:
    """The record of x at its whole values: `infeasible`, or else `inconclusive`."""
    problem = whole.problem
    x = whole_values(problem, x, whole.tolerance)
    record = local_verdict(problem, x, whole.tolerances, [*fractions(problem, x), *broken])
    # The other limits, and all multipliers, would be those of the relaxation.
    record["constraints"] = [limit for limit in record["constraints"] if limit["violation"]]
    for limit in record["constraints"]:
        limit["multiplier"] = None
    return record


def held_verdict(whole: Solver, x: Vector, broken: Sequence[ConstantViolation] = ()) -> JudgedPoint:
    """The verdict on x as it is, before any neighbour is tried."""
    outer = feasibility(whole, x, broken)
    if outer["verdict"] == Verdict.INFEASIBLE:
        return outer
    held = Held(whole, x)
    return held.merged(outer, local_verdict(held.problem, held.forward(x), whole.tolerances))
