"""The verdict on one point: is it feasible, is it confirmed, is it refuted?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.algebra import finite
from verify.nlp.local.confirmation import Confirmation, confirm
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.gate import objection, true_witnesses
from verify.nlp.local.measurements import active_limits, constant_limit, kkt_residuals
from verify.nlp.local.record import BetterPoint, JudgedPoint, violation_caveat
from verify.nlp.local.refutation import FINEST, Refutation, refute
from verify.nlp.local.restore import restore_from
from verify.nlp.measures.gap import Reference, exact_cost
from verify.nlp.measures.violation import row_violations, worst_violation
from verify.nlp.model.constants import ConstantViolation
from verify.nlp.model.model import ROUNDING, owners_of
from verify.nlp.model.operations import KINKED
from verify.nlp.model.operations.operation import precise
from verify.vector import Vector
from verify.verdicts import Tolerances, Verdict

_WORK = 3e7  # operations, or about a minute, for the witnesses of a user's point
_MORE_IF_PROMISING = 30  # a slope or a saddle promises witnesses, so their search may take longer
_SLOPED = ROUNDING / 10  # a relative stationarity above this is more than a solver's noise
_MUCH_FINER = 10  # sizes within this factor would give the same verdict
_NUDGES = 8  # random directions in which to look for the edge of a domain
_TOWARDS_ZERO = (1e-30, 1e-60)  # of its size: two steps of a variable on its way to that edge
_DIVERGING = 0.1  # a growth between two such steps that even a logarithm has
_KINKS = {"abs": "a kink of abs", "max": "a kink of min or max", "if": "the switch of an if"}
_REFUTED = (
    "Feasible points within 1e-2, 1e-3 and 1e-4 of it are better, on a path that descends from it."
)


class _Conclusion(NamedTuple):
    verdict: Verdict
    reason: str


@np.errstate(all="ignore")
def local_verdict(
    problem: StandardForm,
    x: Vector,
    tolerances: Tolerances,
    broken: Sequence[ConstantViolation] = (),
    effort: float = 1.0,
) -> JudgedPoint:
    """`broken` is what the point breaks with variables that the model does not use.

    `effort` scales the search for witnesses, and 0 leaves it out.
    """
    tolerance = tolerances.violation
    x = problem.lifted(x)  # so the objective is the user's own, whatever a solver made of the rest
    here = FirstOrder(problem, x)
    violations = row_violations(problem, x, tolerance)
    if not here.jet.is_defined and not np.any(violations > tolerance):
        # sqrt(x) is not defined at x = −1e-12, which keeps its bound to the tolerance.
        here = FirstOrder(problem, np.clip(x, problem.lower, problem.upper))
        violations = np.fmax(violations, row_violations(problem, here.x, tolerance))
    broken = [limit for limit in (*problem.broken, *broken) if limit.violation > tolerance]
    worst = max([finite(violations).max(initial=0), *(limit.violation for limit in broken)])
    record: JudgedPoint = {
        "verdict": Verdict.INCONCLUSIVE.value,
        "reason": "",
        "objective": problem.sense * float(here.jet.cost) + 0.0,  # never −0
        "values": problem.named(x),
        "max_violation": worst,
        "constraints": [*active_limits(here, violations, tolerance), *map(constant_limit, broken)],
        "kkt": None,
        "second_order": None,
        "witnesses": [],
    }
    if broken:
        conclusion = _Conclusion(Verdict.INFEASIBLE, f"{broken[0].why}.")
    elif worst > tolerance:
        conclusion = _infeasible(record, tolerance)
    elif not here.jet.is_defined:
        conclusion = _outside_domain(here, tolerance)
    elif len(problem.integers):  # judge.py holds them first; here only feasibility can be told
        conclusion = _Conclusion(Verdict.INCONCLUSIVE, "It is feasible.")
    elif not len(x):
        reason = "No variable is free, so there is no other point."
        conclusion = _Conclusion(Verdict.LOCALLY_OPTIMAL, reason)
    else:
        try:
            conclusion = _optimality(here, record, tolerances, effort)
        except np.linalg.LinAlgError:
            reason = "The model's derivatives are beyond the range of floating point here."
            conclusion = _Conclusion(Verdict.INCONCLUSIVE, reason)
    record["verdict"] = conclusion.verdict.value
    record["reason"] = conclusion.reason + violation_caveat(record, problem.sense)
    return record


def _optimality(
    here: FirstOrder, record: JudgedPoint, tolerances: Tolerances, effort: float
) -> _Conclusion:
    """The variables' sizes are guesses. Where they leave the verdict open, finer ones are tried."""
    first = _Optimality(here, record, tolerances, effort)
    conclusion = first.conclusion()
    if conclusion.verdict != Verdict.INCONCLUSIVE or not effort:
        return conclusion
    sizes = np.minimum(here.sizes_in_constraints(), first.sizes_at_the_optimum)
    if np.all(sizes > here.sizes / _MUCH_FINER):
        return conclusion
    other = record.copy()
    finer = FirstOrder(here.problem, here.x, sizes=sizes)
    second = _Optimality(finer, other, tolerances, effort).conclusion()
    if second.verdict == Verdict.INCONCLUSIVE:
        return conclusion
    record.update(other)
    return second


