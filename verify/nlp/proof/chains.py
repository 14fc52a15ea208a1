"""Find convexity: a chain of rules, each exact at one point, from a term down to the coordinates.

Such a chain ends in the term's tangent plane, and shows that the term lies above it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from verify.nlp.model.intervals import Empty
from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import ONE, Form, Key, Log, Rejected, Term, sign_of
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules import ESTIMATES, FACTS
from verify.nlp.proof.checker.underestimator import Step, Underestimator

Coordinates = Mapping[int, int]  # by column: 1 for ln|x|, 2 for ln|ln x|; x itself if left out
_LONGEST_TERM = 4  # longer products are not multiplied out, which could take exponential time


def logarithmic(region: Region) -> Iterator[Coordinates]:
    """ln|x| for each variable that has one; then ln ln(1/x) for shares whose logarithm appears."""
    nodes = region.nodes
    columns = [j for j, node in enumerate(nodes) if node.operation == "variable"]
    yield (logs := {j: 1 for j in columns if j in region.nonzero and region.sign(j)})
    if shares := [
        j
        for j in under_logarithms(region) & logs.keys()
        if region.sign(j) > 0 and region.ranges[j][1] <= 1
    ]:
        yield logs | dict.fromkeys(shares, 2)


def under_logarithms(region: Region) -> set[int]:
    """The variables x for which the model has a logarithm of c·xᵉ."""
    nodes = region.nodes
    terms = [region.monomials[n.arguments[0]][1] for n in nodes if n.operation in ("log", "log10")]
    bases = {term[0][0] for term in terms if len(term) == 1}
    return {base for base in bases if nodes[base].operation == "variable"}


def values_at(region: Region, x: Sequence[float]) -> list[float]:
    """Of every node, in floating point. NaN outside a domain."""
    values: list[float] = []
    for operation, arguments, data in region.nodes:
        given = [values[place] for place in arguments]
        values.append(x[data] if operation == "variable" else value_of(operation, given, data))
    return values


def value_of(operation: str, given: list[float], data: object) -> float:
    try:
        match operation, data:
            case "sum", tuple(weights):
                return math.fsum(w * v for w, v in zip(weights, given, strict=True))
            case "product", _:
                return given[0] * given[1]
            case "pow", float(exponent):
                return math.pow(given[0], exponent)
            case "constant", float(value):
                return value
            case "max", _:
                return max(given)
        return abs(given[0]) if operation == "abs" else getattr(math, operation)(given[0])
    except (ValueError, OverflowError):
        return math.nan


class Chains:
    """If `is_quadratic`, products of two variables end a chain too: they are dealt with whole."""

    def __init__(
        self, region: Region, values: list[float], coordinates: Coordinates, is_quadratic: bool
    ) -> None:
        self.region, self.values = region, values
        self.coordinates, self.is_quadratic = coordinates, is_quadratic
        self._strict: Chains = Chains(region, values, coordinates, False) if is_quadratic else self
        self._holds: dict[tuple[Key, int], bool] = {}
        self._steps: dict[tuple[Key, int], Step] = {}  # each after those that it leads to

    def obstacle(self, form: Form, side: int = 1) -> Key | None:
        """The first quantity in side·form that has no chain."""
        for key, weight in form.items():
            if key != ONE and (sign := sign_of(weight)) and not self._has_chain(key, side * sign):
                return key
        return None

    def row(self, node: int, side: int) -> Step | None:
        """A fact about a limit that has chains, in the amount that a multiplier of 1 stands for."""
        for step in self._facts(node, side):
            with suppress(Rejected, Empty):
                self.region.require_factor(step.times)
                fact = FACTS[step.rule](self.region, node, side, step.numbers)
                is_finite = all(map(math.isfinite, (step.amount or math.nan, *step.numbers)))
                if is_finite and self.obstacle(self.region.times(step.times, fact)) is None:
                    return step
        return None

    def sweep(self, underestimator: Underestimator) -> list[Step]:
        """Follows the chains, until the underestimator holds only coordinates."""
        taken: list[Step] = []
        for _ in range(3):  # again, if a weight changed its sign on the way
            for key, weight in underestimator.form.items():
                self.obstacle({key: weight})
            before = len(taken)
            for (key, side), step in reversed(self._steps.items()):
                if key in underestimator.form and sign_of(underestimator.form[key]) == side:
                    underestimator.take(step)
                    taken.append(step)
            if len(taken) == before:
                break
        return taken

    def _has_chain(self, key: Key, side: int) -> bool:
        if (known := self._holds.get((key, side))) is not None:
            return known
        self._holds[key, side] = holds = self._is_end(key, side)
        for step in () if holds else self._estimates(key, side):
            with suppress(Rejected, Empty):
                if holds := self._leads_on(step, side):
                    self._holds[key, side], self._steps[key, side] = True, step
                    break
        return holds

    def _leads_on(self, step: Step, side: int) -> bool:
        region = self.region
        region.spend(10)
        if not all(map(math.isfinite, step.numbers)):
            return False
        region.require_factor(step.times)
        estimate = ESTIMATES[step.rule](region, step.subject, side, step.numbers)
        if self.obstacle(region.times(step.times, estimate), side) is not None:
            return False
        # t·ln(1 + p) lies below a multiple of t·p, but that shows no convexity.
        others = self._elsewhere(step, side) + [(estimate, side)] * bool(step.times)
        return all(self._strict.obstacle(region.times(step.times, f), s) is None for f, s in others)

    def _elsewhere(self, step: Step, side: int) -> list[tuple[Form, int]]:
        """What the same rule would need at other points. The proof could do without, but
        (x² − 1)² would then be called convex."""
        region, forms = self.region, self.region.forms
        if step.rule == "power" and not isinstance(step.subject, int | Log):
            signed = [node for node, _ in step.subject if region.sign(node) == 0]
            return [(forms[node], way) for node in signed for way in (1, -1)]
        if step.rule not in ("tangent", "candidate", "norm") or not isinstance(step.subject, int):
            return []
        operation, arguments, data = region.nodes[step.subject]
        if step.rule == "candidate":
            return [(forms[i], side) for i in arguments]
        if step.rule == "norm":
            arguments = tuple(region.nodes[i].arguments[0] for i in self._nodes_in(arguments[0]))
        elif operation in ("sin", "cos"):
            return [(forms[arguments[0]], way) for way in (1, -1)]
        elif operation not in ("abs", "cosh", "product", "pow") or (
            data and (data % 2 or data < 0)
        ):
            return []
        return [(forms[i], way) for i in arguments for way in (1, -1) if region.sign(i) != -way]

    def _is_end(self, key: Key, side: int) -> bool:
        if isinstance(key, int | Log):
            depth, node = key if isinstance(key, Log) else (0, key)
            if self._is_variable(node) and self.coordinates.get(node, 0) == depth:
                return True
            is_least = depth == 0 and self.values[node] == 0 and self.region.sign(node) == side
            return is_least and self._may_vanish(node)
        is_pair = [exponent for _, exponent in key] in ([2], [1, 1])
        return self.is_quadratic and is_pair and all(self._is_variable(node) for node, _ in key)

    def _may_vanish(self, node: int) -> bool:
        """In logarithms, a product of variables that is zero here is a limit of convex terms."""
        factors = self.region.monomials[node][1] if self.coordinates else ()
        return bool(factors) and all(self._is_variable(factor) for factor, _ in factors)

    def _is_variable(self, node: Key) -> bool:
        return isinstance(node, int) and self.region.nodes[node].operation == "variable"

    def _estimates(self, key: Key, side: int) -> Iterator[Step]:
        if isinstance(key, Log):
            return self._of_logarithm(key, side)
        return self._of_node(key, side) if isinstance(key, int) else self._of_term(key, side)

    def _of_node(self, place: int, side: int) -> Iterator[Step]:
        operation, arguments, _ = self.region.nodes[place]
        lift = Step("lift", place, None, [abs(self.values[place])])
        if operation == "variable" or self.coordinates:
            yield lift
        if self.is_quadratic and all(
            key == ONE or self._is_variable(key) for i in arguments for key in self.region.forms[i]
        ):
            yield Step("expand", place)
        yield from self._of_function(place, side, ONE)
        if operation in ("log", "log10"):
            yield Step("logs", place)
        if operation in ("product", "pow"):
            yield Step("divide", place)
            yield Step("factor", place)
        if operation != "variable" and not self.coordinates:
            yield lift

    def _of_function(self, place: int, side: int, times: Term) -> Iterator[Step]:
        region, values = self.region, self.values
        operation, arguments, data = node = region.nodes[place]
        if operation == "max":
            yield Step("candidate", place, None, [max(arguments, key=values.__getitem__)], times)
        if not lines.is_unary(node):
            return
        t, (low, high) = values[arguments[0]], region.ranges[arguments[0]]
        if math.isfinite(t) and lines.curvature(node, (min(low, t), max(high, t)), side)[0] >= 0:
            yield Step("tangent", place, None, [t], times)
        if operation == "pow" and data == 0.5:
            squares = [region.nodes[key] for key in self._nodes_in(arguments[0])]
            bases = [values[square.arguments[0]] for square in squares if square.arguments]
            yield Step("norm", place, None, bases, times)
        if operation == "log" and times:
            yield Step("entropy", place, None, [t], times)

    def _of_term(self, term: Term, side: int) -> Iterator[Step]:
        yield Step("power", term, None, [self.values[node] for node, _ in term])
        for node, exponent in term if len(term) <= _LONGEST_TERM else ():
            if exponent == 1:
                rest = tuple(pair for pair in term if pair[0] != node)
                if node not in self.region.forms[node]:
                    yield Step("spread", node, None, (), rest)
                    weight = (
                        max(map(float, self.region.forms[node].values()), default=0) or math.nan
                    )
                    ratio = value_of("exp", [-side * self.values[node] / weight], None)
                    yield Step("difference", node, None, [ratio], rest)
                yield from self._of_function(node, side, rest)

    def _of_logarithm(self, key: Log, side: int) -> Iterator[Step]:
        depth, place = key
        size, terms = abs(self.values[place]), self._nodes_in(place)
        if not 0 < size < math.inf:
            return
        drop = Step("drop", key, None, [size if depth == 1 else abs(math.log(size))])
        if self._is_variable(place):
            is_deeper = self.coordinates.get(place, 0) > depth
            yield Step("lift", key, None, [abs(math.log(size))]) if is_deeper else drop
            return
        yield Step("logs", key)
        if terms and terms != [place]:
            parts, inner = self._parts(place), self.values[terms[0]]
            if depth == 2 and abs(parts[-1] - 1) < 1e-9:
                yield Step("log1p", key, None, [parts[0]])
            elif depth == 1:
                yield Step("expm1", key, None, [abs(math.log(inner)) if inner > 0 else 0])
                # The sum itself comes after its terms, and before the constant.
                shares = [*self._shares(terms, parts), size, abs(parts[-1])]
                yield Step("mean", key, None, shares)
        yield drop

    def _facts(self, place: int, side: int) -> Iterator[Step]:
        region, terms = self.region, self._nodes_in(place)
        yield Step("limit", place, side)
        divisors: dict[int, float] = {}
        for term in terms:
            for node, exponent in region.monomials[term][1]:
                if exponent < 0:
                    divisors[node] = max(divisors.get(node, 0.0), -exponent)
        if 0 < len(divisors) < _LONGEST_TERM:
            times = tuple(sorted(divisors.items()))
            factor = math.prod(value_of("pow", [self.values[v]], e) for v, e in times)
            if factor > 0:
                yield Step("limit", place, side / factor, (), times)
        yield self._balance("balance", place, side, terms, self._parts(place))
        operation, arguments, weights = region.nodes[place]
        if operation == "sum":
            terms = sorted({i for i in arguments if self._nodes_in(i)})
            parts = dict.fromkeys([*terms, -1], 0.0)
            for weight, i in zip(weights, arguments, strict=True):
                parts[i if i in parts else -1] += weight * self.values[i]
            yield self._balance("compare", place, side, terms, list(parts.values()))

    def _balance(
        self, rule: str, place: int, side: int, terms: list[int], parts: list[float]
    ) -> Step:
        parts[-1] -= self.region.ranges[place][side < 0]
        large = sum(abs(part) for part in parts if side * part > 0)
        return Step(rule, place, side * large, [*self._shares(terms, parts), abs(parts[-1])])

    def _nodes_in(self, place: int) -> list[int]:
        return sorted(key for key in self.region.forms[place] if isinstance(key, int))

    def _parts(self, place: int) -> list[float]:
        """The values of a sum's terms, and then its constant."""
        form = self.region.forms[place]
        terms = [float(form[key]) * self.values[key] for key in self._nodes_in(place)]
        return [*terms, float(form.get(ONE, 0))]

    def _shares(self, terms: list[int], parts: list[float]) -> list[float]:
        """A term that is zero here, as a variable at its bound may be, has no logarithm to take."""
        least, shares = 1e-14 * sum(map(abs, parts)), []
        for term, part in zip(terms, parts, strict=False):
            is_kept = abs(part) > least or term in self.region.nonzero
            shares.append(abs(part) if is_kept else 0.0 if self._may_vanish(term) else math.nan)
        return shares
