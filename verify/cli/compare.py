"""The `compare` command."""

from argparse import Namespace
from functools import partial

from verify.cli.emit import check_output, emit, note, progress_bar, style_of
from verify.cli.options import picked, scenario_of
from verify.paper import api
from verify.paper.views import comparison_tables

_PASSED_ON = (
    "access scheme methods starts draws seed epsilon max_iterations tolerance gap_tolerance "
    "ipopt jobs scheduler start schedule"
)


def run(options: Namespace) -> int:
    check_output(options)
    scenario = scenario_of(options)
    if scenario.device and options.draws > 1:
        note("note: the devices are given, so the draws differ only in their random starts")
    with progress_bar("step") as progress:
        record = api.compare(scenario, progress=progress, **picked(options, _PASSED_ON))
    # Only a terminal is short of room.
    details = options.details or style_of(options) != "table"
    blocks = partial(comparison_tables.blocks, details=details)
    emit(options, record, blocks, comparison_tables.csv_rows)

    results = record["results"]
    runs = [(name, run) for result in results for name, run in result["methods"].items()]
    if lost := {name for name, run in runs if run["allocation"] is None}:
        note(f"error: no result from {', '.join(sorted(lost))}")
        return 3
    if reasons := [result["reason"] for result in results if result["status"] == "infeasible"]:
        note(f"infeasible in {len(reasons)} of {len(results)} cases: {reasons[0]}")
        return 1
    if options.max_gap is not None:
        over = {name for name, run in runs if run["gap"] is None or run["gap"] > options.max_gap}
        if over:
            note(f"the gap of {', '.join(sorted(over))} exceeds --max-gap {options.max_gap:g}")
            return 1
    return 0
