"""The entry points. They return the JSON output's plain records, and change no model."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from verify import arguments, limits
from verify.errors import InputError
from verify.files.text import FORMAT
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.inputs.point import point_vector
from verify.nlp.judge import AnySearch, judge_point, require_defined_terms, rounding_of, search_with
from verify.nlp.local.record import JudgedPoint
from verify.nlp.model.operations.operation import precise
from verify.nlp.proof.checker.statement import statement_of
from verify.nlp.proof.record import unproved
from verify.nlp.result import NlpResult, summary_of_model
from verify.nlp.search.solver import Solver
from verify.output.files import strict
from verify.progress import Progress
from verify.solver import DEFAULT_STARTS, BuildName, builds
from verify.verdicts import GAP_TOLERANCE, VIOLATION_TOLERANCE, Tolerances

if TYPE_CHECKING:  # a run that proves nothing need not load these
    from verify.nlp.proof.certificate import ModelCertificate
    from verify.nlp.proof.prove import Proved

MAX_START_VALUES = 2_000_000  # starts × variables: each start keeps its points in memory

PathLike = str | os.PathLike[str]
PointLike = Mapping[str, object] | PathLike
Data = Mapping[Any, Any] | PathLike | None


@precise
def check_point(
    model: object,
    point: PointLike,
    *,
    tolerance: float = VIOLATION_TOLERANCE,
    gap_tolerance: float = GAP_TOLERANCE,
    data: Data = None,
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
) -> JudgedPoint:
    """Judge a point, given as {"x[1]": 1.0, "y": 2.5} or {"x": [1.0, 2.0]}.

    IPOPT runs only for the neighbours of a point with integers.
    """
    tolerances = arguments.tolerances(tolerance, gap_tolerance)
    solver = Solver(StandardForm(load(model, data, settings, seed)), "auto", tolerances)
    judged, may_be_rounded = _judged(solver, point, "the point")
    judged["rounding"] = rounding_of(solver, judged, [], may_be_rounded, may_solve=False)
    return cast(JudgedPoint, strict(judged))


@precise
def find_optima(
    model: object,
    *,
    point: PointLike | None = None,
    data: Data = None,
    settings: Mapping[str, object] | None = None,
    starts: int = DEFAULT_STARTS,
    seed: int = 0,
    global_bound: bool = False,
    prove: bool = False,
    time_limit: float = arguments.DEFAULT_TIME_LIMIT,
    tolerance: float = VIOLATION_TOLERANCE,
    gap_tolerance: float = GAP_TOLERANCE,
    ipopt: BuildName = "auto",
    jobs: int | None = 1,
    progress: Progress | None = None,
    proof_progress: Progress | None = None,
    point_source: str = "the point",
    watch: Callable[[Callable[[], NlpResult]], None] | None = None,
) -> NlpResult:
    """Run IPOPT from seeded starts, and judge each distinct point that it reaches, and `point`.

    `model` is a Pyomo model, a cvxpy problem or a file's name. `data`, `settings` and `seed` give
    the parameters of a file's functions. With `prove`, a global bound is proved within
    `time_limit` seconds; with `global_bound`, SCIP gets as long for a floating-point one.
    `jobs=None` uses every core. `progress` is called with (done, total) starts, and
    `proof_progress` with seconds. `point_source` is what messages call the point. `watch` is handed
    a function that gives the result so far, as after Ctrl-C.
    """
    time_limit = arguments.real("time_limit", time_limit, *arguments.TIME_LIMITS)
    tolerances = arguments.tolerances(tolerance, gap_tolerance)
    if global_bound:  # it loads Pyomo, which an .nl file does not need otherwise
        from verify.nlp.scip import bound, gaps

        bound.require_scip()
    model = load(model, data, settings, seed)
    search, starts, seed = _search(model, starts, seed, tolerances, ipopt, jobs)
    problem, solver = search.problem, search.solver
    judged = None
    may_be_rounded = False
    if point is not None:
        judged, may_be_rounded = _judged(solver, point, point_source)

    if watch:
        watch(lambda: cast(NlpResult, strict(_result(search, seed, tolerances, judged))))
    search.run(starts, seed, progress or (lambda _done, _total: None))
    if judged:
        search.join(np.clip(problem.vector(judged["values"]), problem.lower, problem.upper))
    prover = None
    proof = None
    if prove:
        from verify.nlp.proof.prove import Prove

        try:
            require_defined_terms(problem.given)
            prover = Prove(statement_of(problem.given), search, tolerances.gap, judged)
            proof = prover.run(time_limit, proof_progress).record
        except InputError as beyond:  # the local results stand all the same
            prover = None
            proof = unproved(str(beyond))
    result = _result(search, seed, tolerances, judged)
    if global_bound:
        points = [*result["optima"], judged] if judged else result["optima"]
        result["global_bound"] = gaps.hold_against_scip(solver, points, time_limit)
    if judged:
        judged["rounding"] = rounding_of(solver, judged, result["optima"], may_be_rounded)
        judged["gap_to_best"] = search.gap_to_best(judged)
        if repaired := judged["rounding"]["repaired"]:
            repaired["gap_to_best"] = search.gap_to_best(repaired)
            if prover:
                prover.judge(repaired)
    if proof:
        result["proof"] = proof
    return cast(NlpResult, strict(result))


def certify(
    model: object,
    *,
    data: Data = None,
    settings: Mapping[str, object] | None = None,
    starts: int = DEFAULT_STARTS,
    seed: int = 0,
    time_limit: float = arguments.DEFAULT_TIME_LIMIT,
    tolerance: float = VIOLATION_TOLERANCE,
    gap_tolerance: float = GAP_TOLERANCE,
    ipopt: BuildName = "auto",
    jobs: int | None = 1,
) -> "ModelCertificate":
    """The best global bound that `time_limit` seconds prove, as a certificate for `recheck`."""
    tolerances = arguments.tolerances(tolerance, gap_tolerance)
    model = load(model, data, settings, seed)
    return proved(model, starts, seed, time_limit, tolerances, ipopt, jobs).certificate


@precise
def proved(
    model: object,
    starts: int,
    seed: int,
    time_limit: float,
    tolerances: Tolerances,
    ipopt: BuildName,
    jobs: int | None,
    progress: Progress | None = None,
    proof_progress: Progress | None = None,
) -> "Proved":
    from verify.nlp.proof.prove import Prove

    time_limit = arguments.real("time_limit", time_limit, *arguments.TIME_LIMITS)
    search, starts, seed = _search(model, starts, seed, tolerances, ipopt, jobs)
    require_defined_terms(search.problem.given)
    statement = statement_of(search.problem.given)
    search.run(starts, seed, progress or (lambda _done, _total: None))
    return Prove(statement, search, tolerances.gap, None).run(time_limit, proof_progress)


def _search(
    model: object,
    starts: int,
    seed: int,
    tolerances: Tolerances,
    ipopt: BuildName,
    jobs: int | None,
) -> tuple[AnySearch, int, int]:
    """One that has not run yet, with its starts and seed as they were checked."""
    starts = arguments.whole("starts", starts, 1, limits.MAX_STARTS)
    seed = arguments.whole("seed", seed, *arguments.SEEDS)
    jobs = None if jobs is None else arguments.whole("jobs", jobs, 1, limits.MAX_JOBS)
    problem = StandardForm(load(model))
    if starts * len(problem.names) > MAX_START_VALUES:
        raise InputError(
            f"--starts {starts}: starts × variables passes the limit of {MAX_START_VALUES:,}. "
            f"Give at most {MAX_START_VALUES // len(problem.names):,} starts."
        )
    return search_with(Solver(problem, ipopt, tolerances), jobs), starts, seed


def _result(
    search: AnySearch, seed: int, tolerances: Tolerances, judged: JudgedPoint | None
) -> NlpResult:
    result: NlpResult = {
        "format": FORMAT,
        "command": "nlp",
        "model": summary_of_model(search.problem.given),
        "ipopt": builds.choose(search.solver.build).describe(),
        "seed": seed,
        "tolerances": tolerances._asdict(),
        **search.result(),
    }
    if judged:
        result["point"] = judged
    return result


def _judged(solver: Solver, point: PointLike, source: str) -> tuple[JudgedPoint, bool]:
    """The verdict, and whether the values that the model does not use keep their bounds."""
    x, broken = point_vector(solver.problem.given, point, source)
    judged = judge_point(solver, solver.problem.reductions.forward(x), broken)
    return judged, all(limit.violation <= solver.tolerance for limit in broken)
