"""Everything that `check` says about a point from elsewhere, as one record."""

from models.allocation import Allocation
from models.feasibility import obstacle
from models.problem import Problem
from verify.files.text import FORMAT
from verify.paper.judge import Judgement, judge
from verify.paper.points.assess import Assessment, Reference, assess, measure
from verify.paper.points.point_records import (
    CheckResult,
    ConstraintRow,
)
from verify.paper.points.residuals import kkt_residuals
from verify.paper.points.rounding import explain_by_rounding
from verify.paper.proof.certify import certify
from verify.paper.proof.sensitivity import gains
from verify.solver import BuildName
from verify.verdicts import Tolerances, Verdict


def examine(
    problem: Problem, point: Allocation, tolerances: Tolerances, build: BuildName = "auto"
) -> CheckResult:
    judged, blocked = judge(problem, point), obstacle(problem)
    certified = None if blocked else certify(problem, build)
    reference = Reference.of(certified) if certified else None
    if blocked:
        assessment = Assessment(Verdict.INFEASIBLE, f"no point is feasible: {blocked.explain()}")
    else:
        assessment = assess(problem, judged, reference, tolerances)
    rounding = None
    if assessment.verdict != Verdict.GLOBALLY_OPTIMAL and not blocked:
        rounding = explain_by_rounding(problem, judged, reference, tolerances, build)
    return {
        "format": FORMAT,
        "access": problem.access,
        "scheme": problem.scheme,
        **measure(judged, reference),
        "lower_bound": certified.lower_bound if certified else None,
        **assessment.to_json(),
        "rounding": rounding,
        "kkt": kkt_residuals(problem, point),
        "constraints": _constraint_rows(problem, judged, tolerances.violation),
        "sensitivity": gains(problem, certified.solver) if certified else None,
        "allocation": point.to_json(),
        "tolerances": tolerances._asdict(),
        "ipopt": certified.solver.build if certified else None,
    }


def _constraint_rows(problem: Problem, judged: Judgement, tolerance: float) -> list[ConstraintRow]:
    return [
        {
            "name": constraint.name,
            "equation": constraint.equation,
            "device": problem.network.names[n] if constraint.per_device else None,
            "value": float(constraint.value[n]),
            "limit": float(constraint.limit[n]),
            "slack": slack,
            "active": abs(slack) <= tolerance,
            "violated": slack < -tolerance,
        }
        for constraint in judged.constraints
        for n, slack in enumerate(constraint.slack.tolist())
    ]
