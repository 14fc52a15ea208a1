"""A model's values in plain floating point."""

import math
import operator

_RELATIONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq}
_FUNCTIONS = {"product": operator.mul, "abs": abs, "max": max}


def values(model, point):
    """The objective and then the constraints, at a point given by name. NaN outside a domain."""
    made = []
    for operation, arguments, data in model.tape.nodes:
        given = [made[place] for place in arguments]
        try:
            made.append(_value(operation, given, data, model, point))
        except (ArithmeticError, ValueError):
            made.append(math.nan)
    return [made[each.body] for each in (model.objective, *model.constraints)]


def _value(operation, given, data, model, point):
    if any(map(math.isnan, given[:1] if operation == "if" else given)):
        return math.nan
    match operation:
        case "constant":
            return data
        case "variable":
            return point[model.variables[data].name]
        case "sum":
            return sum(map(operator.mul, data, given))
        case "pow":
            return math.pow(given[0], data)
        case "rel_entr":
            x, y = given
            return 0.0 if x == 0 <= y else x * (math.log(x) - math.log(y))
        case "if":
            return given[1] if _RELATIONS[data](given[0], 0) else given[2]
    return (_FUNCTIONS.get(operation) or getattr(math, operation))(*given)
