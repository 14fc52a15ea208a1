"""The `report` command."""

import shlex
from argparse import Namespace
from collections.abc import Iterator

from verify import limits
from verify.cli.emit import formatted, note, progress_bar
from verify.cli.options import scenario_of
from verify.errors import InputError
from verify.output import files
from verify.output.tables import Block
from verify.paper.report import opening
from verify.paper.report.folder import claim_rows, write_report
from verify.paper.report.plan import QUICK, Plan
from verify.paper.report.report_records import (
    Report,
)
from verify.paper.report.results import results
from verify.paper.report.rules import FEWEST_DRAWS
from verify.paper.runs.case import Case
from verify.workers.parallel import Workers
from verify.workers.store import Store


def run(options: Namespace) -> int:
    plan = QUICK if options.quick else Plan()
    if options.draws is not None:
        if options.draws > limits.MAX_REPORT_DRAWS:
            raise InputError(f"--draws: a report takes at most {limits.MAX_REPORT_DRAWS:,}.")
        plan = plan.with_draws(options.draws)
    scenario = scenario_of(options)
    if scenario.device:
        raise InputError(
            "--set device: the report draws its networks. Use sweep for given devices."
        )
    template = Case(
        scenario, options.seed, methods=("sca", "convex"), build=options.ipopt, verdicts=False
    )
    files.make_folder(options.output)
    work = options.output / "work.sqlite"
    with progress_bar("case") as progress:
        workers = Workers(options.jobs, options.scheduler)
        record = results(plan, template, workers, progress, work)
    record |= {"preview": options.quick or plan.draws < FEWEST_DRAWS, "command": _command(options)}
    with Store.locked(work):
        write_report(record, options.output)
    note(f"wrote {options.output / 'report.html'}")
    print(formatted(options.format, record, _blocks, claim_rows), end="")
    return 0


def _command(options: Namespace) -> str:
    """Only what the results depend on, and no path of this machine."""
    words = ["python", "-m", "verify", "report", "--output", "report", "--seed", str(options.seed)]
    if options.quick:
        words.append("--quick")
    if options.draws is not None:
        words += ["--draws", str(options.draws)]
    if options.ipopt != "auto":
        words += ["--ipopt", options.ipopt]
    return shlex.join(
        words + [word for setting in options.settings or () for word in ("--set", setting)]
    )


def _blocks(record: Report) -> Iterator[Block]:
    if record["preview"]:
        yield opening.PREVIEW
    yield from opening.blocks(record)
    yield opening.tally(record)
