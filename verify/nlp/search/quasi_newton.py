"""Cheap starts for a dense model: L-BFGS, which needs no Hessian and factorises nothing.

It moves on the spheres that the constraints define, and keeps the bounds. The other constraints
enter an augmented Lagrangian (Nocedal and Wright, Numerical Optimization, section 17.4).
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import optimize

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.algebra import finite, largest_in_groups
from verify.nlp.model.model import ROUNDING
from verify.nlp.search.spheres import SphericalCoordinates, find_spheres
from verify.solver.ipopt import QUASI_NEWTON_CONVERGED, Solve
from verify.solver.numeric_program import NumericProgram
from verify.vector import Vector

_STOPPED = "Quasi_Newton_Stopped"
# Newton's method takes over from here. These put it well within its reach.
_STATIONARY = ROUNDING / 10  # of the steepest slope at the start
_FEASIBLE = ROUNDING  # in the constraints' scales
_ITERATIONS_PER_VARIABLE = 25  # in all; by then IPOPT would have been quicker
_FIRST_RUN = 25  # iterations; each run is twice as long, as the curvature settles
_MEMORY = 20  # pairs of steps and gradients; more save iterations, but no time
_PROBES = 4  # of the curvature, in each round; its scale matters only to a factor of two
_EQUILIBRATION_ROUNDS = 2  # each halves the logarithm of the imbalance
_LARGEST_STRETCH = 1e3  # of a variable's scale, where it has no curvature to go by
# The textbook's rule: the penalty grows tenfold unless the violation falls to a quarter.
_FIRST_PENALTY = 10.0
_PENALTY_GROWTH = 10.0
_ENOUGH_DECREASE = 0.25
_LARGEST_PENALTY = 1e3  # beside slopes of 1; with more, L-BFGS crawls
_FEWEST_SUBPROBLEMS = 20  # one in bad scales must not use up the iterations
_MOST_SUBPROBLEMS = 30  # room for a start that is ten decades off, and then for the multipliers
_LOOSE = 1e-2  # times the violation: a subproblem need not be solved better than its multipliers
_LEAST_RESCALING = 0.1  # at one time, since a slope may vanish
_LINE_SEARCH_STEPS = 50  # SciPy's 20 are too few where a penalty sets in steeply
_OUTSIDE_DOMAIN = 1e3  # in the cost's scale, above the last value: the line search then backtracks

Smooth = Callable[[Vector], tuple[float, Vector]]  # a value and its gradient


class QuasiNewton:
    def __init__(self, problem: StandardForm, program: NumericProgram, scales: Vector) -> None:
        self._problem = problem
        self._program = program
        self._spheres = find_spheres(problem.model)
        self._coordinates = SphericalCoordinates(self._spheres, scales)
        self._is_penalised = np.ones(len(program.constraint_lower), bool)
        self._is_penalised[[sphere.constraint for sphere in self._spheres]] = False
        unbounded = np.full(self._coordinates.size - len(scales), np.inf)
        self._bounds = optimize.Bounds(
            np.r_[program.lower / self._coordinates.scales, -unbounded],
            np.r_[program.upper / self._coordinates.scales, unbounded],
        )

    @np.errstate(all="ignore")
    def solve(self, start: Vector) -> Solve:
        began = time.perf_counter()
        program, coordinates = self._program, self._coordinates
        u = coordinates.towards(start)
        # Variables of the reductions follow the others onto the spheres.
        x = self._problem.lifted(coordinates.point(u))
        u[: len(x)] = x / coordinates.scales
        lagrangian = _AugmentedLagrangian(program, coordinates, self._is_penalised, u)
        status = _STOPPED
        iterations = 0
        max_iterations = _ITERATIONS_PER_VARIABLE * len(x)
        violation = 1.0 if self._is_penalised.any() else 0.0
        for _ in range(_MOST_SUBPROBLEMS):
            tolerance = max(_STATIONARY, _LOOSE * min(violation, 1.0))
            allowed = max_iterations - iterations
            if self._is_penalised.any():
                allowed = min(allowed, max_iterations // _FEWEST_SUBPROBLEMS)
            u, used = self._minimised(lagrangian, u, tolerance, allowed)
            iterations += used
            previous, violation = violation, lagrangian.update_multipliers(u)
            if iterations >= max_iterations or not np.isfinite(violation):
                break
            had_multipliers = lagrangian.unscaled_multipliers.any()
            lagrangian.rescale(u)
            if had_multipliers and not lagrangian.unscaled_multipliers.any():
                violation = 1.0  # as at the start
                continue
            if violation <= _FEASIBLE and tolerance == _STATIONARY:
                if lagrangian.is_stationary(u, self._bounds):
                    status = QUASI_NEWTON_CONVERGED
                    break
                if not used:
                    break
            if violation > max(_ENOUGH_DECREASE * previous, _FEASIBLE):
                lagrangian.penalty = min(_PENALTY_GROWTH * lagrangian.penalty, _LARGEST_PENALTY)
        x = np.clip(coordinates.point(u), program.lower, program.upper)
        multipliers = self._with_those_of_spheres(x, lagrangian.unscaled_multipliers)
        of_bounds = -program.lagrangian_gradient(x, multipliers)
        objective = program.sense * program.cost(x)
        seconds = time.perf_counter() - began
        return Solve(status, x, objective, multipliers, of_bounds, iterations, seconds)

    def _minimised(
        self, function: Smooth, u: Vector, tolerance: float, max_iterations: int
    ) -> tuple[Vector, int]:
        """The last iterate, and how many there were. Each run has a fresh preconditioner."""
        stretch = np.ones_like(u)
        iterations = 0
        allowed = _FIRST_RUN
        while iterations < max_iterations:
            stretch = self._equilibrated(function, u, stretch)
            allowed = min(allowed, max_iterations - iterations)
            found = optimize.minimize(
                self._preconditioned(function, stretch),
                u / stretch,
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(self._bounds.lb / stretch, self._bounds.ub / stretch),
                options={
                    "gtol": tolerance,
                    "ftol": 0.0,
                    "maxiter": allowed,
                    "maxls": _LINE_SEARCH_STEPS,
                    "maxcor": _MEMORY,
                },
            )
            u = self._coordinates.normalised(found.x * stretch)
            iterations += found.nit
            if found.nit < allowed:
                break
            allowed *= 2
        return u, iterations

    def _equilibrated(self, function: Smooth, u: Vector, stretch: Vector) -> Vector:
        """A diagonal D for which the rows of D·H·D have norms near 1.

        A beam's curvature can be a thousand times that of one element of a surface. For a random
        v of signs, the mean of (H·v)² is a row's squared norm, and two gradients give H·v.
        """
        generator = np.random.default_rng(0)
        gradient = function(u)[1]
        for _ in range(_EQUILIBRATION_ROUNDS):
            squares = []
            for signs in generator.choice([-1.0, 1.0], (_PROBES, len(u))):
                change = function(u + ROUNDING * stretch * signs)[1] - gradient
                squares.append((stretch * change / ROUNDING) ** 2)
            norms = np.sqrt(self._coordinates.shared(np.mean(squares, axis=0)))
            stretch = stretch / np.sqrt(np.where(norms > 0, norms, 1.0))
            stretch = np.clip(stretch, 1 / _LARGEST_STRETCH, _LARGEST_STRETCH)
        return stretch

    def _preconditioned(self, function: Smooth, stretch: Vector) -> Smooth:
        """In z = u/stretch, and with half the squared distance to the spheres added.

        Steps along tangents lengthen u, until every slope looks flat. The distance stops that, and
        it moves no optimum, since x does not depend on the lengths.
        """

        def of_z(z: Vector) -> tuple[float, Vector]:
            u = z * stretch
            value, gradient = function(u)
            away = (u - self._coordinates.normalised(u)) / stretch
            return value + float(away @ away) / 2, stretch * gradient + away

        return of_z

    def _with_those_of_spheres(self, x: Vector, multipliers: Vector) -> Vector:
        """Each cancels the radial slope of the Lagrangian."""
        slopes = self._program.lagrangian_gradient(x, multipliers) * x
        own_slopes = self._program.jacobian(x) @ x
        multipliers = multipliers.copy()
        for row, columns, _, _ in self._spheres:
            if own_slopes[row]:
                multipliers[row] = -slopes[columns].sum() / own_slopes[row]
        return multipliers


class _AugmentedLagrangian:
    """cost + (ρ/2)·distance(g + λ/ρ, limits)², with each function divided by its steepest slope."""

    def __init__(
        self,
        program: NumericProgram,
        coordinates: SphericalCoordinates,
        is_penalised: Vector,
        start: Vector,
    ) -> None:
        self._program = program
        self._functions = program.unscaled_functions
        self._coordinates = coordinates
        self._is_penalised = is_penalised
        self._multipliers = np.zeros(len(is_penalised))
        self._cost_scale = 0.0
        self._row_scales = np.zeros(len(is_penalised))
        self._last_value = np.inf
        self.penalty = _FIRST_PENALTY
        self.rescale(start)

    def rescale(self, u: Vector) -> None:
        """By the slopes at u, which may be far from those at a start in the wrong units.

        Until it has a multiplier, a constraint's scale is at most its limit. Or breaking SINR ≥ 10
        wholly would cost little, and the beams would fall to zero, where no slope leads back.
        """
        program = self._program
        x = self._coordinates.point(u)
        scales = np.maximum(self._coordinates.scales, abs(x))
        unscaled = finite(self.unscaled_multipliers)
        steepest = finite(abs(program.gradient(x) * scales)).max()
        least = _LEAST_RESCALING * self._cost_scale
        self._cost_scale = max(steepest, least) or 1.0
        if steepest < least:  # the subproblem hardly saw the cost, so its multipliers are noise
            unscaled = np.zeros_like(unscaled)
        pattern = program.buffers["jacobian"]
        slopes = finite(program.jacobian_entries(x)) * scales[pattern.columns]
        rows = largest_in_groups(pattern.rows, slopes, len(unscaled))
        rows = np.maximum(rows, _LEAST_RESCALING * self._row_scales)
        for limits in (program.constraint_lower, program.constraint_upper):
            rows = np.where((limits != 0) & (unscaled == 0), np.minimum(rows, abs(limits)), rows)
        self._row_scales = rows
        self._weights = 1 / np.r_[program.sense * self._cost_scale, rows]
        self._lower = np.where(self._is_penalised, program.constraint_lower / rows, -np.inf)
        self._upper = np.where(self._is_penalised, program.constraint_upper / rows, np.inf)
        self._multipliers = unscaled * rows / self._cost_scale

    def __call__(self, u: Vector) -> tuple[float, Vector]:
        x = self._coordinates.point(self._coordinates.normalised(u))
        values = self._weights * self._functions.values(x)
        excess = self._shifted_excess(values[1:])
        value = values[0] + self.penalty / 2 * (excess @ excess)
        weights = self._weights * np.concatenate([[1.0], self.penalty * excess])
        gradient = self._coordinates.pulled_back(u, self._functions.gradient(x, weights))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return self._last_value + _OUTSIDE_DOMAIN, np.zeros_like(u)
        self._last_value = value
        return value, gradient

    def _shifted_excess(self, bodies: Vector) -> Vector:
        shifted = bodies + self._multipliers / self.penalty
        return shifted - np.clip(shifted, self._lower, self._upper)

    def update_multipliers(self, u: Vector) -> float:
        """Returns how far u is from feasibility and complementarity."""
        values = self._weights * self._functions.values(self._coordinates.point(u))
        before = self._multipliers
        self._multipliers = self.penalty * self._shifted_excess(values[1:])
        return float(abs(self._multipliers - before).max(initial=0)) / self.penalty

    def is_stationary(self, u: Vector, bounds: optimize.Bounds) -> bool:
        """Roughly: L-BFGS often ends a little early, when floats no longer show a decrease."""
        x = self._coordinates.point(u)
        weights = self._weights * np.r_[1.0, self._multipliers]
        gradient = self._coordinates.pulled_back(u, self._functions.gradient(x, weights))
        step = np.clip(u - gradient, bounds.lb, bounds.ub) - u
        return bool(abs(step).max() <= np.sqrt(_STATIONARY))

    @property
    def unscaled_multipliers(self) -> Vector:
        return self._multipliers * self._cost_scale / self._row_scales
