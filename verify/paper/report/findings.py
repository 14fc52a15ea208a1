"""What is proved, what holds for every start, and what depends on our choices, from the record."""

from collections import Counter
from collections.abc import Iterator, Sequence

from verify.output.tables import counted, number, percent
from verify.paper.method_options import START_RULES
from verify.paper.report import gap_dependence, misprints, trials
from verify.paper.report.measured import BASELINES
from verify.paper.report.plan import Plan, choice_name
from verify.paper.report.report_records import Report, measured_claims
from verify.paper.report.rules import ALLOWANCE, ClaimVerdict, FindingRecord
from verify.paper.report.start_study import Cell
from verify.verdicts import GAP_TOLERANCE, Verdict


def points(record: Report) -> Iterator[str]:
    """Each begins with its label."""
    yield _credits(record)
    yield (
        "Proved. In logarithmic variables the problem is convex, under FDMA and NOMA and for every "
        "baseline, whatever the values that the paper leaves out. So every local optimum is "
        "global, and a feasible point with a longer time has better points arbitrarily near it. "
        "The appendix has the argument."
    )
    yield _every_start(record)
    yield gap_dependence.finding(record["start_study"])
    yield _by_assumption(record)
    yield _remedy(record)
    kinds = Counter(row["kind"] for row in record["misprints"])
    yield (
        "In the text. The limit (12e) on the source's energy is treated as convex, and is not: an "
        "error of substance, though it changes no optimum, the paper's own bound (23) mends it, "
        "and runs without that limit never meet it. We also corrected "
        f"{counted(kinds[misprints.FORMULA], misprints.FORMULA)}, and list "
        f"{counted(kinds[misprints.SLIP], misprints.SLIP)} that change nothing."
    )


def _credits(record: Report) -> str:
    claims = {claim["key"]: claim for claim in record["claims"]}
    best_scheme = measured_claims(record)["best-scheme"]["at_optimum"]

    def holds(key: str) -> bool:
        return claims[key]["verdict"] == ClaimVerdict.REPRODUCED

    lemmas = sum(holds(f"lemma-{k}") for k in (1, 2, 3))
    trends = [holds(key) for key in claims if key.startswith("time-")]
    credits = [
        f"The inequalities of {lemmas} of its 3 lemmas survive a search for counterexamples."
    ]
    credits += ["With misprints corrected, the objective never rose."] * holds("objective-falls")
    credits += [
        f"Of its {len(trends)} trends of the completion time, we reproduce {sum(trends)}."
    ] * any(trends)
    credits += ["NOMA beats FDMA in its setting."] * holds("noma-faster")
    credits += ["At the optimum, S2FL beats every baseline, though there it cannot lose."] * bool(
        best_scheme and best_scheme["agrees"]
    )
    return f"Where the paper is right. {' '.join(credits)}"


def _every_start(record: Report) -> str:
    cells = printed_runs(record)
    by_start = {start: [cell for cell in cells if cell["start"] == start] for start in START_RULES}
    counts = (
        f"{gap_dependence.stalled(own)} runs from our {start} start"
        for start, own in by_start.items()
    )
    mostly = all(
        2 * sum(cell["refuted"] for cell in own) > gap_dependence.feasible(own)
        for own in by_start.values()
    )
    label = "From both of our starts, most runs end short of a local optimum"
    return (
        f"{label if mostly else 'Start by start'}. Algorithms 1 and 2, as printed, converged to a "
        f"point that is not a local optimum in {' and '.join(counts)}, over all the sizes and "
        f"assumed values of this study. They reached the optimum, to within "
        f"{percent(GAP_TOLERANCE)}, in {counted(sum(c['optimal'] for c in cells), 'run')}. The "
        "paper says only that its start is random. Our random start spends much energy; our frugal "
        "one has slow processors and low transmit power, and we chose "
        "it after we had seen results. Another start may do better."
    )


def printed_runs(record: Report) -> list[Cell]:
    """Of the start study: Algorithms 1 and 2 as printed, under every assumed value."""
    return [*gap_dependence.as_printed(record["start_study"]), *record["start_study"]["changed"]]