class _Optimality:
    """The verdict on a feasible point. It writes its evidence into the point's record."""

    def __init__(
        self, here: FirstOrder, record: JudgedPoint, tolerances: Tolerances, effort: float
    ) -> None:
        self._here, self._problem = here, here.problem
        self._record, self._tolerances = record, tolerances
        self._found = confirm(here)
        self.sizes_at_the_optimum = here.sizes
        kkt = record["kkt"] = kkt_residuals(here)
        record["second_order"] = self._found.evidence
        if self._found.is_saddle or not kkt or kkt["stationarity"] > _SLOPED:
            effort = min(_MORE_IF_PROMISING * effort, 1)
        self._operations = _WORK * effort

    def conclusion(self) -> _Conclusion:
        found = self._found
        self._note_feasible_objective()
        is_near = found.evidence is not None and found.evidence["distance"] < FINEST / 2
        if found.optimum is not None and is_near:
            return self._beside_an_optimum(found, found.optimum)
        if self._is_refuted():
            return _Conclusion(Verdict.NOT_LOCALLY_OPTIMAL, _REFUTED)
        if not self._operations:
            return _Conclusion(Verdict.INCONCLUSIVE, found.finding)
        finding = _at_a_kink(self._here) or found.finding
        return _Conclusion(Verdict.INCONCLUSIVE, f"{finding} No lasting descent was found either.")

    def _beside_an_optimum(self, found: Confirmation, x: Vector) -> _Conclusion:
        """It is nearer than any witness could be. So its objective decides, at the gate."""
        here, gap_tolerance = self._here, self._tolerances.gap
        optimum = Reference(self._problem, x)
        if clause := objection(optimum, here.x, gap_tolerance):
            # An entry far below its typical size can matter. Then it sets the distances itself.
            own = np.maximum(*map(self._problem.moduli, (here.x, x)))
            self.sizes_at_the_optimum = np.where(own > 0, own, here.sizes)
            objective = self._problem.sense * float(optimum.cost)
            reason = f"A local optimum with objective {objective:.9g} lies beside it, but {clause}."
            return _Conclusion(Verdict.INCONCLUSIVE, reason)
        if found.possible_gain and found.possible_gain > gap_tolerance * optimum.strict_size:
            if self._is_refuted():
                return _Conclusion(Verdict.NOT_LOCALLY_OPTIMAL, _REFUTED)
            reason = (
                "It is a KKT point as far as the model's constants can tell, but they leave its "
                "slope in enough doubt to hide a gain beyond the gap tolerance."
            )
            return _Conclusion(Verdict.INCONCLUSIVE, reason)
        verdict = Verdict.LOCALLY_OPTIMAL if found.holds else Verdict.INCONCLUSIVE
        return _Conclusion(verdict, found.finding)

    def _note_feasible_objective(self) -> None:
        """Of an exactly feasible point beside one that uses the tolerance."""
        here, problem, found = self._here, self._problem, self._found
        if not self._record["max_violation"] > 0 or not (found.holds or self._operations):
            return
        cost = None
        if found.holds and found.optimum is not None:
            cost = exact_cost(problem, found.optimum)
        else:
            with problem.within(self._operations):
                feasible = restore_from(problem, here.x, here.scales)
                cost = feasible.cost if feasible else None
        self._record["reference_objective"] = None if cost is None else problem.sense * float(cost)

    def _is_refuted(self) -> bool:
        here, problem = self._here, self._problem
        refutation = None
        with problem.within(self._operations):
            refutation = refute(here, self._found.leads, self._found.is_saddle)
        if refutation is None:
            return False
        claimed = _witnesses(problem, refutation)
        witnesses = true_witnesses(problem, here.x, claimed, self._tolerances.violation)
        if witnesses:
            self._record["witnesses"] = witnesses
            self._record["reference_objective"] = problem.sense * float(refutation.reference.cost)
            self._record["sizes"] = problem.named(refutation.sizes)
        return bool(witnesses)


