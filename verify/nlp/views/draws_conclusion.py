"""What many draws come to, in three sentences: where they end, how far off, and what else holds."""

from collections import Counter
from collections.abc import Sequence

from verify.nlp.draws.accuracy import in_words
from verify.nlp.draws.plan import is_fault
from verify.nlp.draws.record import (
    FAILED,
    FEASIBLE,
    OPTIMAL,
    OUTCOMES,
    Accuracy,
    Draw,
    DrawsResult,
    GapKey,
    has_feasible_point,
)
from verify.nlp.draws.summary import gaps_of, pairs_of
from verify.nlp.views.audit_conclusion import listed
from verify.output.tables import counted, percent
from verify.verdicts import Verdict

_ARE = {
    Verdict.GLOBALLY_OPTIMAL.value: "globally optimal",
    Verdict.LOCALLY_OPTIMAL.value: "locally optimal",
    FEASIBLE: "feasible",
    Verdict.NOT_LOCALLY_OPTIMAL.value: "feasible but not locally optimal",
    Verdict.INCONCLUSIVE.value: "neither confirmed nor refuted",
    Verdict.INFEASIBLE.value: "infeasible",
    FAILED: "missing",
}


def conclusion(result: DrawsResult) -> str:
    write = {"methods": _of_methods, "search": _of_search}.get(result["kind"], _of_stored)
    return " ".join(write(result))


def of_method(result: DrawsResult, method: str) -> list[Draw]:
    return [draw for draw in result["draws"] if draw["method"] == method]


def extent(result: DrawsResult) -> str:
    draws = counted(result["count"], "draw")
    if len(result["values"]) == 1:
        return f"{draws} at {result['vary']} = {result['values'][0]}" if result["vary"] else draws
    return f"{draws} at each of {len(result['values'])} values of {result['vary']}"


def _share(count: int, total: int) -> str:
    if count == total:
        return {1: "the one", 2: "both"}.get(total, f"all {total:,}")
    return f"{count:,} of {total:,}" if count else f"none of {total:,}"


def _outcomes(draws: Sequence[Draw]) -> str:
    """As in "37 are globally optimal and 13 locally optimal"."""
    counts = Counter(draw["outcome"] for draw in draws)
    found = [(counts[outcome], _ARE[outcome]) for outcome in OUTCOMES if counts[outcome]]
    if len(found) == 1:
        return f"{'it is' if len(draws) == 1 else 'all are'} {found[0][1]}"
    return listed([f"{n:,} {'is' if n == 1 else 'are'} {said}" for n, said in found], most=7)


def _against(draws: Sequence[Draw]) -> str:
    references = [draw["reference"] for draw in draws if draw["reference"]]
    is_proved = all(reference["kind"] == "proved-bound" for reference in references)
    return "the proved bound" if is_proved else "the best point known"


def _gaps(draws: Sequence[Draw], key: GapKey = "gap") -> str | None:
    gaps = gaps_of(draws, key)
    if gaps is None:
        return None
    median, worst = (percent(max(gap, 0)) for gap in (gaps["median"], gaps["worst"]))
    return worst if median == worst else f"{median} in the median and {worst} at worst"


