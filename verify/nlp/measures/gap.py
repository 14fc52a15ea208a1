"""How much worse an objective is than the optimum, as a share of the optimum.

    gap = (cost − optimal cost) / |optimal cost|

The best point known stands for an optimum that is not known. Only an optimum of zero needs another
divisor. docs/verdicts.md has the rule in words, with examples.
"""

from functools import cached_property

import numpy as np
from flint import arb

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.measures.violation import row_violations
from verify.nlp.model.operations.operation import precise
from verify.vector import Mask, Vector
from verify.verdicts import VIOLATION_TOLERANCE

_LAST_DIGITS = 1e-14  # of a variable's size: what Newton's method leaves in doubt, in floats
# With this move, the default gap tolerance asks a point beside an optimum of zero for six digits
# where the objective is linear, and for four where it is quadratic.
_MOVE_AT_ZERO = 1e-2
_MOST_AT_ZERO = 1e-3  # in the objective's own units; a cap can only withhold a verdict
_MOST_OPERATIONS = 100_000  # for trying those moves; a larger model has a sample of them tried


class Reference:
    """An optimum, or the best point known: what gaps are to, and what they are relative to.

    Costs are balls here, since a large constant in the objective would leave a float no digits.
    """

    @precise
    def __init__(self, problem: StandardForm, x: Vector, gain_from_violation: float = 0.0) -> None:
        self.problem = problem
        self.x = x
        self.cost = exact_cost(problem, x) + gain_from_violation
        self._varying_cost = problem.varying_cost(x) + gain_from_violation
        self._doubt = _doubt_in_cost(problem, x) + _LAST_DIGITS * gain_from_violation

    def gap(self, cost: arb | float, to: arb | float | None = None) -> float:
        """Of a cost, to this point's or `to` a bound on it. Negative if the cost is the lower."""
        loss = self._loss(cost, to)
        return loss / self.size if loss else 0.0

    def strict_gap(self, cost: arb | float, to: arb | float | None = None) -> float:
        """The same, with or without the objective's constant, whichever gives more."""
        loss = self._loss(cost, to)
        return loss / self.strict_size if loss else 0.0

    @precise
    def _loss(self, cost: arb | float, to: arb | float | None) -> float:
        loss = float(cost - (self.cost if to is None else to))
        return 0.0 if self.is_zero and abs(loss) <= self._doubt else loss

    @cached_property
    def size(self) -> float:
        return self._size_of(float(self.cost))

    @cached_property
    def strict_size(self) -> float:
        return min(self.size, self._size_of(self._varying_cost))

    @property
    def size_for_a_bound(self) -> float:
        """A bound below an optimum of zero leaves room for a well that no small move shows."""
        return min(self.strict_size, _MOST_AT_ZERO) if self.is_zero else self.strict_size

    @property
    def is_zero(self) -> bool:
        """With or without the objective's constant."""
        return min(abs(float(self.cost)), abs(self._varying_cost)) <= self._doubt

    def _size_of(self, optimum: float) -> float:
        return abs(optimum) if abs(optimum) > self._doubt else self._least_change

    @cached_property
    @precise
    def _least_change(self) -> float:
        """The least by which a small move of one variable changes the cost; 1 if none does."""
        problem = self.problem
        moves = _MOVE_AT_ZERO * problem.sizes(self.x)
        given = problem.given  # whose variables come first
        columns = sorted(given.tape.supports[given.objective.body])
        stride = 1 + len(columns) * len(problem.tape.nodes) // _MOST_OPERATIONS
        changes = [
            self._change(np.where(np.arange(len(moves)) == column, moves, 0))
            for column in columns[::stride]
        ]
        # At the origin, x·y changes only if both move.
        return min(filter(None, changes), default=0.0) or self._change(moves) or 1.0

    def _change(self, move: Vector) -> float:
        """The larger of both ways, leaving out one that is outside the domain."""
        here = exact_cost(self.problem, self.x)
        points = (self.problem.lifted(self.x + way * move) for way in (1, -1))
        ends = (exact_cost(self.problem, point) for point in points)
        changes = [abs(float(end - here)) for end in ends if end.is_finite()]
        return max((change for change in changes if self._doubt < change < np.inf), default=0.0)


def exact_cost(problem: StandardForm, x: Vector) -> arb:
    return problem.at(x).cost


@precise
def _doubt_in_cost(problem: StandardForm, x: Vector) -> float:
    """What the last digits of x and of the model's constants can change. Less than this is zero."""
    radius = np.where(_is_noise(problem, x), 2 * abs(x), _LAST_DIGITS * abs(x))
    radius[(x == problem.lower) | (x == problem.upper)] = 0
    if len(x) > len(problem.given.variables):  # a variable for a kink has the doubt of its maximum
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        moves = [abs(problem.lifted(x + way * signs * radius) - x) for way in (1, -1)]
        radius = np.fmax(radius, np.fmax(*moves))
    for box in (radius, None):  # the box may reach past the edge of a domain
        values = problem.at(x, box, with_rounding=True).values
        terms = problem.cost_terms.items()
        varying = sum((weight * values[place] for place, weight in terms), arb(0))
        if varying.is_finite():
            return float(varying.rad())
    return 0.0


def _is_noise(problem: StandardForm, x: Vector) -> Mask:
    """The entries that are zero but for the last digits of their typical size.

    That size is a guess, so they count only if zeros in their place are as feasible and no worse.
    A level t ≥ exp(−snr) is tiny, and it is not zero.
    """
    is_tiny = (x != 0) & (abs(x) <= _LAST_DIGITS * problem.sizes(x))
    if not is_tiny.any():
        return is_tiny
    is_tiny &= ~(problem.at(x).gradient.mid * x < 0)
    violations = row_violations(problem, np.where(is_tiny, 0.0, x), VIOLATION_TOLERANCE)
    needed = problem.columns_in(problem.nodes_of(np.flatnonzero(violations > VIOLATION_TOLERANCE)))
    is_tiny[needed] = False
    return is_tiny
