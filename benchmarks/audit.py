"""What an audit's checks cost beside the method's own runs, in processor time."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.ratio import Ratio
from verify.nlp import audit

_EXAMPLES = Path(__file__).parents[1] / "examples"


def ratios() -> Iterator[Ratio]:
    for study in ("power_control.py", "uav_collection.py", "paper_study.py:joint"):
        result = audit(_EXAMPLES / study, time_limit=0.1)
        seconds, runs = result["seconds"], f"its {len(result['runs'])} runs"
        work = f"Checks of {study}"
        yield Ratio(work, seconds["checks"], runs, seconds["runs"], is_valid=result["passed"])
