"""Walk Pyomo expressions into CasADi's, which have exact sparse derivatives."""

import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import casadi as ca
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables

from verify.errors import InputError

_SMOOTH_FUNCTIONS = frozenset(
    {"exp", "log", "log10", "sqrt"}
    | {"sin", "cos", "tan", "asin", "acos", "atan"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}
)
_OPERATORS = (
    (nodes.ProductExpression, "product"),
    (nodes.SumExpression, "sum"),
    (nodes.DivisionExpression, "quotient"),
    (nodes.PowExpression, "pow"),
    (nodes.NegationExpression, "negation"),
)
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "product": operator.mul,
    "sum": lambda first=0.0, *others: sum(others, first),
    "quotient": operator.truediv,
    "negation": operator.neg,
    "abs": abs,
    "max": lambda *candidates: max(candidates),
    "min": lambda *candidates: min(candidates),
}
_BINARY_CODES = {"product": ca.OP_MUL, "sum": ca.OP_ADD, "quotient": ca.OP_DIV, "pow": ca.OP_POW}
_UNARY_CODES = {"negation": ca.OP_NEG} | {
    name: getattr(ca, f"OP_{name.upper()}") for name in _SMOOTH_FUNCTIONS - {"log10"}
}


class Walker(StreamBasedExpressionVisitor):
    """Walks the components of one model, and refuses what is not smooth and continuous.

    Fixed variables, parameters and whatever is made of them alone become floats. A subclass says
    what the free variables and the operations on them become.
    """

    def __init__(self) -> None:
        super().__init__()
        self.variables: list[Any] = []
        self._known: dict[int, Any] = {}
        self._walked: list[Any] = []  # kept alive, so that no id in `_known` is used again
        self._component: Any = None

    def symbol(self) -> Any:
        """What stands for the newest of `variables`."""
        raise NotImplementedError

    def apply(self, operation: str, arguments: list[Any]) -> Any:
        """At least one of the arguments is not a float."""
        raise NotImplementedError

    def operation(self, node: Any) -> str:
        """The name of an operation that `apply` knows, or nothing."""
        for kind, name in _OPERATORS:
            if isinstance(node, kind):
                return name
        is_function = isinstance(node, nodes.UnaryFunctionExpression)
        return node.getname() if is_function and node.getname() in _SMOOTH_FUNCTIONS else ""

    def choose(self, test: Any, then: Any, otherwise: Any) -> Any:
        """An Expr_if whose test varies, from its three expressions."""
        raise InputError(f"{self._component.name}: Expr_if is not smooth. Choose one branch.")

    def walk(self, expression: Any, component: Any) -> Any:
        """`component` is the objective or constraint that a refusal names."""
        self._component = component
        try:
            return self.walk_expression(expression)
        except InputError:
            raise
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(
                f"{component.name}: a constant part cannot be evaluated ({error}). "
                "Give every parameter and fixed variable a value within its function's domain."
            ) from None

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
        if node is None:
            raise ValueError("an expression is empty")
        if type(node) in native_numeric_types:
            return False, _finite(node)
        if id(node) in self._known:
            return False, self._known[id(node)]
        if node.is_expression_type():
            if node.is_named_expression_type() or self.operation(node):
                return True, None
            if isinstance(node, nodes.Expr_ifExpression):
                if _varies(node.arg(0)):
                    return False, self._remembered(node, self.choose(*node.args))
                return False, self.walk_expression(node.arg(1 if value(node.arg(0)) else 2))
            if _varies(node):
                raise self._refusal(node)
        elif node.is_variable_type() and not node.fixed:
            return False, self._new_variable(node)
        number = value(node, exception=False)
        if number is None:
            raise ValueError(f"{node} has no value")
        return False, _finite(number)

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            result = arguments[0]
        elif all(type(argument) is float for argument in arguments):
            return folded(self.operation(node), arguments)
        else:
            result = self.apply(self.operation(node), arguments)
        return self._remembered(node, result)

    def _remembered(self, node: Any, result: Any) -> Any:
        # A recurrence shares its nodes, and would take exponential time if each use were walked.
        self._known[id(node)] = result
        self._walked.append(node)
        return result

    def require_domain(self, variable: Any) -> None:
        if not variable.is_continuous():
            raise InputError(
                f"{variable.name}: the variable is not continuous. "
                "Fix it, or relax its domain to the reals."
            )

    def _new_variable(self, variable: Any) -> Any:
        self.require_domain(variable)
        self.variables.append(variable)
        symbol = self._known[id(variable)] = self.symbol()
        return symbol

    def _refusal(self, node: Any) -> InputError:
        name = self._component.name
        if isinstance(node, nodes.ExternalFunctionExpression):
            return InputError(
                f"{name}: {node.getname()} is an external function, which has no exact "
                "derivatives here. Write it as a Pyomo expression."
            )
        return InputError(
            f"{name}: {node.getname()} is not smooth. Restate it with continuous functions."
        )


class Translator(Walker):
    """Gives each free variable one CasADi symbol, and each of the `live` parameters too."""

    def __init__(self, live: Iterable[Any] = ()) -> None:
        super().__init__()
        self.variable_symbols: list[ca.SX] = []
        self.parameters = list(live)
        self.parameter_symbols = [ca.SX.sym("p") for _ in self.parameters]
        self._known.update(zip(map(id, self.parameters), self.parameter_symbols, strict=True))

    def translate(self, expression: Any, component: Any) -> ca.SX:
        found = self.walk(expression, component)
        return ca.SX(found) if type(found) is float else found

    def symbol(self) -> ca.SX:
        self.variable_symbols.append(ca.SX.sym("x"))
        return self.variable_symbols[-1]

    def apply(self, operation: str, arguments: list[Any]) -> ca.SX:
        # By operation code: CasADi's operators take five times as long to choose an overload.
        if operation in _BINARY_CODES:
            return reduce(partial(ca.SX.binary, _BINARY_CODES[operation]), arguments)
        if operation in _UNARY_CODES:
            return ca.SX.unary(_UNARY_CODES[operation], *arguments)
        return getattr(ca, operation)(*arguments)


def folded(operation: str, numbers: list[float]) -> float:
    return _finite((_ARITHMETIC.get(operation) or getattr(math, operation))(*numbers))


def _varies(expression: Any) -> bool:
    return next(identify_variables(expression, include_fixed=False), None) is not None


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise ValueError(f"it is {number}")
    return float(number)
