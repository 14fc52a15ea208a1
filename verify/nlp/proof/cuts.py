"""The checker's rules as rows of a linear program, in floating point.

Each nonlinear node is a variable of that program, and cuts tie it to its arguments: tangents and
chords for a function of one argument, and McCormick's planes for a product. To add a kind of cut,
yield it from `first` or `violated`, with the rule and the numbers by which the checker derives it.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

from verify.nlp.model.intervals import Interval
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.proof.affine import Affine, Cut, affine_of, line
from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import ONE, Rejected, nodes_in, sign_of
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules import ESTIMATES
from verify.nlp.proof.checker.underestimator import Step
from verify.nlp.proof.context import Context
from verify.nlp.proof.entropies import Entropy
from verify.nlp.proof.evaluation import value_of
from verify.nlp.proof.perspectives import Switched, switched_terms
from verify.nlp.proof.ratios import LogRatio, Ratio, ratio_of
from verify.nlp.proof.switched_products import SwitchedProduct, switched_products

_NODES_BETWEEN_TIME_CHECKS = 256  # their cuts take some milliseconds
# A plane that cuts off less of a logarithm than this is lost in the linear program's tolerance.
_LEAST_VIOLATION = 1e-7
# Another solve pays only if tangents can make up this share of what is lacking. Otherwise the
# chords are at fault, which only a split mends.
_WORTHWHILE_SHARE = 0.2


class Cuts:
    """`centre` holds the nodes' values at the best point."""

    def __init__(self, context: Context, region: Region, centre: list[float]) -> None:
        prover = context.prover
        self.budget = context.budget
        self.centre = centre
        self.nodes = prover.nodes
        self._forms = prover.forms
        self._cost = prover.cost
        self._constraints = prover.statement.constraints
        self.nonlinear = [
            place
            for place, node in enumerate(self.nodes)
            if node.arguments and place in self._forms[place]
        ]
        self._ratios: dict[int, Ratio] = {}  # the cost and the constraints that are ratios
        for place in (self._cost, *(row.node for row in self._constraints)):
            with suppress(Rejected):
                self._ratios[place] = ratio_of(region, self._forms[place])
        self.log_ratios: dict[int, LogRatio] = {}
        self._identities: list[Cut] = []
        for place in self.nonlinear:
            with suppress(Rejected):
                divided = affine_of(ESTIMATES["divide"](region, place, 1, ()))
                self._identities += [Cut("divide", place, side, (), divided) for side in (1, -1)]
            if OPERATIONS[self.nodes[place].operation].is_logarithm:
                with suppress(Rejected):
                    self.log_ratios[place] = LogRatio(region, place)
        needed = self._needed_nodes()
        self.relaxed = [place for place in self.nonlinear if place in needed]  # they get cuts
        self._entropies = {
            place: Entropy(region, place)
            for place in self.relaxed
            if self.nodes[place].operation == "rel_entr"
        }
        self._sums = self._limited_sums()
        self._switched = switched_terms(region, self.relaxed)
        self._products = {
            (product.function, product.switch): product
            for product in switched_products(region, self.relaxed)
        }

    def first(self, ranges: list[Interval]) -> Iterator[Cut]:
        """The cuts with which a box begins."""
        yield from self._identities
        for place in self._sums:
            for side, end in _finite_ends(ranges[place]):
                yield Cut("limit", place, side, (), Affine(end))
        for place, ratio in self._ratios.items():
            yield from _limits_times_divisor(place, ratio, ranges[place])
        for log_ratio in self.log_ratios.values():
            yield from log_ratio.first_planes(ranges)
        for count, place in enumerate(self.relaxed, start=1):
            if count % _NODES_BETWEEN_TIME_CHECKS == 0:
                self.budget.check_time()
            node = self.nodes[place]
            if node.operation == "max":
                for argument in node.arguments:
                    yield Cut("candidate", place, 1, (argument,), line(argument, 1, 0))
            elif place in self._entropies:
                yield from self._entropies[place].first(ranges, self.centre)
            elif lines.is_unary(node):
                yield from self._chords_and_tangents(place, ranges)
            else:
                yield from self._mccormick_planes(place, ranges)

    def again(self, ranges: list[Interval], steps: Iterable[Step]) -> Iterator[Cut]:
        """The tangents that another box has used. They may have taken it many rounds to find."""
        for rule, place, amount, numbers, times in steps:
            if not (isinstance(place, int) and amount):
                continue
            if rule == "ray":
                yield self._entropies[place].along(numbers[0])
            elif rule == "tangent" and times:
                switch, _ = times[0]
                yield from self._products[place, switch].cut(ranges, numbers[0])
            elif rule in ("tangent", "perspective"):
                span = ranges[self.nodes[place].arguments[0]]
                if span[0] < numbers[0] < span[1]:
                    side = 1 if amount > 0 else -1
                    yield from self._best_tangent(place, ranges, side, numbers[0])

    def violated(
        self,
        ranges: list[Interval],
        values: list[float],
        errors: dict[int, float],
        shortfall: float,
    ) -> Iterator[Cut]:
        """Cuts that the linear program's optimum `values` breaks.

        `errors` is what each node costs the bound, and `shortfall` what it lacks to close the box.
        """
        for place, log_ratio in self.log_ratios.items():
            for cut in log_ratio.lowest_plane(ranges, values):
                if values[place] - cut.estimate.at(values) > _LEAST_VIOLATION:
                    yield cut
        for place, entropy in self._entropies.items():
            cut = entropy.tangent(values)
            if errors.get(place) and cut.estimate.at(values) > values[place]:
                yield cut
        switched: list[Switched | SwitchedProduct] = [*self._products.values()]
        switched += [term for term in self._switched.values() if term.is_undecided(ranges)]
        for term in switched:
            for cut in term.deepest_cut(ranges, values):
                if cut.side * (cut.estimate.at(values) - values[cut.subject]) > _LEAST_VIOLATION:
                    yield cut
        tangents = []
        gain = 0.0
        for place, error in errors.items():
            node = self.nodes[place]
            if not (error and lines.is_unary(node)):
                continue
            span = ranges[node.arguments[0]]
            point = _clipped(values[node.arguments[0]], span)
            exact = value_of(node.operation, [point] * len(node.arguments), node.data)
            side = 1 if exact > values[place] else -1
            if math.isfinite(point) and lines.curvature(node, span, side)[0] >= 0:
                tangents.append((place, span, side, point))
                gain += error
        if gain > _WORTHWHILE_SHARE * min(shortfall, sum(errors.values())):
            for tangent in tangents:
                yield from self._tangent(*tangent)

    def under_a_chord(self, cut: Cut) -> int | None:
        """The divisor or the sum whose logarithm the cut replaces by a chord."""
        if cut.rule == "quotient":
            return self.log_ratios[cut.subject].divisor
        operation, arguments, _ = self.nodes[cut.subject]
        if cut.rule == "chord" and operation == "log" and arguments[0] in self._sums:
            return arguments[0]
        return None

    def _needed_nodes(self) -> set[int]:
        """Where a ratio is relaxed as a whole, its product and its reciprocal need no cuts."""
        needed = self._needed_by(self._cost, -math.inf, 0.0)  # any finite upper limit would do
        for row in self._constraints:
            if row.node in self._ratios:
                needed |= _nodes_of(self._ratios[row.node])
            else:
                needed |= self._needed_by(row.node, row.lower, row.upper)
        for place in reversed(range(len(self.nodes))):
            if place in needed:
                needed.update(self.nodes[place].arguments)
        return needed

    def _needed_by(self, place: int, lower: float, upper: float) -> set[int]:
        """The terms of a sum with these limits. Planes suffice for a logarithm that may grow."""
        needed = set()
        form = self._forms[place]
        for term in nodes_in(form):
            may_grow = math.isinf(upper if sign_of(form[term]) > 0 else lower)
            if term in self.log_ratios and may_grow:
                needed |= _nodes_of(self.log_ratios[term])
            else:
                needed.add(term)
        return needed

    def _limited_sums(self) -> list[int]:
        """The sums whose ranges are rows. The range of one term is a column's bounds already."""
        limited = {row.node for row in self._constraints}
        limited.update(log_ratio.divisor for log_ratio in self.log_ratios.values())
        for place in self.relaxed:
            limited.update(self.nodes[place].arguments)
        return [place for place in sorted(limited) if len(self._forms[place].keys() - {ONE}) > 1]

    def _mccormick_planes(self, place: int, ranges: list[Interval]) -> Iterator[Cut]:
        """(a − s)(b − t) has one sign if s and t are ends of the ranges of a and b."""
        a, b = self.nodes[place].arguments
        for side_of_a, s in _finite_ends(ranges[a]):
            for side_of_b, t in _finite_ends(ranges[b]):
                plane = Affine(-s * t, ((a, t), (b, s)))
                yield Cut("corner", place, side_of_a * side_of_b, (side_of_a,), plane)

    def _chords_and_tangents(self, place: int, ranges: list[Interval]) -> Iterator[Cut]:
        node = self.nodes[place]
        span = ranges[node.arguments[0]]
        if not span[0] < span[1]:
            return
        left, right, inner = _tangent_points(self.centre[node.arguments[0]], span)
        for side in (1, -1):
            least, most = lines.curvature(node, span, side)
            if least < 0:  # it is concave somewhere
                with suppress(Rejected):
                    chord = line(node.arguments[0], *lines.chord(node, span, side))
                    yield Cut("chord", place, side, (), chord)
            if most > 0 and least > -math.inf:
                # Unless it is convex throughout, a tangent is shifted, and most so at the ends.
                points = (left, right, inner) if least >= 0 else (inner,)
                for point in points:
                    yield from self._best_tangent(place, ranges, side, point)

    def _best_tangent(
        self, place: int, ranges: list[Interval], side: int, point: float
    ) -> Iterator[Cut]:
        """That of the perspective, if the term has a switch that is still open."""
        span = ranges[self.nodes[place].arguments[0]]
        term = self._switched.get(place)
        if term and term.side == side and term.is_undecided(ranges):
            return term.cut(span, point)
        return self._tangent(place, span, side, point)

    def _tangent(self, place: int, span: Interval, side: int, point: float) -> Iterator[Cut]:
        """Nothing if the function has no tangent there."""
        node = self.nodes[place]
        with suppress(Rejected):
            tangent = line(node.arguments[0], *lines.tangent(node, span, side, point))
            yield Cut("tangent", place, side, (point,), tangent)


