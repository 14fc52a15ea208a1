"""The audit's two kinds of work, a run and a step's checks, in this process or in several."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.checks.verdicts import checked
from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.limit import gap_to_close, judged
from verify.nlp.auditing.path import Path
from verify.nlp.auditing.record import Check, Run
from verify.nlp.auditing.runner import Runner
from verify.nlp.auditing.study import Source, Study, reopened
from verify.nlp.auditing.tally import Settings
from verify.nlp.exact.jet import precise
from verify.vector import Vector
from verify.workers.pool import Arguments, Result, Task, WorkerPool

_FIRST_THRESHOLD = 4e-6  # the objective's relative change at which a path is first judged
_FIRST_MARGIN = 10  # a path judged that early ends only if its gap is so many times under the limit
_MOST_TIGHTENING = 30  # the threshold falls by at most this factor, so that a path is judged often
_HORIZON = 1e4  # rounds; a path that would need more at its present pace has come to rest
_FEW_ROUNDS = 2  # below the threshold before a path is judged; one slow round may be chance
_MANY_ROUNDS = 8  # below the threshold before a path counts as at rest short of an optimum
_BREAK_EVEN_SECONDS = 12.0  # each worker must import cvxpy and run the study's file


@dataclass(frozen=True)
class AuditContext:
    """What every task of one audit needs."""

    study: Study
    settings: Settings
    gauge: Gauge


def run_from(context: AuditContext, start: Vector) -> tuple[Path, Run]:
    """Run the method until it is at an optimum, or so slow beside its gap that it will never be.

    The path is judged whenever its change in a round stays below a threshold. If a gap is left,
    the threshold is tightened and the path goes on.
    """
    settings, gauge = context.settings, context.gauge
    runner = Runner(context.study, gauge, start)
    tolerance = settings.tolerances.gap
    threshold = _FIRST_THRESHOLD
    rounds = _FEW_ROUNDS
    accepted_gap = tolerance / _FIRST_MARGIN
    while True:
        began = time.process_time()
        path = runner.advance(threshold, rounds, settings.max_iterations)
        path.seconds += time.process_time() - began
        run = judged(gauge, path, settings.tolerances, seek_witnesses=False)
        gap = gap_to_close(gauge, run)
        if path.status != "converged" or gap <= accepted_gap:
            return path, run
        resting_change = max(gap, tolerance) / _HORIZON
        # The factor 2 allows for a gap that has shrunk since the threshold was set.
        if rounds == _MANY_ROUNDS and threshold <= 2 * resting_change:
            return path, judged(gauge, path, settings.tolerances)
        threshold = max(min(resting_change, threshold / 2), threshold / _MOST_TIGHTENING)
        rounds = _MANY_ROUNDS if threshold <= resting_change else _FEW_ROUNDS
        accepted_gap = tolerance


def check_step(
    context: AuditContext, index: int, points: Sequence[Vector]
) -> tuple[list[Check], float]:
    """The checks of one of the distinct steps at these expansion points, and their seconds."""
    began = time.process_time()
    step = context.study.distinct_steps[index]
    checks = checked(step, context.gauge, points, context.settings.seed)
    return checks, time.process_time() - began


def audit_pool(context: AuditContext, jobs: int | None) -> WorkerPool:
    """Call it once the typical point is known. A study without a file stays in this process."""
    source = context.study.source
    recipe = None if source is None else _StudyRecipe(source, context)
    return WorkerPool(context, recipe, jobs, _BREAK_EVEN_SECONDS)


class _StudyRecipe:
    def __init__(self, source: Source, context: AuditContext) -> None:
        self._source = source
        self._settings = context.settings
        self._typical = context.gauge.typical
        self._fingerprint = _fingerprint(context.gauge)

    @precise
    @np.errstate(all="ignore")
    def run(self, task: Task[Result], case: Arguments) -> Result | None:
        with suppress(InputError), reopened(self._source) as study:
            gauge = self._settings.gauge(study.model)
            gauge.typical = self._typical
            if _fingerprint(gauge) == self._fingerprint:
                return task(AuditContext(study, self._settings, gauge), *case)
        return None


def _fingerprint(gauge: Gauge) -> bytes:
    """A file that draws its data without a seed gives each process another model."""
    x = np.clip(gauge.typical, gauge.lower, gauge.upper)
    return np.r_[gauge.cost(x), gauge.rows(x)].tobytes()
