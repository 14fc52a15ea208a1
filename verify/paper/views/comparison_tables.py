"""What `compare` prints: the finding, and tables for one draw or for many."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Final

from models.allocation import PHASES
from verify.estimates import Spread
from verify.output.tables import Block, Table, counted, number, percent, percent_range
from verify.paper.method_options import PATH_METHODS
from verify.paper.points.point_records import (
    Measures,
)
from verify.paper.runs.comparison import CompareResult, MethodSummary, start_repairs
from verify.paper.runs.run_records import (
    CaseResult,
    MethodRun,
)
from verify.paper.views.comparison_words import closing, finding, mishaps
from verify.paper.views.run_cells import WITNESS_HEADERS, start_cells, witness_cells
from verify.paper.views.shared import limits_table, violation

_METHODS = {
    "ipopt": "the original problem from many starts",
    "sca": "the paper's method, Algorithm 1 or 2",
    "joint-sca": "ours: the paper's method with η inside the convex step",
    "convex": "the log form, certified",
}
_POINT_KEYS: Final = ("eta", *PHASES, "iterations", "seconds")
_POINT_HEADERS = ("η", "harvest", "sensing", "training", "upload")
_LABELS = {name: name for name in _METHODS} | {
    "sca": "sca (the paper's)",
    "joint-sca": "joint-sca (ours)",
}
_NOT_JUDGED = "(not judged)"


def blocks(record: CompareResult, *, details: bool) -> Iterator[Block]:
    """The finding, the gaps and feasibility, and the caveats. Without `details`, one screen."""
    results, summary = record["results"], record["summary"]
    draws = summary[0]["draws"]
    solved = [result for result in results if result["status"] == "solved"]
    yield finding(record)
    if repaired := start_repairs(results):
        yield repaired
    yield from mishaps(results)
    circumstances = (
        f"{counted(record['scenario']['devices'], 'device')}, scheme {results[0]['scheme']}, "
        f"{counted(draws, 'draw')}, seed {record['seed']}; {record['ipopt']}."
    )
    if solved and not details:
        circumstances += " --details adds the points, IPOPT's starts and the witnesses."
    yield circumstances
    if solved:
        if draws == 1:
            yield from map(_times_table, solved)
        else:
            yield from _median_times_tables(summary)
        yield _legend(record, solved, details)
        if draws > 1:
            yield _feasibility_table(summary)
        if details:
            yield from _details(solved, summary)
    yield from closing(record, details=details)


def _details(solved: list[CaseResult], summary: list[MethodSummary]) -> Iterator[Block]:
    draws = summary[0]["draws"]
    yield _single_points(solved) if draws == 1 else _median_points(summary)
    if "ipopt" in solved[0]["methods"]:
        yield _starts_table(solved, draws)
    if draws == 1:
        yield from _witnesses(solved)
        if gains := {r["access"]: r["sensitivity"] for r in solved if r["sensitivity"]}:
            yield limits_table(gains)


def _runs(results: list[CaseResult]) -> list[tuple[list[str], MethodRun]]:
    return [
        ([result["access"].upper(), _LABELS[name]], run)
        for result in results
        for name, run in result["methods"].items()
    ]


def _judged_point(name: str) -> str:
    return "limit" if name in PATH_METHODS else "best" if name == "ipopt" else "answer"


def _points_of(name: str, run: MethodRun) -> Iterator[tuple[str, Measures, str]]:
    """A row describes one point: its label, its measures, and its verdict."""
    if name not in PATH_METHODS:
        yield _judged_point(name), run, run["verdict"]
        return
    if run["status"] == "converged":  # or it never stopped, and has only its last point
        yield "stop", run, _NOT_JUDGED
    at_limit = Measures(
        objective=run["limit_objective"],
        gap=run["limit_gap"],
        max_violation=run["limit_max_violation"],
        worst_constraint=run["limit_worst_constraint"],
    )
    yield "limit" if run["limit_status"] == "converged" else "cut off", at_limit, run["verdict"]


def _times_table(result: CaseResult) -> Table:
    rows = [
        [
            _LABELS[name],
            point,
            number(at["objective"], ".7g"),
            percent(at["gap"], unit=False),
            _worst(at),
            verdict,
        ]
        for name, run in result["methods"].items()
        for point, at, verdict in _points_of(name, run)
    ]
    title = f"Completion time under {result['access'].upper()}"
    if result["lower_bound"] is not None:
        title += f", against the certified lower bound of {result['lower_bound']:.9g} s"
    headers = ["method", "point", "time (s)", "gap (%)", "worst violation", "verdict"]
    return Table(title, headers, "llrrll", rows)


def _worst(of: Measures | MethodSummary) -> str:
    size, place = violation(of["max_violation"]), of["worst_constraint"]
    return f"{size} in {place}" if place else size


def _median(spread: Spread | None) -> float | None:
    return spread["median"] if spread else None


def _ends(spread: Spread | None) -> Sequence[float | None]:
    return (spread["min"], spread["max"]) if spread else (None, None)


def _spreads_of(row: MethodSummary) -> list[tuple[str, Spread | None, Spread | None]]:
    """Each of a method's points, with its times and its gaps."""
    if row["method"] not in PATH_METHODS:
        return [(_judged_point(row["method"]), row["objective"], row["gap"])]
    return [
        ("stop", row["objective"], row["gap"]),
        ("limit", row["limit_objective"], row["limit_gap"]),
    ]


