"""Whether a certificate's point is feasible, by the checker's own enclosures.

The tolerance is that of verify/nlp/measures/violation.py. A constraint must reach its limits when
each variable may change by a millionth of its own value. Or else it must be met exactly once the
variables that are all but zero vanish. Whole variables must be exactly whole, and do not change.
"""

from contextlib import suppress
from functools import cached_property
from math import inf

from flint import arb

from verify.nlp.model.intervals import Empty, Interval
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.operation import precise
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.forms import Rejected, require
from verify.nlp.proof.checker.statement import Limited, Statement
from verify.verdicts import VIOLATION_TOLERANCE

_NEAR_ZERO = 1e-9  # of a range: a move that lets a variable at zero outweigh the rounding
_AT_A_POLE = "the point is at a pole"
_CLOSED_DOMAINS = {
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
    "acosh": (1.0, inf),
    "rel_entr": (0.0, inf),
}


class EnclosedPoint:
    """Raises Rejected if the point is outside its bounds or the model's domain."""

    def __init__(self, statement: Statement, point: list[float]) -> None:
        self._statement = statement
        for x, (name, _, lower, upper) in zip(point, statement.variables, strict=True):
            require(lower <= x <= upper, f"the point is outside the bounds of {name}")
        for place in statement.integers:
            name = statement.variables[place].name
            require(point[place] % 1 == 0, f"the point's {name} is no whole number")
        try:
            self._here = statement.over([(x, x) for x in point])
            self._nearby = statement.over(self._around(point))
            self._past_zero = statement.over(self._around(point, _NEAR_ZERO))
        except Empty:
            raise Rejected("the model is not defined at the point") from None
        is_finite = all(-inf < low and high < inf for low, high in self._here)
        require(is_finite and not any(map(self._is_at_a_pole, statement.nodes)), _AT_A_POLE)
        self._point = point
        self._vanished = None
        with suppress(Empty):
            self._vanished = statement.over(self._around(self._with_zeros(point)))

    @property
    def objective(self) -> float:
        """Rounded to the worse side."""
        low, high = self._here[self._statement.objective]
        return high if self._statement.sense > 0 else low

    @property
    def may_be_zero(self) -> bool:
        """Whether the objective is zero, to the tolerance."""
        return self._is_tolerated(Limited("the objective", self._statement.objective, 0.0, 0.0))

    def is_exactly_feasible(self) -> bool:
        """False if it is feasible only to the tolerance. Raises Rejected if it is not even that."""
        statement = self._statement
        is_exact = True
        for limit in [
            *statement.constraints,
            *(row for node in statement.nodes for row in _domain(node)),
        ]:
            low, high = self._here[limit.node]
            if (low < limit.lower or high > limit.upper) and not self._is_kept_in_balls(limit):
                require(self._is_tolerated(limit), f"the point breaks {limit.name}")
                is_exact = False
        return is_exact

    def _is_at_a_pole(self, node: Node) -> bool:
        """The range of x·ln(x/y) leaves out x > 0 = y, where it is infinite."""
        if node.operation != "rel_entr":
            return False
        x, y = (self._here[place] for place in node.arguments)
        return x[1] > 0 and not y[1] > 0

    def _is_kept_in_balls(self, limit: Limited) -> bool:
        """3·n ≤ 6 holds at n = 2, though a range is rounded outward and n has no tolerance."""
        if not self._statement.integers:
            return False
        return limit.lower <= self._balls[limit.node] <= limit.upper

    @cached_property
    @precise
    def _balls(self) -> list[arb]:
        values = list(map(arb, self._point))
        for name, arguments, data in self._statement.nodes[len(values) :]:
            operation = OPERATIONS[name]
            values.append(operation.value(values, arguments, operation.numbers(data, arb)))
        return values

    def _is_tolerated(self, limit: Limited) -> bool:
        low, high = self._nearby[limit.node]
        if limit.lower <= high and low <= limit.upper and self._is_clear(self._nearby, limit.node):
            return True
        if self._vanished is None or not self._is_clear(self._past_zero, limit.node):
            return False
        low, high = self._vanished[limit.node]
        is_met = low <= limit.lower <= high or low <= limit.upper <= high
        return is_met and high - low < inf

    def _is_clear(self, ranges: list[Interval], node: int) -> bool:
        """Whether the variables' moves make this enclosure as wide as it is.

        Near a pole, or where digits cancel, it is wide whatever they do. We do not let that excuse
        a violation.
        """
        noise = self._here[node][1] - self._here[node][0]
        return 2 * noise <= ranges[node][1] - ranges[node][0] < inf

    def _around(self, point: list[float], share_of_range: float = 0.0) -> list[Interval]:
        box = []
        for x, (_, _, lower, upper) in zip(point, self._statement.variables, strict=True):
            move = VIOLATION_TOLERANCE * abs(x) + share_of_range * min(upper - lower, 1)
            box.append((max(x - move, lower), min(x + move, upper)))
        # A whole variable does not move, or a big-M constraint would leak by M times as much.
        for place in self._statement.integers:
            box[place] = point[place], point[place]
        return box

    def _with_zeros(self, point: list[float]) -> list[float]:
        """A variable's typical size is its range here, or 1 if that is less."""
        zeroed = []
        for x, (_, _, lower, upper) in zip(point, self._statement.variables, strict=True):
            vanishes = lower <= 0 <= upper and abs(x) <= VIOLATION_TOLERANCE * min(upper - lower, 1)
            zeroed.append(0.0 if vanishes else x)
        return zeroed


def _domain(node: Node) -> list[Limited]:
    """An enclosure leaves out what is beyond a domain's closed end, so that is asked apart."""
    is_root = node.operation == "pow" and node.data % 1
    ends = (0.0, inf) if is_root else _CLOSED_DOMAINS.get(node.operation)
    if ends is None:
        return []
    return [Limited(f"the domain of {node.operation}", place, *ends) for place in node.arguments]
