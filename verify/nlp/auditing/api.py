"""The entry point. It returns the JSON output's plain record, and changes no model."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from verify import arguments, limits
from verify.errors import InputError
from verify.nlp.api import Data, PathLike, find_optima
from verify.nlp.auditing.partial_result import AuditOptions, PartialResult
from verify.nlp.auditing.record import AuditResult
from verify.nlp.exact.jet import precise
from verify.nlp.inputs.instance import given_by
from verify.nlp.inputs.loading import load
from verify.nlp.model.model import Model
from verify.nlp.result import NlpResult
from verify.progress import Progress
from verify.solver import DEFAULT_STARTS, BuildName
from verify.verdicts import GAP_TOLERANCE, VIOLATION_TOLERANCE


@precise
@np.errstate(all="ignore")
def audit(
    study: object,
    steps: Sequence[Callable[..., object]] | None = None,
    *,
    start: Callable[..., object] | Mapping[str, object] | None = None,
    unclaimed: Mapping[str, Sequence[str]] | None = None,
    trace: PathLike | Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    data: Data = None,
    settings: Mapping[str, object] | None = None,
    runs: int = arguments.AUDIT_RUNS,
    max_iterations: int = arguments.AUDIT_ITERATIONS,
    starts: int = DEFAULT_STARTS,
    seed: int = 0,
    time_limit: float = arguments.AUDIT_TIME_LIMIT,
    tolerance: float = VIOLATION_TOLERANCE,
    gap_tolerance: float = GAP_TOLERANCE,
    ipopt: BuildName = "auto",
    jobs: int | None = 1,
    progress: Progress | None = None,
    watch: Callable[[Callable[[], AuditResult]], None] | None = None,
) -> AuditResult:
    """Run a method `runs` times, check its steps, and judge where it ends.

    `study` is "FILE.py[:NAME]", or a model beside its `steps`, and perhaps their `start` and the
    checks that are `unclaimed`. With `trace`, it is a model, and the iterates are given. IPOPT gets
    `starts` starts, and the proof of a global bound `time_limit` seconds. `jobs`, `progress` and
    `watch` are as for `find_optima`.
    """
    runs = arguments.whole("runs", runs, *arguments.AUDIT_RUN_COUNTS)
    jobs = None if jobs is None else arguments.whole("jobs", jobs, 1, limits.MAX_JOBS)
    starts = arguments.whole("starts", starts, 1, limits.MAX_STARTS)
    time_limit = arguments.real("time_limit", time_limit, *arguments.TIME_LIMITS)
    given = given_by(data, settings, seed)
    options = AuditOptions(
        arguments.whole("seed", seed, *arguments.SEEDS),
        arguments.whole("max_iterations", max_iterations, 1, limits.MAX_ITERATIONS),
        arguments.tolerances(tolerance, gap_tolerance),
        ipopt,
    )

    def search(model: Model) -> NlpResult:
        return find_optima(
            model,
            starts=starts,
            seed=seed,
            prove=True,
            time_limit=time_limit,
            tolerance=tolerance,
            gap_tolerance=gap_tolerance,
            ipopt=ipopt,
            jobs=jobs,
        )

    if trace is not None:
        from verify.nlp.auditing.trace import audit_trace
        from verify.nlp.auditing.trace_file import read_trace

        if steps is not None or start is not None:
            raise InputError("trace: takes the place of steps and start. Give one or the other.")
        model = load(study, data, settings, seed)
        iterates = read_trace(model, trace)
        so_far = PartialResult(model, options, search(model))
        audit_trace(so_far, iterates)
        return so_far.result()

    from verify.nlp.auditing.method import audit_method  # it loads cvxpy
    from verify.nlp.auditing.study import opened

    with opened(study, steps, start, given, unclaimed) as found:
        so_far = PartialResult(found.model, options, search(found.model))
        if watch:
            watch(so_far.result)
        audit_method(so_far, found, runs, jobs, progress or (lambda _done, _total: None))
    return so_far.result()