def _claim(draws: Sequence[Draw], accuracy: Accuracy, noun: str) -> str:
    """A clause."""
    counts = Counter(draw.get("claim") for draw in draws if has_feasible_point(draw))
    total = len(draws)
    amount = in_words(accuracy)
    if counts["proved"] == total:
        return f"every {noun} is proved to be within the claimed {amount} of the global optimum"
    parts = []
    if counts["missed"]:
        parts.append(f"is missed by {counts['missed']:,}")
    if counts["proved"]:
        parts.append(f"is proved for {counts['proved']:,}")
    if counts["open"]:
        parts.append(f"is neither proved nor refuted for {counts['open']:,}")
    if lacking := total - counts.total():
        parts.append(f"does not apply to {lacking:,} without a feasible point")
    return f"of {counted(total, noun)}, the claimed accuracy of {amount} {listed(parts)}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _of_stored(result: DrawsResult) -> list[str]:
    draws = result["draws"]
    feasible = list(filter(has_feasible_point, draws))
    first = f"{_feasibility(draws)}{_agreement(draws)}."
    if result["kind"] == "quick":
        return [first, "This quick check does not ask whether a point is optimal."]
    if not feasible:
        return [first, "So there is no gap to measure."]
    tolerance = percent(result["tolerances"]["gap"])
    gaps = _gaps(feasible)
    distance = f"the gap to {_against(feasible)} is {gaps}" if gaps else "no optimum is known"
    if accuracy := result["accuracy"]:
        return [
            first,
            f"{_capital(_claim(draws, accuracy, 'point'))}{_worst_shortfall(feasible, accuracy)}.",
            f"By our own tolerance of {tolerance}, which is not part of that claim, "
            f"{_outcomes(feasible)}; {distance}.",
        ]
    lead = "To" if len(feasible) == len(draws) else "Of the feasible points, to"
    second = f"{lead} a tolerance of {tolerance}, {_outcomes(feasible)}."
    return [first, second, f"{_capital(distance)}."]


def _worst_shortfall(draws: Sequence[Draw], accuracy: Accuracy) -> str:
    shortfalls = [draw["shortfall"] for draw in draws if "shortfall" in draw]
    if accuracy["is_relative"] or not shortfalls:
        return ""
    amount = f"{max(*shortfalls, 0):.2g} {accuracy['unit']}".rstrip()
    return f", and the worst is {amount} short of the best point known"


def _feasibility(draws: Sequence[Draw]) -> str:
    counts = Counter(draw["outcome"] for draw in draws)
    infeasible = counts[Verdict.INFEASIBLE]
    doubtful = sum(draw.get("feasibility_in_doubt", False) for draw in draws)
    feasible = len(draws) - infeasible - counts[FAILED] - doubtful
    if feasible == len(draws):
        many = f"{_capital(_share(feasible, feasible))} stored points are feasible"
        return "The stored point is feasible" if feasible == 1 else many
    kinds = (
        (feasible, "feasible"),
        (doubtful, "feasible only if the rounding of the data is allowed for"),
        (infeasible, "infeasible"),
        (counts[FAILED], "missing or unreadable"),
    )
    parts = [f"{n:,} {'is' if n == 1 else 'are'} {said}" for n, said in kinds if n]
    return f"Of {counted(len(draws), 'stored point')}, {listed(parts)}"


def _agreement(draws: Sequence[Draw]) -> str:
    if "agrees" not in draws[0]:
        return ""
    counts = Counter(draw["agrees"] for draw in draws)
    if counts[True] == len(draws):
        return ", and every reported objective agrees with the model"
    said = f"; the reported objective agrees with the model in {_share(counts[True], len(draws))}"
    if counts[False]:
        said += f", differs in {counts[False]:,}"
    return f"{said}, and cannot be compared in {counts[None]:,}" if counts[None] else said


def _of_search(result: DrawsResult) -> list[str]:
    draws = result["draws"]
    solved = list(filter(has_feasible_point, draws))
    first = f"On {extent(result)}, a best point was found in {_share(len(solved), len(draws))}"
    kinds = Counter(draw.get("instance") for draw in draws if not has_feasible_point(draw))
    parts = [
        f"{count:,} {said}"
        for kind, said in (
            ("infeasible", "with no feasible point found"),
            ("unbounded", "apparently or provably unbounded"),
            ("no-result", "where no start reached an optimum"),
            (None, "whose model could not be built"),
        )
        if (count := kinds[kind])
    ]
    first += f", which leaves {listed(parts)}." if parts else "."
    if not solved:
        return [first]
    bounded = sum(draw["bound"] is not None for draw in solved)
    third = "No global bound was proved, so better points may exist."
    if gaps := _gaps(solved, "gap_to_bound"):
        third = f"A bound was proved in {_share(bounded, len(solved))}, and leaves a gap of {gaps}."
    return [first, f"Of these points, {_outcomes(solved)}.", third]


