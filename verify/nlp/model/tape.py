"""A model's expressions as one list of operations, each on earlier ones."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from fractions import Fraction
from heapq import heappop, heappush
from typing import Any, NamedTuple

from verify.nlp.model.operations import KINKED

# Limits that keep a model within the memory of an ordinary computer.
MAX_VARIABLES = 20_000
MAX_NODES = 1_000_000
MAX_COUPLED = 2_100  # variables under one nonlinear function, whose Hessian is dense
MAX_DERIVATIVE_TERMS = 50_000_000
_GRADIENT_TERM_COST = 10  # an entry of a gradient is kept as a ball, and one of a Hessian as floats

CONSTANT, LINEAR, NONLINEAR = range(3)


class Node(NamedTuple):
    """`operations/` declares each operation, and says what its `data` is."""

    operation: str
    arguments: tuple[int, ...] = ()
    data: Any = None


class Scaled(NamedTuple):
    """A multiple of a node, which needs no node of its own if it ends up in a sum."""

    weight: float
    place: int


Item = int | float | Scaled  # an int stands for the node at that place, and a float for itself
Condition = Callable[[Item, Item], Item]  # takes `then` and `else` to the one that holds


class TooLarge(Exception):
    """Holds the limit that was passed."""


class Tape:
    """Nothing is simplified, so sqrt(x)² keeps its domain, and no constant is rounded again.

    A draft holds nodes that may never be used, so its Hessian is limited only once it is pruned.
    """

    def __init__(self, *, is_draft: bool = False) -> None:
        self.is_draft = is_draft
        self.nodes: list[Node] = []
        self.degrees: list[int] = []
        self.supports: list[frozenset[int]] = []  # the columns on which each node depends
        self.variable_nodes: list[int] = []
        self._places: dict[Node, int] = {}
        self.most_coupled = 0  # variables under one smooth nonlinear operation
        self._gradient_terms = 0
        self._hessian_terms = 0

    @property
    def symbolic_terms(self) -> int:
        """In the first two derivatives, if they were written out as expressions."""
        return self._gradient_terms + self._hessian_terms

    def copy(self) -> "Tape":
        twin = Tape()
        vars(twin).update({name: copy(part) for name, part in vars(self).items()})
        return twin

    def variable(self) -> int:
        if len(self.variable_nodes) >= MAX_VARIABLES:
            raise TooLarge(f"{MAX_VARIABLES:,} variables")
        return self.add_column()

    def add_column(self) -> int:
        """A variable of our own making, to which the limit does not apply."""
        self.variable_nodes.append(self.add(Node("variable", (), len(self.variable_nodes))))
        return self.variable_nodes[-1]

    def apply(self, operation: str, arguments: Sequence[Item]) -> Item:
        """Besides a node's operations: negation, quotient, sqrt, min, and pow of two nodes."""
        first, last = arguments[0], arguments[-1]
        match operation:
            case "sum":
                return self.combine((1.0, argument) for argument in arguments)
            case "negation":
                return self.scaled(-1.0, first)
            case "product" if isinstance(first, float):
                return self.scaled(first, last)
            case "product" if isinstance(last, float):
                return self.scaled(last, first)
            case "quotient":
                if isinstance(last, float) and last == 0:
                    raise ZeroDivisionError("division by zero")
                return self.apply("product", [first, self.apply("pow", [last, -1.0])])
            case "sqrt":
                return self.apply("pow", [first, 0.5])
            case "pow" if isinstance(last, float):
                if last in (0, 1):
                    return self.node(first if last else 1.0)
                return self.add(Node("pow", (self.node(first),), last))
            case "pow":  # aᵇ = exp(b·log a)
                logarithm = self.apply("log", [first])
                return self.apply("exp", [self.apply("product", [last, logarithm])])
            case "min":
                return self.scaled(
                    -1.0, self.apply("max", [self.scaled(-1.0, a) for a in arguments])
                )
            case "max":
                candidates = tuple(dict.fromkeys(map(self.node, arguments)))
                return self.add(Node("max", candidates)) if len(candidates) > 1 else first
        return self.add(Node(operation, tuple(map(self.node, arguments))))

    def compare(self, left: Item, relation: str, right: Item) -> Condition:
        """`relation` is <, <= or ==."""
        test = self.combine([(1.0, left), (-1.0, right)])

        def choose(then: Item, otherwise: Item) -> Item:
            branches = self.node(then), self.node(otherwise)
            # If the branches differ by a multiple of the test, this is a min or a max in disguise.
            if relation != "==" and (ratio := self._ratio(branches, test)):
                return self.apply("min" if ratio > 0 else "max", branches)
            return self.add(Node("if", (test, *branches), relation))

        return choose

    def _ratio(self, branches: tuple[int, int], test: int) -> Fraction | None:
        """(then − else)/test, if that is exactly a constant."""
        difference = self.multiplied_out([(1, branches[0]), (-1, branches[1])])
        divisor = self.multiplied_out([(1, test)])
        # A max evaluates both branches, so neither may bring a domain of its own.
        one_sided = self._functions_in(branches[0]) ^ self._functions_in(branches[1])
        if difference.keys() != divisor.keys() or one_sided - self._functions_in(test):
            return None
        ratios = {weight / divisor[place] for place, weight in difference.items()}
        return ratios.pop() if len(ratios) == 1 else None

    def _functions_in(self, place: int) -> set[int]:
        """The terms of a sum that are functions, even those that cancel or have no weight."""
        seen, waiting = {place}, [place]
        while waiting:
            operation, arguments, _ = self.nodes[waiting.pop()]
            if operation == "sum":
                waiting += set(arguments) - seen
                seen.update(arguments)
        return {i for i in seen if self.nodes[i].operation not in ("sum", "variable", "constant")}

    def multiplied_out(self, terms: Iterable[tuple[Fraction | int, int]]) -> dict[int, Fraction]:
        """Σ weight·node exactly, over nodes that are no sums. The constant is at place −1."""
        weights = defaultdict[int, Fraction](Fraction)
        found = defaultdict[int, Fraction](Fraction)
        for factor, place in terms:
            weights[place] += factor
        waiting = sorted(-place for place in weights)  # a heap, latest node first
        while waiting:
            place = -heappop(waiting)
            weight = weights.pop(place)
            operation, arguments, data = self.nodes[place]
            if operation == "constant":
                found[-1] += weight * Fraction(data)
            elif operation != "sum":
                found[place] += weight
            else:
                for share, argument in zip(data, arguments, strict=True):
                    if argument not in weights:
                        heappush(waiting, -argument)
                    weights[argument] += weight * Fraction(share)
        return {place: weight for place, weight in found.items() if weight}

    def beneath(self, roots: Iterable[int]) -> set[int]:
        """The roots, and all the nodes from which they are computed."""
        found = set(roots)
        waiting = list(found)
        while waiting:
            new = set(self.nodes[waiting.pop()].arguments) - found
            found |= new
            waiting += new
        return found

    def scaled(self, weight: float, item: Item) -> Scaled:
        if isinstance(item, Scaled) and 1 in (abs(weight), abs(item.weight)):
            return Scaled(weight * item.weight, item.place)
        return Scaled(weight, self.node(item))

    def node(self, item: Item) -> int:
        if isinstance(item, Scaled):
            return self.add(Node("sum", (item.place,), (item.weight,)))
        return self.add(Node("constant", (), item)) if isinstance(item, float) else item

    def combine(self, terms: Iterable[tuple[float, Item]]) -> int:
        """Σ weight·item."""
        weights, places = zip(*(self.scaled(*term) for term in terms), strict=True)
        return self.add(Node("sum", places, weights))

    def add(self, node: Node) -> int:
        """A node that is there already is not added again, nor is y·x after x·y."""
        operation, used, data = node
        known = self._places.get(node)
        if known is None and operation == "product":
            known = self._places.get(Node(operation, used[::-1]))
        if known is not None:
            return known
        if operation == "sum" and not all(data):
            used = tuple(place for place, weight in zip(used, data, strict=True) if weight)
        degrees = [self.degrees[i] for i in used]
        supports = [self.supports[i] for i in used]
        support = supports[0] if len(used) == 1 else frozenset[int]().union(*supports)
        self._gradient_terms += _GRADIENT_TERM_COST * len(support)
        is_multiple = operation == "product" and sum(degrees) <= LINEAR
        if operation == "variable":
            degree, support = LINEAR, frozenset([data])
        elif operation == "sum" or is_multiple or not any(degrees):
            degree = max(degrees, default=CONSTANT)
        else:
            degree = NONLINEAR
            has_hessian = operation not in KINKED and not self.is_draft
            pairs = len(supports[0]) * len(supports[-1]) if has_hessian else 0
            self._hessian_terms += pairs
            self.most_coupled = max(self.most_coupled, len(support) if has_hessian else 0)
            if pairs > MAX_COUPLED**2:
                raise TooLarge(f"{MAX_COUPLED:,} variables inside one nonlinear term")
        place = self._places[node] = len(self.nodes)
        if place >= MAX_NODES:
            raise TooLarge(f"{MAX_NODES:,} operations")
        hessian_entries = min(self._hessian_terms, len(self.variable_nodes) ** 2)
        if self._gradient_terms + hessian_entries > MAX_DERIVATIVE_TERMS:
            raise TooLarge(f"{MAX_DERIVATIVE_TERMS:,} terms in its derivatives")
        self.nodes.append(node)
        self.degrees.append(degree)
        self.supports.append(support)
        return place
