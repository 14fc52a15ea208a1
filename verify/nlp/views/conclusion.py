"""The sentences with which an `nlp` result opens."""

from collections.abc import Iterator

from verify.nlp.local.record import JudgedPoint, Rounding, is_optimal, violation_caveat
from verify.nlp.proof.checker.reading import SENSES
from verify.nlp.result import NlpResult
from verify.nlp.search.infeasible import Infeasible, Limit
from verify.nlp.search.unbounded import Unbounded
from verify.nlp.views.proof import proved_gap, sentences
from verify.output.tables import counted, number, percent
from verify.verdicts import Verdict

_MOST_NAMES = 8  # of a conflict, so that the sentence can still be read
_SAME_FIGURE = 1e-3  # relative: the three digits that are printed
_HINTS = {
    "Diverging_Iterates": "The model may be unbounded.",
    "Infeasible_Problem_Detected": "The model may be infeasible.",
    "Invalid_Number_Detected": "Give bounds or initial values inside the functions' domains.",
}


def conclusion(result: NlpResult) -> Iterator[str]:
    if result.get("interrupted"):
        yield f"Interrupted. This is what {counted(len(result['starts']), 'start')} found."
    if point := result.get("point"):
        yield from _of_point(point, result)
    if unbounded := result.get("unbounded"):
        yield _unbounded(unbounded, result)
    elif infeasible := result.get("infeasible"):
        yield _infeasible(infeasible)
    elif not point:
        yield _of_best(result)
    if proof := result.get("proof"):
        yield sentences(proof, result["model"]["sense"])
    if prospect := result.get("prospect"):
        yield prospect
    refuted = result["unconverged"]["best"]
    if refuted and not unbounded:
        yield (
            f"A feasible point has objective {refuted['objective']:.9g} and is no optimum. Descent "
            "from it did not end, so the best value may not be attained."
        )


def _of_best(result: NlpResult) -> str:
    if not result["optima"]:
        statuses = [start["status"] for start in result["starts"]]
        hint = _HINTS.get(max(statuses, key=statuses.count), "")
        return f"No start reached an optimum. {hint}".strip()
    best = result["optima"][0]
    said = f"The best point found has objective {best['objective']:.9g} and is {best['verdict']}."
    within = proved_gap(result.get("proof"))
    if within:
        said = f"{within} {said}"
    if best["verdict"] == Verdict.LOCALLY_OPTIMAL:
        said += violation_caveat(best, SENSES[result["model"]["sense"]])
        return said if within else f"{said} Nothing here shows that it is the global optimum."
    return f"{said} {best['reason']}"


def _of_point(point: JudgedPoint, result: NlpResult) -> Iterator[str]:
    objective = number(point["objective"], ".9g")
    rounding = point.get("rounding")
    verdict = f"with objective {objective}, is {point['verdict']}."
    optimum = rounding["repaired"] if rounding else None
    if rounding and optimum and not is_optimal(point):
        kind = optimum["verdict"].removesuffix("ly-optimal")
        yield (
            f"These are the digits of an optimum: a confirmed {kind} optimum, with objective "
            f"{optimum['objective']:.9g}, rounds to the point ({_digits(rounding)}). "
            f"{_beside_best(optimum, result)}"
        ).strip()
        yield f"Taken as exact, the point, {verdict} {point['reason']}"
        return
    yield f"The point, {verdict} {_beside_best(point, result)}".strip()
    if rounding and not rounding["explains"]:
        yield f"{point['reason']} No confirmed optimum was found that rounds to it."
    else:
        yield point["reason"]


def _digits(rounding: Rounding) -> str:
    decimals = rounding["decimals"]
    fixed = counted(decimals, "decimal") if decimals > 0 else f"the nearest {10**-decimals:,}"
    return f"{rounding['digits']} significant digits or {fixed}"


def _beside_best(point: JudgedPoint, result: NlpResult) -> str:
    best = result["unconverged"]["best"] or next(iter(result["optima"]), None)
    gap = point.get("gap_to_best")
    if best is None or gap is None:
        return ""
    known = f"the best point known, which has {best['objective']:.9g}"
    if gap == 0:
        return "No better point is known."
    loss = abs(point["objective"] - best["objective"])
    is_relative = abs(loss - abs(gap * best["objective"])) <= _SAME_FIGURE * loss
    by = percent(abs(gap)) if is_relative else f"{loss:.3g}"
    if gap < 0:
        return f"Only by its violation does it beat {known}, by {by}."
    return f"It is {by} worse than {known}."


def _unbounded(record: Unbounded, result: NlpResult) -> str:
    way = "falls" if result["model"]["sense"] == "minimize" else "rises"
    standing = "This is proved" if record["proved"] else "This is evident, not proved"
    verb = "is" if record["proved"] else "appears to be"
    said = f"The model {verb} unbounded: its objective {way} without limit."
    return f"{said} {standing}: {record['reason']}."


def _name_of(limit: Limit) -> str:
    if limit["kind"] == "constraint":
        return limit["name"]
    bound = "bound" if limit["side"] == "equal" else f"{limit['side']} bound"
    return f"the {bound} on {limit['name']}"


def _infeasible(record: Infeasible) -> str:
    said = "The model is infeasible." if record["proved"] else "The model appears to be infeasible."
    names = list(dict.fromkeys(map(_name_of, record["conflict"])))
    if names:
        listed = ", ".join(names[:_MOST_NAMES])
        if len(names) > _MOST_NAMES:
            listed += f" and {len(names) - _MOST_NAMES:,} more"
        said += f" In conflict: {listed}."
    standing = "proved" if record["proved"] else "evident, not proved"
    said += f" This is {standing}: {record['reason']}."
    if record["least_violation"] is not None:
        said += f" The least violation found is {record['least_violation']:.2g} (relative)."
    return said
