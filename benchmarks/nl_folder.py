"""`nlp` from each model's own point, on a folder of .nl files, beside CasADi's plain IPOPT."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import casadi as ca
import numpy as np

from verify.nlp import find_optima
from verify.nlp.inputs.loading import load
from verify.nlp.local.record import is_optimal
from verify.nlp.search.programs import program_of
from verify.nlp.search.symbolic import symbolic_program
from verify.output.tables import Block, Table
from verify.solver.program import SymbolicProgram

_SMALL = 1_000  # variables plus constraints
_BEHIND = 1e-6  # of the objective, or of 1 if that is more
_PLAIN = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}


class Outcome(NamedTuple):
    name: str
    is_small: bool
    verdict: str  # of the best optimum, or else the outcome or the error
    is_confirmed: bool
    behind: float  # by how much plain IPOPT's objective is better
    seconds: float
    plain_seconds: float


def blocks(folder: Path) -> Iterator[Block]:
    """A reference.json in the folder may give each problem's `plain_ipopt` objective."""
    known = folder / "reference.json"
    reference = json.loads(known.read_text()) if known.exists() else {}
    paths = sorted(folder.glob("*.nl"))
    _measure(min(paths, key=lambda path: path.stat().st_size), {})  # what loads on first use
    outcomes = [_measure(path, reference.get(path.stem, {})) for path in paths]
    small = [outcome for outcome in outcomes if outcome.is_small]
    ratios = {outcome: outcome.seconds / outcome.plain_seconds for outcome in outcomes}
    worst = max((o for o in outcomes if o.seconds > 2), key=ratios.__getitem__, default=None)
    rows = [
        [
            "Small problems with a confirmed optimum",
            f"{sum(o.is_confirmed for o in small)} of {len(small)}",
        ],
        ["All problems with one", f"{sum(o.is_confirmed for o in outcomes)} of {len(outcomes)}"],
        ["Behind plain IPOPT", str(sum(o.behind > _BEHIND for o in outcomes))],
        ["Crashes", str(sum(o.verdict.startswith("crash") for o in outcomes))],
        ["CPU time over plain IPOPT's: median", f"{median(ratios.values()):.1f}"],
        [
            "The same: the worst that takes over 2 s",
            f"{ratios[worst]:.1f}" if worst else "none",
        ],
    ]
    yield Table("", ["one start", "measured"], "lr", rows)
    rows = [
        [o.name, o.verdict, f"{max(o.behind, 0):.1e}", f"{o.seconds:.2f}", f"{ratios[o]:.1f}"]
        for o in outcomes
        if not o.is_confirmed or o.behind > _BEHIND or (o.seconds > 2 and ratios[o] > 15)
    ]
    yield Table(
        "Unconfirmed, behind or slow",
        ["problem", "verdict", "behind by", "s", "ratio"],
        "llrrr",
        rows,
    )


def _measure(path: Path, known: dict[str, float | None]) -> Outcome:
    size, sense, plain, plain_seconds = _plain(path)
    plain = known.get("plain_ipopt", plain)
    began, best = time.process_time(), None
    try:
        result = find_optima(path, starts=1)
        best = next(iter(result["optima"]), None)
        verdict = best["verdict"] if best else result["outcome"]
        best = best or result["unconverged"]["best"]
    except Exception as error:  # counted, so that one crash hides no other figure
        verdict = f"crash: {error!r}"
    seconds = time.process_time() - began
    behind = 0.0
    if plain is not None:
        behind = sense * (best["objective"] - plain) / max(abs(plain), 1) if best else np.inf
    is_confirmed = best is not None and is_optimal(best)
    return Outcome(path.stem, size <= _SMALL, verdict, is_confirmed, behind, seconds, plain_seconds)


def _plain(path: Path) -> tuple[int, float, float | None, float]:
    """The size, the sense, IPOPT's objective, and the time from the file to that answer."""
    model = load(path)
    program, sense = program_of(model), model.objective.sense
    start = np.nan_to_num([variable.initial for variable in model.variables])
    symbolic = program if isinstance(program, SymbolicProgram) else symbolic_program(model)
    x, g = symbolic.symbols, symbolic.constraint_expressions
    f = sense * symbolic.objective_expression
    limits = program.lower, program.upper, program.constraint_lower, program.constraint_upper
    began = time.process_time()
    with suppress(RuntimeError):  # CasADi's reader is timed too, where it knows every operator
        ca.NlpBuilder().import_nl(str(path))
    options = {
        "ipopt": _PLAIN,
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,
    }
    solver = ca.nlpsol("plain", "ipopt", {"x": x, "f": f, "g": g}, options)
    found = solver(x0=start, **dict(zip(("lbx", "ubx", "lbg", "ubg"), limits, strict=True)))
    objective = sense * float(found["f"]) if solver.stats()["success"] else None
    return x.numel() + g.numel(), sense, objective, time.process_time() - began
