"""Where SCIP's documented rules would make it solve another problem than the one it is handed."""

from collections import defaultdict
from collections.abc import Iterator
from math import isinf

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.model.intervals import Interval, magnitude
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.tape import CONSTANT, LINEAR

# SCIP's parameters, each with a margin of 100 or more.
_NEAR_ZERO = 1e-7  # expr/log/minzerodistance and expr/pow/minzerodistance are 1e-9
_TINY = 1e-7  # numerics/epsilon is 1e-9: smaller numbers are zero, and closer ones equal
_HUGE = 1e13  # numerics/hugeval is 1e15, and numerics/infinity 1e20
_MATTERS = 1e-6  # the change in a scaled cost or row that a gap or a tolerance could show
_NARROW = 100 * _TINY  # a range of this share of its size is too near SCIP's tolerances

_LOST_TERM = "a term's coefficient is so small or so large that SCIP may lose it"


def doubt(handed: StandardForm, ranges: list[Interval]) -> tuple[int, str] | None:
    """The first node of the model as SCIP gets it that cannot be trusted to it, and why."""
    return next(_doubts(handed, ranges), None)


def _doubts(handed: StandardForm, ranges: list[Interval]) -> Iterator[tuple[int, str]]:
    nodes, degrees = handed.tape.nodes, handed.tape.degrees
    for place, (operation, arguments, data) in enumerate(nodes):
        if degrees[place] == CONSTANT:
            continue
        largest = magnitude(ranges[place])[1]
        declared = OPERATIONS[operation]
        if declared.has_pole_at_zero(data) and magnitude(ranges[arguments[0]])[0] < _NEAR_ZERO:
            what = "the argument of a logarithm" if declared.is_logarithm else "a divisor"
            yield place, f"{what} may come near zero, and SCIP leaves out all within 1e-9 of it"
        # SCIP treats linear and quadratic terms over an infinite range as what they are.
        is_quadratic = declared.is_quadratic(data)
        is_plain = operation in ("variable", "sum") or (
            is_quadratic and all(degrees[i] <= LINEAR for i in arguments)
        )
        if largest > _HUGE and not (is_plain and isinf(largest)):
            yield place, "a term may grow so large that SCIP takes it for infinite"
        if operation == "variable" and _is_narrow(handed, data):
            yield place, "its range is so narrow beside its size that SCIP takes it for fixed"
        for argument in arguments if operation != "sum" else ():
            if _loses_a_term(handed, ranges, argument, 2 if is_quadratic else 1):
                yield place, _LOST_TERM
    for place in (handed.cost_node, *handed.row_nodes):
        if _loses_a_term(handed, ranges, place, 1):
            yield place, _LOST_TERM


def _is_narrow(handed: StandardForm, column: int) -> bool:
    lower, upper = handed.lower[column], handed.upper[column]
    return bool(0 < upper - lower < _NARROW * max(abs(lower), abs(upper)))


def _loses_a_term(handed: StandardForm, ranges: list[Interval], root: int, exponent: int) -> bool:
    """SCIP multiplies out nested sums and the squares of sums, and then drops what is tiny."""
    weights = defaultdict[int, float](float, {root: 1.0})
    while weights:
        place = max(weights)
        weight = weights.pop(place)
        operation, arguments, data = handed.tape.nodes[place]
        if operation == "sum":
            for factor, argument in zip(data, arguments, strict=True):
                weights[argument] += weight * factor
        elif handed.tape.degrees[place] != CONSTANT and weight:
            least, largest = magnitude(ranges[place])
            size = abs(weight)
            if size < _TINY ** (1 / exponent) and size * largest > _MATTERS ** (1 / exponent):
                return True
            if least < _TINY and size * _TINY > 1:  # a value that is zero to SCIP still counts
                return True
    return False
