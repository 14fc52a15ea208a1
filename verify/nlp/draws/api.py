"""The entry points for many draws. They return the JSON output's plain record."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, Unpack, cast

from verify import arguments, limits
from verify.errors import InputError
from verify.files.text import quoted
from verify.nlp.api import Data, PathLike
from verify.nlp.draws import commands, search, stored
from verify.nlp.draws.accuracy import accuracy_of
from verify.nlp.draws.job import (
    Job,
    Options,
    Slices,
    Work,
    digest_of_model,
    digest_of_values,
    model_of,
)
from verify.nlp.draws.plan import Plan, Where
from verify.nlp.draws.quick import check_stored
from verify.nlp.draws.record import Draw, DrawsResult, Effort, Kind
from verify.nlp.draws.study_files import StudyFiles
from verify.nlp.inputs.instance import Given, Instance, given_by, parameters_of, required_by
from verify.nlp.inputs.model_file import builder_of, split_reference
from verify.nlp.inputs.results.reading import StoredResults, read_results
from verify.nlp.inputs.results.slices import Side
from verify.nlp.inputs.sources import digest_of, watching
from verify.nlp.model.model import Model
from verify.nlp.provenance import described
from verify.output.files import strict
from verify.progress import Progress
from verify.solver import BuildName
from verify.verdicts import GAP_TOLERANCE, VIOLATION_TOLERANCE
from verify.workers.parallel import Workers

_QUICK_BATCH = 500  # draws in one case, which runs the model's file twice
_ONE_INSTANCE = (
    "Every draw has the same model, so the draws differ only in their starts. To draw instances, "
    "give the file a function draw(rng) that returns the parameters of its model."
)
_UNSEEDED = (
    "The file gives another model each time that it runs, so no draw can be repeated, and the "
    "values of --vary get different instances. Take every random number from the rng of draw(rng)."
)


class Shared(TypedDict, total=False):
    """The arguments that all three functions take. docs/draws.md describes them."""

    vary: tuple[str, Iterable[object]] | None
    settings: Mapping[str, object] | None
    seed: int
    starts: int
    prove: bool
    time_limit: float
    tolerance: float
    gap_tolerance: float
    ipopt: BuildName
    jobs: int | None
    scheduler: str | None
    store: PathLike | None
    progress: Progress | None


def audit_draws(
    study: PathLike,
    draws: int = 1,
    *,
    data: Data = None,
    accuracy: float | str | None = None,
    max_iterations: int = arguments.AUDIT_ITERATIONS,
    **shared: Unpack[Shared],
) -> DrawsResult:
    """Run each method of "FILE.py[:NAME,NAME…]" once on each of the same `draws` instances."""
    from verify.nlp.auditing.study import opened_methods  # these load cvxpy
    from verify.nlp.draws.methods import run_methods
    from verify.nlp.draws.step_checks import checked_steps

    path, names = _file(study)
    listed = filter(None, map(str.strip, (names or "").split(",")))
    methods = tuple(dict.fromkeys(listed)) or ("steps",)

    def load(given: Given) -> Model:
        with opened_methods(path, methods, given) as studies:
            return studies[methods[0]].model

    request = _Request(shared, data, accuracy, max_iterations)
    plan = request.plan("methods", ["audit", os.fspath(study)], methods, _drawn(draws), load)
    by_value = _run(plan, run_methods, request.where)
    done = len(plan.draws) * len(plan.values)

    def progress(checked: int, total: int) -> None:
        request.where.progress(done + checked, done + total)

    checks = checked_steps(plan, by_value, replace(request.where, progress=progress))
    return _plain(plan.result(by_value, checks))


def find_optima_of_draws(
    model: PathLike, draws: int = 1, *, data: Data = None, **shared: Unpack[Shared]
) -> DrawsResult:
    """The best point and the proved bound of each of `draws` instances of "FILE.py[:NAME]"."""
    request = _Request(shared, data)
    load = partial(model_of, *_file(model))
    plan = request.plan("search", ["nlp", os.fspath(model)], (search.METHOD,), _drawn(draws), load)
    return _plain(plan.result(_run(plan, search.search_draw, request.where), []))


def audit_results(
    model: PathLike,
    results: PathLike,
    *,
    reported: str | None = None,
    draws: int | None = None,
    draw: int | None = None,
    draw_axis: Side | None = None,
    accuracy: float | str | None = None,
    quick: bool = False,
    **shared: Unpack[Shared],
) -> DrawsResult:
    """Judge the points in a file of `results`: all, the first `draws`, or the one numbered `draw`.

    `reported` names the file's array of objectives. A `quick` check leaves optimality aside.
    """
    if quick and accuracy is not None:
        raise InputError("--accuracy: needs the search, which --quick leaves out. Give only one.")
    shared.setdefault("time_limit", arguments.DEFAULT_TIME_LIMIT)
    request = _Request(shared, None, accuracy)
    path, name = _file(model)
    file = _read(path, name, Path(results), request.first, reported, draw_axis)
    chosen = _chosen(len(file), draws, draw, results)

    def load(given: Given) -> Model:
        return model_of(path, name, given._replace(data=file[0].instance or None))

    head = ["audit", os.fspath(model)]
    head += commands.flags(results=os.fspath(results), reported=reported, draw_axis=draw_axis)
    plan = request.plan("quick" if quick else "results", head, (stored.METHOD,), chosen, load)
    plan.inputs += described([Path(results)])
    if draws is not None and draws > len(file):
        plan.notes.append(f"{draws:,} draws were asked for, but the file holds only {len(file):,}.")
    size = _QUICK_BATCH if quick else 1
    batches = [chosen[first : first + size] for first in range(0, len(chosen), size)]
    read_as = (digest_of(Path(results)), reported, draw_axis)
    cases = [
        plan.case(batch.start, place, f"{read_as}{batch}", stored=Slices(file, batch))
        for place in range(len(plan.values))
        for batch in batches
    ]
    task = check_stored if quick else stored.judge_stored
    result = plan.result(_run(plan, task, request.where, cases), [])
    result["stored"] = len(file)
    result["precision"] = {array: precision.name for array, precision in file.precision.items()}
    return _plain(result)


class _Request:
    """The arguments, checked."""

    def __init__(
        self,
        shared: Shared,
        data: Data,
        accuracy: object = None,
        max_iterations: int = arguments.AUDIT_ITERATIONS,
    ) -> None:
        if unknown := shared.keys() - Shared.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        named = Path(data) if isinstance(data, str | os.PathLike) else data
        self.given = given_by(named, shared.get("settings"), shared.get("seed", 0))
        self.settings = self.given.settings or {}
        self.vary, self.values = _varied(shared.get("vary"), self.settings)
        varied = {self.vary: self.values[0]} if self.vary else {}
        self.first = self.given._replace(settings={**self.settings, **varied})
        self.options = Options(
            _effort(shared, max_iterations),
            arguments.tolerances(
                shared.get("tolerance", VIOLATION_TOLERANCE),
                shared.get("gap_tolerance", GAP_TOLERANCE),
            ),
            shared.get("ipopt", "auto"),
            accuracy_of(accuracy),
        )
        self.where = _where(shared)

    def plan(
        self,
        kind: Kind,
        head: list[str],
        methods: tuple[str, ...],
        draws: range,
        load: Callable[[Given], Model],
    ) -> Plan:
        """The first draw is built here, so that a fault in the file stops the run at once."""
        seed = self.given.seed
        arguments.whole("seed + draws", seed + draws[-1], *arguments.SEEDS)
        if len(draws) * len(self.values) * len(methods) > limits.MAX_CASES:
            raise InputError(
                f"--draws: draws × values × methods passes the limit of {limits.MAX_CASES:,}. "
                "Give fewer."
            )
        with watching() as sources:
            model = self._first_model(load)
        path, name = _file(head[1])
        data = [self.given.data] if isinstance(self.given.data, Path) else []
        is_sent = self.where.workers.scheduler is not None
        files = StudyFiles([path, *data, *sources.files()], are_sent=is_sent)
        digest = digest_of_values(
            list(files.digests.values()), self.given.data, self.settings, digest_of_model(model)
        )
        job = Job(path, name, methods, self.options, digest, self.given.data, self.settings, files)
        plan = Plan(kind, job, model, sources.taken, head, seed, draws, self.vary, self.values)
        plan.inputs += described(files.digests)
        with watching(is_quiet=True):
            plan.notes += self._doubts(
                model, load, len(draws) > 1 and kind in ("methods", "search")
            )
        return plan

    def _first_model(self, load: Callable[[Given], Model]) -> Model:
        try:
            return load(self.first)
        except InputError as error:
            if self.vary and str(error).startswith(f"--set {quoted(self.vary)}"):
                raise InputError(str(error).replace("--set", "--vary", 1)) from None
            raise

    def _doubts(self, model: Model, load: Callable[[Given], Model], is_drawn: bool) -> list[str]:
        digest = digest_of_model(model)
        if digest_of_model(load(self.first)) != digest:
            return [_UNSEEDED]
        try:
            second = load(self.first._replace(seed=self.first.seed + 1)) if is_drawn else None
        except InputError:  # that draw is counted as failed
            return []
        return [_ONE_INSTANCE] if second and digest_of_model(second) == digest else []


def _run(
    plan: Plan, task: Callable[[Work], None], where: Where, cases: Sequence[Any] | None = None
) -> list[list[Draw]]:
    """The records for each value. The `cases` go value by value; by default, one for each draw."""
    places = range(len(plan.values))
    cases = cases or [plan.case(draw, place) for place in places for draw in plan.draws]
    finished = plan.run(task, cases, where)
    each = len(cases) // len(places)
    return plan.numbered([finished[place * each : (place + 1) * each] for place in places])


def _plain(result: DrawsResult) -> DrawsResult:
    """The records of the draws are plain already, and too many to copy."""
    return cast(DrawsResult, strict({**result, "draws": []}) | {"draws": result["draws"]})


def _file(reference: object) -> tuple[Path, str | None]:
    if not isinstance(reference, str | os.PathLike):
        raise InputError(
            "Many draws need the model in a file, which each worker runs for itself. Give a name "
            'such as "study.py".'
        )
    return split_reference(os.fspath(reference))


def _drawn(draws: int) -> range:
    return range(arguments.whole("draws", draws, 1, limits.MAX_DRAWS))


def _chosen(held: int, draws: int | None, draw: int | None, results: PathLike) -> range:
    if draws is not None and draw is not None:
        raise InputError("--draw: picks one draw, and --draws the first few. Give only one.")
    if draw is not None:
        first = arguments.whole(f"--draw, of the {held:,} in {results}", draw, 0, held - 1)
        return range(first, first + 1)
    wanted = held if draws is None else arguments.whole("draws", draws, 1, limits.MAX_CASES)
    return range(min(wanted, held))


def _read(
    path: Path,
    name: str | None,
    results: Path,
    given: Given,
    reported: str | None,
    axis: Side | None,
) -> StoredResults:
    settings = given.settings or {}
    with watching(is_quiet=True):
        builder = builder_of(path, name, settings)
        if builder is None:  # a fault of the model's file is not to be blamed on the results
            model_of(path, name, given)
        parameters = [p for p in parameters_of(builder) if p not in settings] if builder else []
        optional = set(parameters) - set(required_by(builder) if builder else [])

        def build(instance: Instance) -> Model:
            return model_of(path, name, given._replace(data=instance or None))

        return read_results(
            results, parameters, build, optional=optional, reported=reported, draw_axis=axis
        )


def _varied(vary: Any, settings: Instance) -> tuple[str | None, list[object]]:
    if vary is None:
        return None, [None]
    is_pair = isinstance(vary, tuple | list) and len(vary) == 2 and isinstance(vary[0], str)
    is_listed = is_pair and isinstance(vary[1], Iterable) and not isinstance(vary[1], str)
    values = list({commands.text_of(v): v for v in vary[1]}.values()) if is_listed else []
    if not (0 < len(values) <= limits.MAX_SWEEP_VALUES and vary[0].isidentifier()):
        raise InputError(
            f"--vary: give a parameter's name and 1 to {limits.MAX_SWEEP_VALUES} values, as in "
            '--vary power 0.1 1, or in Python vary=("power", [0.1, 1]).'
        )
    if vary[0] in settings:
        raise InputError(f"--vary {vary[0]}: --set gives it a value too. Keep one.")
    return vary[0], values


def _effort(shared: Shared, max_iterations: int) -> Effort:
    starts = shared.get("starts", arguments.DRAW_STARTS)
    seconds = shared.get("time_limit", arguments.DRAW_TIME_LIMIT)
    time_limit = arguments.real("time_limit", seconds, *arguments.TIME_LIMITS)
    return {
        "starts": arguments.whole("starts", starts, 1, limits.MAX_STARTS),
        "time_limit": time_limit if shared.get("prove", True) else None,
        "max_iterations": arguments.whole(
            "max_iterations", max_iterations, 1, limits.MAX_ITERATIONS
        ),
    }


def _where(shared: Shared) -> Where:
    jobs = shared.get("jobs", 1)
    jobs = None if jobs is None else arguments.whole("jobs", jobs, 1, limits.MAX_JOBS)
    store = shared.get("store")
    return Where(
        Workers(jobs, shared.get("scheduler")),
        None if store is None else Path(store).absolute(),
        shared.get("progress") or (lambda _done, _total: None),
    )
