"""What an audit costs beside the method's own runs and beside `nlp`, in processor time."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.ratio import Ratio
from verify.nlp import audit, find_optima

_EXAMPLES = Path(__file__).parents[1] / "examples"
_TIME_LIMIT = 0.1  # the least; a long proof would cost both sides the same, and hide the rest


def ratios() -> Iterator[Ratio]:
    for study in ("power_control.py", "uav_collection.py", "paper_study.py:joint"):
        result = audit(_EXAMPLES / study, time_limit=_TIME_LIMIT)
        seconds, runs = result["seconds"], f"its {len(result['runs'])} runs"
        work = f"Checks of {study}"
        yield Ratio(work, seconds["checks"], runs, seconds["runs"], is_valid=result["passed"])
    yield _of_updates("steps", passes=True)
    yield _of_updates("unweighted", passes=False)


def _of_updates(method: str, passes: bool) -> Ratio:
    """The whole audit should take at most twice as long as `nlp` and the runs together."""
    study = _EXAMPLES / "wmmse.py"
    find_optima(study, starts=1, prove=True, time_limit=_TIME_LIMIT)  # so that no import is timed
    began = time.process_time()
    find_optima(study, prove=True, time_limit=_TIME_LIMIT)
    searched = time.process_time()
    result = audit(f"{study}:{method}", time_limit=_TIME_LIMIT)
    audited = time.process_time()
    return Ratio(
        f"Audit of wmmse.py:{method}",
        audited - searched,
        f"nlp --prove and its {len(result['runs'])} runs",
        searched - began + result["seconds"]["runs"],
        is_valid=result["passed"] == passes,
    )
