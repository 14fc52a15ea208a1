"""The verdict on a point with integers: first with them held, and then against its neighbours."""

from collections.abc import Sequence

import numpy as np
from flint import arb

from verify.nlp.integer.held import Held, held_verdict
from verify.nlp.integer.neighbours import MOST_MOVES, in_words, moved, moves_from
from verify.nlp.integer.subproblems import Subproblems, Trial
from verify.nlp.local.gate import true_witnesses
from verify.nlp.local.incumbent import reference_to
from verify.nlp.local.record import (
    BetterPoint,
    JudgedPoint,
    NearestWhole,
    Neighbours,
    is_feasible,
    lacks_a_feasible_neighbour,
)
from verify.nlp.measures.gap import Reference, exact_cost
from verify.nlp.measures.violation import fractions
from verify.nlp.model.constants import ConstantViolation
from verify.nlp.model.operations.operation import precise
from verify.nlp.search.refine import FLOAT_NOISE
from verify.output.tables import counted
from verify.vector import Vector
from verify.verdicts import Verdict

MOST_SOLVES = 2_000  # for the neighbours of one point: a minute, on a model of some hundred rows
_MOST_STEPS = 1_000  # of a descent, each to a neighbour that was judged better
_QUICK_ERROR = 1e-6  # in the cost's scale: a quick solve's barrier may leave this much to gain
_TIE = 1e-10  # a gap that Newton's method can leave between two optima with one objective


@precise
@np.errstate(all="ignore")
def integer_verdict(
    subproblems: Subproblems, x: Vector, broken: Sequence[ConstantViolation] = ()
) -> JudgedPoint:
    record = held_verdict(subproblems.solver, x, broken)
    x = subproblems.problem.vector(record["values"])
    if any(fractions(subproblems.problem, x)):
        _note_rounding(subproblems, record, x)
    elif is_feasible(record):
        try_neighbours(subproblems, record)
    return record


@precise
@np.errstate(all="ignore")
def descend(subproblems: Subproblems, x: Vector) -> JudgedPoint:
    """From the nearest whole values, through better neighbours, to a point that has none."""
    record = with_integers_held(subproblems, x)
    for _ in range(_MOST_STEPS):
        better = try_neighbours(subproblems, record) if is_feasible(record) else None
        if better is None:
            return record
        record = better
    try_neighbours(subproblems, record)
    return record


def with_integers_held(subproblems: Subproblems, x: Vector) -> JudgedPoint:
    """The optimum to which x descends at its nearest whole values."""
    record = Held(subproblems.solver, x).descend()
    if not is_feasible(record) and (trial := subproblems.held_at(x)).is_feasible:
        return Held(subproblems.solver, trial.x).descend()
    return record


