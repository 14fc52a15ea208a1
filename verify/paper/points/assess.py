"""The verdict on one point, whoever computed it."""

from dataclasses import dataclass, field

from models.allocation import Allocation
from models.problem import Problem
from verify.output.tables import percent
from verify.paper.judge import Judgement
from verify.paper.points.point_records import (
    AssessmentRecord,
    Measures,
)
from verify.paper.points.segment import Witness, find_witnesses, helpful_move
from verify.paper.proof.certify import Certified
from verify.verdicts import Tolerances, Verdict


@dataclass(frozen=True, eq=False)
class Reference:
    """The best feasible point known, and the proven lower bound if there is one."""

    point: Allocation
    objective: float
    lower_bound: float | None

    @staticmethod
    def of(certified: Certified) -> "Reference":
        return Reference(certified.point, certified.upper_bound, certified.lower_bound)

    def gap(self, objective: float | None) -> float | None:
        return None if objective is None else objective / (self.lower_bound or self.objective) - 1


@dataclass(frozen=True, eq=False)
class Assessment:
    verdict: Verdict
    reason: str
    witnesses: list[Witness] = field(default_factory=list)
    move: str | None = None

    def to_json(self) -> AssessmentRecord:
        return AssessmentRecord(
            verdict=self.verdict.value,
            reason=self.reason,
            witnesses=[witness.to_json() for witness in self.witnesses],
            move=self.move,
        )


def measure(judged: Judgement, reference: Reference | None) -> Measures:
    return {
        "objective": judged.objective,
        "gap": reference.gap(judged.objective) if reference else None,
        "max_violation": judged.max_violation,
        "worst_constraint": judged.worst,
    }


def assess(
    problem: Problem, judged: Judgement, reference: Reference | None, tolerances: Tolerances
) -> Assessment:
    """Never `locally-optimal`: in this problem every local optimum is global."""
    if judged.max_violation > tolerances.violation or judged.objective is None:
        reason = f"it violates {judged.worst} by {judged.max_violation:.2g} (relative)"
        return Assessment(Verdict.INFEASIBLE, reason)
    if reference is None:
        return Assessment(Verdict.INCONCLUSIVE, "there is no bound and no other point to compare")
    if reference.lower_bound is not None:
        gap = judged.objective / reference.lower_bound - 1
        if abs(gap) <= tolerances.gap:
            reason = f"it is within {percent(tolerances.gap)} of the proven lower bound"
            return Assessment(Verdict.GLOBALLY_OPTIMAL, reason)
        if gap < 0:
            reason = "it lies below the proven bound, which only its small violation allows"
            return Assessment(Verdict.INCONCLUSIVE, reason)
    if judged.objective <= reference.objective * (1 + tolerances.gap / 2):
        reason = "no better point is known, but no close enough lower bound was proven"
        return Assessment(Verdict.INCONCLUSIVE, reason)
    witnesses = find_witnesses(problem, judged, reference.point)
    if not witnesses:
        reason = "a better point exists, but the judge confirmed no witness at some distance"
        return Assessment(Verdict.INCONCLUSIVE, reason)
    reason = "feasible, strictly better points lie as near as one looks"
    move = helpful_move(judged.point, reference.point)
    return Assessment(Verdict.NOT_LOCALLY_OPTIMAL, reason, witnesses, move)
