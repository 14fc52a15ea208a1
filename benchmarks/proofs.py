"""Proofs for any model: beside SCIP, at ten times the size, and over a folder of problems.

python -m benchmarks.proofs FOLDER takes the .nl files that FOLDER/reference.json lists, each with
its `size` and its `best_known` objective.
"""

import argparse
import json
import multiprocessing
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from benchmarks.ratio import Ratio
from verify import nlp, process

SCIP_SECONDS = 15
SMALL = 1000  # variables plus constraints
Result = TypeVar("Result")


def _cpu_timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """With that of child processes, as SCIP's is."""
    before = time.process_time() + sum(os.times()[2:4])
    result = work()
    return time.process_time() + sum(os.times()[2:4]) - before, result


def _proved(model: object, starts: int, gap: float) -> tuple[float, bool]:
    """From the Pyomo model to a confirmed certificate, the local solves included."""
    seconds, certificate = _cpu_timed(lambda: nlp.certify(model, starts=starts, time_limit=120))
    bound, objective = certificate["bound"], certificate["objective"]
    return seconds, bool(bound and objective and abs(bound / objective - 1) <= gap)


def ratios() -> Iterator[Ratio]:
    from benchmarks import proof_models as kinds
    from verify.nlp.exact.standard_form import StandardForm
    from verify.nlp.inputs.loading import load
    from verify.nlp.scip.bound import global_bound

    _proved(kinds.harvesting(2), 1, 1)  # loads the solvers
    convex = (kinds.learning, 6), (kinds.harvesting, 19), (kinds.efficiency, 20)
    trees = (kinds.interference, 4), (kinds.interference, 6), (kinds.sigmoids, 6)
    for kind, count in (*convex, *trees):
        is_tree, problem = (kind, count) in trees, StandardForm(load(kind(count)))
        seconds, holds = _proved(kind(count), *((8, 1e-4) if is_tree else (1, 1e-7)))
        beside, found = _cpu_timed(lambda p=problem: global_bound(p, SCIP_SECONDS, gap=5e-5))  # type: ignore[misc]
        is_open = found.status not in ("optimal", "gaplimit")
        work = f"Proof of {kind.__name__}, {len(problem.names)} variables, CPU"
        said = "SCIP, not closed" if is_open else "SCIP, closed"
        yield Ratio(work, seconds, said, beside, is_valid=holds)
        if not is_tree:
            large, holds = _proved(kind(10 * count), 1, 1e-7)
            work = f"The same at {len(load(kind(10 * count)).variables)} variables"
            yield Ratio(work, large, f"{len(problem.names)} variables", seconds, is_valid=holds)


def _solve(path: Path, best_known: float | None, seconds: float, starts: int) -> list[str]:
    result = nlp.find_optima(path, prove=True, time_limit=seconds, starts=starts)
    proof, sense = result["proof"], 1 if result["model"]["sense"] == "minimize" else -1
    findings = [f"proved, {proof['kind']}", "proved"] * proof["closed"]
    findings += ["confirmed"] * any(o["verdict"].endswith("ly-optimal") for o in result["optima"])
    findings += ["past the time limit by 10 %"] * (proof["seconds"] > 1.1 * seconds)
    if best_known is not None and proof["bound"] is not None:
        # The best known point is feasible only to a solver's tolerance.
        is_cut = sense * (proof["bound"] - best_known) > 1e-8 * max(abs(best_known), 1)
        findings += ["bound cuts off best_known"] * is_cut
    return findings


def main() -> None:
    process.tune()
    parser = argparse.ArgumentParser(prog="python -m benchmarks.proofs", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--starts", type=int, default=4)
    options = parser.parse_args()
    reference = json.loads((options.folder / "reference.json").read_text())
    small = {name: entry for name, entry in reference.items() if entry["size"] <= SMALL}
    counts = Counter({"problems": len(small), "bound cuts off best_known": 0})
    pool = multiprocessing.get_context("spawn").Pool(1)
    for name, entry in small.items():
        given = options.folder / f"{name}.nl", entry["best_known"], options.time_limit
        try:
            job = pool.apply_async(_solve, (*given, options.starts))
            findings = job.get(options.time_limit + 60)
        except multiprocessing.TimeoutError:
            pool.terminate()
            pool, findings = (
                multiprocessing.get_context("spawn").Pool(1),
                ["stopped after 60 s more"],
            )
        counts.update(findings)
        print(f"{name}: {'; '.join(findings) or 'nothing'}", flush=True)
    pool.terminate()
    print("", *(f"{count:4} {finding}" for finding, count in sorted(counts.items())), sep="\n")


if __name__ == "__main__":
    main()