@precise
def _witnesses(problem: StandardForm, refutation: Refutation) -> list[BetterPoint]:
    return [
        {
            "distance": distance,
            "objective": problem.sense * float(witness.cost),
            "gain": float(refutation.reference.cost - witness.cost),
            "values": problem.named(witness.x),
        }
        for distance, witness in refutation.witnesses.items()
    ]


def _infeasible(record: JudgedPoint, tolerance: float) -> _Conclusion:
    worst = max(record["constraints"], key=lambda limit: np.nan_to_num(limit["violation"]))
    kind = "constraint" if worst["kind"] == "constraint" else "bound on"
    reason = (
        f"The {kind} {worst['name']} is violated by {worst['violation']:.2g} (relative; the "
        f"tolerance is {tolerance:g}). In its own units, it misses its limit by "
        f"{abs(worst['value'] - worst['limit']):.2g}."
    )
    return _Conclusion(Verdict.INFEASIBLE, reason)


def _outside_domain(here: FirstOrder, tolerance: float) -> _Conclusion:
    """x·ln x has a limit at zero, and its author meant that. C/f has none."""
    problem, x = here.problem, here.x
    rows = np.flatnonzero(np.isnan(here.jet.rows.mid))
    name = (problem.rows[rows[0]] if len(rows) else problem.model.objective).name
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_NUDGES, len(x)))
    for way in np.vstack([np.ones(len(x)), -np.ones(len(x)), np.sign(x), -np.sign(x), signs]):
        if _has_a_feasible_limit(here, way * here.sizes, tolerance):
            reason = f"The point is on the edge of the domain of {name}."
            return _Conclusion(Verdict.INCONCLUSIVE, reason)
    return _Conclusion(Verdict.INFEASIBLE, f"The point is outside the domain of {name}.")


def _has_a_feasible_limit(here: FirstOrder, direction: Vector, tolerance: float) -> bool:
    """Whether the model stays finite and feasible as the point is approached from this side."""
    problem, x = here.problem, here.x
    near, nearer = (x + np.where(x == 0, share * direction, 0) for share in _TOWARDS_ZERO)
    if not problem.at(nearer).is_defined:  # the edge is not at zero, so floats get no nearer
        near, nearer = (x + share * direction for share in (ROUNDING, ROUNDING / 10))
    jets = problem.at(near), problem.at(nearer)
    first, second = (abs(np.r_[float(jet.cost), jet.rows.mid]) for jet in jets)
    is_bound = np.r_[False, problem.is_bound]
    stays_finite = np.all((second <= (1 + _DIVERGING) * first) | is_bound)
    return bool(stays_finite) and worst_violation(problem, nearer, tolerance).violation <= tolerance


def _at_a_kink(here: FirstOrder) -> str:
    problem = here.problem
    if not any(node.operation in KINKED for node in problem.tape.nodes):
        return ""
    owners = owners_of(problem.model)
    for place in problem.at(here.x, ROUNDING * here.sizes).kinks:
        if place in owners:
            kink = _KINKS[problem.tape.nodes[place].operation]
            return f"The point is at {kink} in {owners[place]}, which has no exact smooth form."
    return ""
