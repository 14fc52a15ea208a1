"""Solve the convex form: the global optimum, with its multipliers."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyomo.core as pyo

from models import formulas
from models.allocation import Allocation
from models.choices import Access, Scheme
from models.convex import convex_model, load
from models.coordinates import from_log, to_log
from models.problem import Problem
from models.reference.layout import ComponentLayout
from verify.solver import BuildName
from verify.solver.ipopt import Ipopt
from verify.solver.program import Scaling
from verify.solver.pyomo_program import PyomoProgram
from verify.vector import Numeric, Vector

_OPTIONS = {"nlp_scaling_method": "none", "tol": 1e-11, "constr_viol_tol": 1e-12, "max_iter": 300}
# Tried in this order, until one gives a close enough certificate.
STRATEGIES: tuple[dict[str, str | float], ...] = (
    {"mu_strategy": "adaptive", "mu_min": 1e-13},
    {"mu_strategy": "monotone"},
    {"mu_strategy": "monotone", "mu_init": 1e-3, "tol": 1e-13, "max_iter": 2000},
)


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where IPOPT stopped. Multipliers go by constraint or variable name, in device order."""

    status: str
    allocation: Allocation
    multipliers: dict[str, Numeric]
    bound_multipliers: dict[str, Numeric]
    iterations: int
    build: str


class ConvexForm:
    """The convex model of one size, access and scheme, holding one network at a time."""

    problem: Problem

    def __init__(self, size: int, access: Access, scheme: Scheme, has_energy_limit: bool) -> None:
        self._model = convex_model(size, access, scheme, has_energy_limit)
        parameters = self._model.component_objects(pyo.Param)
        self.program = PyomoProgram(
            self._model, [entry for p in parameters for entry in p.values()]
        )
        self._variables = ComponentLayout(self.program.variables)
        self._constraints = ComponentLayout(self.program.constraints)
        self._solvers: dict[tuple[BuildName, int], Ipopt] = {}

    @staticmethod
    def of(problem: Problem) -> "ConvexForm":
        """Valid until the next call: forms are shared, since building one costs several solves."""
        has_energy_limit = problem.network.source_energy_limit is not None
        form = _shared_form(problem.network.size, problem.access, problem.scheme, has_energy_limit)
        form.problem = problem
        load(form._model, problem)
        form.program.refresh()
        return form

    def vector(self, point: Allocation) -> Vector:
        network = self.problem.network
        disturbance = formulas.noise_and_interference(network, point)
        logs = to_log(point) | {
            "disturbance": np.log(disturbance / (network.noise_density * network.bandwidth))
        }
        return self._variables.pack(_reordered(logs, network.decoding_order))

    def solve(
        self,
        start: Allocation,
        build: BuildName = "auto",
        strategy: int = 0,
        within: tuple[Allocation, Allocation] | None = None,
    ) -> Optimum:
        """`within` confines each variable to lie between its values at two points."""
        if (build, strategy) not in self._solvers:
            options = _OPTIONS | STRATEGIES[strategy]
            self._solvers[build, strategy] = Ipopt(self.program, build, **options)
        solver, program = self._solvers[build, strategy], self.program
        size, rank = self.problem.network.size, np.argsort(self.problem.network.decoding_order)
        # A device's multipliers are about 1/N. Weighting the objective by N keeps the sum of all
        # residuals, which is what the certificate's gap sees, the same at every size.
        scaling = Scaling(program.unscaled.variables, program.unscaled.constraints, 1 / size)
        found = solver.solve(self.vector(start), scaling, within and self._box(*within))

        def by_device(layout: ComponentLayout, vector: Vector) -> dict[str, Numeric]:
            values = _reordered(layout.unpack(vector, size), rank)
            return {k: v for k, v in values.items() if k not in ("disturbance", "running_sum")}

        return Optimum(
            found.status,
            from_log(by_device(self._variables, found.x)),
            by_device(self._constraints, found.multipliers),
            by_device(self._variables, found.bound_multipliers),
            found.iterations,
            solver.description,
        )

    def _box(self, one: Allocation, other: Allocation) -> tuple[Vector, Vector]:
        """The corners' box, drawn inside the model's own bounds."""
        corners = np.array([self.vector(one), self.vector(other)])
        lower, upper = np.clip(np.sort(corners, axis=0), self.program.lower, self.program.upper)
        return lower, upper


_shared_form = lru_cache(maxsize=24)(ConvexForm)


def _reordered(values: dict[str, Numeric], order: np.ndarray) -> dict[str, Numeric]:
    return {name: value[order] if np.ndim(value) else value for name, value in values.items()}
