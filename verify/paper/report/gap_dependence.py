"""What the gap of Algorithms 1 and 2, as printed, depends on. Every gap here is that of a limit,
since the verdicts are about limits too."""

from collections.abc import Sequence
from typing import TypeVar

from verify.estimates import Spread
from verify.output.tables import MISSING, Table, number, percent, percent_range
from verify.paper.report.rules import FEWEST_DRAWS
from verify.paper.report.start_study import Cell, StartStudy, usual_size
from verify.verdicts import GAP_TOLERANCE

_AnyCell = TypeVar("_AnyCell", bound=Cell)


def as_printed(study: StartStudy) -> list[Cell]:
    """Under the default values."""
    return [c for c in study["cells"] if (c["method"], c["schedule"]) == ("sca", "alternating")]


def feasible(cells: Sequence[Cell]) -> int:
    return sum(cell["draws"] - cell["infeasible"] for cell in cells)


def stalled(cells: Sequence[Cell]) -> str:
    return f"{sum(cell['refuted'] for cell in cells)} of {feasible(cells)}"


def usual(study: StartStudy) -> int:
    return usual_size(cell["devices"] for cell in study["cells"])


def _reliable(cells: Sequence[_AnyCell]) -> list[_AnyCell]:
    """Those with enough networks, or all of them in a preview."""
    return [c for c in cells if c["optimal"] + c["refuted"] >= FEWEST_DRAWS] or list(cells)


def span(cells: Sequence[Cell]) -> str:
    """Of the medians."""
    medians = [gap["median"] for cell in _reliable(cells) if (gap := cell["limit_gap"])]
    if not medians:
        return "an unknown amount"
    return percent_range(min(medians), max(medians))


def finding(study: StartStudy) -> str:
    size, cells = usual(study), [cell for cell in as_printed(study) if cell["access"] == "fdma"]
    largest = max(cell["devices"] for cell in cells)

    def by_start(chosen: Sequence[Cell]) -> str:
        return " and ".join(
            f"{span([cell for cell in chosen if cell['start'] == start])} from the {start} start"
            for start in ("random", "frugal")
        )

    def under(assumed: str) -> str:
        own = [c for c in study["changed"] if (c["assumed"], c["devices"]) == (assumed, size)]
        own = _reliable(own)
        values = " to ".join(dict.fromkeys(cell["value"] for cell in (*own[:1], *own[-1:])))
        return f"With {size} devices and {assumed} at {values} it is {by_start(own)}."

    return (
        "What the gap depends on. The start, the number of devices N, the limit E_max on the "
        f"source's energy, and the training load ν. With {size} devices under FDMA the median is "
        f"{by_start([c for c in cells if c['devices'] == size])}; with {largest} it is "
        f"{by_start([c for c in cells if c['devices'] == largest])}. The paper has the limit "
        f"E_max but gives no value, and our default is to have none. {under('E_max')} "
        f"{under('ν')} None of these gaps need be that of the authors' own runs."
    )


def table(study: StartStudy) -> Table:
    size, groups = usual(study), dict[str, list[Cell]]()
    for cell in sorted(as_printed(study), key=lambda cell: cell["devices"] != size):
        if cell["access"] == "fdma":
            name = f"N = {cell['devices']}" + ", our defaults" * (cell["devices"] == size)
            groups.setdefault(name, []).append(cell)
    for each in study["changed"]:
        name = f"{each['assumed']} {'of' if each['assumed'] == 'line of sight' else '='} "
        name += each["value"] + f", N = {each['devices']}" * (each["devices"] != size)
        name += f" (binds on {each['moved']})" * (each["assumed"] == "E_max")
        groups.setdefault(name, []).append(each)
    rows = [
        [
            name,
            str(feasible(cells[:1])),
            *(median_and_range(cell["limit_gap"]) for cell in cells),
            ", ".join(number(c["iterations"] and c["iterations"]["median"], "g") for c in cells),
            stalled(cells),
        ]
        for name, cells in groups.items()
    ]
    gaps = [f"gap (%),\n{start} start" for start in ("random", "frugal")]
    headers = ["setting", "feasible\nnetworks", *gaps, "iterations", "not a local\noptimum"]
    title = "Algorithm 1 run to convergence, with one thing changed at a time: medians and ranges"
    return Table(title, headers, "lrrrrr", rows)


def median_and_range(gap: Spread | None) -> str:
    """For a column whose header holds the sign %."""
    if gap is None:
        return MISSING
    ends = percent_range(gap["min"], gap["max"], unit=False)
    return f"{percent(gap['median'], unit=False)} ({ends})"


def how_to_read(study: StartStudy) -> str:
    cells = [cell for cell in (*as_printed(study), *study["changed"]) if cell["access"] == "fdma"]
    return (
        "Iterations are those until the paper's rule (43) stops the method, from each start; the "
        "paper reports around 8 to 15. E_max binds on a network if it lengthens the optimal time "
        f"by over {percent(GAP_TOLERANCE)}. It also draws a start inward until it fits, and we "
        "have not separated these two effects. A median over fewer than "
        f"{FEWEST_DRAWS} networks stays out of the ranges in the text, except in a preview. Of "
        f"these runs, {sum(c['failed'] for c in cells)} failed and "
        f"{sum(c['undecided'] for c in cells)} were undecided."
    )
