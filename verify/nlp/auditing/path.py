"""A method's iterates, each measured on the model alone."""

from dataclasses import dataclass, field

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.record import Worsening
from verify.nlp.local.first_order import FAR_OFF, FirstOrder
from verify.nlp.model.model import ROUNDING
from verify.nlp.search.solver import Solver
from verify.vector import Mask, Vector


@dataclass(eq=False)
class Path:
    iterates: list[Vector] = field(default_factory=list)  # the start, and one after each round
    costs: list[float] = field(default_factory=list)
    status: str = "cut-off"
    error: str | None = None
    is_users_error: bool = False
    violation: float = 0.0  # the worst, also between the steps of a round
    broken: str | None = None
    suspects: list[Vector] = field(default_factory=list)  # from which a step went wrong
    blocks: dict[str, Mask] = field(default_factory=dict)  # which variables each step moves
    own_names: dict[str, list[str]] = field(default_factory=dict)  # of its other variables
    worsening: Worsening | None = None
    warnings: dict[str, str] = field(default_factory=dict)  # by the step's name
    solves: int = 0
    seconds: float = 0.0

    def add(self, gauge: Gauge, x: Vector) -> None:
        self.iterates.append(x)
        self.costs.append(gauge.cost(x))

    def measure(self, gauge: Gauge, x: Vector) -> float:
        violation, name = violation_of(gauge, x)
        if violation > self.violation:
            self.violation, self.broken = violation, name
        return violation


def violation_of(gauge: Gauge, x: Vector) -> tuple[float, str]:
    """The worst, as `nlp` measures it, and the name of its constraint or bounded variable."""
    solver, model = gauge.solver, gauge.model
    lifted = solver.problem.lifted(x)
    outside = abs(x - np.clip(x, gauge.lower, gauge.upper))
    bounds = outside / (solver.problem.sizes(lifted)[: len(x)] + outside)
    domain = 0.0 if np.isfinite(gauge.cost(x)) else np.inf
    sizes = np.r_[_of_constraints(solver, lifted)[: len(model.constraints)], bounds]
    if domain and sizes.max(initial=0) <= solver.tolerance:
        return domain, model.objective.name
    return float(sizes.max()), [*model.constraints, *model.variables][sizes.argmax()].name


def _of_constraints(solver: Solver, x: Vector) -> Vector:
    """In floating point, unless a row is excused by a variable at zero: the judge decides that."""
    problem, violations = solver.problem, solver.violations(x)
    is_zero = abs(x) <= ROUNDING * (sizes := problem.sizes(x))
    if is_zero.any() and 0 < violations.max(initial=0) <= solver.tolerance:
        is_doubtful = solver.violations(x, np.where(is_zero, abs(x), sizes)) > FAR_OFF
        rows = [
            (place, row.constraint)
            for place, row in enumerate(problem.rows)
            if not problem.is_linear[place] and is_doubtful[row.constraint]
        ]
        if rows:
            places, constraints = np.array(rows).T
            np.fmax.at(violations, constraints, FirstOrder(problem, x).violations[places])
    return violations
