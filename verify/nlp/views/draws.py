"""A result over many draws as tables and sentences, and as rows for a spreadsheet."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

from verify.estimates import EstimateRecord
from verify.nlp.draws.plan import is_fault
from verify.nlp.draws.record import (
    FAILED,
    OUTCOMES,
    Draw,
    DrawsResult,
    GapKey,
    StepCheck,
    Summary,
    WorstDraw,
    has_feasible_point,
)
from verify.nlp.views.audit import outcome_of
from verify.nlp.views.audit_conclusion import listed
from verify.nlp.views.draws_conclusion import conclusion
from verify.nlp.views.repeating import typed
from verify.output.tables import MISSING, Block, Command, Table, counted, number, percent
from verify.verdicts import Verdict

_FEW_DRAWS = 20  # below this, a bootstrap interval is too narrow
_ONE_FACTOR = 1e-3  # ratios that differ by less are taken for one factor
_HEADERS = {
    "globally-optimal": "globally\noptimal",
    "locally-optimal": "locally\noptimal",
    "not-locally-optimal": "not locally\noptimal",
}


def blocks(result: DrawsResult) -> Iterator[Block]:
    yield conclusion(result)
    yield from result["notes"]
    for section in (means, gaps, checks, worst_draws, circumstances):
        yield from section(result)


def gap_key(result: DrawsResult) -> GapKey:
    """The search's point is the best one known, so only its gap to the bound says anything."""
    return "gap_to_bound" if result["kind"] == "search" else "gap"


def _labels(result: DrawsResult) -> list[str]:
    """The headers that tell rows apart."""
    method = ["method"] if result["kind"] == "methods" else []
    return [*method, result["vary"]] if result["vary"] else method


def _label(result: DrawsResult, row: Summary | Draw) -> list[str]:
    method = [row["method"]] if result["kind"] == "methods" else []
    return [*method, str(row["value"])] if result["vary"] else method


def _table(result: DrawsResult, title: str, headers: list[str], cells: list[list[str]]) -> Table:
    """With a row for each summary."""
    labels = _labels(result)
    rows = [_label(result, row) + own for row, own in zip(result["summary"], cells, strict=True)]
    return Table(title, labels + headers, "l" * len(labels) + "r" * len(headers), rows)


def _interval(estimate: EstimateRecord) -> str:
    if estimate["low"] is None or estimate["high"] is None:
        return MISSING
    ends = (estimate["low"], estimate["high"])
    # Four digits of the larger end, for both: what is left of a tie is no figure.
    decimals = 3 - math.floor(math.log10(max(map(abs, ends)) or 1.0))
    low, high = (round(end, decimals) + 0.0 for end in ends)
    return f"[{low:.4g}, {high:.4g}]"


def means(result: DrawsResult) -> Iterator[Block]:
    has_best = result["kind"] in ("methods", "results")
    has_bound = any(row["bound"] is not None for row in result["summary"])
    columns = {
        "draws": [f"{row['objective']['draws']:,}" for row in result["summary"]],
        "left out": [f"{row['objective']['excluded']:,}" for row in result["summary"]],
        "mean": [number(row["objective"]["value"]) for row in result["summary"]],
        "95 % interval": [_interval(row["objective"]) for row in result["summary"]],
    }
    if has_best:
        columns["best known"] = [number(row["best"]) for row in result["summary"]]
    if has_bound:
        columns["proved bound"] = [number(row["bound"]) for row in result["summary"]]
    better = "lower" if result["model"]["sense"] == "minimize" else "higher"
    cells = list(map(list, zip(*columns.values(), strict=True)))
    yield _table(result, f"The mean objective; {better} is better", list(columns), cells)
    if any(row["objective"]["excluded"] for row in result["summary"]):
        yield (
            "A draw without a feasible point is left out of every mean in its row. That may "
            "flatter the row, if those are the hard draws."
        )
    if 1 < min(row["objective"]["draws"] or _FEW_DRAWS for row in result["summary"]) < _FEW_DRAWS:
        yield f"With fewer than {_FEW_DRAWS} draws, an interval is too narrow to trust."
    if result["pairs"]:
        yield _pairs(result)


def _pairs(result: DrawsResult) -> Table:
    varied = [result["vary"]] if result["vary"] else []
    has_lost = any(pair["difference"]["excluded"] for pair in result["pairs"])
    headers = ["mean of\nA − B", "95 % interval", "A\nbetter", "tie", "B\nbetter"]
    if has_lost:
        headers.append("feasible: only\nA, only B, none")
    rows = []
    for pair in result["pairs"]:
        row = [pair["first"], pair["second"], *(str(pair["value"]) for _ in varied)]
        row += [number(pair["difference"]["value"], ".4g"), _interval(pair["difference"])]
        row += [f"{n:,}" for n in (pair["first_better"], pair["ties"], pair["second_better"])]
        if has_lost:
            row.append(f"{pair['only_first']}, {pair['only_second']}, {pair['neither']}")
        rows.append(row)
    align = "l" * (2 + len(varied)) + "r" * len(headers)
    return Table("The methods in pairs, draw by draw", ["A", "B", *varied, *headers], align, rows)


