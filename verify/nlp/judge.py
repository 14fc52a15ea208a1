"""Judge a point, descend from one, or search: each in the way that the model calls for.

Callers need no branch on integers. Every vector is a point of `solver.problem`, as
`problem.vector` makes it from the user's values.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from verify.errors import InputError
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.integer import verdict as integer
from verify.nlp.integer.held import Held
from verify.nlp.integer.search import IntegerSearch
from verify.nlp.integer.subproblems import Subproblems
from verify.nlp.local.active_set import polished
from verify.nlp.local.record import JudgedPoint, Rounding, is_feasible, is_optimal
from verify.nlp.local.verdict import local_verdict
from verify.nlp.model.constants import ConstantViolation
from verify.nlp.model.model import Model, owners_of
from verify.nlp.reductions.switches import switching_factors
from verify.nlp.search.descent import descend_and_judge
from verify.nlp.search.multistart import Search
from verify.nlp.search.record import SearchResult
from verify.nlp.search.rounding import rounding
from verify.nlp.search.solver import Solver
from verify.progress import Progress
from verify.vector import Vector


class AnySearch(Protocol):
    solver: Solver
    problem: StandardForm

    def run(self, count: int, seed: int, progress: Progress = ...) -> None: ...

    def join(self, x: Vector) -> JudgedPoint | None:
        """Descend from a point that no start gave. Returns the optimum that this leads to."""

    def result(self) -> SearchResult: ...

    def gap_to_best(self, point: JudgedPoint) -> float | None: ...


def judge_point(solver: Solver, x: Vector, broken: Sequence[ConstantViolation] = ()) -> JudgedPoint:
    """The verdict on x as it is. `broken` is what it breaks with variables that nothing uses."""
    if len(solver.problem.integers):
        return integer.integer_verdict(Subproblems(solver), x, broken)
    return local_verdict(solver.problem, x, solver.tolerances, broken)


def descend_from(solver: Solver, x: Vector) -> JudgedPoint:
    """The verdict on the point at which descent from x ends. Integers are rounded first."""
    if len(solver.problem.integers):
        return integer.descend(Subproblems(solver), x)
    return descend_and_judge(solver, solver.evaluate(x))


def polished_point(solver: Solver, x: Vector) -> Vector:
    """With the last digits that another solver left out, and whole integers."""
    if len(solver.problem.integers):
        return Held(solver, x).polished()
    return polished(solver.problem, x)


def search_with(solver: Solver, jobs: int | None = 1) -> AnySearch:
    """One that has not run yet."""
    return IntegerSearch(solver) if len(solver.problem.integers) else Search(solver, jobs)


@np.errstate(all="ignore")
def rounding_of(
    solver: Solver,
    point: JudgedPoint,
    optima: list[JudgedPoint],
    may_be_rounded: bool,
    may_solve: bool = True,
) -> Rounding:
    """Whether the point has the digits of an optimum. Integers are never taken to be rounded."""
    problem = solver.problem
    if not len(problem.integers):
        helper = solver if may_solve else None
        return rounding(problem, point, solver.tolerances, optima, helper, may_be_rounded)
    x = problem.vector(point["values"])
    names = [problem.names[column] for column in problem.integers]
    candidates = list(optima)
    if not is_optimal(point) and "nearest_whole" not in point:
        subproblems = Subproblems(solver)
        held = integer.with_integers_held(subproblems, x)
        if is_feasible(held):
            integer.try_neighbours(subproblems, held)
            candidates.append(held)
    alike = [c for c in candidates if all(c["values"][n] == point["values"][n] for n in names)]
    return rounding(problem, point, solver.tolerances, alike, None, may_be_rounded)


def require_defined_terms(model: Model) -> None:
    """A proof covers only the points at which every term is defined, even one that is off."""
    for place in switching_factors(model):
        raise InputError(
            f"{owners_of(model)[place]}: a zero may switch off a term where it is undefined, and a "
            "global proof has no rule for that. Bound the term's variables within its domain, or "
            "write b·log(1 + p/b) as -rel_entr(b, b + p)."
        )
