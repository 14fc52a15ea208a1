"""A Pyomo model as plain data. The model itself is not changed."""

import math
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import numeric_expr, relational_expr

from verify.errors import InputError
from verify.nlp.inputs.components import require_supported
from verify.nlp.model.model import Array, Constraint, Eliminated, Model, Objective, Variable
from verify.nlp.model.tape import CONSTANT, Condition, Item, Tape, TooLarge
from verify.solver.translate import Walker

# A sparse variable can have an index set that is far too large to be listed.
_MOST_INDICES = 1_000_000
_KINKED = (
    (numeric_expr.AbsExpression, "abs"),
    (numeric_expr.MaxExpression, "max"),
    (numeric_expr.MinExpression, "min"),
)


def from_pyomo(model: Any) -> Model:
    objective = require_supported(model)
    walker = _TapeWalker()
    cost = walker.place(objective.expr, objective)
    constraints = tuple(
        Constraint(row.name, walker.body(row), *_limits(row))
        for row in model.component_data_objects(pyo.Constraint, active=True)
    )
    used = set(map(id, walker.variables))
    components = list(model.component_objects(pyo.Var, descend_into=True))
    in_force = set(map(id, model.component_objects(pyo.Var, active=True))) | set(walker.fixed_in)
    return Model(
        walker.tape,
        tuple(map(_variable, walker.variables)),
        Objective(objective.name, cost, 1.0 if objective.is_minimizing() else -1.0),
        constraints,
        tuple(
            Eliminated(_variable(entry, id(component) in in_force), entry.fixed)
            for component in components
            for entry in component.values()
            if id(entry) not in used
        ),
        {component.name: _array(component) for component in components if component.is_indexed()},
    )


def _variable(entry: Any, has_bounds: bool = True) -> Variable:
    limits = _limits(entry) if has_bounds else (-math.inf, math.inf)
    initial = math.nan if entry.value is None else float(entry.value)
    return Variable(entry.name, *limits, initial, entry.is_integer())


def _limits(component: Any) -> tuple[float, float]:
    try:
        lower, upper = component.lb, component.ub
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(
            f"{component.name}: a limit cannot be evaluated. Make each limit a constant, and give "
            "every parameter in it a value."
        ) from None
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _array(component: Any) -> Array:
    index_set = component.index_set()
    # Pyomo calls a product of ranges unordered, so each factor is asked.
    is_ordered = index_set.isfinite() and all(part.isordered() for part in index_set.subsets())
    if not (is_ordered and len(index_set) <= _MOST_INDICES):
        return Array(None, tuple(entry.name for entry in component.values()))
    indices = tuple(index_set)
    entries = tuple(component[i].name if i in component else None for i in indices)
    return Array(tuple(len(factor) for factor in index_set.subsets()), entries, indices)


class _TapeWalker(Walker):
    def __init__(self) -> None:
        super().__init__()
        self.tape = Tape()
        self.fixed_in: set[int] = set()  # the components whose fixed entries were met

    def place(self, expression: Any, component: Any) -> int:
        try:
            return self.tape.node(self.walk(expression, component))
        except TooLarge as limit:
            raise InputError(
                f"{component.name}: the model passes the limit of {limit}. Check a smaller "
                "instance, or give each long sum a variable and an equality of its own."
            ) from None

    def body(self, row: Any) -> int:
        """A sum of constants keeps its terms, which say what counts as a small violation."""
        whole = row.body
        place = self.place(whole, row)
        if self.tape.degrees[place] == CONSTANT and isinstance(whole, numeric_expr.SumExpression):
            return self.tape.combine((1.0, self.place(term, row)) for term in whole.args)
        return place

    def require_domain(self, variable: Any) -> None:
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(
                f"{variable.name}: its domain is neither an interval nor a range of integers. "
                "Choose among its values with binary variables."
            )

    def symbol(self) -> int:
        return self.tape.variable()

    def apply(self, operation: str, arguments: list[Item]) -> Item:
        return self.tape.apply(operation, arguments)

    def operation(self, node: Any) -> str:
        return super().operation(node) or next((n for k, n in _KINKED if isinstance(node, k)), "")

    def choose(self, test: Any, then: Any, otherwise: Any) -> Item:
        return self._condition(test)(self.walk_expression(then), self.walk_expression(otherwise))

    def beforeChild(self, parent: Any, node: Any, index: int) -> tuple[bool, Any]:
        if getattr(node, "fixed", False):
            self.fixed_in.add(id(node.parent_component()))
        return super().beforeChild(parent, node, index)

    def _condition(self, test: Any) -> Condition:
        if not isinstance(test, relational_expr.RelationalExpression):
            is_zero = self.tape.compare(self.walk_expression(test), "==", 0.0)
            return lambda then, otherwise: is_zero(otherwise, then)
        parts = [self.walk_expression(part) for part in test.args]
        if isinstance(test, relational_expr.EqualityExpression):
            return self.tape.compare(parts[0], "==", parts[1])
        strict = test.strict if len(parts) == 3 else [test.strict]
        first, *others = (
            self.tape.compare(parts[i], "<" if is_strict else "<=", parts[i + 1])
            for i, is_strict in enumerate(strict)
        )
        return (lambda then, no: first(others[0](then, no), no)) if others else first
