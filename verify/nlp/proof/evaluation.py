"""The values of a model's nodes in floating point. They only guide the search for a proof."""

import math
from collections.abc import Sequence

from flint import arb

from verify.nlp.model.operations import OPERATIONS
from verify.nlp.proof.checker.region import Region


def values_at(region: Region, x: Sequence[float]) -> list[float]:
    """Of every node. NaN outside a domain."""
    values: list[float] = []
    for operation, arguments, data in region.nodes:
        if operation == "variable":
            values.append(x[data])
        else:
            values.append(value_of(operation, [values[place] for place in arguments], data))
    return values


def value_of(operation: str, given: list[float], data: object = None) -> float:
    """Of one operation, at its arguments' values. NaN outside its domain, or if it overflows."""
    try:  # arithmetic is most of any model, and several times faster in floats than in balls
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
    except (ValueError, OverflowError):
        return math.nan
    balls = [arb(value) for value in given]
    result = float(OPERATIONS[operation].value(balls, range(len(balls)), data))
    return result if math.isfinite(result) else math.nan