def gaps(result: DrawsResult) -> Iterator[Block]:
    summary = result["summary"]
    seen = [outcome for outcome in OUTCOMES if any(row["outcomes"][outcome] for row in summary)]
    cells = [[_count(row["outcomes"][outcome], row) for outcome in seen] for row in summary]
    yield _table(result, "The verdicts", [_HEADERS.get(each, each) for each in seen], cells)
    if any(row[gap_key(result)] for row in summary):
        yield _gaps(result)
        if any(row["outcomes"][Verdict.GLOBALLY_OPTIMAL] for row in summary):
            tolerance = percent(result["tolerances"]["gap"])
            yield f"A proof stops once its bound is within {tolerance}. A smaller gap is no loss."
    if result["accuracy"]:
        claims = [row.get("claims", {}) for row in summary]
        cells = [
            [_count(own.get(claim, 0), row) for claim in ("proved", "open", "missed")]
            + [number(row["shortfall"], ".3g"), number(row["shortfall_at_most"], ".3g")]
            for row, own in zip(summary, claims, strict=True)
        ]
        headers = ["proved", "open", "missed", "worst shortfall\nfrom the best", "from the\nbound"]
        yield _table(result, "The claimed accuracy", headers, cells)
    yield from _of_instances(result)


def _count(count: int, row: Summary) -> str:
    return f"{count:,} ({percent(count / row['draws'])})" if count else "0"


def _gaps(result: DrawsResult) -> Table:
    spreads = [row[gap_key(result)] for row in result["summary"]]
    cells = [
        [percent(max(gap, 0), unit=False) for gap in (own["median"], own["p95"], own["worst"])]
        if own
        else [MISSING] * 3
        for own in spreads
    ]
    title = "The gap to a tight proved bound, or else to the best point known"
    if result["kind"] == "search":
        title = "The gap to the proved bound, where there is one"
    return _table(result, title, ["median (%)", "95th percentile (%)", "worst (%)"], cells)


def _instances(result: DrawsResult) -> list[Draw]:
    """One record for each."""
    return [draw for draw in result["draws"] if draw["method"] == result["methods"][0]]


def _of_instances(result: DrawsResult) -> Iterator[str]:
    hopeless = sum(draw.get("instance") == "infeasible" for draw in _instances(result))
    if hopeless and result["kind"] != "search":
        yield (
            f"In {counted(hopeless, 'instance')}, our own search found no feasible point either. "
            "A failure there is not held to be the method's fault, but it is counted."
        )
    slow = [
        d
        for d in result["draws"]
        if d.get("status") == "cut-off" and d["verdict"] == "inconclusive"
    ]
    if slow:
        yield f"{counted(len(slow), 'run')} had not converged; raise --max-iterations."


def checks(result: DrawsResult) -> Iterator[Block]:
    if result["checks"]:
        yield from _step_checks(result["checks"])
    if "agree" in result["summary"][0]:
        yield from _reported(result)
    if "precision" in result:
        yield _precision(result)


def _step_checks(found: Sequence[StepCheck]) -> Iterator[Block]:
    rows = [
        [
            c["method"],
            str(c["step"]),
            c["check"],
            outcome_of(c),
            ", ".join(map(str, c["draws"])),
            str(c["points"]),
        ]
        for c in found
        if c["applies"]
    ]
    headers = ["method", "step", "check", "result", "on draws", "points"]
    yield Table("Checks of the steps", headers, "lllllr", rows)
    yield "A pass is a search that found nothing at so many points. It is no proof."
    for method in dict.fromkeys(check["method"] for check in found):
        faults = [check for check in found if check["method"] == method and is_fault(check)]
        for check in faults:
            finding = check["counterexample"]["finding"] if check["counterexample"] else ""
            fails = "is not guaranteed" if check["kind"] == "guarantee" else "fails"
            lead = f"For the step {check['step']} of {method}, {check['check']} {fails}."
            yield f"{lead} {finding} {check['note']}"
        if faults:
            yield "This prints the first of these counterexamples with every digit:"
            yield Command(typed(faults[0]["command"]))


def _reported(result: DrawsResult) -> Iterator[Block]:
    cells = [
        [
            f"{n:,}"
            for n in (row["agree"], row["disagree"], row["draws"] - row["agree"] - row["disagree"])
        ]
        for row in result["summary"]
    ]
    yield _table(result, "The reported objectives", ["agree", "differ", "not compared"], cells)
    ratios = [
        draw["reported"] / draw["objective"]
        for draw in result["draws"]
        if draw["agrees"] is False and draw["reported"] and draw["objective"]
    ]
    factor = statistics.median(ratios) if len(ratios) > 1 else 1.0
    is_factor = abs(factor - 1) > 10 * _ONE_FACTOR
    if is_factor and all(abs(ratio / factor - 1) <= _ONE_FACTOR for ratio in ratios):
        yield (
            f"Wherever they differ, the reported value is {factor:.4g} times the model's. That "
            "looks like another unit or sign, and not like wrong results. Check the model first."
        )


