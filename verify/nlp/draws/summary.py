"""Statistics over the draws. A draw without a feasible point is in no mean, and always counted."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from verify.estimates import estimate, mean, saving
from verify.nlp.draws.record import (
    FAILED,
    FEASIBLE,
    OPTIMAL,
    OUTCOMES,
    Draw,
    GapKey,
    Gaps,
    Pair,
    Summary,
    has_feasible_point,
)
from verify.vector import Vector
from verify.verdicts import Verdict


def summary_of(draws: Sequence[Draw]) -> Summary:
    """Of one method at one value."""
    feasible = list(filter(has_feasible_point, draws))
    counts = Counter(draw["outcome"] for draw in draws)
    bounds = _each(draw.get("bound") for draw in feasible)
    bests = _each(draw.get("best") for draw in feasible)
    shortfalls = [draw["shortfall"] for draw in feasible if "shortfall" in draw]
    at_most = _each(draw.get("shortfall_at_most") for draw in feasible)
    summary: Summary = {
        "method": draws[0]["method"],
        "value": draws[0]["value"],
        "draws": len(draws),
        "outcomes": {outcome: counts[outcome] for outcome in OUTCOMES},
        "objective": estimate(mean, _objectives(draws)).to_json(),
        "best": float(np.mean(bests)) if bests else None,
        "bound": float(np.mean(bounds)) if bounds else None,
        "gap": gaps_of(feasible),
        "gap_to_bound": gaps_of(feasible, "gap_to_bound"),
        "shortfall": max(shortfalls, default=None),
        "shortfall_at_most": max(at_most, default=None),
    }
    claims = Counter(draw["claim"] for draw in draws if "claim" in draw)
    if claims:
        summary["claims"] = {claim: claims[claim] for claim in ("proved", "open", "missed")}
    if "agrees" in draws[0]:
        summary["agree"] = sum(draw["agrees"] is True for draw in draws)
        summary["disagree"] = sum(draw["agrees"] is False for draw in draws)
    return summary


def gaps_of(draws: Iterable[Draw], key: GapKey = "gap") -> Gaps | None:
    gaps = [gap for draw in draws if (gap := draw.get(key)) is not None]
    if not gaps:
        return None
    median, p95 = np.percentile(gaps, [50, 95]).tolist()
    return {"median": median, "p95": p95, "worst": max(gaps)}


def pairs_of(methods: Sequence[Sequence[Draw]], sense: float, tolerance: float) -> list[Pair]:
    """From each method's draws at one value. `sense` is 1 for a minimum and −1 for a maximum."""
    return [_pair(*both, sense, tolerance) for both in combinations(methods, 2)]


def _pair(first: Sequence[Draw], second: Sequence[Draw], sense: float, tolerance: float) -> Pair:
    of_first = _objectives(first)
    of_second = _objectives(second)
    has_first = np.isfinite(of_first)
    has_second = np.isfinite(of_second)
    gain = sense * (of_second - of_first)
    is_tie = np.array([[_is_tie(*both, tolerance)] for both in zip(first, second, strict=True)])
    return {
        "first": first[0]["method"],
        "second": second[0]["method"],
        "value": first[0]["value"],
        "difference": estimate(saving, of_second, of_first).to_json(),
        "first_better": int(np.sum((gain > 0) & ~is_tie)),
        "second_better": int(np.sum((gain < 0) & ~is_tie)),
        "ties": int(np.sum(is_tie)),
        "only_first": int(np.sum(has_first & ~has_second)),
        "only_second": int(np.sum(has_second & ~has_first)),
        "neither": int(np.sum(~has_first & ~has_second)),
    }


def _is_tie(first: Draw, second: Draw, tolerance: float) -> bool:
    """By their gaps, which have one divisor, and one that is not zero."""
    if first["gap"] is not None and second["gap"] is not None:
        return abs(first["gap"] - second["gap"]) <= tolerance
    are_feasible = has_feasible_point(first) and has_feasible_point(second)
    return are_feasible and first["objective"] == second["objective"]


def worst_first(draws: Iterable[Draw], tolerance: float) -> list[Draw]:
    """No point, an infeasible one, a wrong report, a missed claim, and then by the gap.

    Draws that leave nothing to doubt are not listed.
    """

    def badness(draw: Draw) -> tuple[float, ...]:
        is_infeasible = draw["outcome"] == Verdict.INFEASIBLE
        gap = draw["gap"] or 0.0
        # A loose bound is no mark against a method, but it is all that tells the search's apart.
        is_loose = draw.get("bound") is not None and draw["outcome"] != Verdict.GLOBALLY_OPTIMAL
        is_open = draw.get("claim") == "open" or (is_loose and "values" in draw)
        return (
            # Where no feasible point may exist, a failure says little of the method.
            draw["outcome"] == FAILED and draw.get("instance") != "infeasible",
            is_infeasible and (draw["max_violation"] or math.inf),
            draw.get("agrees") is False,
            draw.get("claim") == "missed",
            gap if gap > tolerance else 0.0,
            draw["outcome"] not in (*OPTIMAL, FEASIBLE),
            is_open and (draw.get("gap_to_bound") or math.inf),
        )

    return sorted((draw for draw in draws if any(badness(draw))), key=badness, reverse=True)


def _objectives(draws: Sequence[Draw]) -> Vector:
    return np.array([[d["objective"] if has_feasible_point(d) else math.nan] for d in draws], float)


def _each(values: Iterable[float | None]) -> list[float]:
    """All of them, or none if one is missing: the rest would not be of the same draws."""
    listed = list(values)
    known = [value for value in listed if value is not None]
    return known if len(known) == len(listed) else []
