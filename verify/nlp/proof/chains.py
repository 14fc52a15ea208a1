"""Find convexity: a chain of rules, each exact at one point, from a term down to the coordinates.

Such a chain ends in the term's tangent plane, and shows that the term lies above it. For exp(x²)
it has two steps: the tangent of exp leaves a multiple of x², and the tangent of that leaves x.
`proposals.py` says which steps are tried. This file searches them depth first.

Side 1 asks for an estimate from below, which a convex term has, and side −1 for one from above.
"""

import math
from contextlib import suppress

from verify.nlp.model.intervals import Empty
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.function import Function
from verify.nlp.model.operations.operation import UNKNOWN
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.forms import ONE, Form, Key, Log, Rejected, nodes_in, sign_of
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules import ESTIMATES, FACTS
from verify.nlp.proof.checker.underestimator import WORK_PER_STEP, Step, Underestimator
from verify.nlp.proof.coordinates import Coordinates
from verify.nlp.proof.proposals import Proposals

_SIDES = (1, -1)
# One pass follows every chain, unless terms cancel so that a weight changes its sign on the way.
_MAX_PASSES = 3


class Chains:
    """If `is_quadratic`, products of two variables end a chain too: `squares.py` bounds them."""

    def __init__(
        self, region: Region, values: list[float], coordinates: Coordinates, is_quadratic: bool
    ) -> None:
        self.region = region
        self.values = values
        self.coordinates = coordinates
        self.is_quadratic = is_quadratic
        self._proposals = Proposals(region, values, coordinates, is_quadratic)
        self._without_quadratics: Chains = self
        if is_quadratic:
            self._without_quadratics = Chains(region, values, coordinates, is_quadratic=False)
        # Both are by quantity and side. A step comes after the steps that it leads to.
        self._known: dict[tuple[Key, int], bool] = {}
        self._first_steps: dict[tuple[Key, int], Step] = {}

    def obstacle(self, form: Form, side: int = 1) -> Key | None:
        """The first quantity in side·form that has no chain."""
        for key, weight in form.items():
            sign = sign_of(weight)
            if key != ONE and sign and not self._has_chain(key, side * sign):
                return key
        return None

    def convex_limit(self, node: int, side: int) -> Step | None:
        """A way to state the node's lower (side 1) or upper (side −1) limit in which every term
        has a chain. Its amount is what a multiplier of 1 stands for."""
        for step in self._proposals.facts(node, side):
            with suppress(Rejected, Empty):
                self.region.require_factor(step.times)
                fact = FACTS[step.rule](self.region, node, side, step.numbers)
                if not step.amount or not all(map(math.isfinite, (step.amount, *step.numbers))):
                    continue
                if self.obstacle(self.region.times(step.times, fact)) is None:
                    return step
        return None

    def follow(self, underestimator: Underestimator) -> list[Step]:
        """Takes the chains' steps until only coordinates are left, and returns them."""
        form = underestimator.form
        taken: list[Step] = []
        for _ in range(_MAX_PASSES):
            for key, weight in form.items():
                self.obstacle({key: weight})  # finds the chain, if it is not known yet
            before = len(taken)
            for (key, side), step in reversed(self._first_steps.items()):
                if key in form and sign_of(form[key]) == side:
                    underestimator.take(step)
                    taken.append(step)
            if len(taken) == before:
                break
        return taken

    def _has_chain(self, key: Key, side: int) -> bool:
        if (key, side) in self._known:
            return self._known[key, side]
        # This is noted before the search, so that a chain cannot go round in a circle.
        self._known[key, side] = self._ends_a_chain(key, side)
        if self._known[key, side]:
            return True
        for step in self._proposals.estimates(key, side):
            with suppress(Rejected, Empty):
                if self._begins_a_chain(step, side):
                    self._known[key, side] = True
                    self._first_steps[key, side] = step
                    return True
        return False

    def _ends_a_chain(self, key: Key, side: int) -> bool:
        region = self.region
        if isinstance(key, Log):
            if key.node in self._proposals.held:
                return True
            return region.is_variable(key.node) and self.coordinates.get(key.node) == key.depth
        if isinstance(key, int):
            if key in self._proposals.held and key not in self.coordinates:
                return True
            if region.is_variable(key) and key not in self.coordinates:
                return True
            # At the end of its range, a term is estimated exactly by that end.
            is_at_end = self.values[key] == 0 and region.sign(key) == side
            return is_at_end and self._proposals.may_vanish(key)
        is_second_degree = [exponent for _, exponent in key] in ([2], [1, 1])
        has_only_variables = all(region.is_variable(node) for node, _ in key)
        return self.is_quadratic and is_second_degree and has_only_variables

    def _begins_a_chain(self, step: Step, side: int) -> bool:
        """Raises Rejected if the step's rule does not apply."""
        region = self.region
        region.spend(WORK_PER_STEP)
        if not all(map(math.isfinite, step.numbers)):
            return False
        region.require_factor(step.times)
        estimate = ESTIMATES[step.rule](region, step.subject, side, step.numbers)
        if self.obstacle(region.times(step.times, estimate), side) is not None:
            return False
        needed = self._needed_at_other_points(step, side)
        if step.times:
            # t·ln(1 + p) lies below a multiple of t·p, but that shows no convexity.
            needed.append((estimate, side))
        return all(
            self._without_quadratics.obstacle(region.times(step.times, form), form_side) is None
            for form, form_side in needed
        )

    def _needed_at_other_points(self, step: Step, side: int) -> list[tuple[Form, int]]:
        """The forms, each with a side, that the same rule would lead to at other points.

        The proof could do without them. But (x² − 1)² would then be called convex, since its
        tangent at x = 2 leaves a positive multiple of x². At x = 0 it leaves a negative one.
        """
        region = self.region
        subject = step.subject
        if step.rule == "power" and not isinstance(subject, int | Log):
            bases = [node for node, _ in subject if region.sign(node) == 0]
            return [(region.forms[base], way) for base in bases for way in _SIDES]
        if not isinstance(subject, int):
            return []
        node = region.nodes[subject]
        if step.rule == "candidate":
            return [(region.forms[argument], side) for argument in node.arguments]
        if step.rule == "ray":  # it falls and then rises with its first argument
            return [(region.forms[node.arguments[0]], way) for way in _SIDES]
        if step.rule == "norm":
            squares = nodes_in(region.forms[node.arguments[0]])
            return self._by_sign([region.nodes[square].arguments[0] for square in squares])
        if step.rule == "tangent" and _may_turn(node):
            # Where the function rises, its tangent leaves the argument on the same side.
            spans = [region.ranges[argument] for argument in node.arguments]
            direction = OPERATIONS[node.operation].monotonicity(spans, node.data)[0]
            ways = _SIDES if direction == UNKNOWN else (side * direction,)
            return [(region.forms[node.arguments[0]], way) for way in ways]
        return []

    def _by_sign(self, arguments: list[int]) -> list[tuple[Form, int]]:
        """Each argument on the side of every sign that it can have."""
        return [
            (self.region.forms[argument], way)
            for argument in arguments
            for way in _SIDES
            if self.region.sign(argument) != -way
        ]


def _may_turn(node: Node) -> bool:
    """Whether a function of one argument may rise in one part of a range, and fall in another."""
    operation = OPERATIONS[node.operation]
    if isinstance(operation, Function):
        return operation.direction == UNKNOWN
    if node.operation == "pow":
        return node.data > 0 and node.data % 2 == 0
    return True
