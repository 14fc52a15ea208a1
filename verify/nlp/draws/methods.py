"""Run each method once on one instance; or check one method's steps there."""

from contextlib import AbstractContextManager, ExitStack
from copy import copy

import numpy as np

from verify.errors import InputError, SolverError
from verify.nlp.auditing.method import audit_method
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.partial_result import PartialResult
from verify.nlp.auditing.record import Run
from verify.nlp.auditing.starts import Start, starts_of
from verify.nlp.auditing.study import Study, opened_methods
from verify.nlp.auditing.tasks import AuditContext, run_from
from verify.nlp.draws.ends import records_of
from verify.nlp.draws.job import Work
from verify.nlp.draws.search import note_unbuilt
from verify.nlp.inputs.point import point_vector
from verify.nlp.proof.record import unproved
from verify.vector import Vector

CHECKED_RUNS = 2  # on a draw whose steps are checked; their iterates are expansion points


def _opened(work: Work) -> AbstractContextManager[dict[str, Study]]:
    return opened_methods(work.path, work.job.methods, work.given())


def run_methods(work: Work) -> None:
    with ExitStack() as stack:
        try:
            studies = stack.enter_context(_opened(work))
        except InputError as error:
            note_unbuilt(work, error)
            return
        first = next(iter(studies.values()))
        numeric = work.job.options.of_audit(work.case.seed).numeric_model(first.model)
        ends = {name: _run(work, study, numeric) for name, study in studies.items()}
    work.finished["draws"] += records_of(work, numeric, ends)


def _run(work: Work, study: Study, numeric: NumericModel) -> Run | str:
    """The judged end, or why the method could not start."""
    try:
        start = _start(work, study, numeric)
    except SolverError:
        return "No feasible point was found, so the method could not start."
    except InputError as error:
        if _optima(work, numeric):  # otherwise no function could give a feasible start
            work.finished["errors"].append(str(error))
        return str(error)
    own = copy(numeric)  # what it learns of one method must not guide the next
    own.learn_typical(np.array([start.x]), None)
    log, run = run_from(AuditContext(study, work.job.options.of_audit(work.case.seed), own), start)
    work.finished["notes"] += (step.warning for step in log.steps.values() if step.warning)
    if log.is_users_error and run["error"]:
        work.finished["errors"].append(run["error"])
    return run


def _start(work: Work, study: Study, numeric: NumericModel) -> Start:
    """It depends on the draw's seed, and so is the same for every method."""
    notes: list[str] = []
    try:
        [start] = starts_of(study, numeric, 1, work.case.seed, [], notes)
    except SolverError:
        [start] = starts_of(study, numeric, 1, work.case.seed, _optima(work, numeric), notes)
    if notes:
        work.finished["notes"].append(
            "On some draws, start first gave an infeasible point. It was called again, or a "
            "feasible point nearby was taken."
        )
    return start


def _optima(work: Work, numeric: NumericModel) -> list[Vector]:
    search = work.job.options.search(numeric.model, work.case.seed, may_prove=False)
    return [point_vector(numeric.model, each["values"], "")[0] for each in search["optima"]]


def check_steps(work: Work) -> None:
    """As `audit` does for one instance. A draw on which the method cannot run has no checks."""
    options = work.job.options
    seed = work.case.seed
    try:
        with _opened(work) as studies:
            study = studies[work.case.method]
            search = options.search(study.model, seed, may_prove=False)
            search["proof"] = unproved("The checks need none.")
            so_far = PartialResult(study.model, options.of_audit(seed), search)
            audit_method(so_far, study, CHECKED_RUNS, 1, lambda _done, _total: None)
    except (InputError, SolverError):
        return
    work.finished["checks"] += [c for place in sorted(so_far.checks) for c in so_far.checks[place]]
