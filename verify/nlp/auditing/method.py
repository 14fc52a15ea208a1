"""The audit of a study, in order: the starts, the runs, the checks, and the reason for a stall."""

from collections.abc import Sequence

import numpy as np

from verify.errors import InputError, SolverError
from verify.nlp.auditing.partial_result import PartialResult
from verify.nlp.auditing.points import expansion_points
from verify.nlp.auditing.runner import RunLog
from verify.nlp.auditing.stall import explained
from verify.nlp.auditing.starts import model_starts, own_starts
from verify.nlp.auditing.study import Study
from verify.nlp.auditing.tasks import AuditContext, audit_pool, check_step, run_from
from verify.nlp.inputs.names import closest
from verify.progress import Progress
from verify.vector import Vector
from verify.verdicts import Verdict

_POINTS = (8, 24)  # expansion points: as many as a step was solved in the runs, within these


def audit_method(
    so_far: PartialResult, study: Study, runs: int, jobs: int | None, progress: Progress
) -> None:
    numeric = so_far.numeric
    seed = so_far.options.seed
    steps = study.distinct_steps
    total = runs + len(steps)
    so_far.steps = [step.name for step in study.steps]
    progress(0, total)
    starts = _starts(so_far, study, runs)
    numeric.learn_typical(np.array(starts), next(iter(so_far.optima), None))
    pool = audit_pool(AuditContext(study, so_far.options, numeric), jobs)

    distinct = list({start.tobytes(): start for start in starts}.values())
    if len(distinct) == 1 < runs:
        so_far.notes.append("Every run has the same start, so nothing is known of other starts.")
    finished: dict[int, RunLog] = {}
    for place, (log, run) in pool.as_completed(run_from, [(start,) for start in distinct]):
        finished[place] = log
        so_far.runs |= {k: run for k, x in enumerate(starts) if np.array_equal(x, distinct[place])}
        so_far.seconds["runs"] += log.seconds
        progress(len(so_far.runs), total)
    logs = [finished[place] for place in sorted(finished)]
    so_far.notes += dict.fromkeys(each for log in logs for each in log.warnings.values())
    errors = [log.trajectory.error for log in logs if log.is_users_error]
    so_far.errors = list(dict.fromkeys(filter(None, errors)))
    if all(log.is_users_error and len(log.blocks) < len(steps) for log in logs):
        raise InputError(so_far.errors[0])

    wanted = int(np.clip(sum(len(log.trajectory.iterates) - 1 for log in logs) // 2, *_POINTS))
    suspects = [x for log in logs for x in log.suspects]
    points = expansion_points(numeric, suspects, _visited(logs), wanted, seed)
    cases = [(place, points) for place in range(len(steps))]
    for place, (checks, seconds) in pool.as_completed(check_step, cases):
        so_far.checks[place] = checks
        so_far.seconds["checks"] += seconds
        progress(runs + len(so_far.checks), total)

    widest = max(logs, key=lambda log: len(log.blocks))
    if len(widest.blocks) == len(steps):
        so_far.notes += _held_throughout(so_far, widest)
        _explain_stall(so_far, widest)


def _starts(so_far: PartialResult, study: Study, runs: int) -> list[Vector]:
    if study.start:
        return own_starts(so_far.numeric, study.start, runs, so_far.options.seed, so_far.notes)
    if starts := model_starts(so_far.numeric, runs, so_far.options.seed, so_far.optima):
        return starts
    raise SolverError(
        "no feasible point of the model was found, so the method cannot start. See what nlp says "
        "of the model, or give the study a start function."
    )


def _visited(logs: Sequence[RunLog]) -> list[Vector]:
    """The runs take turns to give their start, their end, and an iterate between."""
    places = [(0, -1, min(2, len(log.trajectory.iterates) // 2)) for log in logs]
    return [
        log.trajectory.iterates[places[k][(k + turn) % 3]]
        for turn in range(3)
        for k, log in enumerate(logs)
    ]


def _held_throughout(so_far: PartialResult, log: RunLog) -> list[str]:
    indexing, moves = so_far.numeric.indexing, np.any(list(log.blocks.values()), axis=0)
    held = [name for name, places in indexing.free_places.items() if not moves[places].any()]
    own = [
        name for names in log.own_names.values() for name in names if name not in indexing.places
    ]
    return [
        f"No step moves {name}, so it keeps its starting value."
        + (f" Is a step's variable {guess} meant to be named {name}?" if guess else "")
        for name in held[:5]
        for guess in [closest(name, own, cutoff=0.7)]
    ]


def _explain_stall(so_far: PartialResult, log: RunLog) -> None:
    """Of the refuted runs, the one with the median gap speaks."""
    if not all(check["holds"] for checks in so_far.checks.values() for check in checks):
        return
    runs = so_far.result()["runs"]
    refuted = [k for k, run in enumerate(runs) if run["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL]
    if refuted:
        place = sorted(refuted, key=lambda k: runs[k]["local_gap"] or 0)[len(refuted) // 2]
        so_far.stall = explained(so_far.numeric, place, runs[place], log.blocks)
