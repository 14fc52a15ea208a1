"""The checker's rules as rows of a linear program, in floating point."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from verify.nlp.model.intervals import Interval
from verify.nlp.proof.chains import value_of
from verify.nlp.proof.checker import lines, rules
from verify.nlp.proof.checker.forms import ONE, Form, Rejected, Term, require, sign_of
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.context import Context

_TEN = math.log(10)


class Affine(NamedTuple):
    height: float
    slopes: tuple[tuple[int, float], ...] = ()  # by node

    def at(self, values: list[float]) -> float:
        return self.height + sum(slope * values[place] for place, slope in self.slopes)

    def over(self, ranges: list[Interval]) -> Interval:
        return (
            self.height + sum(slope * ranges[i][slope < 0] for i, slope in self.slopes),
            self.height + sum(slope * ranges[i][slope > 0] for i, slope in self.slopes),
        )


class Cut(NamedTuple):
    """side·(estimate − subject) ≤ 0. With `times`, the estimate has the subject in it already."""

    rule: str
    subject: int
    side: int
    numbers: tuple[float, ...]
    estimate: Affine
    times: Term = ONE


class Ratio(NamedTuple):
    """constant + top/divisor"""

    top: Affine
    divisor: int
    constant: float = 0.0


class Cuts:
    """`centre` holds the nodes' values at the best point."""

    def __init__(self, context: Context, region: Region, centre: list[float]) -> None:
        prover, self.budget, self.centre = context.prover, context.budget, centre
        self.nodes, forms = prover.nodes, prover.forms
        self.nonlinear = [
            i for i, node in enumerate(self.nodes) if node.arguments and i in forms[i]
        ]
        rows = [(prover.cost, -math.inf, 0.0), *(row[1:] for row in prover.statement.constraints)]
        self.ratios: dict[int, Ratio] = {}  # of rows
        self.quotients: dict[int, Ratio] = {}  # under logarithms
        self._identities: list[Cut] = []
        for place, *_ in rows:
            with suppress(Rejected):
                self.ratios[place] = _ratio(region, forms[place])
        for place in self.nonlinear:
            with suppress(Rejected):
                line = _affine(rules.divide(region, place, 1, ()))
                self._identities += [Cut("divide", place, side, (), line) for side in (1, -1)]
            with suppress(Rejected):
                if self.nodes[place].operation in ("log", "log10"):
                    self.quotients[place] = _quotient(region, forms[self.nodes[place].arguments[0]])
        needed = self._needed(region, rows)
        self.curved = [place for place in self.nonlinear if place in needed]
        limited = {place for place, *_ in rows[1:]} | {q.divisor for q in self.quotients.values()}
        limited.update(i for place in self.curved for i in self.nodes[place].arguments)
        self._sums = [i for i in sorted(limited) if len(forms[i].keys() - {ONE}) > 1]

    def _needed(self, region: Region, rows: list[tuple[int, float, float]]) -> set[int]:
        """Where a divisor is multiplied out, the product and the reciprocal need no cuts."""
        needed: set[int] = set()
        for count, (place, lower, upper) in enumerate(rows):
            ratios = [self.ratios[place]] if count and place in self.ratios else []
            for key, weight in () if ratios else region.forms[place].items():
                is_pushed_up = math.isinf(upper if sign_of(weight) > 0 else lower)
                if isinstance(key, int) and key in self.quotients and is_pushed_up:
                    ratios.append(self.quotients[key])
                elif isinstance(key, int):
                    needed.add(key)
            needed.update(i for top, divisor, _ in ratios for i in (divisor, *dict(top.slopes)))
        for place in range(len(self.nodes) - 1, -1, -1):
            needed.update(self.nodes[place].arguments if place in needed else ())
        return needed

    def first(self, ranges: list[Interval]) -> Iterator[Cut]:
        yield from self._identities
        for place in self._sums:
            for side, end in _ends(ranges[place]):
                yield Cut("limit", place, side, (), Affine(end))
        for place, ((height, slopes), divisor, _) in self.ratios.items():
            for side, end in _ends(ranges[place]):
                row = Affine(-height, (*((i, -slope) for i, slope in slopes), (divisor, end)))
                yield Cut("limit", place, side, (), row, ((divisor, 1.0),))
        for place, ratio in self.quotients.items():
            knees = _knees(ratio, ranges)
            for share in (0, 0.35, 0.7, 1) if knees[-1] > 0 else ():
                reach = knees[-1] * max(knees[0] / knees[-1], 1e-9) ** share
                yield from self._plane(place, ranges, reach)
        for count, place in enumerate(self.curved):
            if count % 256 == 255:
                self.budget.check_time()
            operation, arguments, _ = node = self.nodes[place]
            if operation == "max":
                yield from (Cut("candidate", place, 1, (i,), _line(i, 1, 0)) for i in arguments)
            elif lines.is_unary(node):
                yield from self._lines(place, ranges[arguments[0]])
            else:
                a, b = arguments
                for first, s in _ends(ranges[a]):
                    for second, t in _ends(ranges[b]):
                        plane = Affine(-s * t, ((a, t), (b, s)))
                        yield Cut("corner", place, first * second, (first,), plane)

    def deeper(
        self, ranges: list[Interval], values: list[float], errors: dict[int, float], short: float
    ) -> Iterator[Cut]:
        """Tangents at `values`, if they may make up a fair part of what the bound is short of."""
        for place, ratio in self.quotients.items():
            for cut in self._plane(place, ranges, _best_reach(ratio, ranges, values)):
                if values[place] - cut.estimate.at(values) > 1e-7:
                    yield cut
        wanted = []
        for place, error in errors.items():
            if lines.is_unary(node := self.nodes[place]) and error:
                (low, high) = span = ranges[node.arguments[0]]
                t = min(max(values[node.arguments[0]], low), high)
                side = 1 if value_of(node.operation, [t, t], node.data) > values[place] else -1
                if math.isfinite(t) and lines.curvature(node, span, side)[0] >= 0:
                    wanted.append((error, place, span, side, t))
        if sum(error for error, *_ in wanted) > 0.2 * min(short, sum(errors.values())):
            for _, place, span, side, t in wanted:
                yield from self._tangent(place, span, side, t)

    def under_a_chord(self, cut: Cut) -> int | None:
        """The divisor or the sum whose logarithm the cut replaces by a chord."""
        if cut.rule == "quotient":
            return int(cut.numbers[0])
        operation, arguments, _ = self.nodes[cut.subject]
        is_one = cut.rule == "chord" and operation == "log" and arguments[0] in self._sums
        return arguments[0] if is_one else None

    def _lines(self, place: int, span: Interval) -> Iterator[Cut]:
        node, (low, high) = self.nodes[place], span
        centre = min(max(self.centre[node.arguments[0]], low), high)
        reach = 2 * abs(centre) + 1
        ends = (
            low if low > -math.inf else centre - reach,
            high if high < math.inf else centre + reach,
        )
        inner = centre if low < centre < high else sum(ends) / 2
        for side in (1, -1) if low < high else ():
            least, most = lines.curvature(node, span, side)
            if least < 0:
                with suppress(Rejected):
                    line = _line(node.arguments[0], *lines.chord(node, span, side))
                    yield Cut("chord", place, side, (), line)
            if most > 0 and least > -math.inf:
                for t in (*ends, inner) if least >= 0 else (inner,):
                    yield from self._tangent(place, span, side, t)

    def _tangent(self, place: int, span: Interval, side: int, t: float) -> Iterator[Cut]:
        node = self.nodes[place]
        with suppress(Rejected):
            line = _line(node.arguments[0], *lines.tangent(node, span, side, t))
            yield Cut("tangent", place, side, (t,), line)

    def _plane(self, place: int, ranges: list[Interval], reach: float) -> Iterator[Cut]:
        """The rule `quotient`, with the slope 1/reach."""
        top, divisor, c = self.quotients[place]
        (low, high), (least, most) = ranges[divisor], top.over(ranges)
        if 0 < low < high < math.inf and reach > 0 and c + most > 0:
            tops = [min(max(reach - c * end, least), most) for end in (low, high)]
            start, stop = (
                value_of("log", [c + t / end], None) - t / reach
                for t, end in zip(tops, (low, high), strict=True)
            )
            rise, base = (stop - start) / (high - low), self.nodes[place].operation == "log" or _TEN
            slopes = (*((i, w / reach / base) for i, w in top.slopes), (divisor, rise / base))
            plane = Affine((start - rise * low + top.height / reach) / base, slopes)
            yield Cut("quotient", place, -1, (divisor, 1 / reach), plane)


