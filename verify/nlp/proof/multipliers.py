"""Multipliers, and a last small move of the point, for which a tangent plane bounds well.

A slope that is left over costs its size times the distance to the end of the range. Toward an
infinite end none may be left, so there the slope is tilted a little to the other side of zero.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from verify.nlp.local.algebra import finite
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.context import Context
from verify.nlp.proof.coordinates import Coordinates, coordinate_of
from verify.nlp.proof.linear import LinearProgram
from verify.solver.program import Program
from verify.vector import Vector

Limit = tuple[int, int]  # a constraint's row, with 1 for its lower limit or −1 for its upper one

# Some hundred roundings of a slope of size 1: a smaller tilt could come out with either sign.
SMALLEST_TILT = 1e-13
# How far the best point may be from the optimum, in units of the variables. A limit that is this
# near may be active, and the point may be moved this far.
_POINT_ERROR = 1e-5

# Each correction gains about nine digits, the accuracy of the linear program, so few are needed.
_MAX_CORRECTIONS = 3
_NEGLIGIBLE_LOSS = 1e-12  # far below the smallest gap that a proof aims at

# The rest are in the linear program's own units, in which the present error is 1.
_FAR = 1e4  # stands for infinity, and keeps the program well scaled
_MAX_CURVATURE = 1e9  # beyond it, HiGHS's tolerance on a move would be the whole error
_ZERO_MULTIPLIER = 1e-9  # HiGHS's tolerance: a smaller multiplier is noise
# Both are far below the price of a slope, and only decide between equally good corrections.
_PRICE_OF_MULTIPLIER = 1e-8
_PRICE_OF_MOVE = 1e-3

_TINY = 1e-300  # keeps a row of zeros from being divided by zero


class Extent(NamedTuple):
    """How far each variable's range reaches from the point, measured in its coordinate."""

    unit: Vector  # the change of the variable that counts as 1
    below: Vector  # how many units the variable can fall
    above: Vector
    derivative: Vector  # of the coordinate, by the variable


def extent_of(region: Region, x: Vector, coordinates: Coordinates, scales: Vector) -> Extent:
    table = []
    for j, (value, scale) in enumerate(zip(x.tolist(), scales.tolist(), strict=True)):
        coordinate, derivative = _after_logarithms(value, coordinates.get(j, 0))
        low, high = region.range_of(coordinate_of(j, coordinates))
        step = 1.0 if j in coordinates else scale  # a logarithm has no unit
        below = max(coordinate - low, 0) / step
        above = max(high - coordinate, 0) / step
        if not derivative > 0:
            below, above = above, below
        table.append((step / abs(derivative), below, above, derivative))
    return Extent(*np.array(table).reshape(-1, 4).T)


def _after_logarithms(value: float, count: int) -> tuple[float, float]:
    """The result of taking ln|·| so many times, and its derivative."""
    derivative = 1.0
    for _ in range(count):
        if value == 0:
            return 0.0, 1.0
        derivative /= value
        value = math.log(abs(value))
    return value, derivative


def active_limits(program: Program, x: Vector, scales: Vector) -> list[Limit]:
    bodies = program.bodies(x)
    reach = _POINT_ERROR * (abs(_jacobian(program, x)) @ scales)
    at_lower = np.flatnonzero(bodies - program.constraint_lower <= reach).tolist()
    at_upper = np.flatnonzero(program.constraint_upper - bodies <= reach).tolist()
    return [(row, 1) for row in at_lower] + [(row, -1) for row in at_upper]


def _jacobian(program: Program, x: Vector) -> sparse.csr_array:
    return program.buffers["jacobian"].matrix(finite(program.jacobian_entries(x)))


