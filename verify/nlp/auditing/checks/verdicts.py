"""Put the four checks to one step at every expansion point, and name the likely slip."""

from collections.abc import Sequence

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.checks.safety import descends, feasible
from verify.nlp.auditing.checks.subproblem import Subproblem
from verify.nlp.auditing.checks.tangent import tangent
from verify.nlp.auditing.checks.touches import touches
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import CHECKS, Check, CheckName, untested
from verify.nlp.auditing.step.built import StepFailed
from verify.nlp.auditing.study import UserFunction
from verify.vector import Vector

_SEARCHES = dict(zip(CHECKS, (touches, feasible, descends, tangent), strict=True))
_STREAM = 3  # keeps these random numbers apart from those of the starts and the points
_FEWEST_POINTS = 3  # at which a search must get through, so that a pass is no accident


def checked(
    step: UserFunction, numeric: NumericModel, points: Sequence[Vector], seed: int
) -> list[Check]:
    checks = {name: untested(step.name, name, "No feasible point was found.") for name in CHECKS}
    for place, x in enumerate(points):
        waiting = [check for check in checks.values() if check["holds"] is None]
        if not waiting:
            break
        try:
            subproblem = Subproblem(step, numeric, x, place, len(points))
        except (StepFailed, InputError) as error:
            for check in waiting:
                check["note"] = _sentence(error)
            continue
        for check in waiting:
            generator = np.random.default_rng([seed, _STREAM, place, CHECKS.index(check["check"])])
            _search(check, subproblem, generator)
    needed = max(min(_FEWEST_POINTS, len(points)), 1)
    for check in checks.values():
        if check["holds"] is None and check["points"] >= needed:
            check["holds"] = True
            check["note"] = ""
    for check in checks.values():
        if check["holds"] is False:
            check["note"] = _likely_slip(check, checks, numeric)
    return list(checks.values())


def _search(check: Check, subproblem: Subproblem, generator: np.random.Generator) -> None:
    subproblem.solves = subproblem.answers = 0
    try:
        found = _SEARCHES[check["check"]](subproblem, generator)
        if not found and subproblem.answers < subproblem.solves / 2:
            raise StepFailed("Clarabel failed on most probes")
    except (StepFailed, InputError) as error:
        check["note"] = _sentence(error)
        return
    check["points"] += 1
    check["probes"] += subproblem.answers
    if found:
        check["holds"] = False
        check["counterexample"] = found


def _sentence(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"At the points tried, {error}."


def _likely_slip(check: Check, checks: dict[CheckName, Check], numeric: NumericModel) -> str:
    example = check["counterexample"]
    name = check["check"]
    assert example is not None
    if name == "touches" and example.get("constraint", "").startswith("the domain of"):
        return "cvxpy keeps an atom's argument in its domain, a limit that the model lacks."
    if name == "touches":
        return (
            "A bound does not equal what it bounds at the expansion point: look for a lost "
            "factor or constant in it, or for a limit tighter than the model's."
        )
    derivative = "look for a lost factor such as 2 or ln 2, a wrong sign, or a dropped term."
    broken = example.get("constraint")
    missing = f" Or the step leaves out {broken}." if broken else ""
    if name == "tangent":
        if "step_constraint" in example and checks["feasible"]["holds"]:
            return (
                "The restriction is safe but has the wrong slope or a kink, so the method can "
                "stop at a point that is not stationary."
            )
        if broken and "step_constraint" not in example:
            return f"A value or a derivative is wrong: {derivative}{missing}"
        return f"A derivative is wrong: {derivative}"
    rows = [row for row, each in enumerate(numeric.names) if each == broken]
    if name == "feasible" and numeric.is_linear[rows].all():
        return f"The step leaves out the limit on {broken}, or states it too loosely."
    tangent_example = checks["tangent"]["counterexample"]
    if tangent_example and ("constraint" in tangent_example) == (name == "feasible"):
        said = "The slope is wrong too, so the fault is in a value or a derivative"
        return f"{said}: {derivative}{missing}"
    what = f"what stands for {broken}" if broken else "the surrogate"
    third = "has a wrong constant" if broken else "bends too little"
    lead = "No wrong slope was found, so" if checks["tangent"]["holds"] else "Here"
    return (
        f"{lead} {what} is probably an expansion that is no bound, a bound "
        f"that holds only on one side, or one that {third}."
    )
