"""The audit's two kinds of work, a run and a step's checks, in this process or in several."""

import time
from collections.abc import Sequence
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
from verify.nlp.local.record import JudgedPoint
from verify.workers.pool import Arguments, Result, Task, WorkerPool

_FIRST_THRESHOLD = 4e-6  # the objective's relative change at which a trajectory is first judged
_FIRST_MARGIN = 10  # a run judged that early ends only if its gap is so many times under the limit
_MOST_TIGHTENING = 30  # the threshold falls by at most this factor, so that a run pauses often
_HORIZON = 1e4  # rounds; a trajectory that would need more at its present pace has come to rest
_BREAK_EVEN_SECONDS = 12.0  # each worker must import cvxpy and run the study's file


@dataclass(frozen=True)
class AuditContext:
    """What every task of one audit needs."""

    study: Study
    options: AuditOptions
    numeric: NumericModel


def run_from(
    context: AuditContext, start: Start, optima: Sequence[JudgedPoint] = ()
) -> tuple[RunLog, Run]:
    """Run the method until it is at an optimum, or so slow beside its gap that it will never be.

    It pauses whenever its change in a round stays below a threshold. If a gap is left, the
    threshold is tightened and the run goes on. A verdict costs a descent, so the run is judged only
    once it is at rest, or at one of the known `optima`, or at that of its last descent.
    `hold_against_best` then gives the record its gap to the best.
    """
    options, numeric = context.options, context.numeric
    runner = Runner(context.study, numeric, start)
    log, trajectory = runner.log, runner.trajectory
    tolerance = options.tolerances.gap
    threshold = _FIRST_THRESHOLD
    until_rest = False
    accepted_gap = tolerance / _FIRST_MARGIN

    def resting_change(gap: float) -> float:
        return max(gap, tolerance) / _HORIZON

    def rests(gap: float) -> bool:
        """The factor 2 allows for a gap that has shrunk since the threshold was set."""
        return until_rest and threshold <= 2 * resting_change(gap)

    while True:
        began = time.process_time()
        runner.advance(threshold, options.max_iterations, until_rest)
        log.seconds += time.process_time() - began
        is_over = trajectory.status != "converged" or runner.has_stopped
        gap = gap_to_close(numeric, runner.x, optima)
        seems_at_rest = rests(gap)
        if is_over or gap <= accepted_gap or seems_at_rest:
            run = judged(numeric, trajectory, seek_witnesses=runner.has_stopped or seems_at_rest)
            optima = [run["optimum"]] if run["optimum"] else []
            gap = gap_to_close(numeric, runner.x, optima)
            if is_over or gap <= accepted_gap or (seems_at_rest and rests(gap)):
                return log, run
        threshold = max(min(resting_change(gap), threshold / 2), threshold / _MOST_TIGHTENING)
        until_rest = threshold <= resting_change(gap)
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
