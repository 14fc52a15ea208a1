"""Time and memory at ten times the size, each size in a fresh process after its imports."""

import multiprocessing
import resource
import sys
from collections.abc import Iterator

import verify
from benchmarks.ratio import Ratio, timed
from models.choices import ACCESSES, Access


def _measure(job: str, access: Access, size: int) -> tuple[float, float]:
    """Seconds, and the peak memory in GB."""

    def work(devices: int) -> None:
        if job == "certify":
            gap = verify.recheck(verify.certify({"devices": devices}, access=access))["gap"]
            assert gap is not None and gap <= 1e-7
        else:
            assert not any(
                row["failed"]
                for row in verify.compare({"devices": devices}, access=access)["summary"]
            )

    work(1)  # loads the solvers
    seconds = timed(lambda: work(size))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def ratios() -> Iterator[Ratio]:
    jobs = (("certify", "Certified optimum", 100), ("compare", "All four methods", 22))
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for job, work, size in jobs:
            for access in ACCESSES:
                small, _ = pool.apply(_measure, (job, access, size))
                large, memory = pool.apply(_measure, (job, access, 10 * size))
                label = f"{work}, {access.upper()}, N = {10 * size:,}"
                note = f"{memory:.2f} GB"
                yield Ratio(label, large, f"N = {size}", small, note)