def _by_assumption(record: Report) -> str:
    scan, key = record["nu_scan"], "gain-fla-power-budget"
    gains = [
        value
        for curve in scan["curves"]
        for point in curve["points"]
        if curve["way"] != "optimum" and (value := point["claims"][key]["value"]) is not None
    ]
    text = (
        "What the gains depend on. Values that the paper leaves out. Seconds scale with the "
        "constant a, and the gains over FTD and PPT follow presets that we had to choose."
    )
    if gains:
        text += (
            f" The gain over {BASELINES['fla']} runs from {min(gains):.1f} to {max(gains):.1f} % "
            f"as we vary the start and ν, which we assume to be {scan['own_nu']:.3g}."
        )
    if (measured_claims(record)[key]["by_method"]["value"] or 0) < 0:
        text += (
            " Under our defaults FLA is faster than S2FL, because the method stalls at a worse η "
            "than the one that FLA presets."
        )
    return f"{text} {all_at_once(record)}"


def _remedy(record: Report) -> str:
    study = record["start_study"]
    cells = [cell for cell in study["cells"] if cell["method"] == "joint-sca"]
    rows = [r for r in record["rows"] if r["method"] == "joint-sca" and r["status"] != "infeasible"]
    reached = sum(row["verdict"] == Verdict.GLOBALLY_OPTIMAL for row in rows)
    reached += sum(cell["optimal"] for cell in cells)
    size = gap_dependence.usual(study)
    ours, theirs = (
        _at_the_stop(cell)
        for cell in (*cells, *gap_dependence.as_printed(study))
        if (cell["access"], cell["devices"], cell["start"]) == ("fdma", size, "frugal")
    )
    return (
        "A remedy. Our variant, joint-sca, optimises the local accuracy together with the "
        "resources and not in turn. Run to convergence under our default values, it came within "
        f"{percent(GAP_TOLERANCE)} of the optimum in {reached} of "
        f"{counted(len(rows) + gap_dependence.feasible(cells), 'run')}, from both starts and under "
        "both accesses. That is measured, not proved. The paper's stopping rule ends it sooner: "
        f"with {size} devices from the frugal start it then leaves {ours}, and Algorithm 1 leaves "
        f"{theirs}."
    )


def _at_the_stop(cell: Cell) -> str:
    gap, iterations = cell["gap"], cell["iterations"]
    if gap is None or iterations is None:
        return "no finished run"
    return f"{percent(gap['median'])} after {iterations['median']:g} iterations"


def percentage_gains(record: Report) -> list[str]:
    claims = measured_claims(record)
    return [key for key, claim in claims.items() if claim["stated"] and claim["unit"] == " %"]


def most_at_once(record: Report) -> tuple[int, str]:
    """How many percentage gains one choice brings close, however wide their intervals."""
    keys, scan = percentage_gains(record), record["nu_scan"]
    found: dict[str, Sequence[FindingRecord]] = {
        choice_name(choice): [choice["claims"][key]["by_method"] for key in keys]
        for choice in record["choices"]
    }
    for name, point in trials.scan_points(scan, list(found)):
        found[name] = [trials.scanned(scan, point, key) for key in keys]
    counts = {name: sum(gain["close"] for gain in gains) for name, gains in found.items()}
    best = max(counts, key=lambda name: (counts[name], found[name][0]["draws"]))
    return counts[best], best


def all_at_once(record: Report) -> str:
    count, name = most_at_once(record)
    return (
        f"No one choice brings more than {count} of the {len(percentage_gains(record))} gains "
        f"within {100 * ALLOWANCE:g} % of the paper's, even if we ignore the intervals; one that "
        f"does as much is: {name}."
    )


def among_random_starts(record: Report) -> str:
    starts, plan = record["starts"], Plan.of(record["plan"])
    if starts is None:
        return "No run from other random starts finished."
    begins = [
        row["history"][0] / row["lower_bound"]
        for row in record["rows"]
        if row["experiment"] == "starts" and "history" in row and row["lower_bound"]
    ]
    return (
        f"We drew {plan.starts} of our random starts on each of "
        f"{counted(plan.gap_draws, 'network')} of {record['scenario']['devices']} devices. On the "
        f"first network they begin at {number(min(begins, default=None), '.0f')} to "
        f"{number(max(begins, default=None), '.0f')} times the optimal time. On any one network "
        f"their limits differ by at most {percent(starts['widest'], unit=False)} percentage points"
        + ", so they act as one start, and say nothing of other distributions"
        * (starts["widest"] < 0.1 * starts["median"])
        + f". Of these {starts['runs']} runs, {starts['optimal']} reached the optimum and "
        f"{starts['failed']} did not finish."
    )
