"""Say of each failed check whether it shows a slip, or a guarantee that the step does not give.

A slip is where the step's values or slopes are not the model's. A step that agrees to first order
and is no bound, or that allows more than the model does, may well be meant so.
"""

from collections.abc import Collection, Mapping

from verify.nlp.auditing.evidence import Evidence
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Check, CheckName, Counterexample, is_mismatch, is_relaxation

_DERIVATIVE = "look for a lost factor such as 2 or ln 2, a wrong sign{}, or a dropped term."


def explain(
    checks: Mapping[CheckName, Check],
    numeric: NumericModel,
    evidence: Evidence,
    state_read: Collection[str],
    is_update: bool,
) -> None:
    """Gives each failed check its `kind`, its `note`, and the runs in which it did harm."""
    failed = {name: check for name, check in checks.items() if check["holds"] is False}
    mismatches = [name for name, check in failed.items() if is_mismatch(check)]
    # A parameter that lags behind the point, or one that smooths, changes the slopes by design.
    is_excused = bool(state_read) and not evidence.has_bad_end
    has_slip = not is_excused and any(failed[name]["claimed"] for name in mismatches)
    for name, check in failed.items():
        example = check["counterexample"]
        assert example is not None
        if has_slip and check["claimed"]:
            check["kind"] = "slip"
            check["note"] = _likely_slip(name, example, checks, numeric)
            continue
        check["kind"] = "guarantee"
        check["harmed_runs"] = evidence.harmed_runs["feasible" if is_relaxation(example) else name]
        if name in mismatches:
            check["note"] = _why_it_may_differ(state_read)
        elif is_update and name != "tangent":
            check["note"] = _what_an_update_lacks(name, example)
        else:
            check["note"] = _what_a_problem_lacks(name, example, checks, numeric)


def _likely_slip(
    name: CheckName,
    example: Counterexample,
    checks: Mapping[CheckName, Check],
    numeric: NumericModel,
) -> str:
    conjugate = (
        " or conjugate" if any(map(numeric.indexing.is_complex, numeric.model.arrays)) else ""
    )
    derivative = _DERIVATIVE.format(conjugate)
    if name == "touches" and example.get("constraint", "").startswith("the domain of"):
        return "cvxpy keeps an atom's argument in its domain, a limit that the model lacks."
    if name == "touches":
        return (
            "A bound does not equal what it bounds at the expansion point: look for a lost "
            f"factor or constant{conjugate} in it, or for a limit tighter than the model's."
        )
    if name == "tangent" and "step_constraint" in example and checks["feasible"]["holds"]:
        return (
            "The restriction is safe but has the wrong slope or a kink, so the method can "
            "stop at a point that is not stationary."
        )
    if name == "tangent" and not is_relaxation(example):
        return f"A derivative is wrong: {derivative}"
    broken = example.get("constraint")
    missing = f" Or the step leaves out {broken}." if broken else ""
    return f"A value or a slope is wrong too, which may be the cause: {derivative}{missing}"


def _why_it_may_differ(state_read: Collection[str]) -> str:
    if state_read:
        return (
            f"The step depends on the run's own {', '.join(sorted(state_read))}. A weight, or a "
            "parameter that lags behind the point, makes it differ from the model by design."
        )
    return "A penalty or an approximation differs from the model by design."


def _what_an_update_lacks(name: CheckName, example: Counterexample) -> str:
    if name == "feasible":
        return "Penalties and relaxations leave the feasible set by design."
    if example.get("at_optimum"):
        return (
            "A baseline, a rounding or a random search does this by design. An update that is "
            "derived from the conditions for an optimum would stay."
        )
    return "Fixed step lengths, momentum, penalties and roundings do this by design."


def _what_a_problem_lacks(
    name: CheckName,
    example: Counterexample,
    checks: Mapping[CheckName, Check],
    numeric: NumericModel,
) -> str:
    agrees = (
        "The step agrees with the model to first order, but "
        if checks["tangent"]["holds"]
        else "Here "
    )
    if name == "descends":
        return (
            f"{agrees}its objective is no bound on the model's. That is by design where a line "
            "search or a penalty is used; a line search can be stated with `after`."
        )
    broken = example["constraint"]
    rows = [row for row, each in enumerate(numeric.names) if each == broken]
    if name == "feasible" and checks["tangent"]["holds"] and not numeric.is_linear[rows].all():
        return (
            f"{agrees}what stands for {broken} is no bound, or one on one side only. That is by "
            "design where a penalty or a line search keeps the iterates near. If none is meant, "
            "look for a lost factor, such as 2, on that constraint's whole slope."
        )
    return (
        "The step allows more than the model does, as penalties and relaxations do by design. If "
        f"none is meant, it leaves out the limit on {broken}, or states it too loosely."
    )
