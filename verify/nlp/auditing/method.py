"""The audit of a study, in order: the starts, the runs, the checks, and the reason for a stall."""

from collections.abc import Sequence

import numpy as np

from verify.errors import InputError, SolverError
from verify.nlp.auditing.path import Path
from verify.nlp.auditing.points import expansion_points
from verify.nlp.auditing.stall import explained
from verify.nlp.auditing.starts import model_starts, own_starts
from verify.nlp.auditing.study import Study
from verify.nlp.auditing.tally import Tally
from verify.nlp.auditing.tasks import AuditContext, audit_pool, check_step, run_from
from verify.nlp.inputs.names import closest
from verify.progress import Progress
from verify.vector import Vector
from verify.verdicts import Verdict

_POINTS = (8, 24)  # expansion points: as many as a step was solved in the runs, within these


def audit_method(
    tally: Tally, study: Study, runs: int, jobs: int | None, progress: Progress
) -> None:
    gauge, seed, steps = tally.gauge, tally.settings.seed, study.distinct_steps
    total = runs + len(steps)
    tally.steps = [step.name for step in study.steps]
    progress(0, total)
    starts = _starts(tally, study, runs)
    gauge.learn_typical(np.array(starts), next(iter(tally.optima), None))
    pool = audit_pool(AuditContext(study, tally.settings, gauge), jobs)

    distinct = list({start.tobytes(): start for start in starts}.values())
    if len(distinct) == 1 < runs:
        tally.notes.append("Every run has the same start, so nothing is known of other starts.")
    finished: dict[int, Path] = {}
    for place, (path, run) in pool.as_completed(run_from, [(start,) for start in distinct]):
        finished[place] = path
        tally.runs |= {k: run for k, x in enumerate(starts) if np.array_equal(x, distinct[place])}
        tally.seconds["runs"] += path.seconds
        progress(len(tally.runs), total)
    paths = [finished[place] for place in sorted(finished)]
    tally.notes += dict.fromkeys(each for path in paths for each in path.warnings.values())
    tally.errors = list(dict.fromkeys(p.error for p in paths if p.error and p.is_users_error))
    if all(path.is_users_error and len(path.blocks) < len(steps) for path in paths):
        raise InputError(tally.errors[0])

    wanted = int(np.clip(sum(len(path.iterates) - 1 for path in paths) // 2, *_POINTS))
    suspects = [x for path in paths for x in path.suspects]
    points = expansion_points(gauge, suspects, _visited(paths), wanted, seed)
    cases = [(place, points) for place in range(len(steps))]
    for place, (checks, seconds) in pool.as_completed(check_step, cases):
        tally.checks[place] = checks
        tally.seconds["checks"] += seconds
        progress(runs + len(tally.checks), total)

    widest = max(paths, key=lambda path: len(path.blocks))
    if len(widest.blocks) == len(steps):
        tally.notes += _held_throughout(tally, widest)
        _explain_stall(tally, widest)


def _starts(tally: Tally, study: Study, runs: int) -> list[Vector]:
    if study.start:
        return own_starts(tally.gauge, study.start, runs, tally.settings.seed, tally.notes)
    if starts := model_starts(tally.gauge, runs, tally.settings.seed, tally.optima):
        return starts
    raise SolverError(
        "no feasible point of the model was found, so the method cannot start. See what nlp says "
        "of the model, or give the study a start function."
    )


def _visited(paths: Sequence[Path]) -> list[Vector]:
    """The runs take turns to give their start, their end, and an iterate between."""
    places = [(0, -1, min(2, len(path.iterates) // 2)) for path in paths]
    return [
        path.iterates[places[k][(k + turn) % 3]]
        for turn in range(3)
        for k, path in enumerate(paths)
    ]


def _held_throughout(tally: Tally, path: Path) -> list[str]:
    layout, moves = tally.gauge.layout, np.any(list(path.blocks.values()), axis=0)
    held = [name for name, places in layout.free_places.items() if not moves[places].any()]
    own = [name for names in path.own_names.values() for name in names if name not in layout.places]
    return [
        f"No step moves {name}, so it keeps its starting value."
        + (f" Is a step's variable {guess} meant to be named {name}?" if guess else "")
        for name in held[:5]
        for guess in [closest(name, own, cutoff=0.7)]
    ]


def _explain_stall(tally: Tally, path: Path) -> None:
    """Of the refuted runs, the one with the median gap speaks."""
    if not all(check["holds"] for checks in tally.checks.values() for check in checks):
        return
    runs = tally.result()["runs"]
    refuted = [k for k, run in enumerate(runs) if run["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL]
    if refuted:
        place = sorted(refuted, key=lambda k: runs[k]["local_gap"] or 0)[len(refuted) // 2]
        tally.stall = explained(tally.gauge, place, runs[place], path.blocks)
