"""The audit of iterates that were computed elsewhere."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.limit import judged
from verify.nlp.auditing.path import Path, violation_of
from verify.nlp.auditing.record import Check, CheckName, Counterexample, untested
from verify.nlp.auditing.tally import Tally
from verify.vector import Vector

_FEW_DIGITS = 1e-3  # a fault below this may come from a file's rounding
_DIGITS = "If the file keeps only a few digits, save all of them, or pass a larger --tolerance."


def audit_trace(tally: Tally, iterates: Sequence[Vector]) -> None:
    gauge, path = tally.gauge, Path(status="given")
    gauge.learn_typical(np.array(iterates), next(iter(tally.optima), None))
    for x in iterates:
        path.add(gauge, x)
        path.measure(gauge, x)
    violations = [violation_of(gauge, x) for x in iterates]
    tally.runs[0] = judged(gauge, path, tally.settings.tolerances)
    tally.checks[0] = [
        untested(None, "touches", "It needs the steps."),
        _feasible(gauge, iterates, violations),
        _descends(gauge, path, [size <= gauge.solver.tolerance for size, _ in violations]),
        untested(None, "tangent", "It needs the steps."),
    ]


def _outcome(name: CheckName, count: int, example: Counterexample | None, note: str) -> Check:
    check = untested(None, name, note if example else "")
    check["holds"], check["counterexample"], check["points"] = example is None, example, count
    return check


def _feasible(
    gauge: Gauge, iterates: Sequence[Vector], violations: Sequence[tuple[float, str]]
) -> Check:
    broken = [k for k, (size, _) in enumerate(violations) if size > gauge.solver.tolerance]
    if not broken:
        return _outcome("feasible", len(iterates), None, "")
    worst = max(broken, key=lambda k: (k > 0, violations[k][0]))
    size, name = violations[worst]
    example: Counterexample = {
        "at": gauge.layout.named(iterates[max(worst - 1, 0)]),
        "point": gauge.layout.named(iterates[worst]),
        "finding": f"Iterate {worst} breaks {name} by {size:.2g} (relative). Infeasible: "
        f"{len(broken)} of {len(iterates)}, the first being iterate {broken[0]}.",
        "constraint": name,
        "violation": size,
        "iterate": worst,
    }
    note = f"A step may leave out {name}, or put in its place an expansion that is no bound."
    if broken == [0]:
        note = "Only the start is infeasible. Leave it out to judge the rest."
    return _outcome("feasible", len(iterates), example, _DIGITS if size < _FEW_DIGITS else note)


def _descends(gauge: Gauge, path: Path, is_feasible: Sequence[bool]) -> Check:
    """The way back from an infeasible point may well cost something, and is not counted."""
    rises = {}
    for k, (before, after) in enumerate(pairwise(path.costs)):
        if is_feasible[k] and np.isfinite(after):
            reach = gauge.cost_change(x := path.iterates[k], gauge.scales(x))
            rises[k + 1] = (after - before) / max(reach, 1e-9 * abs(before), 1e-300)
    if not rises:
        return untested(None, "descends", "No feasible iterate has a successor.")
    if rises[worst := max(rises, key=rises.__getitem__)] <= gauge.solver.tolerance:
        return _outcome("descends", len(path.iterates), None, "")
    before, after = (gauge.sense * path.costs[k] for k in (worst - 1, worst))
    example: Counterexample = {
        "at": gauge.layout.named(path.iterates[worst - 1]),
        "point": gauge.layout.named(path.iterates[worst]),
        "finding": f"At iterate {worst} the objective {'rises' if gauge.sense > 0 else 'falls'} "
        f"from {before:.9g} to {after:.9g}.",
        "objective": after,
        "objective_at": before,
        "iterate": worst,
    }
    note = "A surrogate may be no bound, or may not touch the objective."
    is_slight = rises[worst] < _FEW_DIGITS / 10
    return _outcome("descends", len(path.iterates), example, _DIGITS if is_slight else note)
