"""The audit's two kinds of work, a run and a step's checks, in this process or in several."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.checks.verdicts import checked
from verify.nlp.auditing.evidence import Evidence
from verify.nlp.auditing.limit import gap_to_close, judged
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.partial_result import AuditOptions
from verify.nlp.auditing.record import Check, Run
from verify.nlp.auditing.runner import RunLog, Runner
from verify.nlp.auditing.starts import Start
from verify.nlp.auditing.study import Source, Study, reopened
from verify.nlp.exact.jet import precise
from verify.workers.pool import Arguments, Result, Task, WorkerPool

_FIRST_THRESHOLD = 4e-6  # the objective's relative change at which a trajectory is first judged
_FIRST_MARGIN = (
    10  # a trajectory judged that early ends only if its gap is so many times under the limit
)
_MOST_TIGHTENING = (
    30  # the threshold falls by at most this factor, so that a trajectory is judged often
)
_HORIZON = 1e4  # rounds; a trajectory that would need more at its present pace has come to rest
_BREAK_EVEN_SECONDS = 12.0  # each worker must import cvxpy and run the study's file


@dataclass(frozen=True)
class AuditContext:
    """What every task of one audit needs."""

    study: Study
    options: AuditOptions
    numeric: NumericModel


def run_from(context: AuditContext, start: Start) -> tuple[RunLog, Run]:
    """Run the method until it is at an optimum, or so slow beside its gap that it will never be.

    It is judged whenever its change in a round stays below a threshold. If a gap is left, the
    threshold is tightened and the run goes on. This needs no search: `hold_against_best` then gives
    the record its gap to one.
    """
    options, numeric = context.options, context.numeric
    runner = Runner(context.study, numeric, start)
    log, trajectory = runner.log, runner.trajectory
    tolerance = options.tolerances.gap
    threshold = _FIRST_THRESHOLD
    until_rest = False
    accepted_gap = tolerance / _FIRST_MARGIN
    while True:
        began = time.process_time()
        runner.advance(threshold, options.max_iterations, until_rest)
        log.seconds += time.process_time() - began
        run = judged(numeric, trajectory, seek_witnesses=runner.has_stopped)
        gap = gap_to_close(numeric, run)
        if trajectory.status != "converged" or gap <= accepted_gap or runner.has_stopped:
            return log, run
        resting_change = max(gap, tolerance) / _HORIZON
        # The factor 2 allows for a gap that has shrunk since the threshold was set.
        if until_rest and threshold <= 2 * resting_change:
            return log, judged(numeric, trajectory)
        threshold = max(min(resting_change, threshold / 2), threshold / _MOST_TIGHTENING)
        until_rest = threshold <= resting_change
        accepted_gap = tolerance


def check_step(context: AuditContext, index: int, evidence: Evidence) -> tuple[list[Check], float]:
    """The checks of one of the distinct steps, and their seconds."""
    began = time.process_time()
    step = context.study.distinct_steps[index]
    checks = checked(step, context.numeric, evidence, context.options.seed)
    return checks, time.process_time() - began


def audit_pool(context: AuditContext, jobs: int | None) -> WorkerPool:
    """Call it once the typical point is known. A study without a file stays in this process."""
    source = context.study.source
    recipe = None if source is None else _StudyRecipe(source, context)
    return WorkerPool(context, recipe, jobs, _BREAK_EVEN_SECONDS)


class _StudyRecipe:
    def __init__(self, source: Source, context: AuditContext) -> None:
        self._source = source
        self._options = context.options
        self._typical = context.numeric.typical
        self._fingerprint = _fingerprint(context.numeric)

    @precise
    @np.errstate(all="ignore")
    def run(self, task: Task[Result], case: Arguments) -> Result | None:
        with suppress(InputError), reopened(self._source) as study:
            numeric = self._options.numeric_model(study.model)
            numeric.typical = self._typical
            if _fingerprint(numeric) == self._fingerprint:
                return task(AuditContext(study, self._options, numeric), *case)
        return None


def _fingerprint(numeric: NumericModel) -> bytes:
    """A file that draws its data without a seed gives each process another model."""
    x = np.clip(numeric.typical, numeric.lower, numeric.upper)
    return np.r_[numeric.cost(x), numeric.rows(x)].tobytes()