def _of_methods(result: DrawsResult) -> list[str]:
    by_method = {method: of_method(result, method) for method in result["methods"]}
    ends = [_ends(method, draws) for method, draws in by_method.items()]
    feasible = list(filter(has_feasible_point, result["draws"]))
    gaps = [
        (f"{gap} for {method}" if len(by_method) > 1 else gap) + _hardest_value(result, draws)
        for method, draws in by_method.items()
        if (gap := _gaps(draws))
    ]
    second = "No run has a gap, for want of a feasible end or of an optimum"
    if gaps:
        where = (
            "The gap"
            if len(feasible) == len(result["draws"])
            else "Where it ends feasible, the gap"
        )
        second = f"{where} to {_against(feasible)} is {', and '.join(gaps)}"
    if accuracy := result["accuracy"]:
        claims = [_claim(draws, accuracy, f"{method} run") for method, draws in by_method.items()]
        second = "; ".join([second, *claims])
    third = "; ".join(filter(None, [_soundness(result), _comparison(result, by_method)]))
    return [f"On {extent(result)}, {'; '.join(ends)}.", f"{second}.", f"{third}."]


def _hardest_value(result: DrawsResult, draws: Sequence[Draw]) -> str:
    """A median over all values of the parameter can hide the one at which a method does badly."""
    medians = [
        (gaps["median"], value)
        for value in result["values"]
        if (gaps := gaps_of([draw for draw in draws if draw["value"] == value], "gap"))
    ]
    if len(medians) < 2:
        return ""
    median, value = max(medians, key=lambda pair: pair[0])
    if median <= result["tolerances"]["gap"]:
        return ""
    return f" (the median is {percent(median)} at {result['vary']} = {value})"


def _ends(method: str, draws: Sequence[Draw]) -> str:
    counts = Counter(draw["outcome"] for draw in draws)
    optimal = sum(counts[outcome] for outcome in OPTIMAL)
    runs = "run" if len(draws) == 1 else "runs"
    said = f"{method} reaches a local or global optimum in {_share(optimal, len(draws))} {runs}"
    details = [
        f"{counts[outcome]:,} {words}"
        for outcome, words in (
            (Verdict.GLOBALLY_OPTIMAL.value, "proved global"),
            (Verdict.INCONCLUSIVE.value, "undecided"),
            (Verdict.INFEASIBLE.value, "infeasible"),
            (FAILED, "failed"),
        )
        if counts[outcome]
    ]
    return f"{said} ({', '.join(details)})" if details else said


def _soundness(result: DrawsResult) -> str:
    faults: dict[tuple[str, bool], dict[str, None]] = {}
    for check in filter(is_fault, result["checks"]):
        faults.setdefault((check["method"], check["kind"] == "slip"), {})[check["check"]] = None
    said = [
        f"a step of {method} has a slip ({', '.join(checks)})"
        if is_slip
        else f"a step of {method} lacks a guarantee ({', '.join(checks)}), perhaps by design"
        for (method, is_slip), checks in faults.items()
    ]
    if said:
        return f"On the draws that were checked, {listed(said)}"
    passed = {check["method"] for check in result["checks"] if check["holds"]}
    if not passed:
        return "No step could be checked"
    whose = "" if len(passed) == len(result["methods"]) else f" of {listed(sorted(passed))}"
    return f"No fault was found in the steps{whose} on the draws that were checked"


def _comparison(result: DrawsResult, by_method: dict[str, list[Draw]]) -> str | None:
    """The first method against each other one."""
    sense = 1 if result["model"]["sense"] == "minimize" else -1
    pairs = pairs_of(list(by_method.values()), sense, result["tolerances"]["gap"])
    said = [
        f"is better than {pair['second']} in {pair['first_better']:,} and worse in "
        f"{pair['second_better']:,} of the {pair['difference']['draws']:,} where both are feasible"
        for pair in pairs[: len(by_method) - 1]
        if pair["difference"]["draws"]
    ]
    return f"run by run, {result['methods'][0]} {listed(said)}" if said else None
