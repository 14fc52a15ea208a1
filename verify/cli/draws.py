"""audit and nlp over many draws: --draws, --vary and --results."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from verify import interrupts
from verify.cli import emit
from verify.cli.main import SOLVER_FAILED
from verify.cli.parameters import parameter_value, parameters
from verify.cli.user_code import prints_to_stderr
from verify.errors import InputError
from verify.nlp.draws import api
from verify.nlp.draws.record import DrawsResult
from verify.nlp.inputs.sources import watching
from verify.nlp.views import draws as view
from verify.output import files
from verify.workers.store import Store

_SHARED = ("seed", "tolerance", "gap_tolerance", "ipopt", "jobs", "scheduler")
_FOR_ONE_INSTANCE = ("point", "rounded", "global_bound", "trace", "runs")
_FOR_RESULTS = ("reported", "draw", "draw_axis", "quick")


def run(options: Namespace) -> int:
    _refuse_misplaced(options)
    output: Path | None = options.output
    folder = output if output and output.suffix.lower() not in emit.FORMATS_BY_SUFFIX else None
    if folder:
        files.make_folder(folder)
        store: Path | None = folder / "work.sqlite"
    else:
        emit.check_output(options)
        store = output and output.with_name(f"{output.stem}.work.sqlite")
    with (
        interrupts.on_ctrl_c(lambda: _say_how_to_resume(store)),
        emit.progress_bar("batch" if getattr(options, "quick", False) else "draw") as progress,
        prints_to_stderr(),
        watching() as sources,
    ):
        result = _result(options, {**_shared(options), "store": store, "progress": progress})
    read = sources.opened - sources.written
    if folder and store:
        _write_report(result, options, store, read)
        print(emit.formatted(options.format or "table", result, view.blocks, view.csv_rows), end="")
    else:
        emit.check_output(options, read)
        emit.emit(options, result, view.blocks, view.csv_rows)
    if result["errors"]:
        raise InputError(result["errors"][0])
    if result["passed"]:
        return 0
    return SOLVER_FAILED if options.command == "nlp" else 1


def _refuse_misplaced(options: Namespace) -> None:
    options.given.refuse(_FOR_ONE_INSTANCE, "is for one instance. Leave it out with many draws.")
    if getattr(options, "results", None) is None:
        options.given.refuse(_FOR_RESULTS, "is for stored results. Give their file with --results.")
    else:
        options.given.refuse(["data"], "the file of --results holds the data. Use --set for more.")
        options.given.refuse(["max_iterations"], "no method runs with --results. Leave it out.")
    if options.no_proof:
        options.given.refuse(["prove", "time_limit"], "--no-proof is given too. Keep one.")


def _shared(options: Namespace) -> dict[str, Any]:
    chosen = {name: getattr(options, name) for name in _SHARED}
    # For each of many draws, the defaults of these are lower than for one instance.
    chosen |= {n: getattr(options, n) for n in ("starts", "time_limit") if n in options.given}
    chosen["settings"] = parameters(options.settings)
    chosen["prove"] = not options.no_proof
    if options.vary:
        name, *texts = options.vary
        chosen["vary"] = name, [parameter_value(text, f"--vary {name}") for text in texts]
    return chosen


def _result(options: Namespace, shared: dict[str, Any]) -> DrawsResult:
    if options.command == "nlp":
        return api.find_optima_of_draws(
            options.model, options.draws or 1, data=options.data, **shared
        )
    if options.results is None:
        chosen = {n: getattr(options, n) for n in ("data", "accuracy", "max_iterations")}
        return api.audit_draws(options.study, options.draws or 1, **chosen, **shared)
    chosen = {name: getattr(options, name) for name in (*_FOR_RESULTS, "draws", "accuracy")}
    return api.audit_results(options.study, options.results, **chosen, **shared)


def _write_report(result: DrawsResult, options: Namespace, store: Path, read: set[Path]) -> None:
    from verify.nlp.views.draws_report import report_files  # it loads Matplotlib

    folder = store.parent
    contents = report_files(result)
    files.spare_inputs([*emit.inputs_of(options), *read], [folder / name for name in contents])
    with Store.locked(store):
        files.write_folder(folder, contents)
    emit.note(f"wrote {folder / options.command}.html")


def _say_how_to_resume(store: Path | None) -> None:
    """The draws that finish first are the easy ones, so no statistic of them is shown."""
    kept = "The finished draws are stored. Run the same command to go on."
    lost = "With --output, finished draws are stored, and the same command goes on from them."
    os.write(2, f"\n{kept if store else lost}".encode())
