"""Where the path methods begin: by one of our rules, or at a point that the user gives."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

import numpy as np

from models.allocation import PHASES, Allocation
from models.choices import Access
from models.feasibility import restore
from models.inputs.draws import draw_network
from models.inputs.scenario import Scenario
from models.inputs.slips import warn
from models.problem import Problem
from verify.errors import InputError
from verify.paper.judge import judge
from verify.paper.method_options import PATH_METHODS, START_RULES, Schedule, StartRule

_UNCHANGED = 1e-9  # relative; mending leaves a margin for rounding even in a feasible point


@dataclass(frozen=True)
class GivenStart:
    """Held by value, as JSON for each access: stored work is keyed by the point, not its file."""

    points: tuple[tuple[Access, str], ...]
    source: str = field(repr=False, compare=False)


Start = StartRule | GivenStart
StartLike = str | os.PathLike[str] | Mapping[str, object]


class Repair(TypedDict):
    """How a given start failed a problem, and what was changed to make it feasible."""

    max_violation: float
    worst_constraint: str | None
    changed: list[str]
    given_objective: float
    objective: float


class StartLabels(TypedDict):
    start: str  # a rule, or "given"
    start_source: str | None  # the file of a given one


def load_start(given: StartLike, scenario: Scenario, accesses: Iterable[Access]) -> Start:
    """A rule's name, or an allocation in any form that `check` reads."""
    for rule in START_RULES:
        if isinstance(given, str) and given.strip().lower() == rule:
            return rule
    if not isinstance(given, Mapping) and not (
        isinstance(given, str | os.PathLike) and os.fspath(given) and os.path.lexists(given)
    ):
        shown = os.fspath(given) if isinstance(given, os.PathLike) else given
        raise InputError(
            f"start: {shown!r} is neither a rule nor a file. Give {', '.join(START_RULES)} or the "
            "file of an allocation. (The number of IPOPT's starts is --starts.)"
        )
    source = "start" if isinstance(given, Mapping) else os.fspath(given)
    points = {access: _read(given, source, scenario, access) for access in accesses}
    return GivenStart(tuple((k, json.dumps(v.to_json())) for k, v in points.items()), source)


def _read(given: StartLike, source: str, scenario: Scenario, access: Access) -> Allocation:
    from models.inputs.allocations import load_allocation, parse_allocation

    network = draw_network(scenario)
    try:
        if isinstance(given, Mapping):
            point = parse_allocation(given, network, access=access, source=source).allocation
        else:
            point = load_allocation(source, network, access=access).allocation
    except InputError as error:
        found, _, choices = str(error).partition(" Choose with ")
        if choices and not choices.startswith("--access"):  # these options of `check` are not ours
            raise InputError(
                f"{found} A start is one point: copy its allocation into a file of its own."
            ) from None
        raise
    if not 0 < point.eta < 1:
        raise InputError(f"{source}, eta: a path cannot start at {point.eta:g}. Give 0 < η < 1.")
    for name, value in point.variables().items():
        if (least := np.min(value)) < 0 or (least == 0 and name not in PHASES):
            mend = "Give a time, or 0 for the shortest" if name in PHASES else "Give more than 0"
            raise InputError(f"{source}, {name}: a path cannot start at {least:g}. {mend}.")
    return point


def fitted(start: GivenStart, problem: Problem) -> tuple[Allocation, Repair | None]:
    """The method needs a feasible start, which a rounded point or another network's seldom is."""
    given = Allocation.of(json.loads(dict(start.points)[problem.access]))
    with np.errstate(all="ignore"):
        point = restore(problem, given)
    before, objective = judge(problem, given), judge(problem, point).objective
    if objective is None or before.objective is None or not point.is_interior:
        raise InputError(
            f"{start.source}: no feasible start of finite length has these values. Check their "
            "exponents: a bare number is in SI units."
        )
    changed = [
        name
        for name, value in given.variables().items()
        if not np.allclose(getattr(point, name), value, rtol=_UNCHANGED, atol=0)
    ]
    if not changed:
        return point, None
    return point, Repair(
        max_violation=before.max_violation,
        worst_constraint=before.worst,
        changed=changed,
        given_objective=before.objective,
        objective=objective,
    )


def warn_if_unused(start: Start, schedule: Schedule, methods: Sequence[str]) -> None:
    if start != "random" and set(methods).isdisjoint(PATH_METHODS):
        warn("start: has no effect, since neither sca nor joint-sca is among the methods.")
    if schedule != "alternating" and "sca" not in methods:
        warn("schedule: has no effect, since sca is not among the methods.")


def labels(start: Start) -> StartLabels:
    """How a result names its start."""
    if isinstance(start, GivenStart):
        return {"start": "given", "start_source": start.source}
    return {"start": start, "start_source": None}


def in_words(start: Start) -> str:
    if isinstance(start, GivenStart):
        return "the given start" + f" ({Path(start.source).name})" * (start.source != "start")
    return {"random": "a random start", "frugal": "the frugal start"}[start]


def repairs_in_words(repairs: Sequence[Repair | None]) -> str | None:
    """One entry for each case that ran from the given start."""
    made = [repair for repair in repairs if repair]
    if not made:
        return None
    worst = max(made, key=lambda repair: repair["max_violation"])
    changed = dict.fromkeys(name for repair in made for name in repair["changed"])
    share = f" in {len(made)} of {len(repairs)} cases" * (len(repairs) > 1)
    return (
        f"The given start is infeasible{share}, so it was repaired by changing "
        f"{', '.join(changed)}. {'At worst it' if len(made) > 1 else 'It'} violates "
        f"{worst['worst_constraint']} by {worst['max_violation']:.2g} (relative), and the path "
        f"then began at {worst['objective']:.7g} s in place of "
        f"{worst['given_objective']:.7g} s."
    )
