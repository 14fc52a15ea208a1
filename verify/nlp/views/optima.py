"""An `nlp` result as tables and sentences, and as rows for a spreadsheet."""

from collections import Counter
from collections.abc import Iterator

from verify.nlp.local.record import ActiveLimit, BetterPoint, JudgedPoint, Values, is_optimal
from verify.nlp.result import NlpResult
from verify.nlp.search.record import Assignments
from verify.nlp.search.unseen import Unseen
from verify.nlp.views.conclusion import conclusion
from verify.nlp.views.values import value_tables
from verify.output.tables import Block, Table, counted, number, percent
from verify.verdicts import Verdict

# What fits on a screen. JSON and CSV hold everything.
_MOST_ROWS = 12
_MOST_COLUMNS = 5
_MOST_DOUBTS = 2


def blocks(result: NlpResult) -> Iterator[Block]:
    model = result["model"]
    optima = result["optima"]
    point = result.get("point")
    yield from conclusion(result)
    if optima:
        yield _optima(optima)
        yield from _doubts(optima)
    failures = Counter(start["status"] for start in result["starts"] if start["optimum"] is None)
    if "integers" in result:
        yield _assignments(result["integers"])
    elif failures:
        rows = [[status, str(count)] for status, count in failures.most_common()]
        yield Table("Starts that reached no optimum", ["IPOPT's status", "starts"], "lr", rows)
    columns = _columns(result)
    if model["variables"] and columns:
        yield from value_tables(columns)
    if point:
        yield from _evidence(point)
    is_global = bool(optima) and optima[0]["verdict"] == Verdict.GLOBALLY_OPTIMAL
    if result["unseen"] and len(result["starts"]) > 1 and not is_global:
        yield _unseen(result["unseen"])
    if "global_bound" in result:
        yield _bound(result)
    yield (
        f"{model['sense'].capitalize()} {model['objective']}: "
        f"{counted(model['variables'], 'variable')}, "
        f"{counted(model['constraints'], 'constraint')}. "
        f"{counted(len(result['starts']), 'start')} with seed {result['seed']}, "
        f"by {result['ipopt']}."
    )


def _columns(result: NlpResult) -> dict[str, Values]:
    columns = {"point": result["point"]["values"]} if "point" in result else {}
    if ray := result.get("unbounded"):
        columns |= {"ray's origin": ray["origin"], "direction": ray["direction"]}
    infeasible = result.get("infeasible")
    if infeasible and infeasible["values"]:
        columns["least violation"] = infeasible["values"]
    refuted = result["unconverged"]["best"]
    if refuted and not ray:
        columns["no optimum"] = refuted["values"]
    optima = result["optima"][: _MOST_COLUMNS - max(len(columns), 1)]
    return columns | {f"optimum {i}": optimum["values"] for i, optimum in enumerate(optima, 1)}


def csv_rows(result: NlpResult) -> list[dict[str, object]]:
    """A row for each optimum, the point and each witness. A prefix sets the variables apart."""
    entries: list[tuple[str, JudgedPoint | BetterPoint]] = [
        ("optimum", optimum) for optimum in result["optima"]
    ]
    if point := result.get("point"):
        entries += [("point", point), *(("witness", witness) for witness in point["witnesses"])]
    keys = "objective", "count", "verdict", "max_violation", "gap", "distance", "reason"
    rows = [
        {"kind": kind}
        | {key: entry.get(key) for key in keys}
        | {f"value:{name}": value for name, value in entry["values"].items()}
        for kind, entry in entries
    ]
    return rows or [
        {"kind": "none"} | dict.fromkeys(keys) | {"reason": " ".join(conclusion(result))}
    ]


def _optima(optima: list[JudgedPoint]) -> Table:
    rows = [
        [
            str(i),
            number(o["objective"], ".9g"),
            str(o["count"]),
            number(o["max_violation"], ".1e"),
            o["verdict"],
        ]
        for i, o in enumerate(optima, 1)
    ]
    headers = ["optimum", "objective", "starts", "violation", "verdict"]
    return Table("Optima, best first", headers, "rrrrl", rows).shortened(_MOST_ROWS)


