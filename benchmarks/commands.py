"""Whole commands, from the shell's point of view."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from benchmarks.ratio import Ratio, timed

_VERIFY = ("-m", "verify")
_SWEEP = ("sweep", "power_budget", "38dBm", "40dBm", "42dBm", "44dBm", "46dBm")


def _seconds(words: Sequence[str], status: int = 0) -> float:
    def run() -> None:
        done = subprocess.run([sys.executable, *words], capture_output=True, check=False)
        assert done.returncode == status, done.stderr

    return timed(run)


def _in_turns(repeats: int, words: Sequence[str], beside: str, status: int = 0) -> list[float]:
    """The medians of the command and of `python -c beside`, run in turns."""
    pairs = [
        (_seconds([*_VERIFY, *words], status), _seconds(["-c", beside])) for _ in range(repeats)
    ]
    return [median(times) for times in zip(*pairs, strict=True)]


def start_up() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        certificate = str(Path(folder, "certificate.json"))
        _seconds([*_VERIFY, "certify", "--output", certificate])
        for work, words, status in (
            ("--help", ["--help"], 0),
            ("A usage error", ["compare", "--starts", "0"], 2),
            ("recheck", ["recheck", certificate], 0),
        ):
            ours, theirs = _in_turns(9, words, "import numpy", status)
            yield Ratio(work, ours, "importing NumPy", theirs)
    ours, theirs = _in_turns(5, ["compare"], "import pyomo.environ, cvxpy, cyipopt")
    yield Ratio("compare", ours, "importing Pyomo, cvxpy, cyipopt", theirs)


def two_cores() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        one, two = (
            _seconds([*_VERIFY, *_SWEEP, "--jobs", jobs, "--output", str(Path(folder, jobs))])
            for jobs in "12"
        )
    yield Ratio("A sweep of 500 cases on two cores", two, "one core", one)
