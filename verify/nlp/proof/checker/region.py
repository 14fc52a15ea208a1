"""A region: the feasible points, no worse than the cutoff, at which every node is in its range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from flint import arb

from verify.nlp.model import intervals
from verify.nlp.model.intervals import Empty, Interval
from verify.nlp.model.ranges import function_range, propagate
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.forms import (
    ONE,
    UNIT,
    Form,
    Key,
    Log,
    Rejected,
    Term,
    add,
    ends,
    exactly,
    is_modest,
    merged,
    nodes_in,
    require,
)
from verify.nlp.proof.checker.integers import Integers
from verify.nlp.proof.checker.lines import LOGARITHMS

Monomial = tuple[arb, Term]

# Part of the format: a certificate's `exclude` steps rely on this many rounds of propagation.
_ROUNDS_TO_EXCLUDE = 3


@dataclass(eq=False)
class Region:
    nodes: Sequence[Node]
    forms: Sequence[Form]  # from `linear_forms`
    ranges: list[Interval]
    spend: Callable[[int], None]  # counts work, and raises past a limit
    excluded: set[tuple[int, float]] = field(default_factory=set)  # (node, a value it never has)
    integers: Integers | None = None

    def exclude(self, node: int, value: float) -> None:
        """Notes that the node never has this value, if assuming that it has leaves no point."""
        self.spend((1 + _ROUNDS_TO_EXCLUDE) * sum(1 + len(n.arguments) for n in self.nodes))
        assumed = dict(enumerate(self.ranges))
        assumed[node] = (value, value)
        try:
            propagate(self.nodes, assumed, _ROUNDS_TO_EXCLUDE)
        except Empty:
            self.excluded.add((node, value))
            vars(self).pop("nonzero", None)  # so that it is worked out again
        else:
            raise Rejected("the node may have that value")

    def is_variable(self, key: Key) -> bool:
        return isinstance(key, int) and self.nodes[key].operation == "variable"

    def end(self, node: int, side: int) -> float:
        """The low end of the node's range for side 1, and the high end for side −1."""
        low, high = self.ranges[node]
        return low if side > 0 else high

    def range_of(self, key: Key) -> Interval:
        if isinstance(key, int):
            return self.ranges[key]
        if isinstance(key, Log):
            result = self.ranges[key.node]
            for _ in range(key.depth):
                result = function_range("log", intervals.magnitude(result))
            return result
        result = (1.0, 1.0)
        for node, exponent in key:
            result = intervals.multiply(result, intervals.power(self.ranges[node], exponent))
        return result

    def range_of_form(self, form: Form) -> Interval:
        total = (0.0, 0.0)
        for key, weight in form.items():
            total = intervals.add(total, intervals.multiply(ends(weight), self.range_of(key)))
        return total

    def sign(self, key: Key) -> int:
        """1 if it is never negative, −1 if never positive, or else 0."""
        low, high = self.range_of(key)
        if low >= 0:
            return 1
        return -1 if high <= 0 else 0

    @cached_property
    def nonzero(self) -> set[int]:
        """Nodes that are nowhere zero, though zero may end their range."""
        known = {place for place, (low, high) in enumerate(self.ranges) if low > 0 or high < 0}
        known.update(place for place, value in self.excluded if value == 0)
        # Downward: a pole or a logarithm excludes zero, and so does a multiple that is nonzero.
        for place, node in reversed(list(enumerate(self.nodes))):
            if _is_undefined_at_zero(node) or (place in known and _is_multiple(node)):
                known.update(node.arguments)
        # Upward: from the arguments to the node.
        for place, node in enumerate(self.nodes):
            if self._is_nonzero_given(node, known):
                known.add(place)
        return known

    def _is_nonzero_given(self, node: Node, nonzero: set[int]) -> bool:
        if node.operation == "sum":  # terms of one sign cannot cancel
            terms = [(w, i) for w, i in zip(node.data, node.arguments, strict=True) if w]
            signs = {self.sign(i) if w > 0 else -self.sign(i) for w, i in terms}
            return signs in ({1}, {-1}) and any(i in nonzero for _, i in terms)
        if node.operation == "exp":
            return True
        return _is_multiple(node) and nonzero.issuperset(node.arguments)

    @cached_property
    def monomials(self) -> list[Monomial]:
        """Each node as a weight times powers of nodes that cannot be taken apart further."""
        found: list[Monomial] = []
        for place in range(len(self.nodes)):
            itself: Monomial = UNIT, ((place, 1.0),)
            try:
                weight, term = self._taken_apart(place, found) or itself
            except Rejected:
                weight, term = itself
            self.spend(len(term))
            found.append((weight, term) if is_modest(weight) else itself)
        return found

    def _taken_apart(self, place: int, earlier: list[Monomial]) -> Monomial | None:
        operation, arguments, data = self.nodes[place]
        form = self.forms[place]
        if place not in form and len(form) == 1:  # a constant, or a multiple of one node
            ((key, weight),) = form.items()
            factor, term = earlier[key] if isinstance(key, int) else (UNIT, ONE)
            return weight * factor, term
        if operation == "product":
            (a, first), (b, second) = (earlier[argument] for argument in arguments)
            return a * b, merged(first + second)
        if operation == "pow":
            return self.raised(earlier[arguments[0]], data)
        return None

    def raised(self, monomial: Monomial, exponent: float) -> Monomial:
        """(c·Π vᵉ)ᵖ = cᵖ·Π vᵉᵖ, for a whole p, or if nothing is negative."""
        weight, term = monomial
        if exponent % 1:
            require(weight > 0 and all(self.sign(v) > 0 for v, _ in term), "a base may be negative")
        raised = tuple(
            (v, exponent if e == 1 else exactly(Fraction(e) * Fraction(exponent))) for v, e in term
        )
        return weight ** arb(exponent), raised

    def form_of(self, term: Term) -> Form:
        """A product of one node is that node's own form, so that like terms can cancel."""
        if len(term) == 1 and term[0][1] == 1:
            return self.forms[term[0][0]]
        return {term: UNIT}

    def times(self, factor: Term, form: Form) -> Form:
        """The caller answers for the factor's being defined."""
        if not factor:
            return form
        result: Form = {}
        for key, weight in form.items():
            if isinstance(key, Log):
                raise Rejected("a logarithm cannot take a factor")
            scale, term = self.monomials[key] if isinstance(key, int) else (UNIT, key)
            product = self.form_of(merged(factor + term))
            self.spend(len(factor) + len(term) + len(product))
            add(result, weight * scale, product)
        return result

    def multiplied_out(self, first: Form, second: Form) -> Form:
        """Of two forms that hold only nodes and a constant."""
        self.spend(len(first) * len(second))
        result: Form = {}
        for a, weight in first.items():
            add(result, weight, {_pair(a, b): factor for b, factor in second.items()})
        return result

    def square(self, form: Form) -> Form:
        """The form times itself, in half the time that `multiplied_out` takes."""
        self.spend(len(form) ** 2 // 2)
        result: Form = {}
        factors = [((node, 1.0), form[node]) for node in nodes_in(form)]
        for count, (factor, weight) in enumerate(factors):
            node, twice = factor[0], 2 * weight
            result[((node, 2.0),)] = weight * weight
            for other, other_weight in factors[count + 1 :]:
                result[factor, other] = twice * other_weight
            if ONE in form:
                result[node] = twice * form[ONE]
        if ONE in form:
            result[ONE] = form[ONE] * form[ONE]
        return result

    def require_factor(self, term: Term) -> None:
        for node, exponent in term:
            is_defined = exponent > 0 or node in self.nonzero
            has_sign = self.sign(node) > 0 or exponent % 2 == 0
            require(is_defined and has_sign, "a factor may be negative or undefined")


def _is_undefined_at_zero(node: Node) -> bool:
    return node.operation in LOGARITHMS or (node.operation == "pow" and node.data < 0)


def _is_multiple(node: Node) -> bool:
    """Whether the node is zero wherever one of its arguments is."""
    if node.operation == "sum":
        return len(node.arguments) == 1
    return node.operation in ("product", "pow", "abs")


def _pair(a: Key, b: Key) -> Key:
    """The product of two keys, each a node or the constant."""
    if not isinstance(a, int) or not isinstance(b, int):
        return b if a == ONE else a
    if a == b:
        return ((a, 2.0),)
    return ((min(a, b), 1.0), (max(a, b), 1.0))
