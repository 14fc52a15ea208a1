"""The audit of a study, in order: the starts, the runs, the checks, and the reason for a stall."""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.evidence import gathered
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.partial_result import PartialResult
from verify.nlp.auditing.runner import RunLog, Runner, differing_keys
from verify.nlp.auditing.stall import explained
from verify.nlp.auditing.starts import Start, starts_of
from verify.nlp.auditing.study import Study
from verify.nlp.auditing.tasks import AuditContext, audit_pool, check_step, run_from
from verify.nlp.inputs.names import closest
from verify.progress import Progress
from verify.verdicts import Verdict
from verify.workers.pool import WorkerPool

_MOST_HELD = 5  # variables that get a note of their own
_SIMILAR = 0.7  # difflib's ratio from which a step's own variable may be a misspelt one


def audit_method(
    so_far: PartialResult, study: Study, runs: int, jobs: int | None, progress: Progress
) -> None:
    numeric = so_far.numeric
    total = runs + len(study.distinct_steps)
    done = count(1)
    so_far.steps = [step.name for step in study.steps]
    progress(0, total)
    starts = starts_of(study, numeric, runs, so_far.options.seed, so_far.optima, so_far.notes)
    numeric.learn_typical(np.array([start.x for start in starts]), next(iter(so_far.optima), None))
    pool = audit_pool(AuditContext(study, so_far.options, numeric), jobs)
    logs = run_all(so_far, study, starts, pool, lambda: progress(next(done), total))
    check_steps(so_far, study, logs, pool, lambda: progress(next(done), total))
    widest = max(logs, key=lambda log: len(log.blocks))
    if len(widest.blocks) == len(study.distinct_steps):
        so_far.notes += _held_throughout(numeric, logs)
        _explain_stall(so_far, widest)


def run_all(
    so_far: PartialResult,
    study: Study,
    starts: Sequence[Start],
    pool: WorkerPool,
    on_done: Callable[[], None],
) -> list[RunLog]:
    """Run from each start and judge its end. Returns a log for each run."""
    twins = _first_twins(study, so_far.numeric, starts)
    distinct = sorted(set(twins))
    if len(distinct) == 1 < len(starts):
        so_far.notes.append("Every run has the same start, so nothing is known of other starts.")
    finished: dict[int, RunLog] = {}
    cases = [(starts[k], so_far.search["optima"]) for k in distinct]
    for task, (log, run) in pool.as_completed(run_from, cases):
        so_far.seconds["runs"] += log.seconds
        for place in np.flatnonzero(np.equal(twins, distinct[task])).tolist():
            finished[place] = log
            so_far.runs[place] = run
            on_done()
    logs = [finished[place] for place in sorted(finished)]
    warnings = [step.warning for log in logs for step in log.steps.values()]
    so_far.notes += dict.fromkeys(filter(None, warnings))
    if keys := dict.fromkeys(str(key) for log in logs for state in log.states for key in state):
        so_far.notes.append(f"Not in the model, and so each run's own state: {', '.join(keys)}.")
    errors = [log.trajectory.error for log in logs if log.is_users_error]
    so_far.errors = list(dict.fromkeys(filter(None, errors)))
    if all(log.is_users_error and len(log.blocks) < len(study.distinct_steps) for log in logs):
        raise InputError(so_far.errors[0])
    return logs


def check_steps(
    so_far: PartialResult,
    study: Study,
    logs: Sequence[RunLog],
    pool: WorkerPool,
    on_done: Callable[[], None],
) -> None:
    """The runs that gave `logs` are in `so_far`."""
    bad_ends = (Verdict.NOT_LOCALLY_OPTIMAL, Verdict.INFEASIBLE)
    has_bad_end = any(run["verdict"] in bad_ends for run in so_far.runs.values())
    optima = so_far.confirmed_optima
    evidence = gathered(study, so_far.numeric, logs, optima, has_bad_end, so_far.options.seed)
    for place, (checks, seconds) in pool.as_completed(check_step, list(enumerate(evidence))):
        so_far.checks[place] = checks
        so_far.seconds["checks"] += seconds
        on_done()


def _first_twins(study: Study, numeric: NumericModel, starts: Sequence[Start]) -> list[int]:
    """For each start, the first that gives the same run. A random method has no such twins."""

    def is_same(one: Start, other: Start) -> bool:
        return np.array_equal(one.x, other.x) and not differing_keys(one.state, other.state)

    def after_one_round(start: Start) -> Start:
        runner = Runner(study, numeric, start)
        runner.take_round()
        return Start(runner.x, runner.state, start.seed)

    twins = [
        next(k for k, other in enumerate(starts) if other is start or is_same(start, other))
        for start in starts
    ]
    for place, first in enumerate(twins):
        if first != place:
            is_random = not is_same(after_one_round(starts[first]), after_one_round(starts[place]))
            return list(range(len(starts))) if is_random else twins
    return twins


def _held_throughout(numeric: NumericModel, logs: Sequence[RunLog]) -> list[str]:
    indexing = numeric.indexing
    moves = np.any([block for log in logs for block in log.blocks.values()], axis=0)
    held = [name for name, places in indexing.free_places.items() if not moves[places].any()]
    own = [name for log in logs for step in log.steps.values() for name in step.own_names]
    notes = []
    for name in held[:_MOST_HELD]:
        note = f"No step moves {name}, so it keeps its starting value."
        if name in own:
            note += " If the step has an `after`, that must return it."
        elif guess := closest(name, sorted(set(own) - indexing.places.keys()), cutoff=_SIMILAR):
            note += f" Is a step's variable {guess} meant to be named {name}?"
        notes.append(note)
    return notes


def _explain_stall(so_far: PartialResult, log: RunLog) -> None:
    """Of the refuted runs, the one with the median gap speaks."""
    checks = [check for checks in so_far.checks.values() for check in checks]
    if not all(check["holds"] for check in checks if check["applies"]):
        return
    runs = so_far.result()["runs"]
    refuted = [k for k, run in enumerate(runs) if run["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL]
    if refuted:
        place = sorted(refuted, key=lambda k: runs[k]["local_gap"] or 0)[len(refuted) // 2]
        so_far.stall = explained(so_far.numeric, place, runs[place], log.blocks)
