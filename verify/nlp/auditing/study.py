"""A study: a model, the steps of a method, and perhaps a rule for its start."""

import inspect
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, chdir, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from verify.errors import InputError
from verify.nlp.auditing.randomness import Generator, generators_of
from verify.nlp.auditing.unclaimed import unclaimed_by_step
from verify.nlp.inputs.instance import Given, Instance, with_instance
from verify.nlp.inputs.loading import load_with_instance
from verify.nlp.inputs.model_file import blaming, running, split_reference
from verify.nlp.inputs.names import closest
from verify.nlp.model.model import Model

_DEFAULT_NAME = "steps"
Source = tuple[Path, str, Given]  # the working folder, FILE.py:NAME, and the instance


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A step or a start. `path` is its file as the user named it, and `origin` as Python does."""

    call: Callable[..., object]
    name: str
    path: Path
    origin: str
    line: int | None
    generators: Sequence[Generator] = ()  # of random numbers, that it keeps from call to call
    unclaimed: Collection[str] = ()  # the checks that the method does not claim for this step

    @property
    def where(self) -> str:
        return f"{self.path}{f', line {self.line}' if self.line else ''}, {self.name}"

    def blaming(self) -> AbstractContextManager[None]:
        return blaming(self.path, self.origin, f"Mend {self.name}.")


@dataclass(frozen=True, eq=False)
class Study:
    model: Model
    steps: Sequence[UserFunction]  # a step that the list repeats is the same object
    start: UserFunction | None
    source: Source | None = None

    @property
    def distinct_steps(self) -> list[UserFunction]:
        return list(dict.fromkeys(self.steps))


@contextmanager
def opened(
    study: object,
    steps: object = None,
    start: object = None,
    given: Given | None = None,
    unclaimed: object = None,
) -> Iterator[Study]:
    """From FILE.py[:NAME], or from a model and functions. Inside, the file's imports work."""
    given = given or Given()
    if steps is not None or not isinstance(study, str | os.PathLike):
        model, instance = load_with_instance(study, given, _functions_among(steps, start))
        yield _with_claims(
            _assembled(model, instance, steps, start, "steps", None), unclaimed, "unclaimed"
        )
        return
    path, name = split_reference(os.fspath(study))
    name = name or _DEFAULT_NAME
    with opened_methods(path, [name], given, start, unclaimed) as studies:
        yield studies[name]


@contextmanager
def opened_methods(
    path: Path, names: Sequence[str], given: Given, start: object = None, unclaimed: object = None
) -> Iterator[dict[str, Study]]:
    """The file's lists of steps with these names, all on one model."""
    if path.suffix.lower() == ".nl":
        raise InputError(f"{path}: an .nl file holds no steps. Give its iterates with --trace.")
    folder = Path.cwd()
    is_of_the_file = start is None and unclaimed is None  # else the file alone does not give it
    with running(path, None, given, needs=names) as script:
        namespace = script.namespace
        for name in names:
            if name not in namespace:
                raise InputError(f"{path}: defines no {name!r}. {_mend(name, namespace)}")
        first = start or _own_start(namespace)
        script.require_all_taken([f for n in names for f in _functions_among(namespace[n], first)])
        if unclaimed is None:
            unclaimed = namespace.get("unclaimed")
        studies = {}
        file = (path, script.origin)
        for name in names:
            where = f"{path}, {name}"
            found = _assembled(script.model, script.instance, namespace[name], first, where, file)
            if is_of_the_file:
                found = replace(found, source=(folder, f"{path}:{name}", given))
            others = _names_of_steps(namespace)
            studies[name] = _with_claims(found, unclaimed, f"{path}, unclaimed", others)
        yield studies


@contextmanager
def reopened(source: Source) -> Iterator[Study]:
    """In another process."""
    with chdir(source[0]), opened(source[1], given=source[2]) as study:
        yield study


def _with_claims(
    study: Study, unclaimed: object, where: str, others: Collection[str] = ()
) -> Study:
    """`others` are the names of the steps of the file's other methods."""
    steps = study.distinct_steps
    checks = unclaimed_by_step(unclaimed, [step.name for step in steps], others, where)
    made = {step: replace(step, unclaimed=checks[step.name]) for step in steps}
    return replace(study, steps=[made[step] for step in study.steps])


def _names_of_steps(namespace: Mapping[str, object]) -> list[str]:
    names = [key for key, item in namespace.items() if inspect.isfunction(item)]
    for item in namespace.values():
        if isinstance(item, list | tuple) and _is_list_of_steps(item):
            names += [_described(step, None, set()).name for step in item]
    return names


def _functions_among(steps: object, start: object) -> list[Callable[..., object]]:
    listed = steps if isinstance(steps, list | tuple) else [steps]
    return [each for each in (*listed, start) if callable(each)]


def _own_start(namespace: Mapping[str, object]) -> object:
    """A script may use the name for something else, such as a clock's reading."""
    start = namespace.get("start")
    return start if callable(start) or isinstance(start, Mapping) else None


def _mend(name: str, namespace: Mapping[str, object]) -> str:
    if "," in name:
        return "To compare several methods, give --draws."
    lists = [key for key, item in namespace.items() if _is_list_of_steps(item)]
    if guess := closest(name, lists, cutoff=0):
        return f"Did you mean {guess}? Name it after a colon."
    return f"Write `{name} = [your_step]`, or give iterates from elsewhere with --trace."


def _is_list_of_steps(item: object) -> bool:
    return isinstance(item, list | tuple) and bool(item) and all(map(callable, item))


def _assembled(
    model: Model,
    instance: Instance,
    steps: object,
    start: object,
    where: str,
    file: tuple[Path, str] | None,
) -> Study:
    steps = [steps] if inspect.isfunction(steps) else steps
    if not (isinstance(steps, list | tuple) and _is_list_of_steps(steps)):
        raise InputError(
            f"{where}: is no list of functions. Each takes the current point and returns a "
            "cvxpy Problem or new values; list them without calling them."
        )
    made: dict[int, UserFunction] = {}
    for step in steps:
        if id(step) not in made:
            made[id(step)] = _filled(
                _described(step, file, {each.name for each in made.values()}), instance
            )
    if isinstance(start, Mapping):
        point = start

        def start(_generator: object) -> object:
            return point

    if start is not None and not callable(start):
        raise InputError("start: is no function. Give one of a random generator, or a point.")
    first = None if start is None else _filled(_described(start, file, set()), instance)
    return Study(model, [made[id(step)] for step in steps], first)


def _filled(function: UserFunction, instance: Instance) -> UserFunction:
    try:
        call = with_instance(function.call, instance)
        return replace(function, call=call, generators=generators_of(function.call))
    except InputError as error:
        raise InputError(f"{function.path}: {error}") from None


def _described(
    call: Callable[..., object], file: tuple[Path, str] | None, taken: set[str]
) -> UserFunction:
    inner = inspect.unwrap(getattr(call, "func", call))  # under functools.partial and wraps
    name = base = getattr(inner, "__name__", type(inner).__name__)
    count = 1
    while name in taken:  # as the steps from one factory are
        count += 1
        name = f"{base} ({count})"
    code = getattr(inner, "__code__", None)
    own = code.co_filename if code else name
    line = code.co_firstlineno if code else None
    if file:
        path, origin = file
        if own == origin:
            return UserFunction(call, name, path, origin, line)
        if own == __file__ or not code:  # a fixed start that we wrapped, or a callable object
            return UserFunction(call, name, path, origin, None)
    return UserFunction(call, name, Path(Path(own).name), own, line)
