"""The quadratic inequalities that hold on a region, each with the checker's step for it.

The cost enters only as the limit "cost ≤ cutoff". Propagation has passed each limit down to the
nodes below it, so ln(1 + q) ≥ 3, ‖w‖ ≤ 2 and min(q₁, q₂) ≥ t are all limits on quadratic nodes.
"""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np

from verify.nlp.proof.checker.boxes import Prover
from verify.nlp.proof.checker.forms import ONE, Term, nodes_in, sign_of
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.semidefinite.interior_point import Block
from verify.nlp.proof.semidefinite.quadratics import CONSTANT, Quadratics, is_root

_INCREASING = ("exp", "log", "log10")
# Propagation rounds outward, so the two sides of an equality differ by about this share.
_ROUNDING = 1e-13


class NotQuadratic(Exception):
    pass


class UnsignedDivisor(Exception):
    """A ratio cannot be multiplied out, since the range of this node does not show its sign."""

    def __init__(self, node: int) -> None:
        self.node = node


class Inequality(NamedTuple):
    """zᵀ·F·z ≤ 0, for z = (1, x)."""

    step: Step  # with an amount of 1 or −1
    block: Block  # F
    opposite: Step | None = None  # the step for −F, if this is an equality
    is_linear_equality: bool = False  # then F is of aᵀz = 0, but the step gives (aᵀz)² ≤ 0


class Inequalities:
    """Raises NotQuadratic or UnsignedDivisor."""

    def __init__(self, prover: Prover, quadratics: Quadratics, region: Region) -> None:
        self._prover = prover
        self._quadratics = quadratics
        self.region = region
        self.level = quadratics.level
        self._divisors_seen: set[int] = set()

    def of_model(self) -> list[Inequality]:
        found = self.of_limit(self._prover.cost, -1)
        for _, node, lower, upper in self._prover.statement.constraints:
            below = self.of_limit(node, 1) if isfinite(lower) else []
            above = self.of_limit(node, -1) if isfinite(upper) else []
            found += self._of_both_sides(node, below, above)
        return found

    def of_negative(self, divisor: int) -> list[Inequality]:
        """In a region in which the divisor is not positive."""
        self._divisors_seen.add(divisor)
        return self._of_step(Step("limit", divisor, -1.0))

    def homogeneous_divisor(self) -> Inequality | None:
        """The strict inequality of a divisor seen so far that is a quadratic form, if any is."""
        for divisor in sorted(self._divisors_seen):
            for found in self._of_step(Step("strict", divisor, float(self.region.sign(divisor)))):
                if CONSTANT not in found.block.rows:
                    return found
        return None

    def of_range(self, variable: int) -> list[Inequality]:
        return self._of_both_sides(
            variable, self.of_limit(variable, 1), self.of_limit(variable, -1)
        )

    def _of_both_sides(
        self, node: int, below: list[Inequality], above: list[Inequality]
    ) -> list[Inequality]:
        if len(below) != 1 or len(above) != 1:
            return below + above
        is_equality = _are_opposite(below[0].block, above[0].block)
        if self._quadratics.affine(node):
            # (v − low)·(v − high) ≤ 0 implies both limits, and gives the relaxation curvature.
            between = self._of_step(Step("between", node, 1.0))
            if between and is_equality:
                return [Inequality(between[0].step, below[0].block, is_linear_equality=True)]
            return between or below + above
        return [below[0]._replace(opposite=above[0].step)] if is_equality else below + above

    def of_limit(self, node: int, side: int) -> list[Inequality]:
        """Side 1 is the low end of the node's range, and side −1 the high end."""
        if not isfinite(self.region.end(node, side)):
            return []
        for step in self._ways_to_state(node, side):
            found = self._of_step(step)
            if found:
                return found
        below = self._limits_below(node, side)
        return [found for limit in below for found in self.of_limit(*limit)]

    def _of_step(self, step: Step) -> list[Inequality]:
        block = self._quadratics.block_of(self.region, step)
        if block is None or not np.isfinite(block.entries).all():
            return []
        return [Inequality(step, block)]

    def _ways_to_state(self, node: int, side: int) -> Iterator[Step]:
        """As it is, with its divisors multiplied out, and with both sides squared."""
        region = self.region
        yield Step("limit", node, float(side))
        terms = nodes_in(region.forms[node])
        divisors = self._divisors(terms)
        if divisors:
            yield Step("limit", node, float(side), (), divisors)
        roots = [term for term in terms if is_root(region, term)]
        if roots or divisors:
            squared = tuple((base, 2 * exponent) for base, exponent in divisors)
            # The checker refuses a term that is not the smaller side.
            for smaller_side in (*([float(term)] for term in roots or terms), []):
                yield Step("cone", node, float(side), smaller_side, squared)

    def _divisors(self, terms: list[int]) -> Term:
        """The least product of powers that clears the terms of their negative exponents."""
        exponents: dict[int, float] = {}
        for term in terms:
            for base, exponent in self.region.monomials[term][1]:
                if exponent < 0:
                    exponents[base] = max(exponents.get(base, 0.0), -exponent)
        for base, exponent in exponents.items():
            if self.region.sign(base) <= 0 and exponent % 2:
                raise UnsignedDivisor(base)
            self._divisors_seen.add(base)
        return tuple(sorted(exponents.items()))

    def _limits_below(self, node: int, side: int) -> list[tuple[int, int]]:
        """The limits on other nodes that together say what this one does."""
        region = self.region
        operation, arguments, data = region.nodes[node]
        form = region.forms[node]
        if node not in form:
            terms = [term for term in nodes_in(form) if not self._is_of_level(term)]
            if len(terms) > 1:
                raise NotQuadratic
            return [(term, side * sign_of(form[term])) for term in terms]
        if operation == "max" and side < 0:
            return [(argument, side) for argument in arguments]
        if operation in _INCREASING:
            return [(arguments[0], side)]
        if operation == "pow" and region.sign(arguments[0]) > 0:
            return [(arguments[0], side if data > 0 else -side)]
        if operation == "abs" and side < 0:
            return [(arguments[0], 1), (arguments[0], -1)]
        raise NotQuadratic

    def _is_of_level(self, node: int) -> bool:
        """Whether the node is the level, or a function of one argument that is."""
        region = self.region
        while node != self.level:
            arguments = region.nodes[node].arguments
            below = {key for place in arguments for key in region.forms[place]} - {ONE}
            if len(below) != 1:
                return False
            (node,) = nodes_in(dict.fromkeys(below))
        return True


def _are_opposite(first: Block, second: Block) -> bool:
    if not np.array_equal(first.rows, second.rows):
        return False
    return np.allclose(first.entries, -second.entries, rtol=_ROUNDING, atol=0)
