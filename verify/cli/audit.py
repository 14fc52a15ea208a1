"""audit: run a user's method, check its steps, and judge where it ends."""

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from verify import interrupts
from verify.cli import emit
from verify.cli.parameters import parameters
from verify.cli.user_code import prints_to_stderr
from verify.errors import InputError
from verify.nlp.auditing.api import audit
from verify.nlp.auditing.record import AuditResult
from verify.nlp.draws.commands import flags
from verify.nlp.inputs.model_file import split_reference
from verify.nlp.inputs.sources import Sources, watching
from verify.nlp.provenance import Provenance, described, provenance
from verify.nlp.views import audit as view
from verify.output import files

_PASSED_ON = (
    "trace data runs max_iterations starts seed time_limit tolerance gap_tolerance ipopt jobs"
)


def run(options: Namespace) -> int:
    output: Path | None = options.output
    folder = output if output and output.suffix.lower() not in emit.FORMATS_BY_SUFFIX else None
    if folder:
        files.make_folder(folder)
    else:
        emit.check_output(options)
    so_far = list[Callable[[], AuditResult]]()
    with (
        os.fdopen(os.dup(1), "w", encoding="utf-8") as standard_output,
        interrupts.on_ctrl_c(lambda: _show_unfinished(so_far[0](), options, standard_output)),
        emit.progress_bar("task") as progress,
        prints_to_stderr(),
        watching() as sources,
    ):
        chosen = {name: getattr(options, name) for name in _PASSED_ON.split()}
        chosen["settings"] = parameters(options.settings)
        result = audit(options.study, progress=progress, watch=so_far.append, **chosen)
    if folder:
        _write_report(result, options, folder, sources)
        print(emit.formatted(options.format or "table", result, view.blocks, view.csv_rows), end="")
    else:
        emit.check_output(options, sources.opened)
        emit.emit(options, result, view.blocks, view.csv_rows)
    if result["errors"]:
        raise InputError(result["errors"][0])
    return 0 if result["passed"] else 1


def _write_report(result: AuditResult, options: Namespace, folder: Path, sources: Sources) -> None:
    from verify.nlp.views.audit_report import report_files  # it loads Matplotlib

    contents = report_files(result, _provenance(options, sources))
    files.spare_inputs(
        [*emit.inputs_of(options), *sources.opened], [folder / name for name in contents]
    )
    files.write_folder(folder, contents)
    emit.note(f"wrote {folder / 'audit.html'}")


def _provenance(options: Namespace, sources: Sources) -> Provenance:
    """The command has the options that were typed, but for those that change no result."""
    chosen = [name for name in _PASSED_ON.split() if name in options.given and name != "jobs"]
    command = ["audit", options.study, *flags(**{name: getattr(options, name) for name in chosen})]
    for setting in options.settings or ():
        command += flags(set=setting)
    path, _ = split_reference(options.study)
    read = described([path, *emit.inputs_of(options), *sources.files()])
    return provenance(command, read, sources.taken)


def _show_unfinished(result: AuditResult, options: Namespace, stream: TextIO) -> None:
    """On standard output even with --output, which is for a whole result."""
    if result["runs"]:
        result["interrupted"], result["passed"] = True, False
        os.write(2, b"\n")
        text = emit.formatted(options.format or "table", result, view.blocks, view.csv_rows)
        print(text, end="", file=stream, flush=True)
