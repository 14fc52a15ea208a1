"""Which of the checker's rules to try on a quantity, each with numbers that make it exact at one
point. The order is that of preference. A proposal need not apply: the rule itself decides that."""

import math
from collections.abc import Iterator

from verify.nlp.model.operations import OPERATIONS
from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import ONE, Key, Log, Term, nodes_in
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.coordinates import Coordinates
from verify.nlp.proof.entropies import ratio_at
from verify.nlp.proof.evaluation import value_of

# Longer products are not multiplied out, which could take exponential time.
_MAX_FACTORS = 4
# In ln(c + z), folding the constants may have left c this far from the 1 that was typed.
_NEARLY_ONE = 1e-9
# A term that is no larger than this share of its sum is lost in the sum's rounding.
_NEGLIGIBLE_SHARE = 1e-14


class Proposals:
    """`values` are those of the nodes at the point."""

    def __init__(
        self, region: Region, values: list[float], coordinates: Coordinates, is_quadratic: bool
    ) -> None:
        self.region = region
        self.values = values
        self.coordinates = coordinates
        self.is_quadratic = is_quadratic
        self.held = _held_nodes(region)

    def estimates(self, key: Key, side: int) -> Iterator[Step]:
        """Steps that replace the quantity by something below it (side 1) or above it (side −1)."""
        if isinstance(key, Log):
            return self._of_logarithm(key)
        if isinstance(key, int):
            return self._of_node(key, side)
        return self._of_product(key, side)

    def facts(self, place: int, side: int) -> Iterator[Step]:
        """Ways to state a node's lower (side 1) or upper (side −1) limit: as written, times its
        divisors, or in logarithms. Each amount is what a multiplier of 1 stands for."""
        yield Step("limit", place, side)
        yield from self._limit_times_divisors(place, side)
        terms = self._terms_of(place)
        yield self._limit_in_logarithms("balance", place, side, terms, *self._parts(place))
        if self.region.nodes[place].operation == "sum":
            yield self._limit_in_logarithms("compare", place, side, *self._parts_as_written(place))

    def may_vanish(self, place: int) -> bool:
        """In logarithms, a product of variables that is zero here is a limit of convex terms."""
        if not self.coordinates:
            return False
        _, factors = self.region.monomials[place]
        return bool(factors) and all(self.region.is_variable(node) for node, _ in factors)

    def _of_node(self, place: int, side: int) -> Iterator[Step]:
        operation, arguments, _ = self.region.nodes[place]
        if operation == "product" and not self.held.isdisjoint(arguments):
            # McCormick's plane is exact, and either end of the other factor will do.
            for end in (1, -1):
                yield Step("corner", place, None, [end])
        take_logarithm = Step("lift", place, None, [abs(self.values[place])])
        prefers_logarithm = operation == "variable" or bool(self.coordinates)
        if prefers_logarithm:
            yield take_logarithm
        if self.is_quadratic and all(map(self._is_affine, arguments)):
            yield Step("expand", place)
        yield from self._of_function(place, side, ONE)
        if OPERATIONS[operation].is_logarithm:
            yield Step("logs", place)
        if operation in ("product", "pow"):
            yield Step("divide", place)
            yield Step("factor", place)
        if not prefers_logarithm:
            yield take_logarithm

    def _of_function(self, place: int, side: int, times: Term) -> Iterator[Step]:
        """For a max or a function, multiplied by `times`."""
        region = self.region
        node = region.nodes[place]
        if node.operation == "max":
            largest = max(node.arguments, key=lambda argument: self.values[argument])
            yield Step("candidate", place, None, [largest], times)
        if node.operation == "rel_entr":
            ratio = ratio_at(*(self.values[argument] for argument in node.arguments))
            yield Step("ray", place, None, [ratio], times)
        if not lines.is_unary(node):
            return
        argument = node.arguments[0]
        point = self.values[argument]
        low, high = region.ranges[argument]
        span = (min(low, point), max(high, point))
        if math.isfinite(point) and lines.curvature(node, span, side)[0] >= 0:
            yield Step("tangent", place, None, [point], times)
        if node.operation == "pow" and node.data == 0.5:
            squares = [region.nodes[term] for term in self._terms_of(argument)]
            bases = [self.values[square.arguments[0]] for square in squares if square.arguments]
            yield Step("norm", place, None, bases, times)
        if node.operation == "log" and times:
            yield Step("entropy", place, None, [point], times)

    def _of_product(self, product: Term, side: int) -> Iterator[Step]:
        """The product as a whole, or else one factor with the others as its multiplier."""
        yield Step("power", product, None, [self.values[node] for node, _ in product])
        if len(product) > _MAX_FACTORS:
            return
        for node, exponent in product:
            if exponent != 1:
                continue
            others = tuple(factor for factor in product if factor[0] != node)
            form = self.region.forms[node]
            if node not in form:  # it is a sum
                yield Step("spread", node, None, (), others)
                # If the sum is w·(ln a − ln b), its value gives a/b.
                weight = max(map(float, form.values()), default=0) or math.nan
                ratio = value_of("exp", [-side * self.values[node] / weight])
                yield Step("difference", node, None, [ratio], others)
            yield from self._of_function(node, side, others)

    def _of_logarithm(self, key: Log) -> Iterator[Step]:
        depth, place = key
        magnitude = abs(self.values[place])
        if not 0 < magnitude < math.inf:
            return
        log_magnitude = abs(math.log(magnitude))
        drop_logarithm = Step("drop", key, None, [magnitude if depth == 1 else log_magnitude])
        if self.region.is_variable(place):
            if self.coordinates.get(place, 0) > depth:
                yield Step("lift", key, None, [log_magnitude])
            else:
                yield drop_logarithm
            return
        yield Step("logs", key)
        yield from self._of_logarithm_of_sum(key)
        yield drop_logarithm

    def _of_logarithm_of_sum(self, key: Log) -> Iterator[Step]:
        depth, place = key
        terms = self._terms_of(place)
        if not terms or terms == [place]:
            return
        parts, constant = self._parts(place)
        if depth == 2 and abs(constant - 1) < _NEARLY_ONE:
            yield Step("log1p", key, None, [parts[0]])
        elif depth == 1:
            first = self.values[terms[0]]
            yield Step("expm1", key, None, [abs(math.log(first)) if first > 0 else 0])
            # The sum itself comes after its terms, and before the constant.
            shares = self._shares(terms, parts, constant)
            yield Step("mean", key, None, [*shares, abs(self.values[place]), abs(constant)])

    def _limit_times_divisors(self, place: int, side: int) -> Iterator[Step]:
        divisors: dict[int, float] = {}  # each with the highest power that divides a term
        for term in self._terms_of(place):
            _, factors = self.region.monomials[term]
            for node, exponent in factors:
                if exponent < 0:
                    divisors[node] = max(divisors.get(node, 0.0), -exponent)
        if 0 < len(divisors) < _MAX_FACTORS:
            times = tuple(sorted(divisors.items()))
            value = math.prod(value_of("pow", [self.values[node]], power) for node, power in times)
            if value > 0:
                yield Step("limit", place, side / value, (), times)

    def _limit_in_logarithms(
        self,
        rule: str,
        place: int,
        side: int,
        terms: list[int],
        parts: list[float],
        constant: float,
    ) -> Step:
        """The limit reads Σ pᵢ ≤ q. Taking logarithms divides its slope by q: the amount is q."""
        constant -= self.region.end(place, side)
        larger_side = sum(abs(part) for part in (*parts, constant) if side * part > 0)
        shares = [*self._shares(terms, parts, constant), abs(constant)]
        return Step(rule, place, side * larger_side, shares)

    def _is_affine(self, place: int) -> bool:
        return all(key == ONE or self.region.is_variable(key) for key in self.region.forms[place])

    def _terms_of(self, place: int) -> list[int]:
        return nodes_in(self.region.forms[place])

    def _parts(self, place: int) -> tuple[list[float], float]:
        """The values of a sum's terms, with inner sums written out; and its constant."""
        form = self.region.forms[place]
        parts = [float(form[term]) * self.values[term] for term in nodes_in(form)]
        return parts, float(form.get(ONE, 0))

    def _parts_as_written(self, place: int) -> tuple[list[int], list[float], float]:
        """A sum's terms, with inner sums left whole; their values; and its constant."""
        _, arguments, weights = self.region.nodes[place]
        terms = sorted({argument for argument in arguments if self._terms_of(argument)})
        parts = dict.fromkeys(terms, 0.0)
        constant = 0.0
        for weight, argument in zip(weights, arguments, strict=True):
            if argument in parts:
                parts[argument] += weight * self.values[argument]
            else:
                constant += weight * self.values[argument]
        return terms, list(parts.values()), constant

    def _shares(self, terms: list[int], parts: list[float], constant: float) -> list[float]:
        """The inequality of the means is exact if each term's share is its own size."""
        negligible = _NEGLIGIBLE_SHARE * sum(map(abs, (*parts, constant)))
        shares = []
        for term, part in zip(terms, parts, strict=True):
            if abs(part) > negligible or term in self.region.nonzero:
                shares.append(abs(part))
            elif self.may_vanish(term):
                shares.append(0.0)  # the rule leaves it out, and takes no logarithm of it
            else:
                shares.append(math.nan)  # which withdraws the proposal
        return shares


def _held_nodes(region: Region) -> set[int]:
    """Those that depend on variables, but only on whole ones that have one value left."""
    integers = region.integers.places if region.integers else ()
    held = {place for place in integers if region.ranges[place][0] == region.ranges[place][1]}
    if not held:
        return held
    constants = {place for place, form in enumerate(region.forms) if form.keys() <= {ONE}}
    for place, node in enumerate(region.nodes):
        moved = set(node.arguments) - constants
        if moved and moved <= held:
            held.add(place)
    return held
