"""Hand a model to SCIP, within a time limit that holds."""

import importlib.util
import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from verify import interrupts
from verify.errors import InputError
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.pyomo_model import from_pyomo
from verify.nlp.model.intervals import Empty
from verify.nlp.model.ranges import propagate
from verify.nlp.scip.doubts import doubt
from verify.nlp.scip.scaled import is_supported, scaled_model
from verify.nlp.search.programs import program_of
from verify.nlp.search.starts import typical_scaling
from verify.verdicts import GAP_TOLERANCE

RESOLUTION = 1e-8  # SCIP's tolerance, in units of the objective's scale
GRACE_SECONDS = 2.0  # for the child to start and to report, before it is killed
_LEAST_SECONDS = 0.05  # SCIP gets a moment, even if writing the model took all the time
_NAMES_SHOWN = 3  # enough variables to find a doubtful term by
_ROUNDS = 10  # of propagation, which gains little after that


@dataclass(frozen=True)
class GlobalBound:
    """In the objective's own units and sense: for a maximum, `bound` is an upper bound.

    `status` is SCIP's word (optimal, gaplimit, timelimit, infeasible, …), or else `killed`,
    `failed` or `unsupported`. `objective` and `values` are of SCIP's best point, unchecked.
    """

    bound: float | None
    objective: float | None
    status: str
    seconds: float
    values: dict[str, float] | None = None
    cost_bound: float | None = None  # of the minimised objective, less its constant
    resolution: float = 0.0  # differences in the objective below this are beyond SCIP
    doubt: str | None = None  # why the bound may be false


def require_scip() -> None:
    if importlib.util.find_spec("pyscipopt") is None:
        raise InputError('--global-bound: PySCIPOpt is not installed. Run pip install ".[scip]".')


def global_bound(
    problem: StandardForm,
    time_limit: float,
    *,
    gap: float = GAP_TOLERANCE / 10,
    scale: float | None = None,
    known_cost: float = math.inf,
) -> GlobalBound:
    """SCIP stops at the relative `gap`. `scale` is the size of the optimum, if that is known, and
    `known_cost` that of a feasible point, less the objective's constant."""
    require_scip()
    began = time.perf_counter()
    if not is_supported(problem):
        return GlobalBound(None, None, "unsupported", time.perf_counter() - began)
    scaling = typical_scaling(problem, program_of(problem.model))
    scales, row_scales = scaling.variables, scaling.constraints
    scales[problem.integers] = 1
    scale = min(scaling.objective, scale or scaling.objective)
    with (
        tempfile.TemporaryDirectory() as folder,
        interrupts.on_ctrl_c(lambda: shutil.rmtree(folder)),
    ):
        path = Path(folder, "model.nl")
        try:
            handed = scaled_model(problem, scales, row_scales, scale)
            _write(handed, path)
        except Exception:  # Pyomo's writer raises many kinds, as on a constraint that cannot hold
            return GlobalBound(None, None, "failed", time.perf_counter() - began)
        why_not = _doubt(problem, handed, known_cost / scale)
        seconds_left = time_limit - (time.perf_counter() - began)
        outcome = _run_child(path, max(seconds_left, _LEAST_SECONDS), gap)

    bound, best = (
        None if cost is None else problem.sense * (cost * scale + problem.offset)
        for cost in (outcome.get("bound"), outcome.get("best"))
    )
    values = None
    if found := outcome.get("values"):
        x = np.zeros(len(scales))  # only for a variable that drops out, as in 0·x
        for name, value in found.items():
            x[_column(name)] = value
        values = problem.named(np.clip(x * scales, problem.lower, problem.upper))
    seconds = time.perf_counter() - began
    cost_bound = None if bound is None else outcome["bound"] * scale
    status = outcome["status"]
    return GlobalBound(
        bound, best, status, seconds, values, cost_bound, RESOLUTION * scale, why_not
    )


def _column(name: str) -> int:
    return int(name.removeprefix("x[").removesuffix("]"))


def _doubt(problem: StandardForm, model: Any, known_cost: float) -> str | None:
    """Only feasible points about as good as the known one matter: SCIP may lose the others."""
    handed = StandardForm(from_pyomo(model))
    limits = handed.node_limits() | {
        handed.cost_node: (-math.inf, known_cost + abs(known_cost) + 1)
    }
    try:
        found = doubt(handed, propagate(handed.tape.nodes, limits, rounds=_ROUNDS))
    except Empty:
        return "the model as restated for SCIP has no point as good as the best one known"
    if found is None:
        return None
    place, why = found
    columns = sorted(handed.tape.supports[place])[:_NAMES_SHOWN]
    names = ", ".join(problem.names[_column(handed.names[column])] for column in columns)
    return f"{why} (in {names})"


def _write(model: Any, path: Path) -> None:
    """With Unix line ends: SCIP would take a carriage return for a part of each name."""
    with (
        path.open("w", newline="") as file,
        path.with_suffix(".row").open("w", newline="") as rows,
        path.with_suffix(".col").open("w", newline="") as columns,
    ):
        NLWriter().write(
            model, file, rows, columns, symbolic_solver_labels=True, linear_presolve=False
        )


def _run_child(path: Path, seconds: float, gap: float) -> dict[str, Any]:
    """SCIP looks at its clock only now and then, so it runs where it can be killed."""
    script = Path(__file__).with_name("child.py")
    command = [sys.executable, "-P", *map(str, (script, path, seconds, gap, RESOLUTION))]
    with interrupts.starting_children():
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        with interrupts.on_ctrl_c(child.kill):
            child.wait(seconds + GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        return {"status": "killed"}
    finally:
        child.kill()
        child.wait()
    if child.returncode:
        return {"status": "failed"}
    return json.loads(path.with_suffix(".json").read_text())
