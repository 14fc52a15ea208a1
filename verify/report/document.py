"""The report as a sequence of parts, in no particular format."""

from collections.abc import Iterator
from dataclasses import dataclass

from matplotlib.figure import Figure

from verify.output.tables import Table
from verify.records import Record
from verify.report import summary, tables
from verify.views import plots, sweep
from verify.views.shared import counted, rests_on

TITLE = "Reproducibility report"
PAPER = (
    "M. Le, D. T. Hoang, D. N. Nguyen, W.-J. Hwang and Q.-V. Pham, Wirelessly Powered Federated "
    "Learning Networks: Joint Power Transfer, Data Sensing, Model Training, and Resource "
    "Allocation, arXiv:2308.04953."
)
_METHODS = {"sca": "method", "convex": "optimum"}
_SWEEPS = {
    "power_budget": "the power budget P₀",
    "antennas": "the antennas per beam",
    "required_data": "the required data D₀",
    "bandwidth": "the bandwidth B",
    "global_accuracy": "the global accuracy ε₀",
}


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Notice:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: list[str]


@dataclass(frozen=True)
class Command:
    text: str


@dataclass(frozen=True)
class Figures:
    """By file name, side by side where there is room."""

    figures: dict[str, Figure]
    caption: str


@dataclass(frozen=True)
class NamedTable:
    """`name` is that of its LaTeX file. A `detail` starts folded on a screen."""

    name: str
    table: Table
    detail: bool = False


Part = Heading | Notice | Bullets | Command | Figures | NamedTable | str


def parts(record: Record) -> Iterator[Part]:
    yield from _summary(record)
    yield Heading("Claims")
    yield "These rules were fixed before the runs, and each verdict is computed by them."
    yield NamedTable("rules", tables.rules(record))
    yield record["rules"]["agreement"]
    yield (
        'Under "ours", "method" is the paper\'s method, on which the verdict rests, and "optimum" '
        "is the same figure with every scheme at its certified optimum, both over "
        f"{counted(record['plan']['draws'], 'draw')}. Brackets hold 95 % intervals. "
        '"Choices" are the distinct choices of assumptions tried, on fewer draws.'
    )
    yield NamedTable("claims", tables.claims(record))
    yield from _figures(record)
    yield from _assumptions(record)
    yield Heading("Misprints")
    yield "The method cannot run as printed. We made these corrections, and no others."
    yield NamedTable("misprints", tables.misprints(record))
    yield from _running_again(record)


def _summary(record: Record) -> Iterator[Part]:
    yield Heading(TITLE, level=1)
    yield PAPER
    if record["preview"]:
        yield Notice(summary.PREVIEW)
    yield Heading("Summary")
    yield summary.tally(record)
    yield Bullets(list(summary.points(record)))
    yield (
        "We test the method as the text describes it, with misprints corrected and with assumed "
        "values where the paper gives none. We have not seen the authors' code."
    )


def _figures(record: Record) -> Iterator[Part]:
    experiments = record["experiments"]
    yield Heading("Figures")
    yield sweep.HOW_TO_READ
    yield Heading("Convergence, and the gap to the optimum", level=3)
    paths = [
        row
        for row in record["rows"]
        if (row["experiment"], row["draw"]) == ("convergence", 0) and "history" in row
    ]
    yield Figures(
        {
            "convergence": plots.convergence_figure(paths),
            "gap": plots.gap_figure(experiments["gap"]),
        },
        "First: the objective at each iteration on draw 0, with a thin line at each network's "
        "optimum. Second: the gap at convergence over "
        f"{counted(experiments['gap']['draws'], 'draw')}, with 95 % intervals.",
    )
    yield NamedTable("convergence", tables.convergence(record))
    yield NamedTable("gap", tables.gaps(record))
    yield summary.luck_of_the_start(record)
    if (example := record["counterexample"]) is not None:
        yield Heading("A counterexample to local optimality", level=3)
        yield (
            f"On draw {example['draw']} with {example['scenario']['devices']} devices under "
            f"{example['access'].upper()}, the method converges to {example['objective']:.9g} s; "
            f"the optimum is {example['lower_bound']:.9g} s. What helps: {example['move']}. The "
            "accuracy step holds τʰ, so it cannot see how a change of η would change the "
            "harvesting time. To confirm this, in the report's folder:"
        )
        yield Command(
            "python -m verify check counterexample/scenario.json counterexample/allocation.json"
        )
        yield NamedTable("witnesses", tables.witnesses(example))

    for name, subject in _SWEEPS.items():
        experiment = experiments[name]
        yield Heading(f"Completion time against {subject}", level=3)
        yield _panels(
            name, experiment, "access", "fdma", f"The five schemes under FDMA, against {subject}."
        )
        if any(point["access"] == "noma" for point in experiment["points"]):
            caption = f"S2FL under FDMA and NOMA, against {subject}."
            yield _panels(f"noma_{name}", experiment, "scheme", "s2fl", caption)
        for method, ending in _METHODS.items():
            yield NamedTable(f"{name}_{ending}", sweep.table(experiment, method), detail=True)


def _panels(name: str, experiment: Record, key: str, kept: str, caption: str) -> Figures:
    shown = experiment | {"points": [p for p in experiment["points"] if p[key] == kept]}
    figures = {
        f"{name}_{end}": plots.sweep_figure(shown, [method]) for method, end in _METHODS.items()
    }
    return Figures(figures, f"{caption} Means over {counted(experiment['draws'], 'draw')}.")


def _assumptions(record: Record) -> Iterator[Part]:
    plan = record["plan"]
    yield Heading("Assumptions")
    yield (
        f"{rests_on(record['assumptions'])} Kb is read as 1000 bit. The ranges of P₀, D₀ and ε₀ "
        "are ours. No default was chosen to come near a published figure, except that PPT's rule "
        "is the kindest of the three readings."
    )
    yield (
        f"We tried these settings: {'; '.join(plan['settings'])}. "
        'Here "modulus 1" is a '
        "line of sight of modulus 1 on each antenna; ν = 4 is the count in the last author's "
        "public code for an earlier paper, and ν = 9.02 follows from δ = 0.1. Each is crossed "
        "with an FTD sensing time as above or of 0.15 s, and with PPT shares as above, equal, or "
        f"proportional to h. Each choice has {counted(plan['assumption_draws'], 'draw')} at fewer "
        "values of each sweep. Its intervals are therefore wider, and among so many choices some "
        "agree by chance: both favour the paper."
    )
    yield summary.all_at_once(record)
    yield NamedTable("assumptions_by_claim", tables.claims_under_assumptions(record))
    yield NamedTable("assumptions_by_setting", tables.settings(record))


def _running_again(record: Record) -> Iterator[Part]:
    yield Heading("How to run it again")
    yield Command(record["command"])
    runs = record["runs"]
    yield (
        f"The seed is {record['seed']}, for the networks and the starts; the bootstrap has a fixed "
        "seed of its own. Results do not depend on the number of workers. Of "
        f"{sum(runs.values()):,} rows, {runs.get('failed', 0)} are failed runs and "
        f"{runs.get('infeasible', 0)} belong to infeasible scenarios. All are in rows.csv and "
        "results.json; figures/ and tables/ hold each figure and table."
    )
    yield NamedTable("versions", tables.versions(record))