def _precision(result: DrawsResult) -> str:
    arrays: dict[str, list[str]] = {}
    for name, precision in result["precision"].items():
        arrays.setdefault(precision, []).append(name)
    coarse = [f"{listed(n)} in {kind} precision" for kind, n in arrays.items() if kind != "double"]
    if not coarse:
        return "The file holds its numbers in double precision, with no rounding to allow for."
    said = f"The file appears to hold {', and '.join(coarse)}. That rounding was allowed for"
    allowed = sum(draw.get("rounding_allowed", False) for draw in result["draws"])
    if allowed:
        return f"{said}, which was needed in {counted(allowed, 'draw')}."
    return f"{said}, though no draw needed more than the tolerance."


def worst_draws(result: DrawsResult) -> Iterator[Block]:
    if not result["worst"]:
        return
    labels = _labels(result)
    has_reported = "agree" in result["summary"][0]
    numbers = ["objective", "reported"] if has_reported else ["objective"]
    rows = [_worst_row(result, each["record"], numbers) for each in result["worst"]]
    headers = [*labels, "draw", *numbers, "gap (%)", "violation", "result"]
    align = "l" * len(labels) + "r" * (3 + len(numbers)) + "l"
    yield Table("The worst draws, counted from 0", headers, align, rows)
    firsts: dict[str, WorstDraw] = {}
    for each in result["worst"]:
        firsts.setdefault(each["record"]["method"], each)
    for method, each in firsts.items():
        draw = each["record"]
        whose = f" of {method}" if result["kind"] == "methods" else ""
        at = f" at {result['vary']} = {draw['value']}" if result["vary"] else ""
        yield f"The worst{whose} is draw {draw['draw']}{at}. {draw['reason']} To rerun it alone:"
        yield Command(typed(each["command"]))


def _worst_row(result: DrawsResult, draw: Draw, numbers: list[str]) -> list[str]:
    plain: dict[str, Any] = dict(draw)
    gap = draw.get(gap_key(result))
    violation = number(draw["max_violation"], ".2g")
    return [
        *_label(result, draw),
        str(draw["draw"]),
        *(number(plain[key], ".8g") for key in numbers),
        percent(gap and max(gap, 0), unit=False),
        MISSING if draw["outcome"] == FAILED else violation,
        draw["outcome"],
    ]


def circumstances(result: DrawsResult) -> Iterator[str]:
    model = result["model"]
    effort = result["effort"]
    said = [
        f"{model['sense'].capitalize()} {model['objective']}: "
        f"{counted(model['variables'], 'variable')} and "
        f"{counted(model['constraints'], 'constraint')} in the first draw. A point is feasible to "
        f"a relative {result['tolerances']['violation']:g}."
    ]
    if result.get("stored", 0) > result["count"]:
        said.append(f"Of the file's {result['stored']:,} draws, {result['count']:,} were judged.")
    if result["kind"] == "methods":
        said.append(
            "On each draw, every method ran once from the same start, for up to "
            f"{counted(effort['max_iterations'], 'round')}."
        )
    if result["kind"] != "quick":
        said += _of_search(result)
    yield " ".join(said)


def _of_search(result: DrawsResult) -> Iterator[str]:
    effort = result["effort"]
    starts = f"On each instance IPOPT had {counted(effort['starts'], 'start')}"
    if effort["time_limit"] is None:
        yield f"{starts}. No proof was tried, so better points may exist."
        return
    solved = [draw["reference"] for draw in _instances(result) if draw["reference"]]
    closed = sum(reference["kind"] == "proved-bound" for reference in solved)
    yield f"{starts}, and the proof up to {effort['time_limit']:g} s."
    yield f"The optimum was proved for {closed:,} of {counted(len(solved), 'solved instance')}."
    if closed < len(solved):
        yield (
            "For the others, a longer --time-limit or a faster machine may tighten the bound, find "
            "a better point, or show a point to be globally optimal. Nothing else depends on speed."
        )


def csv_rows(result: DrawsResult) -> list[dict[str, object]]:
    """A row for each draw, method and value, the failed ones too."""
    rows = []
    for draw in result["draws"]:
        row: dict[str, object] = {k: v for k, v in draw.items() if k not in ("reference", "values")}
        row["value"] = str(draw["value"]) if isinstance(draw["value"], list) else draw["value"]
        row["in_means"] = has_feasible_point(draw)
        row["reference_kind"] = draw["reference"] and draw["reference"]["kind"]
        row["reference"] = draw["reference"] and draw["reference"]["objective"]
        row |= {f"value:{name}": value for name, value in (draw.get("values") or {}).items()}
        rows.append(row)
    return rows
