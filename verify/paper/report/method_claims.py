"""The paper's claims about its method, which single runs and certificates settle."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from operator import itemgetter
from statistics import median

from sca.loop import SOLVER_ACCURACY
from verify.output.tables import counted, percent
from verify.paper.experiments.grid import Grid, known
from verify.paper.experiments.sweep import SweepRow
from verify.paper.method_options import START_RULES
from verify.paper.report import gap_dependence
from verify.paper.report.mathematics import Statement
from verify.paper.report.rules import FEWEST_DRAWS, ClaimVerdict
from verify.paper.report.start_study import StartStudy
from verify.verdicts import GAP_TOLERANCE, VIOLATION_TOLERANCE


def statements(
    grids: Mapping[str, Grid], rows: list[SweepRow], study: StartStudy
) -> Iterator[Statement]:
    """`rows` are all of the report's runs. One can refute a claim, but few cannot support it."""
    too_few = len({row["draw"] for row in rows}) < FEWEST_DRAWS
    for statement in _statements(grids, rows, study):
        if too_few and statement.verdict == ClaimVerdict.REPRODUCED:
            yield replace(statement, verdict=ClaimVerdict.UNTESTABLE, caveat="Too few networks.")
        else:
            yield statement


def _statements(
    grids: Mapping[str, Grid], rows: list[SweepRow], study: StartStudy
) -> Iterator[Statement]:
    # Sweeps share their centre; count a run that several of them list only once.
    identity = itemgetter("method", "access", "scheme", "draw", "lower_bound", "objective")
    ran = {identity(row): row for row in rows if row["status"] != "infeasible"}.values()
    paths = [row for row in ran if row["method"] == "sca"]
    optima = [row for row in ran if row["method"] == "convex"]
    yield _locally_optimal(study, "fdma", "III-C", "Algorithm 1")
    yield _locally_optimal(study, "noma", "IV", "Algorithm 2")
    yield _no_global_method(grids["gap"], optima)

    # A failed run is evidence only if it failed by rising.
    telling = (row for row in paths if row["status"] == "solved" or _rose(row))
    rises = known(telling, "largest_rise")
    yield Statement(
        "objective-falls",
        "III-C",
        "The objective falls at every iteration",
        "falls",
        _held([rise <= SOLVER_ACCURACY for rise in rises]),
        f"with the misprints corrected, over {len(rises):,} runs no step raised it by "
        f"more than {max(rises, default=0):.0e} (relative, with {SOLVER_ACCURACY:.0e} allowed for "
        f"the solver); {sum(row['status'] == 'failed' for row in paths)} runs failed",
    )
    # A constraint with a positive multiplier is active at every optimum.
    prices = [r["sensing_multiplier"] for r in optima if r["scheme"] != "ftd" and not r["failure"]]
    yield Statement(
        "sensing-active",
        "II-E",
        "At an optimum, (12f) is active for the slowest device",
        "active",
        _held([price > VIOLATION_TOLERANCE for price in prices]),
        f"a constraint with a positive Lagrange multiplier is active, and this one's is at "
        f"least {min(prices, default=0):.2g} at {len(prices):,} certified "
        "optima",
    )
    yield Statement(
        "learning-rounds",
        "(9), (10)",
        "These rounds bring the learning task to accuracy ε₀",
        "cited",
        ClaimVerdict.UNTESTABLE,
        "the paper names no learning task or data set; we take both formulas as given",
    )
    yield Statement(
        "complexity",
        "III-C, IV",
        "The orders of complexity of Algorithms 1 and 2",
        "O(·)",
        ClaimVerdict.UNTESTABLE,
        "they are worst-case bounds, which no finite experiment confirms or contradicts",
    )


def _rose(row: SweepRow) -> bool:
    return (row["largest_rise"] or 0) > SOLVER_ACCURACY


def _held(each_time: list[bool]) -> ClaimVerdict:
    if not each_time:
        return ClaimVerdict.UNTESTABLE
    return ClaimVerdict.REPRODUCED if all(each_time) else ClaimVerdict.NOT_REPRODUCED


def _locally_optimal(study: StartStudy, access: str, where: str, algorithm: str) -> Statement:
    cells = [cell for cell in gap_dependence.as_printed(study) if cell["access"] == access]
    optimal = sum(cell["optimal"] for cell in cells)
    if any(cell["refuted"] for cell in cells):
        verdict = ClaimVerdict.REFUTED
    elif 0 < optimal == gap_dependence.feasible(cells):
        verdict = ClaimVerdict.REPRODUCED
    else:
        verdict = ClaimVerdict.UNTESTABLE
    counts = (
        f"{gap_dependence.stalled([cell for cell in cells if cell['start'] == start])} runs from "
        f"our {start} start"
        for start in START_RULES
    )
    evidence = (
        f"under our defaults, with up to {cells[-1]['devices']} devices, the point that it "
        "converges to has feasible, better points beside it, down to a relative distance of 1e-4, "
        f"in {' and '.join(counts)}; {counted(optimal, 'run')} reached the optimum"
    )
    text = f"{algorithm} ({access.upper()}) converges to a locally optimal point"
    caveat = (
        "The paper allows any feasible start. The size of the gap belongs to our starts and "
        "assumed values."
        + " The paper rests this on its argument for Algorithm 1."
        * (access == "noma")
    )
    key = f"locally-optimal-{access}"
    return Statement(key, where, text, "locally optimal", verdict, evidence, caveat)


def _no_global_method(grid: Grid, optima: list[SweepRow]) -> Statement:
    certified = _certified(optima)
    largest = [r for r in _certified(grid.rows) if r["value"] == grid.values[-1]]
    verdict, evidence = ClaimVerdict.UNTESTABLE, "no optimum was certified at the largest size"
    if largest:
        verdict = ClaimVerdict.REFUTED
        evidence = (
            f"the problem is convex in logarithmic variables (proved); {len(certified):,} of "
            f"{len(optima):,} feasible cases were certified to a gap of "
            f"{percent(max(known(certified, 'gap')))}, at N = {grid.values[-1]} in a median of "
            f"{median(known(largest, 'iterations')):g} interior-point iterations"
        )
    text = "No method solves (12) globally and efficiently, in general"
    caveat = (
        "It is a remark that motivates the method, and we read it as said of (12). Of non-convex "
        "problems at large we do not dispute it."
    )
    return Statement("no-global-method", "II-E, III", text, "none", verdict, evidence, caveat)


def _certified(rows: list[SweepRow]) -> list[SweepRow]:
    solved = (row for row in rows if row["method"] == "convex" and row["status"] == "solved")
    return [row for row in solved if row["gap"] is not None and row["gap"] <= GAP_TOLERANCE]
