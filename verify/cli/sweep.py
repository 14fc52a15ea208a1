"""The `sweep` command."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

from models.choices import accesses_for
from models.inputs.scenario import canonical_key
from models.inputs.slips import warn
from verify import limits
from verify.cli.emit import (
    FORMATS_BY_SUFFIX,
    check_output,
    formatted,
    inputs_of,
    note,
    progress_bar,
    style_of,
)
from verify.cli.options import scenario_of
from verify.errors import InputError
from verify.files.text import FORMAT
from verify.output import files
from verify.paper.experiments.grid import Grid
from verify.paper.experiments.summary import SweepResult, summarise
from verify.paper.experiments.sweep import Series, Sweep, run_sweeps
from verify.paper.runs import starts
from verify.paper.runs.assumptions import assumptions
from verify.paper.runs.case import Case
from verify.paper.views import sweep_tables as view
from verify.workers.parallel import Workers
from verify.workers.store import Store


def run(options: Namespace) -> int:
    sweep = _described(options)
    is_folder = not (options.output and options.output.suffix.lower() in FORMATS_BY_SUFFIX)
    if is_folder:
        folder, stem = options.output or Path(f"sweep-{sweep.key}"), "sweep"
        styles = {stem + suffix: style for suffix, style in FORMATS_BY_SUFFIX.items()}
        files.make_folder(folder)
    else:
        folder, stem = options.output.parent, options.output.stem
        styles = {options.output.name: style_of(options)}
        check_output(options)
    plots, work = {f"{stem}.{kind}": kind for kind in ("png", "pdf")}, f"{stem}.work.sqlite"
    files.spare_inputs(inputs_of(options), [folder / name for name in (*styles, *plots, work)])

    with progress_bar("case") as progress:
        rows = run_sweeps(
            [sweep], Workers(options.jobs, options.scheduler), progress, folder / work
        )
    case = sweep.template
    held = assumptions(case.scenario, options.scheme, case.methods, case.start, case.schedule)
    record: SweepResult = {
        "format": FORMAT,
        "seed": options.seed,
        "methods": list(options.methods),
        **starts.labels(case.start),
        "schedule": case.schedule,
        "ipopt": rows[0]["ipopt"],
        "assumptions": [*held, f"apart from {sweep.key}, which is swept"],
        "scenario": sweep.template.scenario.to_json(),
        **summarise(sweep, Grid(rows)),
        "rows": rows,
    }
    if repaired := view.start_repairs(record):
        warn(repaired)

    from verify.output.figures import encoded
    from verify.paper.views.plots import sweep_figure

    figure = sweep_figure(record, options.methods)
    text = partial(formatted, record=record, blocks=view.blocks, csv_rows=view.csv_rows)
    contents: dict[str, str | bytes] = {name: encoded(figure, kind) for name, kind in plots.items()}
    contents |= {name: text(style) for name, style in styles.items()}
    with Store.locked(folder / work):
        files.write_folder(folder, contents)
    if is_folder:
        note(f"wrote {folder}")
        print(text(options.format or "table"), end="")
    else:
        note(f"wrote {options.output} and {folder / stem}.png")
    statuses = {row["status"] for row in rows}
    return 0 if "solved" in statuses else 3 if "failed" in statuses else 1


def _described(options: Namespace) -> Sweep:
    key, values = canonical_key(options.key, "sweep"), list(dict.fromkeys(options.values))
    if len(values) > limits.MAX_SWEEP_VALUES:
        raise InputError(
            f"sweep: {len(values)} values are too many. Give at most {limits.MAX_SWEEP_VALUES}."
        )
    schemes = [
        s for s in options.scheme if s != "eba" or options.access != "noma"
    ] or options.scheme
    series = [Series(a, scheme) for scheme in schemes for a in accesses_for(options.access, scheme)]
    scenario = scenario_of(options)
    # Given devices are one network: a second draw would change only the random starts.
    draws = options.draws or (1 if scenario.device else 20)
    if (count := len(values) * len(series) * draws) > limits.MAX_CASES:
        raise InputError(
            f"sweep: {count:,} cases are more than {limits.MAX_CASES:,}. Use fewer values or "
            "--draws."
        )
    template = Case(
        scenario,
        options.seed,
        methods=options.methods,
        starts=options.starts,
        epsilon=options.epsilon,
        max_iterations=options.max_iterations,
        build=options.ipopt,
        verdicts=False,
        schedule=options.schedule,
    )
    sweep = Sweep(key, key, values, series, draws, template)
    # A bad value or start is refused before anything is written.
    swept = [sweep.scenario(value) for value in values]
    if isinstance(options.start, Path) and len({each.devices for each in swept}) > 1:
        raise InputError(
            f"--start {options.start}: one point cannot fit several numbers of devices. Use "
            "--start random or frugal, or sweep another key."
        )
    accesses = dict.fromkeys(each.access for each in series)
    start = starts.load_start(options.start, swept[0], accesses)
    starts.warn_if_unused(start, options.schedule, options.methods)
    return replace(sweep, template=replace(template, start=start))
