"""The model as SCIP gets it. Its tolerances are absolute, so everything is brought near 1."""

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.operation import Factored
from verify.nlp.model.tape import CONSTANT
from verify.vector import Vector


def is_supported(problem: StandardForm) -> bool:
    operations = {node.operation for node in problem.tape.nodes}
    return bool(problem.names) and all(OPERATIONS[name].is_for_scip for name in operations)


def scaled_model(problem: StandardForm, scales: Vector, row_scales: Vector, scale: float) -> Any:
    """A Pyomo model in x/`scales`. Its cost is divided by `scale`, and has no constant.

    The scale of an integer must be 1.
    """
    model = pyo.ConcreteModel()
    lower = (problem.lower / scales).tolist()
    upper = (problem.upper / scales).tolist()
    model.x = pyo.Var(range(len(scales)), bounds=lambda _, i: (lower[i], upper[i]))
    for column in problem.integers.tolist():
        model.x[column].domain = pyo.Integers
    nodes = _factored_nodes(problem, model.x, scales)
    cost = sum(
        weight * nodes[place].factor / scale * nodes[place].expression
        for place, weight in problem.cost_terms.items()
    )
    model.cost = pyo.Objective(expr=cost)
    model.rows = pyo.ConstraintList()
    for i in np.flatnonzero(problem.columns < 0):
        factor, expression = nodes[problem.row_nodes[i]]
        body = factor / float(row_scales[problem.rows[i].constraint]) * expression
        model.rows.add(body == 0 if problem.is_equality[i] else body <= 0)
    return model


def _factored_nodes(problem: StandardForm, x: Any, scales: Vector) -> list[Factored]:
    nodes: list[Factored] = []
    for place, (operation, arguments, data) in enumerate(problem.tape.nodes):
        if problem.tape.degrees[place] == CONSTANT:
            value = problem.constant_values[place]
            nodes.append(Factored(abs(value), math.copysign(1, value)))
        elif operation == "variable":
            nodes.append(Factored(float(scales[data]), x[data]))
        else:
            given = [nodes[argument] for argument in arguments]
            nodes.append(OPERATIONS[operation].for_scip(pyo, given, data))
    return nodes