def try_neighbours(subproblems: Subproblems, record: JudgedPoint) -> JudgedPoint | None:
    """Completes the verdict on a feasible point. Returns a better neighbour, if it finds one."""
    problem = subproblems.problem
    x = problem.vector(record["values"])
    to_beat = _best_with_these_integers(subproblems, record, x)
    moves = moves_from(subproblems, x)
    count: Neighbours = {"count": len(moves), "tried": 0, "feasible": 0, "unsolved": 0}
    record["neighbours"] = count
    solves = 0
    for move in moves:
        if solves == MOST_SOLVES:
            break
        trial = subproblems.held_at(moved(x, move))
        solves += trial.solve is not None
        count["tried"] += 1
        count["feasible"] += trial.is_feasible
        count["unsolved"] += trial.has_failed
        better = _judged_better(subproblems, trial, to_beat)
        if better and _refute(subproblems, record, better, in_words(problem, x, move)):
            return better
    if record["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
        return None
    if count["tried"] < len(moves) or len(moves) == MOST_MOVES:
        record["verdict"] = Verdict.INCONCLUSIVE.value
        record["reason"] += (
            f" It has too many neighbours to try them all. The {count['tried']:,} most promising "
            "are no better."
        )
    else:
        record["reason"] += f" {_none_better(count)}"
    return None


def _best_with_these_integers(
    subproblems: Subproblems, record: JudgedPoint, x: Vector
) -> Reference:
    """A neighbour must gain by its integers, and not by the digits that the point lacks."""
    own = reference_to(subproblems.problem, record)
    held = Held(subproblems.solver, x)
    is_refuted = record["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL
    optimum = held.solved() if is_refuted else subproblems.solver.evaluate(held.polished())
    if optimum.violation > FLOAT_NOISE:
        return own
    other = Reference(subproblems.problem, optimum.x)
    return other if other.cost < own.cost else own


def _judged_better(
    subproblems: Subproblems, trial: Trial, to_beat: Reference
) -> JudgedPoint | None:
    """Only a neighbour that may be better is solved accurately, and only one that is, is judged."""
    solver = subproblems.solver
    problem = subproblems.problem

    def is_better(cost: arb) -> bool:
        return to_beat.strict_gap(cost) < -_TIE

    error = FLOAT_NOISE * abs(trial.cost)
    if trial.solve:
        error += _QUICK_ERROR * solver.scaling.objective
    if not trial.cost - error <= float(to_beat.cost):
        return None
    x = trial.x
    if trial.solve and not is_better(exact_cost(problem, x)):
        x = Held(solver, x).solved().x
    if not is_better(exact_cost(problem, x)):
        return None
    record = Held(solver, x).descend()
    if not is_feasible(record) or lacks_a_feasible_neighbour(record):
        return None
    return record if is_better(reference_to(problem, record).cost) else None


def _refute(
    subproblems: Subproblems, record: JudgedPoint, better: JudgedPoint, change: str
) -> bool:
    """Whether the neighbour passes the gate as a witness. If so, the record says so."""
    problem = subproblems.problem
    x = problem.vector(record["values"])
    gain = exact_cost(problem, x) - exact_cost(problem, problem.vector(better["values"]))
    witness: BetterPoint = {
        "distance": 1.0,
        "objective": better["objective"],
        "gain": float(gain),
        "values": better["values"],
        "change": change,
    }
    if not true_witnesses(problem, x, [witness], subproblems.solver.tolerance):
        return False
    reason = f"A neighbour is better: {change}, and the objective becomes {better['objective']:.9g}"
    if len(problem.integers) < len(problem.given.variables):
        reason += " once the continuous variables are optimised again"
    record["reason"] = f"{reason}. {record['reason']}" if record["witnesses"] else f"{reason}."
    record["verdict"] = Verdict.NOT_LOCALLY_OPTIMAL.value
    record["witnesses"].insert(0, witness)
    return True


def _none_better(count: Neighbours) -> str:
    if not count["count"]:
        return "It has no neighbour."
    said = (
        f"No neighbour was found better ({count['count']:,} tried, {count['feasible']:,} feasible)."
    )
    if count["unsolved"]:
        said += f" The solver failed on {counted(count['unsolved'], 'neighbour')}."
    return said


def _note_rounding(subproblems: Subproblems, record: JudgedPoint, x: Vector) -> None:
    """What a point that is not whole is worth once it is rounded."""
    problem = subproblems.problem
    x = x.copy()
    x[problem.integers] = subproblems.assignment(x)
    rounded = subproblems.solver.evaluate(problem.lifted(x))
    is_kept = rounded.violation <= subproblems.solver.tolerance
    best = with_integers_held(subproblems, x)
    worth: NearestWhole = {
        "objective": problem.sense * rounded.cost + 0.0 if is_kept else None,
        "optimised": best["objective"] if is_feasible(best) else None,
        "values": best["values"] if is_feasible(best) else problem.named(x),
    }
    record["nearest_whole"] = worth
    said = f"has objective {worth['objective']:.9g}" if is_kept else "is infeasible too"
    record["reason"] += f" Rounded to the nearest whole values, the point {said}."
    if len(problem.integers) == len(problem.given.variables):
        return
    if is_feasible(best):
        said = f"Optimising its continuous variables again gives {best['objective']:.9g}."
        record["reason"] += f" {said}"
    elif not is_kept:
        record["reason"] += " No feasible point with those integers was found."
