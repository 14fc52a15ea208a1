"""Where to cut a box in two."""

import math

from verify.nlp.model.intervals import Interval
from verify.nlp.model.tape import Node
from verify.nlp.proof.checker.boxes import Prover, Split
from verify.nlp.proof.pseudocosts import Fractional, Pseudocosts
from verify.nlp.proof.relaxation import Relaxed

# A cut at the linear program's optimum removes that optimum, and one in the middle keeps both
# halves small. The cut is this share of the way from the first to the second.
_TO_MIDDLE = 0.4
# A very wide range is not halved. The part near the best point is cut off first, which reaches so
# many typical values; a range is very wide if it is so many times longer than that.
_NEAR_PART = 4
_VERY_WIDE = 100
# A range is not cut if it is only some hundred roundings wide, nor so far out that the model's
# powers overflow.
_LEAST_RELATIVE_WIDTH = 1e-13
_FARTHEST_CUT = 1e30
_SHARE_OF_INTEGER = 0.1  # of the largest error: a whole variable with less is not worth a split
_HUGE = 1e300  # stands for an infinite width, so that shares of it can be taken


class Branching:
    def __init__(
        self, prover: Prover, columns: set[int], centre: list[float], sizes: list[float]
    ) -> None:
        """`columns` are the variables that enter a nonlinear term."""
        self.nodes = prover.nodes
        self.integers = set(prover.statement.integers)
        self.columns = sorted(columns | self.integers)
        self.pseudocosts = Pseudocosts(prover.statement.integers)
        self.centre = centre  # each node's value at the best point
        self.sizes = sizes  # and its typical value

    def fractional(self, ranges: list[Interval], optimum: list[float]) -> Fractional | None:
        """The whole variable to split, if a relaxation's optimum is fractional in any."""
        candidates = self.pseudocosts.fractional(ranges, optimum)
        return max(candidates, key=self.pseudocosts.score, default=None)

    def split(
        self, ranges: list[Interval], relaxed: Relaxed | None, is_bounded: bool
    ) -> Split | None:
        """None if no range is wide enough. Errors say nothing unless the cost `is_bounded`."""
        errors: dict[int, float] = {}
        if relaxed and is_bounded:
            errors = relaxed.errors
            if split := _split_under_chord(ranges, relaxed):
                return split
        shares = self._errors_by_variable(ranges, errors)
        # A whole variable's splits come to an end, and leave no error, so it goes first.
        notable = _SHARE_OF_INTEGER * max(shares)
        first = {j for j in self.integers if shares[j] > notable}
        ranked = sorted(
            self.columns, key=lambda j: (j in first, shares[j], self._openness(j, ranges[j]))
        )
        for j in reversed(ranked):
            low, high = ranges[j]
            value = self._cut(j, low, high, relaxed.values[j] if relaxed else math.nan)
            if j in self.integers and low < high:
                value = min(math.floor(value), high - 1) + 0.5
            is_wide = high - low > _LEAST_RELATIVE_WIDTH * abs(value)
            if low < value < high and is_wide and abs(value) < _FARTHEST_CUT:
                return j, value
        return None

    def beside_narrowed(self, before: list[Interval], after: list[Interval]) -> Split | None:
        """For a box that has nothing to cut, since its steps left a whole variable one value.

        One half of this split is empty. The other is the box, with that value propagated.
        """
        for j in sorted(self.integers):
            low, high = after[j]
            if low == high and before[j] != after[j]:
                return j, high + 0.5
        return None

    def _openness(self, j: int, span: Interval) -> tuple[int, float]:
        """Ranks ranges: by their infinite ends; then by relative width if there are none, and else
        by how near to the best point they begin."""
        finite = [abs(end - self.centre[j]) for end in span if math.isfinite(end)]
        if len(finite) == 2:
            return 0, (span[1] - span[0]) / max(self.sizes[j], *finite)
        return 2 - len(finite), -sum(finite) / self.sizes[j]

    def _errors_by_variable(self, ranges: list[Interval], errors: dict[int, float]) -> list[float]:
        """Each node's error, passed down to the variables by their shares in its width."""
        passed = [errors.get(place, 0.0) for place in range(len(ranges))]
        for place in reversed(range(len(ranges))):
            if passed[place]:
                node = self.nodes[place]
                shares = _shares_in_width(node, ranges)
                total = sum(shares) or 1.0
                for argument, share in zip(node.arguments, shares, strict=True):
                    passed[argument] += passed[place] * (share / total)
        return passed

    def _cut(self, j: int, low: float, high: float, optimum: float) -> float:
        """`optimum` is the linear program's, or NaN if it has none."""
        centre = self.centre[j]
        if low == -math.inf and high == math.inf:
            return centre
        nearest = min(max(centre, low), high)
        reach = _NEAR_PART * max(self.sizes[j], abs(nearest - centre))
        if high - low > _VERY_WIDE * reach:
            return nearest + reach if high - nearest > nearest - low else nearest - reach
        middle = low / 2 + high / 2
        if math.isnan(optimum):
            return middle
        return _TO_MIDDLE * middle + (1 - _TO_MIDDLE) * min(max(optimum, low), high)


def _split_under_chord(ranges: list[Interval], relaxed: Relaxed) -> Split | None:
    """Of a sum or a divisor, if the chord of its logarithm is among the largest errors."""
    if not relaxed.chords:
        return None
    place = max(relaxed.chords, key=lambda place: relaxed.chords[place])
    if not relaxed.chords[place] > max(relaxed.errors.values(), default=0) / 2:
        return None
    low, high = ranges[place]
    geometric_mean = math.sqrt(low) * math.sqrt(high)  # quarters the error in both halves
    return (place, geometric_mean) if low < geometric_mean < high else None


def _shares_in_width(node: Node, ranges: list[Interval]) -> list[float]:
    """What each argument adds to the node's width. For a product, relative widths add up."""
    spans = [ranges[argument] for argument in node.arguments]
    widths = [min(high - low, _HUGE) for low, high in spans]
    if node.operation == "sum":
        return [min(abs(w) * width, _HUGE) for w, width in zip(node.data, widths, strict=True)]
    if node.operation == "product":
        sizes = [min(max(abs(low), abs(high), 1 / _HUGE), _HUGE) for low, high in spans]
        return [width / size for width, size in zip(widths, sizes, strict=True)]
    return widths