def _doubts(optima: list[JudgedPoint]) -> Iterator[str]:
    unconfirmed = [(i, o) for i, o in enumerate(optima[1:_MOST_ROWS], 2) if not is_optimal(o)]
    for place, optimum in unconfirmed[:_MOST_DOUBTS]:
        yield f"Entry {place} is {optimum['verdict']}. {optimum['reason']}"
    flat = [str(i) for i, o in enumerate(optima[:_MOST_ROWS], 1) if o["continuum"]]
    if flat:
        yield (
            f"Entry {', '.join(flat)}: its starts ended at different points with one objective, "
            "none of them shown to be isolated. They probably lie on a continuum, and one is given."
        )


def _evidence(point: JudgedPoint) -> Iterator[Block]:
    rows = [
        [
            row["name"],
            _kind(row),
            number(row["limit"]),
            number(row["value"], ".7g"),
            number(row["violation"], ".1e"),
            number(row["multiplier"]),
        ]
        for row in sorted(point["constraints"], key=lambda row: -(row["violation"] or 0))
    ]
    if rows:
        headers = ["name", "kind", "limit", "value", "violation", "multiplier"]
        yield Table("Active or violated at the point", headers, "llrrrr", rows).shortened(
            _MOST_ROWS
        )
    if kkt := point["kkt"]:
        words = {True: "holds", False: "fails", None: "was not measured"}
        yield (
            "Relative KKT residuals at the point: "
            f"stationarity {number(kkt['stationarity'], '.1e')}, "
            f"complementarity {number(kkt['complementarity'], '.1e')}. "
            f"LICQ {words[kkt['licq']]}, and MFCQ {words[kkt['mfcq']]}."
        )
    if point["witnesses"]:
        rows = [
            [_reach(w), number(w["objective"], ".12g"), number(w["gain"], ".2e")]
            for w in point["witnesses"]
        ]
        yield Table("Better feasible points", ["within", "objective", "gain"], "rrr", rows)


def _kind(limit: ActiveLimit) -> str:
    kind = f"{limit['side']} {limit['kind']}"
    return {"equal constraint": "equality", "equal integer": "whole number"}.get(kind, kind)


def _reach(witness: BetterPoint) -> str:
    return "a neighbour" if "change" in witness else number(witness["distance"], ".0e")


def _assignments(tried: Assignments) -> str:
    integers = counted(tried["variables"], "integer variable")
    assignments = counted(tried["assignments"], "assignment")
    if tried["enumerated"]:
        said = f"The search tried every assignment of the {integers}"
    else:
        said = f"The search tried {assignments} of the {integers}"
    return f"{said}, and found {tried['feasible']:,} feasible."


def _unseen(unseen: Unseen) -> str:
    return (
        f"The chance that some optimum is still unseen is about {100 * unseen['chance']:.0f}% "
        f"({unseen['estimator']}), and that one more start finds a new one about "
        f"{100 * unseen['next_start']:.0f}% ({unseen['next_start_estimator']}). Both are estimates "
        "for starts like these, and know nothing of very small or distant basins."
    )


def _bound(result: NlpResult) -> str:
    record = result["global_bound"]
    said = f"SCIP ended with the status {record['status']} after {record['seconds']:.1f} s"
    if record["bound"] is None:
        return f"{said}, and gave no bound."
    said += f". Its floating-point bound is {record['bound']:.9g}"
    if not record["trusted"]:
        return f"{said}, but it is not used: {record['reason']}."
    points = {"The best entry": next(iter(result["optima"]), None), "SCIP's point": record["best"]}
    for name, point in points.items():
        if point and "gap" in point:
            said += f". {name}, at {point['objective']:.9g}, has a gap of {percent(point['gap'])}"
    return f"{said}."
