"""Many draws: growth with their number, one draw beside plain IPOPT, and the quick check."""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.ratio import Ratio
from verify.nlp import audit_results, find_optima_of_draws
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.search.solver import Solver
from verify.verdicts import DEFAULT_TOLERANCES

_STUDY = Path(__file__).parents[1] / "examples" / "power_draws.py"
_LINKS = 8
_SETTINGS = {"links": _LINKS}
_DRAWS = 40
_STORED = 3000


def ratios() -> Iterator[Ratio]:
    """In processor time, on one core."""
    _search(1)  # the imports
    few = _seconds(lambda: _search(_DRAWS))
    before = _peak_megabytes()
    many = _seconds(lambda: _search(10 * _DRAWS))
    note = f"peak memory from {before:.0f} to {_peak_megabytes():.0f} MB"
    yield Ratio(f"nlp on {10 * _DRAWS} draws", many, f"{_DRAWS} draws", few, note)
    building, solving = _plain_ipopt()
    work = "One draw, with one start and its verdict"
    each = many / (10 * _DRAWS)
    yield Ratio(work, each, "building it and one plain IPOPT solve", building + solving)
    yield Ratio(work, each, "that solve alone", solving)
    with tempfile.TemporaryDirectory() as folder:
        file = _stored_points(Path(folder))
        few, _ = _quick_check(file, _STORED)
        many, is_valid = _quick_check(file, 10 * _STORED)
    work = f"Quick check of {10 * _STORED:,} stored points"
    yield Ratio(work, many, f"{_STORED:,} points", few, is_valid=is_valid)


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _search(draws: int) -> None:
    find_optima_of_draws(_STUDY, draws, settings=_SETTINGS, starts=1, prove=False)


def _peak_megabytes() -> float:
    """Of this process so far, so run this part alone."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _plain_ipopt() -> tuple[float, float]:
    """The mean seconds to go from the file to derivatives, and those of IPOPT's solve."""
    building = solving = 0.0
    for seed in range(_DRAWS):
        began = time.process_time()
        problem = StandardForm(load(_STUDY, None, _SETTINGS, seed))
        solver = Solver(problem, "auto", DEFAULT_TOLERANCES)
        building += time.process_time() - began
        solving += _seconds(solver.plain)
    return building / _DRAWS, solving / _DRAWS


def _stored_points(folder: Path) -> Path:
    generator = np.random.default_rng(0)
    gain = generator.exponential(size=(10 * _STORED, _LINKS, _LINKS))
    p = generator.uniform(size=(10 * _STORED, _LINKS))
    signal = np.einsum("kii,ki->ki", gain, p)
    rate = np.log2(1 + signal / (1 + np.einsum("kij,kj->ki", gain, p) - signal)).sum(axis=1)
    np.savez(folder / "results.npz", gain=gain, p=p, rate=rate)
    return folder / "results.npz"


def _quick_check(file: Path, draws: int) -> tuple[float, bool]:
    began = time.process_time()
    result = audit_results(_STUDY, file, reported="rate", draws=draws, quick=True)
    return time.process_time() - began, result["passed"]
