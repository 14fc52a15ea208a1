"""The instance: the data from which a user's functions get their parameters, by name."""

import difflib
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import chdir
from copy import deepcopy
from functools import partial, wraps
from pathlib import Path
from typing import Any, NamedTuple

from verify import arguments
from verify.errors import InputError
from verify.files.text import quoted

Instance = Mapping[str, Any]
Function = Callable[..., Any]

_SUFFIXES = (".mat", ".npz", ".json")  # any other file is Pyomo's to read
_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_MOST_LISTED = 12  # names in a message


class Given(NamedTuple):
    """What a command is told about the instance. It can be sent to another process."""

    data: object = None  # a file's name or a dict, or whatever an AbstractModel takes
    settings: Instance | None = None  # these override the rest
    seed: int = 0  # `draw` gets numpy.random.default_rng(seed)
    folder: Path = Path()  # where a file's name is meant, since the user's code may run elsewhere
    on_builder: Callable[[Function], None] | None = None  # is shown the model's function first

    @property
    def has_arrays(self) -> bool:
        """Whether `data` can fill a function's parameters."""
        if isinstance(self.data, str | os.PathLike):
            return Path(self.data).suffix.lower() in _SUFFIXES
        return isinstance(self.data, Mapping) and all(isinstance(key, str) for key in self.data)

    def instance(self) -> dict[str, Any]:
        """The data and the settings."""
        data: Any = self.data if self.has_arrays else {}
        if not isinstance(data, Mapping):
            from verify.files.named_arrays import read_arrays  # it loads NumPy

            with chdir(self.folder):
                data = read_arrays(data)
        return {**data, **(self.settings or {})}


def given_by(data: object, settings: object, seed: object) -> Given:
    """From the arguments of a public function."""
    settings = {} if settings is None else settings
    if not (isinstance(settings, Mapping) and all(isinstance(key, str) for key in settings)):
        raise InputError('settings: is no dict of parameters. Give one such as {"power": 0.1}.')
    return Given(data, settings, arguments.whole("seed", seed, *arguments.SEEDS))


def with_instance(function: Function, instance: Instance, leading: int = 1) -> Function:
    """The function of its `leading` arguments alone: a step's point, or a start's generator.

    Each call gets copies of the further ones, so that no call can change the instance.
    """
    own = parameters_of(function, leading)
    if missing := [name for name in required_by(function, leading) if name not in instance]:
        raise InputError(_lacking(function, missing, instance))
    taken = {name: instance[name] for name in own if name in instance}
    if _takes_any_name(function):
        bound = parameters_of(function).keys() - own.keys()
        taken = {name: value for name, value in instance.items() if name not in bound}
    if not taken:
        return function

    @wraps(_unbound(function))
    def filled(*first: object) -> Any:
        return function(*first, **deepcopy(taken))

    return filled


def parameters_of(function: Function, leading: int = 0) -> dict[str, inspect.Parameter]:
    """Those after the `leading` ones that can be given by name, and that no partial has given."""
    bound = function.keywords if isinstance(function, partial) else {}
    further = _signature(function)[leading:]
    return {p.name: p for p in further if p.kind in _BY_NAME and p.name not in bound}


def required_by(function: Function, leading: int = 0) -> list[str]:
    return [name for name, p in parameters_of(function, leading).items() if p.default is p.empty]


def takes_parameters(function: Function) -> bool:
    return bool(parameters_of(function)) or _takes_any_name(function)


def takes(function: Function, names: Iterable[str]) -> bool:
    """Any of these."""
    own = parameters_of(function)
    return any(name in own or _takes_any_name(function) for name in names)


def require_taken(given: Given, functions: Sequence[Function], source: str) -> None:
    """Data or a setting that nothing takes would leave a default in force, unseen."""
    if given.data is not None:
        names = given._replace(settings=None).instance() if functions else {}
        if not any(takes(function, names) for function in functions):
            where = f"--data {given.data}" if isinstance(given.data, str | os.PathLike) else "data"
            raise InputError(
                f"{where}: {source} has its data already. Give an AbstractModel, or a function "
                "whose parameters have the names of the arrays in a .mat, .npz or JSON file."
            )
    for name in given.settings or {}:
        if not any(takes(function, [name]) for function in functions):
            known = [each for function in functions for each in parameters_of(function)]
            close = difflib.get_close_matches(name.lower(), known, n=1)
            mend = f"Make it one, as in def build({name}=...)."
            raise InputError(
                f"--set {quoted(name)}: no function that is run has a parameter of that name. "
                + (f"Did you mean {close[0]}?" if close else mend)
            )


def _signature(function: Function) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _takes_any_name(function: Function) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in _signature(function))


def _unbound(function: Function) -> Function:
    return function.func if isinstance(function, partial) else function


def _lacking(function: Function, missing: list[str], instance: Instance) -> str:
    name = getattr(_unbound(function), "__name__", "the function")
    held = ", ".join(map(quoted, list(instance)[:_MOST_LISTED]))
    return (
        f"{name} needs arguments: {', '.join(missing)}. "
        + (f"The instance has {held}. " if instance else "")
        + "Give them defaults, return them from a function draw(rng), or use --data or --set."
    )
