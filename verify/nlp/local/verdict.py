"""The verdict on one point, with its evidence, as a plain record."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from verify.nlp.exact.enclosure import EPSILON
from verify.nlp.exact.jet import precise
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.algebra import finite
from verify.nlp.local.curvature import Curvature, row_curvatures, second_order
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.flat import at_its_floor, flat_minimum
from verify.nlp.local.kkt_point import MAX_PROOF_SIZE, KktPoint, locate, locate_on_a_flat
from verify.nlp.local.paths import Track
from verify.nlp.local.record import ActiveLimit, JudgedPoint, KktResiduals, SecondOrder
from verify.nlp.local.refutation import FINEST, Refutation, refute
from verify.nlp.local.restore import moved
from verify.nlp.model.model import ROUNDING, ConstantViolation, owners_of
from verify.nlp.model.operations import KINKED
from verify.vector import Vector
from verify.verdicts import Verdict

_WORK = 3e7  # operations, or about a minute, for the witnesses of a user's point


@dataclass(frozen=True, eq=False)
class _Proof:
    holds: bool
    finding: str
    evidence: SecondOrder | None = None
    leads: list[Vector] = field(default_factory=list)
    is_saddle: bool = False
    cost: float | None = None  # of the local optimum, if one was proved


@np.errstate(all="ignore")
def local_verdict(
    problem: StandardForm,
    x: Vector,
    tolerance: float,
    broken: Sequence[ConstantViolation] = (),
    effort: float = 1.0,
) -> JudgedPoint:
    """`broken` is what the point breaks with variables that the model does not use.

    `effort` scales the search for witnesses, and 0 leaves it out.
    """
    broken = [limit for limit in (*problem.broken, *broken) if limit.violation > tolerance]
    given = here = FirstOrder(problem, x)
    inside = np.clip(x, problem.lower, problem.upper)
    is_near_bounds = np.all(abs(inside - x) <= tolerance * given.sizes)
    if not given.jet.is_defined and is_near_bounds:  # as sqrt(x) is not at x = −1e-12
        here = FirstOrder(problem, inside)
    violations = np.fmax(given.violations, here.violations)
    record: JudgedPoint = {
        "verdict": Verdict.INCONCLUSIVE.value,
        "reason": "",
        "objective": problem.sense * float(here.jet.cost),
        "values": problem.named(x),
        "max_violation": finite(violations).max(initial=0),
        "constraints": _constraints(here, violations, tolerance),
        "kkt": None,
        "second_order": None,
        "witnesses": [],
    }

    caveat = ""

    def conclude(verdict: Verdict, reason: str) -> JudgedPoint:
        record["verdict"], record["reason"] = verdict.value, reason + caveat
        return record

    if broken:
        record["constraints"] += map(_broken_limit, broken)
        record["max_violation"] = max(record["max_violation"], *(b.violation for b in broken))
        return conclude(Verdict.INFEASIBLE, f"{broken[0].why}.")
    if record["max_violation"] > tolerance:
        worst = problem.rows[int(np.nanargmax(violations))]
        kind = "constraint" if worst.column < 0 else "bound on"
        reason = f"The {kind} {worst.name} is violated by {record['max_violation']:.2g}"
        return conclude(Verdict.INFEASIBLE, f"{reason} (relative; the tolerance is {tolerance:g}).")
    if not here.jet.is_defined:
        return conclude(*_outside_domain(here))
    if not len(x):
        return conclude(Verdict.LOCALLY_OPTIMAL, "No variable is free, so there is no other point.")

    proof = _prove(here)
    if not (proof.evidence and proof.evidence["holds"]):
        proof = _prove_flat(here, proof)
    record["kkt"], record["second_order"] = _kkt(here), proof.evidence
    # A slope or a saddle promises witnesses, so the search for them may then take longer.
    is_promising = proof.is_saddle or not record["kkt"] or record["kkt"]["stationarity"] > 1e-7
    operations = _WORK * (min(30 * effort, 1) if is_promising else effort)
    if record["max_violation"] > 0 and (proof.holds or effort):
        beside = proof.cost
        with problem.within(operations):
            beside = _feasible_cost(here) if beside is None else beside
        record["reference_objective"] = None if beside is None else problem.sense * beside
        caveat = violation_caveat(record, problem.sense)
    if proof.holds:
        return conclude(Verdict.LOCALLY_OPTIMAL, proof.finding)
    if proof.evidence and proof.evidence["holds"] and proof.evidence["distance"] < FINEST / 2:
        return conclude(Verdict.INCONCLUSIVE, proof.finding)  # an optimum with too few digits
    if not effort:
        return conclude(Verdict.INCONCLUSIVE, proof.finding)
    refutation = None
    with problem.within(operations):
        refutation = refute(here, proof.leads, proof.is_saddle)
    if refutation:
        reason = (
            "Feasible points within 1e-2, 1e-3 and 1e-4 of it are better, on a path that "
            "descends from it."
        )
        _add_witnesses(record, problem, refutation)
        return conclude(Verdict.NOT_LOCALLY_OPTIMAL, reason)
    finding = _at_a_kink(here) or proof.finding
    return conclude(Verdict.INCONCLUSIVE, f"{finding} No lasting descent was found either.")


def is_optimal(point: JudgedPoint) -> bool:
    return point["verdict"] in (Verdict.LOCALLY_OPTIMAL, Verdict.GLOBALLY_OPTIMAL)


def _outside_domain(here: FirstOrder) -> tuple[Verdict, str]:
    problem = here.problem
    rows = np.flatnonzero(np.isnan(here.jet.rows.mid))
    name = (problem.rows[rows[0]] if len(rows) else problem.model.objective).name
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, len(here.x)))
    nudges = ROUNDING * here.sizes * np.vstack([np.ones(len(here.x)), np.sign(here.x), signs])
    if any(problem.at(here.x + nudge).is_defined for nudge in [*nudges, *-nudges]):
        return Verdict.INCONCLUSIVE, f"The point is on the edge of the domain of {name}."
    return Verdict.INFEASIBLE, f"The point is outside the domain of {name}."


def _prove(here: FirstOrder) -> _Proof:
    """Is there a true local minimiser of which the point is a rounding?"""
    point = locate(here)
    if point is None or not point.is_proved:
        leads = [] if point is None else [point.x - here.x]
        return _Proof(False, _why_unproved(here, point), None, leads)
    point, curvature = _with_best_multipliers(here, point)
    distance = float(((abs(point.x - here.x) + point.radius) / here.sizes).max())
    is_isolated = len(point.held if point.is_linear else point.columns) == len(here.x)
    evidence: SecondOrder = {
        "holds": curvature.holds,
        "strict": curvature.holds and is_isolated,
        "finding": curvature.finding + _idle(here.problem, point) * curvature.holds,
        "distance": distance,
    }
    leads = [lead for lead in (point.x - here.x, curvature.direction) if lead is not None]
    where = _beside("A KKT point", distance)
    nearby = f"A local optimum lies {distance:.1e} away"
    if not curvature.holds:
        return _Proof(
            False, f"{where}, but {curvature.finding}.", evidence, leads, curvature.is_negative
        )
    if distance > ROUNDING:
        return _Proof(False, f"{nearby}, farther than rounding ({ROUNDING:g}).", evidence, leads)
    if not _is_rounding_of(here, point):
        return _Proof(False, f"{nearby}, but the model changes on that scale.", evidence, leads)
    finding = f"{where}, and {evidence['finding']}."
    pressure = abs(point.multipliers.mid) * here.unit_rows[1] if len(point.held) else 0.0
    if np.max(pressure) > 1e6 * (abs(here.jet.gradient.mid) @ here.scales) > 0:
        finding += " The multipliers are so large that they may exist only to within rounding."
    return _Proof(True, finding, evidence, cost=float(point.box.cost))


def _beside(what: str, distance: float) -> str:
    return f"{what} lies within {distance:.1e} of it" if distance > 1e-13 else f"It is a{what[1:]}"


def _prove_flat(here: FirstOrder, failed: _Proof) -> _Proof:
    if not failed.is_saddle and (floor := at_its_floor(here)):
        (zero, is_strict), what = floor, "An exactly feasible point"
        x, radius, cost = zero.x, 0 * here.x, zero.cost
        finding = "every term of the objective is zero there, and none can be negative"
    else:
        found = ((point, flat_minimum(here.problem, point)) for point in locate_on_a_flat(here))
        if (minimum := next(((point, why) for point, why in found if why), None)) is None:
            return failed
        (point, finding), is_strict, what = minimum, False, "A KKT point"
        x, radius, cost = point.x, point.radius, point.box.cost
    distance = float(((abs(x - here.x) + radius) / here.sizes).max())
    evidence: SecondOrder = {
        "holds": True,
        "strict": is_strict,
        "finding": finding,
        "distance": distance,
    }
    if distance > ROUNDING or not _shares_leading_digits(here, x, radius):
        far = f"A local optimum lies {distance:.1e} away, farther than rounding explains."
        return _Proof(False, far, evidence, [x - here.x, *failed.leads], failed.is_saddle)
    return _Proof(True, f"{_beside(what, distance)}, and {finding}.", evidence, cost=float(cost))


def _at_a_kink(here: FirstOrder) -> str:
    problem = here.problem
    if not any(node.operation in KINKED for node in problem.tape.nodes):
        return ""
    owners = owners_of(problem.model)
    for place in problem.at(here.x, ROUNDING * here.sizes).kinks:
        name = {"abs": "a kink of abs", "max": "a kink of min or max", "if": "the switch of an if"}
        what = name[problem.tape.nodes[place].operation]
        if place in owners:
            return f"The point is at {what} in {owners[place]}, which has no exact smooth form."
    return ""


def _idle(problem: StandardForm, point: KktPoint) -> str:
    idle = [problem.names[column] for column in point.idle_columns(problem)]
    if not idle:
        return ""
    names = ", ".join(idle[:3]) + (f" and {len(idle) - 3:,} more" if len(idle) > 3 else "")
    return f", apart from moves of {names}, on which no objective or binding constraint depends"


def _feasible_cost(here: FirstOrder) -> float | None:
    """Of an exactly feasible point beside one that uses the tolerance."""
    found = Track().follow(here, moved(here.x, 0 * here.x))
    return None if found is None else float(found.cost)


def gain_from_violation(record: JudgedPoint, sense: float) -> float:
    beside = record.get("reference_objective")
    return 0.0 if beside is None else max(sense * (beside - record["objective"]), 0.0)


def violation_caveat(record: JudgedPoint, sense: float) -> str:
    """A sentence with a leading space, where the objective gains by the tolerated violation."""
    objective, violation = record["objective"], record["max_violation"]
    beside = record.get("reference_objective", objective)
    said = f" It breaks a limit by {violation:.1e}, within the tolerance, and"
    if beside is None:
        unconfirmed = f"{said} no exactly feasible point was found to confirm its objective."
        return unconfirmed if violation > 10 * EPSILON else ""
    if gain_from_violation(record, sense) <= 10 * ROUNDING * abs(objective):
        return ""
    return (
        f"{said} owes its objective of {objective:.9g} to that: the feasible point beside it has "
        f"{beside:.9g}."
    )


def _with_best_multipliers(here: FirstOrder, point: KktPoint) -> tuple[KktPoint, Curvature]:
    """Where the multipliers are not unique, others may bend the Lagrangian upwards."""
    problem, favour = here.problem, np.zeros(len(here.problem.rows))
    curvature = second_order(problem, point, point.box)
    for _ in range(2):
        if curvature.direction is None or len(point.touching) == len(point.held):
            break
        favour += row_curvatures(problem, point.x, curvature.direction)
        other = locate(here, favour)
        if other is None or not other.is_proved:
            break
        point, curvature = other, second_order(problem, other, other.box)
    return point, curvature


def _shares_leading_digits(here: FirstOrder, x: Vector, radius: Vector) -> bool:
    """A guard against features finer than the sizes, for variables not at zero or on a bound."""
    problem, reach = here.problem, radius + 1e-14 * here.sizes
    is_small = (
        (here.x != 0) & (abs(x) > reach) & (problem.lower + reach < x) & (x < problem.upper - reach)
    )
    return not np.any(is_small & (abs(x - here.x) > 1e-2 * abs(x)))


def _is_rounding_of(here: FirstOrder, point: KktPoint) -> bool:
    """The curvature must hold at the given point too."""
    if not _shares_leading_digits(here, point.x, point.radius):
        return False
    if np.array_equal(point.x, here.x):
        return True
    return second_order(here.problem, point, here.jet).holds


def _why_unproved(here: FirstOrder, point: KktPoint | None) -> str:
    if not here.is_differentiable or (point and np.isnan(point.multipliers.mid).any()):
        return "The model has no finite derivatives here."
    if point is None:
        if here.qualifications()["mfcq"] is False:
            return "No multipliers were found; with MFCQ failing, an optimum need not have any."
        return "No KKT point was found next to it."
    if len(point.columns) + len(point.held) > MAX_PROOF_SIZE:
        return f"The proof is limited to {MAX_PROOF_SIZE:,} variables and active constraints."
    return "The KKT system is singular or nearly so here, as in a flat valley, at x⁴ or at a cusp."


def _kkt(here: FirstOrder) -> KktResiduals | None:
    """Residuals at the very point, as shares of the cost's change over the variables' sizes."""
    if not here.is_differentiable:
        return None
    jet, multipliers, sizes = here.jet, here.multipliers, here.sizes
    residual = abs(jet.lagrangian_gradient(multipliers).mid)
    scale = here.cost_change(sizes) or 1.0
    return {
        "stationarity": (residual * sizes).max() / scale,
        "complementarity": abs(multipliers * jet.rows.mid).max(initial=0) / scale,
        "gradient_norm": residual.max(),
        **here.qualifications(),
    }


def _constraints(here: FirstOrder, violations: Vector, tolerance: float) -> list[ActiveLimit]:
    """The active and the violated. ∇cost + Σ multiplier·∇body = 0, as for IPOPT's solves."""
    problem = here.problem
    has_multipliers = here.jet.is_defined and here.is_differentiable
    return [
        {
            "name": problem.rows[i].name,
            "kind": "constraint" if problem.columns[i] < 0 else "bound",
            "side": problem.rows[i].side,
            "limit": problem.limits[i],
            "value": float(here.jet.values[problem.rows[i].body]),
            "violation": violations[i],
            "multiplier": problem.signs[i] * here.multipliers[i] + 0.0 if has_multipliers else None,
        }
        for i in np.union1d(here.active, np.flatnonzero(violations > tolerance))
        if problem.rows[i].constraint < len(problem.given.constraints)
    ]


def _broken_limit(broken: ConstantViolation) -> ActiveLimit:
    return {
        "name": broken.name,
        "kind": broken.kind,
        "side": broken.side,
        "limit": broken.limit,
        "value": broken.value,
        "violation": broken.violation,
        "multiplier": None,
    }


@precise
def _add_witnesses(record: JudgedPoint, problem: StandardForm, refutation: Refutation) -> None:
    reference = refutation.reference.cost
    record["witnesses"] = [
        {
            "distance": distance,
            "objective": problem.sense * float(witness.cost),
            "gain": float(reference - witness.cost),
            "values": problem.named(witness.x),
        }
        for distance, witness in refutation.witnesses.items()
    ]
    record["reference_objective"] = problem.sense * float(reference)
    record["sizes"] = problem.named(refutation.sizes)
