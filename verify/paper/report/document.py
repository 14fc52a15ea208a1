"""The report as a sequence of parts, in no particular format."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from matplotlib.figure import Figure

from verify.output.parts import (
    Bullets,
    Contents,
    Figures,
    Heading,
    NamedTable,
    Notice,
    Part,
)
from verify.output.tables import Command, Table, counted
from verify.paper.experiments.summary import SweepSummary
from verify.paper.report import (
    circumstances,
    claim_tables,
    findings,
    gap_dependence,
    nu_scan_parts,
    opening,
    report_tables,
    start_study_parts,
)
from verify.paper.report.measured import BASELINES
from verify.paper.report.plan import BEST_FIT, Plan
from verify.paper.report.report_records import (
    RefutedRun,
    Report,
)
from verify.paper.report.rules import HINDSIGHT
from verify.paper.views import plots, sweep_tables
from verify.paper.views.shared import rests_on

TITLE = "Reproducibility report"
PAPER = (
    "M. Le, D. T. Hoang, D. N. Nguyen, W.-J. Hwang and Q.-V. Pham, Wirelessly Powered Federated "
    "Learning Networks: Joint Power Transfer, Data Sensing, Model Training, and Resource "
    "Allocation, arXiv:2308.04953."
)
_METHODS = {"sca": "method", "convex": "optimum"}
# What each sweep varies, and the paper's figures: of the five schemes, and of NOMA.
_SWEEPS = {
    "power_budget": ("the power budget P₀", "5", "10(b)"),
    "antennas": ("the antennas per beam", "6", None),
    "required_data": ("the required data D₀", "7", None),
    "bandwidth": ("the bandwidth B", "8", "10(a)"),
    "global_accuracy": ("the global accuracy ε₀", "9", None),
}
_OUR_RANGES = ("power_budget", "required_data", "global_accuracy")
_CONVEXITY = (
    "Put u = ln(1/η), and take the logarithms of u and of every time, power, CPU speed and "
    "bandwidth as the variables. All are positive at a feasible point, so this keeps local and "
    "global optima. The logarithm of a sum of products of powers is then a log-sum-exp of affine "
    "functions, which is convex. Every constraint but the rate says that such a sum is at most one "
    "product, and so is convex.",
    "The logarithm of the objective is such a term plus −ln(1 − exp(−u)), whose derivative by ln u "
    "is −u/(exp(u) − 1) and rises. Under FDMA the rate (12d) needs −ln ln(1 + exp(y)) to be convex "
    "in y, the logarithm of the signal-to-noise ratio; with v = ln(1 + exp(y)) its derivative is "
    "−(1 − exp(−v))/v, which rises. Under NOMA, (45b) says that I·(exp(c/τᶜ) − 1) ≤ hp, with a "
    "constant c and the noise and interference I; by the exponential's series the left side is a "
    "sum of products again. A baseline only fixes variables, which keeps convexity. The full "
    "proof, with that of the certificates, is docs/proof.md in the source of s2fl-verify, the "
    "program that wrote this report.",
)
_TERMS = [
    ("S2FL", "The paper's scheme, which optimises everything together."),
    ("FTD", "Fixed training data: the sensing time is preset."),
    ("PPT", "Proportional power transfer: each device's share of the beamed power is preset."),
    ("FLA", "Fixed local accuracy: η is preset."),
    ("EBA", "Equal bandwidth allocation: every device has the same share of the band."),
    ("FDMA, NOMA", "Frequency-division and non-orthogonal multiple access: devices upload on "
     "their own parts of the band, or all on the whole of it."),
    ("N, η", "The number of devices, and the local accuracy; a smaller η needs more local rounds."),
    ("P₀, B, D₀, ε₀", "The source's power budget, the bandwidth, the data that each device must "
     "sense, and the accuracy that the shared model must reach."),
    ("E_max", "The limit (12e) on the source's energy in a round. The paper gives no value."),
    ("ν, a", "The training load, which scales the number of local rounds, and the like factor of "
     "the global rounds. Section III defines both from the learning constants L, γ, δ and ξ of "
     "(9) and (10), for which the paper gives no values."),
    ("K, h", "The Rician factor, which weighs a channel's line of sight against its scattering; "
     "and a device's channel gain."),
    ("norm 1, modulus 1", "Two readings of the line of sight: the whole vector has length 1 (our "
     "default), or each antenna's entry has, which gives stronger channels."),
    ("draw", "One random network. All schemes run on the same ones."),
    ("optimum, gap", "The least possible completion time, certified by a lower bound; and how far "
     "a time lies above it."),
    ("stop, limit", "Where the paper's rule (43) stops a method, and where it ends if run on."),
    ("joint-sca", "Our variant of the paper's successive convex approximation."),
]  # fmt: skip


def parts(record: Report) -> Iterator[Part]:
    sections = (_summary, _claims, _stalling, _sweeps, _assumptions, _corrections, _running)
    for section in (*sections, _appendix):
        yield from section(record)


def _summary(record: Report) -> Iterator[Part]:
    yield Heading(TITLE, level=1)
    yield PAPER
    if record["preview"]:
        yield Notice(opening.PREVIEW)
    yield Heading("Summary")
    yield from opening.conclusion(record)
    yield from start_study_parts.where_runs_end(record["start_study"])
    for block in opening.main_gains(record):
        yield NamedTable("gains", block) if isinstance(block, Table) else block
    yield Contents()
    yield Heading("Findings")
    yield Bullets(list(findings.points(record)))
    yield NamedTable("gap_dependence", gap_dependence.table(record["start_study"]))
    yield gap_dependence.how_to_read(record["start_study"])
    yield Heading("What we had, and what we had not", level=3)
    yield (
        "We test the method as the text describes it, with the corrections listed below and with "
        "assumed values where the paper gives none. We have not seen the authors' code, and the "
        "authors were not contacted. The paper's figures were not available to us: we worked from "
        "a LaTeX source that lacks the plots. So we compare only with numbers and trends "
        "stated in the text, and the ranges of P₀, D₀ and ε₀ are ours. Numbers of equations, "
        "sections and figures are the paper's; those of plots and tables are ours."
    )
    yield NamedTable("terms", Table("Terms", ["term", "meaning"], "ll", _TERMS))


def _claims(record: Report) -> Iterator[Part]:
    plan = Plan.of(record["plan"])
    yield Heading("Claims")
    yield opening.tally(record)
    yield NamedTable("rules", report_tables.rules(record))
    yield record["rules"]["agreement"]
    yield HINDSIGHT
    yield Heading("The method", level=3)
    yield NamedTable("claims_method", claim_tables.statements(record, "method"))
    yield Heading("Numbers", level=3)
    yield (
        "Verdicts rest on the paper's method, run from our random start on "
        f"{counted(plan.draws, 'network')}. Beside it stands the same figure with "
        "every scheme at its certified optimum. Brackets hold 95 % intervals. A difference is our "
        "figure less the paper's, and then that as a share of the paper's."
    )
    yield NamedTable("claims", claim_tables.numbers(record))
    yield Heading("Trends and orderings", level=3)
    yield NamedTable("claims_trends", claim_tables.trends(record))
    yield Heading("Mathematics", level=3)
    yield NamedTable("claims_mathematics", claim_tables.statements(record, "mathematical"))


def _stalling(record: Report) -> Iterator[Part]:
    yield Heading("Where the method ends")
    study = record["start_study"]
    yield Heading("The start and the schedule", level=3)
    yield from start_study_parts.sentences(study)
    yield start_study_parts.gap_by_start(study)
    yield start_study_parts.how_to_read(study)
    yield from (NamedTable(*pair) for pair in start_study_parts.tables(study).items())

    yield Heading("Convergence from our random start", level=3)
    paths = [row for row in record["rows"] if row["access"] == "fdma" and "history" in row]
    both = [row for row in paths if row["experiment"] == "gap" and int(row["value"]) <= 22]
    yield Figures(
        {
            "convergence": plots.convergence_figure(
                [row for row in paths if row["experiment"] == "convergence"]
            ),
            "excess": plots.excess_figure(sorted(both, key=lambda row: row["method"] != "sca")),
        },
        "First, corresponding to the paper's Fig. 4: the last part of each path, with a thin line "
        "at that network's optimum and a bar for the gap; earlier iterations lie above the frame. "
        "Second: whole paths, as their distance above the optimum on a logarithmic scale. Both "
        "are under FDMA.",
    )
    yield NamedTable("convergence", report_tables.convergence(record))
    gap = record["experiments"]["gap"]
    yield Figures(
        {"gap": plots.gap_figure(gap)},
        "The gap in the limit that the paper's method leaves from our random start, over "
        f"{counted(gap['draws'], 'network')}, with 95 % intervals where there are several. Sizes "
        "above 22 are beyond the paper's largest network. The paper has no such figure.",
    )
    yield findings.among_random_starts(record)
    yield from _counterexample(record["counterexample"])

    yield Heading("A remedy: joint-sca", level=3)
    yield (
        "The paper's method improves η and the resources in turn. Its accuracy step holds the "
        "harvesting time, so it cannot see that fewer local rounds would shorten harvesting. Our "
        "variant, joint-sca, keeps the paper's loop and stopping rule, and moves η inside "
        "the one convex step."
    )
    yield NamedTable("gap", report_tables.gaps(record))


def _counterexample(example: RefutedRun | None) -> Iterator[Part]:
    if example is not None:
        yield Heading("A counterexample to local optimality", level=3)
        yield (
            f"On draw {example['draw']} with {example['scenario']['devices']} devices under "
            f"{example['access'].upper()}, the method converges to {example['objective']:.9g} s; "
            f"the optimum is {example['lower_bound']:.9g} s. Better points lie beside it, "
            f"which {example['move']}. To confirm this, in the report's folder:"
        )
        yield Command(
            "python -m verify check counterexample/scenario.json counterexample/allocation.json"
        )
        yield NamedTable("witnesses", report_tables.witnesses(example))


def _sweeps(record: Report) -> Iterator[Part]:
    yield Heading("The paper's experiments")
    yield f"The baselines are {', '.join(BASELINES.values())}. The appendix has the numbers."
    for name, (subject, of_schemes, of_noma) in _SWEEPS.items():
        experiment = record["experiments"][name]
        notes = f"Means over {counted(experiment['draws'], 'network')}, from our random start."
        notes += " The range is ours." * (name in _OUR_RANGES)
        notes += " By (10), ε₀ only scales every time." * (name == "global_accuracy")
        yield Heading(f"Completion time against {subject}", level=3)
        yield Figures(
            _panels(name, experiment, "access", "fdma"),
            f"Corresponds to the paper's Fig. {of_schemes}: the five schemes under FDMA. {notes}",
        )
        if of_noma:
            yield Figures(
                _panels(f"noma_{name}", experiment, "scheme", "s2fl"),
                f"Corresponds to the paper's Fig. {of_noma}: S2FL under FDMA and NOMA. {notes}",
            )


def _panels(
    name: str, experiment: SweepSummary, key: Literal["access", "scheme"], kept: str
) -> dict[str, Figure]:
    shown = experiment | {"points": [p for p in experiment["points"] if p[key] == kept]}
    return {f"{name}_{end}": plots.sweep_figure(shown, [way]) for way, end in _METHODS.items()}


def _assumptions(record: Report) -> Iterator[Part]:
    plan = Plan.of(record["plan"])
    yield Heading("Assumptions")
    yield (
        f"{rests_on(record['assumptions'])} Kb is read as 1000 bit. Our defaults for L, γ, δ, ξ "
        "and ε₀ come from paras_sim.m in the last author's public code for an earlier paper "
        "(github.com/phamqv/Energy-Efficient-FL-Wireless-Powered-UAV). One default was chosen to "
        "come near a published figure: of three rules for PPT's shares, we took the one nearest "
        "to the paper's gain. The table below shows what the other two give."
    )
    yield Heading("Other choices", level=3)
    yield (
        "We changed the assumptions as the table shows, and crossed each setting with an FTD "
        "preset of 0.15 s, and with PPT shares that are equal or in proportion to the channel gain "
        "h. ν = 4 is how that earlier code counts local rounds. Each choice runs at the two ends "
        f"of each sweep, on {counted(plan.assumption_draws, 'network')}."
        + f" Our best fit from the scan below ({BEST_FIT}) runs on all {plan.draws}, and at "
        "every value of P₀ and B." * (BEST_FIT in plan.settings)
    )
    yield (
        "A choice, or a point of that scan, must pass the same test as the defaults, on what was "
        "measured. Two more conditions guard against chance. It may lose no network to "
        "infeasibility, since that removes the hard ones. And the answer must stay the same when "
        "we take out the luck of its networks and sweep values, which is how far the defaults on "
        "those differ from the defaults on all; otherwise it is undecided."
    )
    yield NamedTable("assumptions_by_setting", report_tables.settings(record))
    yield NamedTable(
        "assumptions_by_claim", report_tables.claims_under_assumptions(record), detail=True
    )

    scan = record["nu_scan"]
    yield Heading("Found afterwards: which ν would explain the paper's figures", level=3)
    yield from nu_scan_parts.sentences(scan)
    yield from (Figures(*pair) for pair in nu_scan_parts.figures(scan))
    yield nu_scan_parts.how_to_read(scan)
    for name, table in nu_scan_parts.tables(scan).items():
        yield NamedTable(name, table, detail=name == "nu_scan")


def _corrections(record: Report) -> Iterator[Part]:
    yield Heading("Corrections")
    yield (
        "An error of substance is a mistake in the reasoning, and counts among the claims. A "
        "misprinted formula must be corrected before the method can run, but its intent is plain, "
        "and we have no reason to think that the authors' code shares it. A slip changes nothing: "
        "the paper has the right form elsewhere, or no result depends on it."
    )
    yield NamedTable("misprints", report_tables.misprints(record))


def _running(record: Report) -> Iterator[Part]:
    yield Heading("How to run it again")
    yield Command(record["command"])
    yield circumstances.in_words(record["circumstances"])
    runs = Counter(row["status"] for row in (*record["rows"], *record["study_rows"]))
    yield (
        f"The seed is {record['seed']}, for the networks and the starts; the bootstrap has a fixed "
        "seed of its own. Results do not depend on the number of workers. Of "
        f"{runs.total():,} rows, {runs['failed']} are failed runs and {runs['infeasible']} belong "
        "to infeasible scenarios. All are in rows.csv and results.json; figures/ and tables/ hold "
        "each figure and table."
    )
    yield NamedTable("versions", report_tables.versions(record))


def _appendix(record: Report) -> Iterator[Part]:
    yield Heading("Appendix")
    yield Heading("Why the problem is convex", level=3)
    yield from _CONVEXITY
    yield Heading("The experiments in numbers", level=3)
    yield sweep_tables.HOW_TO_READ
    for name, (subject, _, _) in _SWEEPS.items():
        for method, ending in _METHODS.items():
            table = sweep_tables.table(record["experiments"][name], method)
            titled = replace(table, title=f"{table.title}, against {subject}")
            yield NamedTable(f"{name}_{ending}", titled, detail=True)
