"""The operators of an .nl file, and the expressions that they make on a tape."""

import math
import operator
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from verify.nlp.model.tape import Condition, Item, Tape

COUNTED = 0  # the file gives the number of arguments


class Operator(NamedTuple):
    name: str
    arity: int


Token = Operator | int | float  # an int is a variable's number
Terms = list[tuple[float, Any]]  # a sum, not yet on the tape, whose terms may be sums too
# What an expression comes to: an Item (a float is a constant, an int a place on the tape), Terms,
# or a Condition. Sums and conditions reach the tape only when another operation needs them.
Value = Any

# By their codes in Gay, "Writing .nl Files".
_UNARY = {
    **{15: "abs", 16: "negation", 34: "not", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh"},
    **{41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh"},
    **{49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 77: "square"},
}
_BINARY = {
    **{0: "sum", 1: "minus", 2: "product", 3: "quotient", 5: "pow", 6: "less", 20: "or"},
    **{21: "and", 22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 73: "iff"},
    **{76: "pow", 78: "pow"},
}
_LISTS = {11: "min", 12: "max", 54: "sum", 64: "piecewise", 70: "and", 71: "or"}
_TERNARY = {35: "if", 72: "if"}
_BY_ARITY = {1: _UNARY, 2: _BINARY, 3: _TERNARY, COUNTED: _LISTS}
OPERATORS = {
    code: Operator(name, arity)
    for arity, names in _BY_ARITY.items()
    for code, name in names.items()
}
# Refused by these names.
LEFT_OUT = {
    **{4: "mod", 13: "floor", 14: "ceil", 48: "atan2", 55: "div", 56: "precision", 57: "round"},
    **{58: "trunc", 59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost"},
    **{65: "if with text", 66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly"},
    **{74: "alldiff", 75: "!alldiff"},
}
# How an operation on constants is evaluated, where `math` has no function of its name.
_FOLDED: dict[str, Callable[..., Any]] = {
    "product": operator.mul,
    "quotient": operator.truediv,
    "negation": operator.neg,
    "abs": abs,
    "max": lambda *candidates: max(candidates),
    "min": lambda *candidates: min(candidates),
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
}
_COMPARISONS = frozenset(["<", "<=", "==", ">=", ">", "!="])
# The tape has no one operation for these, so each is written with others.
_COMPOUND = _COMPARISONS | {"if", "not", "and", "or", "iff", "square", "less", "piecewise"}


class Builder:
    """Raises ArithmeticError or ValueError where a constant part has no value."""

    def __init__(self, tape: Tape, variables: dict[int, Item]) -> None:
        self.tape = tape
        self.variables = variables

    def terms(self, tokens: Sequence[Token], linear: Sequence[tuple[int, float]]) -> Terms:
        """Of an expression in prefix form plus a linear part, without the zeros."""
        whole = [(1.0, self._value(tokens))]
        whole += [(weight, self.variables[number]) for number, weight in linear if weight]
        return [(weight, item) for weight, item in self._flat(whole) if not _is_zero(item)]

    def item(self, value: Value) -> Item:
        """The value as a constant or a place on the tape. A condition counts as 1 or 0."""
        if callable(value):
            return value(1.0, 0.0)
        if type(value) is not list:
            return value
        terms = self._flat(value)
        if all(type(item) is float for _, item in terms):
            return _finite(math.fsum(weight * item for weight, item in terms))
        return self.tape.combine(terms)

    def _value(self, tokens: Sequence[Token]) -> Value:
        """Read backwards, an operator finds its arguments on the stack: nothing recurses."""
        stack: list[Value] = []
        for token in reversed(tokens):
            if not isinstance(token, Operator):
                stack.append(self.variables[token] if isinstance(token, int) else token)
                continue
            name, arity = token
            given = stack[-arity:][::-1]  # the first argument is on top
            del stack[-arity:]
            if name == "sum":
                stack.append([(1.0, term) for term in given])
            elif name == "minus":
                stack.append([(1.0, given[0]), (-1.0, given[1])])
            elif name in _COMPOUND:
                stack.append(self._compound(name, given))
            else:
                stack.append(self._apply(name, list(map(self.item, given))))
        return stack[0]

    def _flat(self, terms: Terms) -> Terms:
        """The sums within the sum are multiplied out, in their order."""
        flat = []
        waiting = terms[::-1]
        while waiting:
            weight, value = waiting.pop()
            if type(value) is list:
                waiting += [(weight * inner, term) for inner, term in reversed(value)]
            else:
                flat.append((weight, self.item(value)))
        return flat

    def _apply(self, name: str, items: list[Item]) -> Item:
        if type(items[0]) is float and all(type(item) is float for item in items):
            function = _FOLDED.get(name) or getattr(math, name)
            return _finite(function(*items))
        return self.tape.apply(name, items)

    def _compound(self, name: str, given: list[Value]) -> Value:
        if name in _COMPARISONS:
            return self._compare(self.item(given[0]), name, self.item(given[1]))
        match name:
            case "if":
                return self._condition(given[0])(self.item(given[1]), self.item(given[2]))
            case "square":
                return self._apply("pow", [self.item(given[0]), 2.0])
            case "less":  # AMPL's "a less b" is max(a − b, 0)
                difference = self.item([(1.0, given[0]), (-1.0, given[1])])
                return self._apply("max", [difference, 0.0])
            case "piecewise":
                return self._piecewise(given[:-1], self.item(given[-1]))
        return self._logical(name, given)

    def _logical(self, name: str, given: list[Value]) -> Condition:
        # A compound condition becomes 1 or 0, and is compared with ½, so that it is at a switch
        # only where one of its parts is.
        *others, last = map(self._condition, given)
        truth = last(0.0, 1.0) if name == "not" else last(1.0, 0.0)
        for other in reversed(others):
            if name == "iff":
                truth = other(truth, last(0.0, 1.0))
            elif name == "and":
                truth = other(truth, 0.0)
            else:
                truth = other(1.0, truth)
        return self._compare(0.5, "<", truth)

    def _condition(self, value: Value) -> Condition:
        return value if callable(value) else self._compare(self.item(value), "!=", 0.0)

    def _compare(self, left: Item, relation: str, right: Item) -> Condition:
        if relation == "!=":
            is_equal = self._compare(left, "==", right)
            return lambda then, otherwise: is_equal(otherwise, then)
        if relation in (">", ">="):
            return self._compare(right, relation.replace(">", "<"), left)
        if type(left) is float and type(right) is float:
            holds = _FOLDED[relation](left, right)
            return lambda then, otherwise: then if holds else otherwise
        return self.tape.compare(left, relation, right)

    def _piecewise(self, numbers: list[Value], x: Item) -> Terms:
        """s₀·x + Σ (sᵢ − sᵢ₋₁)·(max(x, bᵢ) − max(0, bᵢ)), which is zero at zero as in AMPL."""
        slopes = numbers[::2]
        breaks = numbers[1::2]
        if any(type(number) is not float for number in numbers) or breaks != sorted(breaks):
            raise ValueError("a piecewise-linear term needs constant slopes and rising breakpoints")
        terms: Terms = [(slopes[0], x)]
        for (before, after), at in zip(pairwise(slopes), breaks, strict=True):
            change = _finite(after - before)
            if change:
                terms += [(change, self._apply("max", [x, at])), (-change, max(0.0, at))]
        return terms


def _is_zero(item: Item) -> bool:
    return type(item) is float and item == 0  # the int 0 is a place on the tape


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError(f"it is {number}")
    return float(number)
