"""Proofs on a folder of .nl files with integer variables, beside SCIP, in processor time.

Run `python -m benchmarks.integer_proofs FOLDER`. Its reference.json gives each problem's
`best_known`.
"""

import argparse
import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.integers import REFERENCE_ERROR, SECONDS, by_scip
from verify.errors import InputError
from verify.nlp import find_optima
from verify.output.tables import Block, Table, percent, render

_STARTS = 4  # as for the continuous problems of benchmarks/proofs.py
_NOTABLE_SECONDS = 1.0  # a problem that either takes longer over gets a row of its own


class Outcome(NamedTuple):
    is_proved: bool
    gap: float | None
    cuts_off_best_known: bool
    seconds: float  # of the search, the proof and its check


def blocks(folder: Path) -> Iterator[Block]:
    reference = json.loads((folder / "reference.json").read_text())
    paths = sorted(folder.glob("*.nl"))
    _ours(min(paths, key=lambda path: path.stat().st_size), 0.0)  # what loads on first use
    ours = [_ours(path, reference[path.stem]["best_known"]) for path in paths]
    scips = [by_scip(path, reference[path.stem]["best_known"]) for path in paths]
    pairs = list(zip(ours, scips, strict=True))
    both = [(own, other) for own, other in pairs if own.is_proved and other.is_settled]
    in_time = sum(own.is_proved and own.seconds <= SECONDS for own in ours)
    rows = [
        ["Gap closed", str(sum(o.is_proved for o in ours)), str(sum(o.is_settled for o in scips))],
        [f"The same within {SECONDS:g} s, our search included", str(in_time), ""],
        ["Bounds that cut off the best known", str(sum(o.cuts_off_best_known for o in ours)), ""],
        [
            "The faster, where both close it",
            str(sum(own.seconds < other.seconds for own, other in both)),
            str(sum(own.seconds >= other.seconds for own, other in both)),
        ],
        [
            "Median time, s",
            f"{median(own.seconds for own in ours):.2f}",
            f"{median(other.seconds for other in scips):.2f}",
        ],
    ]
    yield Table("", [f"of {len(paths)} problems", "proved", "SCIP"], "lrr", rows)
    rows = [
        [
            other.name,
            "closed" if own.is_proved else percent(own.gap),
            f"{own.seconds:.2f}",
            "closed" if other.is_settled else "open",
            f"{other.seconds:.2f}",
        ]
        for own, other in pairs
        if not own.is_proved or max(own.seconds, other.seconds) > _NOTABLE_SECONDS
    ]
    yield Table("Open or slow", ["problem", "our gap", "s", "SCIP's", "s"], "lrrrr", rows)


def _ours(path: Path, best_known: float) -> Outcome:
    began = time.process_time()
    try:
        result = find_optima(path, starts=_STARTS, prove=True, time_limit=SECONDS)
    except InputError:  # an integer without bounds
        return Outcome(False, None, False, time.process_time() - began)
    seconds = time.process_time() - began
    proof = result["proof"]
    is_cut_off = proof["infeasible"]
    if proof["bound"] is not None:
        sense = 1 if result["model"]["sense"] == "minimize" else -1
        excess = sense * (proof["bound"] - best_known)
        is_cut_off = excess > REFERENCE_ERROR * max(abs(best_known), 1)
    return Outcome(proof["closed"], proof["gap"], is_cut_off, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.integer_proofs", description=__doc__
    )
    parser.add_argument("folder", type=Path)
    print(render(blocks(parser.parse_args().folder), "table"))
