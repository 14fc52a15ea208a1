"""The search on a folder of .nl files with integer variables, beside SCIP.

Run `python -m benchmarks.integers FOLDER`. Its reference.json gives each problem's `best_known`.
"""

import argparse
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from verify.errors import InputError
from verify.nlp import find_optima
from verify.nlp.local.record import is_optimal
from verify.output.tables import Block, Table, number, render
from verify.verdicts import GAP_TOLERANCE

SECONDS = 10.0
REFERENCE_ERROR = 1e-6  # absolute: the best known values are SCIP's, to its tolerance


class Outcome(NamedTuple):
    name: str
    objective: float  # NaN if there is no point
    has_reached: bool  # the best known value, within the time
    is_settled: bool  # ours: a confirmed local optimum; SCIP's: its gap is closed
    seconds: float


def blocks(folder: Path) -> Iterator[Block]:
    reference = json.loads((folder / "reference.json").read_text())
    paths = sorted(folder.glob("*.nl"))
    _ours(min(paths, key=lambda path: path.stat().st_size), 0.0)  # what loads on first use
    ours = [_ours(path, reference[path.stem]["best_known"]) for path in paths]
    scips = [by_scip(path, reference[path.stem]["best_known"]) for path in paths]
    rows = [
        [
            "Reach the best known",
            *(str(sum(o.has_reached for o in each)) for each in (ours, scips)),
        ],
        ["Confirmed as a local optimum", str(sum(o.is_settled for o in ours)), ""],
        ["Gap closed, in floating point", "", str(sum(o.is_settled for o in scips))],
        ["Median time, s", *(f"{median(o.seconds for o in each):.2f}" for each in (ours, scips))],
        ["Longest time, s", *(f"{max(o.seconds for o in each):.1f}" for each in (ours, scips))],
    ]
    yield Table("", [f"of {len(paths)} problems", "the search", "SCIP"], "lrr", rows)
    rows = [
        [own.name, number(own.objective, ".9g"), number(other.objective, ".9g")]
        for own, other in zip(ours, scips, strict=True)
        if not math.isclose(own.objective, other.objective, rel_tol=GAP_TOLERANCE)
    ]
    yield Table("Where the two differ", ["problem", "the search", "SCIP"], "lrr", rows)


def _has_reached(objective: float, best_known: float, sense: str) -> bool:
    loss = objective - best_known if sense == "minimize" else best_known - objective
    return loss <= GAP_TOLERANCE * abs(best_known) + REFERENCE_ERROR


def _ours(path: Path, best_known: float) -> Outcome:
    began = time.process_time()
    try:
        result = find_optima(path)
    except InputError:  # an integer without bounds
        return Outcome(path.stem, math.nan, False, False, time.process_time() - began)
    seconds = time.process_time() - began
    best = next(iter(result["optima"]), None)
    objective = best["objective"] if best else math.nan
    has_reached = _has_reached(objective, best_known, result["model"]["sense"])
    is_settled = best is not None and is_optimal(best)
    return Outcome(path.stem, objective, has_reached and seconds <= SECONDS, is_settled, seconds)


def by_scip(path: Path, best_known: float) -> Outcome:
    import pyscipopt

    began = time.process_time()
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    processor_time = 1
    scip.setParams(
        {"limits/time": SECONDS, "limits/gap": GAP_TOLERANCE, "timing/clocktype": processor_time}
    )
    scip.optimize()
    objective = scip.getPrimalbound() if scip.getNSols() else math.nan
    has_reached = _has_reached(objective, best_known, scip.getObjectiveSense())
    is_closed = scip.getStatus() in ("optimal", "gaplimit")
    return Outcome(path.stem, objective, has_reached, is_closed, time.process_time() - began)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.integers", description=__doc__)
    parser.add_argument("folder", type=Path)
    print(render(blocks(parser.parse_args().folder), "table"))