class Multipliers:
    """The Lagrangian is cost − Σ side·weight·(body − limit), with no weight negative."""

    def __init__(self, context: Context, x: Vector, limits: list[Limit]) -> None:
        self.program = context.program
        self.cost_scale = context.cost_scale
        self.budget = context.budget
        self.x = x
        self.limits = limits
        self.weights = np.zeros(len(limits))
        self._rows, self._sides = np.array(limits, dtype=int).reshape(-1, 2).T
        self._solver = LinearProgram()

    def positive(self) -> list[tuple[Limit, float]]:
        """The limits that have a multiplier, each with it."""
        pairs = zip(self.limits, self.weights.tolist(), strict=True)
        return [(limit, weight) for limit, weight in pairs if weight]

    def slopes(self) -> Vector:
        """The Lagrangian's gradient."""
        gradient = finite(self.program.gradient(self.x))
        return gradient + self._by_constraint() @ _jacobian(self.program, self.x)

    def loss(self, slopes: Vector, extent: Extent) -> float:
        """Roughly what the slopes cost the bound, relative to the cost's scale."""
        downhill = np.minimum(np.where(slopes > 0, extent.below, extent.above), 1)
        return float((abs(slopes) * extent.unit * downhill).max(initial=0)) / self.cost_scale

    def fit(self, extent: Extent) -> None:
        """Corrects the multipliers for as long as that halves the loss."""
        for _ in range(_MAX_CORRECTIONS):
            slopes = self.slopes()
            before = self.loss(slopes, extent)
            if before < _NEGLIGIBLE_LOSS:
                break
            self.correct(slopes, extent, SMALLEST_TILT)
            if self.loss(self.slopes(), extent) > before / 2:
                break

    def correct(self, slopes: Vector, extent: Extent, tilt: float) -> None:
        """One step of iterative refinement, by a linear program in units of the present error.

        Its unknowns are the changes of the multipliers Δw and of the point Δx, and the slopes s
        that are left. With the limits' gradients A and the Lagrangian's Hessian H, it asks that

            AᵀΔw + H·Δx − s = −(the slopes now), and A·Δx = 0 for limits that have a multiplier,

        and minimises what s costs the bound.
        """
        count = len(self.x)
        error = max(self.loss(slopes, extent), tilt)
        direction = np.isinf(extent.above).astype(float) - np.isinf(extent.below)
        wanted = np.where(slopes != 0, tilt * direction, 0.0)
        residual = slopes * extent.unit / self.cost_scale - wanted

        gradients, norms = self._scaled_gradients(extent)
        weights = self.weights * norms / self.cost_scale
        hessian = self._scaled_hessian(extent, error)
        binding = sparse.csr_array(gradients)[weights > 0]
        matrix = sparse.block_array(
            [[gradients.T, hessian, -sparse.eye_array(count)], [None, binding, None]]
        )
        target = np.r_[-np.clip(residual / error, -_FAR, _FAR), np.zeros(binding.shape[0])]

        # Each unknown is a rise less a fall, neither negative, so that each has its own price.
        prices = self._prices(extent, norms)
        largest = self._largest_changes(extent, weights, error, may_move=hessian.nnz > 0)
        self._solver.begin(prices, np.zeros(len(prices)), largest)
        self._solver.add_rows(sparse.hstack([matrix, -matrix], format="csr"), target, target)
        solution = self._solver.solve(self.budget.left)
        if solution is None:
            return
        rises, falls = solution.x.reshape(2, -1)
        change = error * (rises - falls)
        weight_change, move, _ = np.split(change, [len(weights), len(weights) + count])
        weights = weights + weight_change
        weights = np.where(weights > _ZERO_MULTIPLIER * error, weights, 0)
        self.weights = weights * self.cost_scale / norms
        self.x = self.x + move * extent.unit

    def _by_constraint(self) -> Vector:
        """One multiplier for each constraint, signed as in cost + Σ multiplier·body."""
        count = len(self.program.constraint_lower)
        return np.bincount(self._rows, -self._sides * self.weights, count).astype(float)

    def _scaled_gradients(self, extent: Extent) -> tuple[sparse.csr_array, Vector]:
        """A row of 1-norm 1 for each limit, and what it was divided by."""
        signs = sparse.diags_array(-1.0 * self._sides)
        jacobian = _jacobian(self.program, self.x)[self._rows]
        rows = signs @ jacobian @ sparse.diags_array(extent.unit)
        norms = np.maximum(abs(rows) @ np.ones(len(self.x)), _TINY)
        return sparse.diags_array(1 / norms) @ rows, norms

    def _scaled_hessian(self, extent: Extent, error: float) -> sparse.csr_array:
        """Zero while the error is an order of magnitude more than a move of the point mends."""
        if not error < 10 * _POINT_ERROR:
            return sparse.csr_array((len(self.x), len(self.x)))
        units = sparse.diags_array(extent.unit)
        hessian = self.program.hessian(self.x, self._by_constraint())
        hessian = units @ hessian @ units / self.cost_scale
        hessian.data = np.clip(finite(hessian.data), -_MAX_CURVATURE, _MAX_CURVATURE)
        return hessian

    def _prices(self, extent: Extent, norms: Vector) -> Vector:
        """What the bound loses by a rise of each unknown, and then by a fall."""
        program = self.program
        lower = program.constraint_lower[self._rows]
        upper = program.constraint_upper[self._rows]
        limits = np.where(self._sides > 0, lower, upper)
        slack = np.maximum(self._sides * (program.bodies(self.x)[self._rows] - limits), 0) / norms
        multiplier = np.full(len(self.limits), _PRICE_OF_MULTIPLIER)
        move = np.full(len(self.x), _PRICE_OF_MOVE)
        rises = np.r_[multiplier + slack, move, np.minimum(extent.below, _FAR)]
        falls = np.r_[multiplier, move, np.minimum(extent.above, _FAR)]
        return np.r_[rises, falls]

    def _largest_changes(
        self, extent: Extent, weights: Vector, error: float, may_move: bool
    ) -> Vector:
        """The largest rise of each unknown, and then its largest fall."""

        def move(distance: Vector) -> Vector:
            """At most half the way to a bound, where the model may be undefined."""
            if not may_move:
                return np.zeros(len(distance))
            return np.minimum(distance / extent.unit / 2, _POINT_ERROR) / error

        any_slope = np.full(len(self.x), np.inf)
        rises = np.r_[np.full(len(weights), np.inf), move(self.program.upper - self.x), any_slope]
        to_zero = np.minimum(weights / error, _FAR)
        falls = np.r_[to_zero, move(self.x - self.program.lower), any_slope]
        return np.r_[rises, falls]