def _limits_times_divisor(place: int, ratio: Ratio, span: Interval) -> Iterator[Cut]:
    """A limit on numerator/divisor is linear as limit·divisor − numerator."""
    negated = [(node, -slope) for node, slope in ratio.numerator.slopes]
    for side, limit in _finite_ends(span):
        row = Affine(-ratio.numerator.constant, (*negated, (ratio.divisor, limit)))
        yield Cut("limit", place, side, (), row, times=((ratio.divisor, 1.0),))


def _tangent_points(best: float, span: Interval) -> tuple[float, float, float]:
    """Both ends, and the best point or else the middle. An infinite end has a stand-in, far enough
    from the best point to lie beyond zero."""
    low, high = span
    centre = _clipped(best, span)
    reach = 2 * abs(centre) + 1
    left = low if low > -math.inf else centre - reach
    right = high if high < math.inf else centre + reach
    inner = centre if low < centre < high else (left + right) / 2
    return left, right, inner


def _nodes_of(ratio: Ratio | LogRatio) -> set[int]:
    return {ratio.divisor, *(node for node, _ in ratio.numerator.slopes)}


def _clipped(value: float, span: Interval) -> float:
    return min(max(value, span[0]), span[1])


def _finite_ends(span: Interval) -> list[tuple[int, float]]:
    """Each with its side: 1 for the low end, and −1 for the high one."""
    return [(side, end) for side, end in zip((1, -1), span, strict=True) if math.isfinite(end)]