def _median_times_tables(summary: list[MethodSummary]) -> Iterator[Table]:
    headers = ["method", "point", "time (s)\nmedian", "time (s)\nrange"]
    headers += ["gap (%)\nmedian", "gap (%)\nrange"]
    for access in dict.fromkeys(row["access"] for row in summary):
        rows = [
            [
                _LABELS[row["method"]],
                point,
                number(_median(times), ".5g"),
                " to ".join(number(end, ".4g") for end in _ends(times)),
                percent(_median(gaps), unit=False),
                percent_range(*_ends(gaps), unit=False),
            ]
            for row in summary
            if row["access"] == access
            for point, times, gaps in _spreads_of(row)
        ]
        title = f"Completion time under {access.upper()}, over the finished runs"
        yield Table(title, headers, "llrrrr", rows)


def _point_figures(run: MethodRun) -> list[float | None]:
    """In the order of `_POINT_KEYS`."""
    point = run["allocation"]
    variables = [point["eta"], *(point[key] for key in PHASES)] if point else [None] * 5
    return [*variables, run["iterations"], run["seconds"]]


def _single_points(results: list[CaseResult]) -> Table:
    points = [(labels, _point_figures(run)) for labels, run in _runs(results)]
    return _points_table("The points (of a path, its stop); phases are in seconds", points)


def _labels(row: MethodSummary) -> list[str]:
    return [row["access"].upper(), _LABELS[row["method"]]]


def _feasibility_table(summary: list[MethodSummary]) -> Table:
    return Table(
        "Failures, feasibility and verdicts (of a path, on its limit)",
        ["access", "method", "failed\nruns", "infeasible\ndraws", "worst\nviolation", "verdicts"],
        "llrrll",
        [
            [
                *_labels(row),
                str(row["failed"]),
                str(row["infeasible"]),
                _worst(row),
                _tally(row["verdicts"]),
            ]
            for row in summary
        ],
    )


def _median_points(summary: list[MethodSummary]) -> Table:
    medians = [(_labels(row), [_median(row[key]) for key in _POINT_KEYS]) for row in summary]
    title = "The points (of a path, its stop), as medians; phases are in seconds"
    return _points_table(title, medians)


def _points_table(title: str, rows: list[tuple[list[str], list[float | None]]]) -> Table:
    specs = [".4g"] * len(_POINT_HEADERS) + ["g", ".2f"]
    return Table(
        title,
        ["access", "method", *_POINT_HEADERS, "iterations", "run\n(s)"],
        "ll" + "r" * len(specs),
        [[*labels, *map(number, values, specs)] for labels, values in rows],
    )


def _legend(record: CompareResult, results: list[CaseResult], details: bool) -> str:
    names = list(results[0]["methods"])
    text = ""
    if details:
        text = "; ".join(f"{name} is {_METHODS[name]}" for name in names) + ". "
    unbounded = sum(result["lower_bound"] is None for result in results)
    if unbounded == len(results):
        text += "No lower bound was proven, so gaps are against the best point found."
    elif unbounded:
        text += f"Gaps are against the certified lower bound, and in {counted(unbounded, 'case')} "
        text += "without one, against the best point found."
    else:
        text += "Gaps are against the certified lower bound."
    if set(PATH_METHODS) & set(names):
        text += (
            f" A path has two points: its stop, where the paper's rule (43) ends it at ε = "
            f"{record['epsilon']:g}, and its limit, when it is run on to convergence."
        )
        if details:
            text += (
                " Only the limit is judged, since any method that is stopped early leaves a gap."
            )
    return text


def _starts_table(results: list[CaseResult], draws: int) -> Table:
    rows = []
    for access in dict.fromkeys(result["access"] for result in results):
        runs = [result["methods"]["ipopt"] for result in results if result["access"] == access]
        starts = [start for run in runs for start in run["starts"]]
        if draws == 1:
            reached = {f"{best['objective']:.8g} s": best["count"] for best in runs[0]["optima"]}
        else:
            reached = Counter()
            for run in runs:
                for rank, optimum in enumerate(run["optima"]):
                    reached["a worse point" if rank else "the draw's best"] += optimum["count"]
        failed = Counter(start["status"] for start in starts if start["failed"])
        ends = ", ".join(f"{end} from {counted(count, 'start')}" for end, count in reached.items())
        rows.append([access.upper(), str(len(starts)), ends or "none", _tally(failed)])
    headers = ["access", "starts", "optima reached", "failed, by IPOPT's status"]
    return Table("IPOPT's starts", headers, "lrll", rows)


def _tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items()) or "none"


def _witnesses(results: list[CaseResult]) -> Iterator[Block]:
    rows = [
        [
            access,
            method.split()[0],  # the long name would leave no room for what helps
            *witness_cells(witness, run.get("limit_objective") or run["objective"]),
            "" if index else run["move"] or "",
        ]
        for (access, method), run in _runs(results)
        for index, witness in enumerate(run["witnesses"])
    ]
    if rows:
        title = "Witnesses: feasible, better points near the judged one"
        yield Table(title, ["access", "method", *WITNESS_HEADERS, "what helps"], "llrrrrl", rows)


def csv_rows(record: CompareResult) -> list[dict[str, object]]:
    """A row for each draw, access and method; an infeasible draw has one row."""
    keys = ("objective", "gap", "limit_gap", "max_violation", "worst_constraint", "verdict")
    columns = (*keys, *_POINT_KEYS, "failure")
    rows = []
    for result in record["results"]:
        case = {key: result[key] for key in ("draw", "access", "scheme", "status", "lower_bound")}
        for name, run in result["methods"].items() or [(None, None)]:
            values: dict[str, object] = (
                {**run, **(run["allocation"] or {})} if run else {"failure": result["reason"]}
            )
            figures = {key: values.get(key) for key in columns}
            judged = {"verdict_on": name and _judged_point(name)}
            start = start_cells(record, run.get("start_repair") if run else None)
            rows.append(case | {"method": name} | figures | judged | start)
    return rows