def _knees(ratio: Ratio, ranges: list[Interval]) -> list[float]:
    """The reaches at which a plane's point of contact meets an end of the top's range."""
    return sorted(
        ratio.constant * b + a for b in ranges[ratio.divisor] for a in ratio.top.over(ranges)
    )


def _best_reach(ratio: Ratio, ranges: list[Interval], values: list[float]) -> float:
    """Of the plane that is lowest at `values`: its two points of contact have them between them."""
    (low, high), (least, most) = ranges[ratio.divisor], ratio.top.over(ranges)
    share, knees = (values[ratio.divisor] - low) / (high - low or 1), _knees(ratio, ranges)
    tops = [
        (1 - share) * min(max(reach - ratio.constant * low, least), most)
        + share * min(max(reach - ratio.constant * high, least), most)
        for reach in knees
    ]
    return float(np.interp(ratio.top.at(values), tops, knees))


def _ends(span: Interval) -> list[tuple[int, float]]:
    return [(side, end) for side, end in zip((1, -1), span, strict=True) if math.isfinite(end)]


def _line(place: int, slope: float, height: float) -> Affine:
    return Affine(float(height), ((place, float(slope)),))


def _affine(form: Form) -> Affine:
    slopes = tuple((key, float(weight)) for key, weight in form.items() if isinstance(key, int))
    require(len(slopes) == len(form.keys() - {ONE}), "it is not linear in the nodes")
    return Affine(float(form.get(ONE, 0)), slopes)


def _quotient(region: Region, form: Form) -> Ratio:
    constant = float(form.get(ONE, 0))
    top, divisor, _ = _ratio(region, {key: weight for key, weight in form.items() if key != ONE})
    (least, most), (low, high) = top.over(region.ranges), region.ranges[divisor]
    require(min(constant, least) >= 0 and low > 0 and most + high < math.inf, "it has no envelope")
    return Ratio(top, divisor, constant)


def _ratio(region: Region, form: Form) -> Ratio:
    terms = [region.monomials[key][1] for key in form if isinstance(key, int)]
    divisors = {node for term in terms for node, exponent in term if exponent == -1}
    require(len(divisors) == 1 and region.sign(divisor := divisors.pop()) > 0, "no one divisor")
    return Ratio(_affine(region.times(((divisor, 1.0),), form)), divisor)
