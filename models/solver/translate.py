"""Walk Pyomo expressions into CasADi's, which have exact sparse derivatives."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables

from models.errors import InputError

_SMOOTH_FUNCTIONS = frozenset(
    {"exp", "log", "log10", "sqrt"}
    | {"sin", "cos", "tan", "asin", "acos", "atan"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}
)
_OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.ProductExpression, operator.mul),
    (nodes.SumExpression, lambda first, *others: sum(others, first)),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, ca.power),
    (nodes.NegationExpression, operator.neg),
)


class Translator(StreamBasedExpressionVisitor):
    """Translates the components of one model, giving each free variable one symbol.

    Fixed variables and parameters become constants, except the `live` parameters.
    """

    def __init__(self, live: Iterable[Any] = ()) -> None:
        super().__init__()
        self.variables: list[Any] = []
        self.variable_symbols: list[ca.SX] = []
        self.parameters = list(live)
        self.parameter_symbols = [ca.SX.sym("p") for _ in self.parameters]
        self._known = dict(zip(map(id, self.parameters), self.parameter_symbols, strict=True))
        self._component: Any = None

    def translate(self, expression: Any, component: Any) -> ca.SX:
        """`component` is the objective or constraint that a refusal names."""
        self._component = component
        try:
            return ca.SX(self.walk_expression(expression))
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
        if type(node) in native_numeric_types:
            return False, float(node)
        if id(node) in self._known:
            return False, self._known[id(node)]
        if node.is_expression_type():
            if node.is_named_expression_type() or self._operation(node):
                return True, None
            if any(identify_variables(node, include_fixed=False)):
                raise self._refusal(node)
        elif node.is_variable_type() and not node.fixed:
            return False, self._new_variable(node)
        return False, float(value(node))

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            self._known[id(node)] = arguments[0]
            return arguments[0]
        operation = self._operation(node)
        assert operation is not None
        return operation(*arguments) if arguments else 0.0

    @staticmethod
    def _operation(node: Any) -> Callable[..., Any] | None:
        for kind, operation in _OPERATORS:
            if isinstance(node, kind):
                return operation
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _SMOOTH_FUNCTIONS:
            return getattr(ca, node.getname())
        return None

    def _new_variable(self, variable: Any) -> ca.SX:
        if not variable.is_continuous():
            raise InputError(
                f"{variable.name}: the variable is not continuous. "
                "Fix it, or relax its domain to the reals."
            )
        symbol = self._known[id(variable)] = ca.SX.sym("x")
        self.variables.append(variable)
        self.variable_symbols.append(symbol)
        return symbol

    def _refusal(self, node: Any) -> InputError:
        name = self._component.name
        if isinstance(node, nodes.ExternalFunctionExpression):
            return InputError(
                f"{name}: {node.getname()} is an external function, which has no exact "
                "derivatives here. Write it as a Pyomo expression."
            )
        return InputError(
            f"{name}: {node.getname()} is not smooth. Restate it with smooth functions and "
            "constraints (for abs(x): t ≥ x and t ≥ −x)."
        )
