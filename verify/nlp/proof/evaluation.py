"""The values of a model's nodes in floating point. They only guide the search for a proof."""

import math
from collections.abc import Sequence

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
