"""The program of a Pyomo model, which follows changes in its bounds and parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo

from verify.errors import InputError
from verify.solver.program import SymbolicProgram
from verify.solver.translate import Translator
from verify.vector import Vector


class PyomoProgram(SymbolicProgram):
    """x holds the free variables that an active component uses.

    After changing bounds or `live` parameters in the model, call `refresh`.
    """

    def __init__(self, model: Any, live: Iterable[Any] = ()) -> None:
        self._model = model  # its variables and constraints refer to it only weakly
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            found = ", ".join(objective.name for objective in objectives[:5]) or "none"
            raise InputError(f"the model needs one active objective; it has: {found}.")
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        translator = Translator(live)
        objective = translator.translate(objectives[0].expr, objectives[0])
        bodies = [translator.translate(row.body, row) for row in self.constraints]
        self.variables = translator.variables
        self._parameters = translator.parameters
        sense = 1.0 if objectives[0].is_minimizing() else -1.0
        symbols = translator.variable_symbols
        parameters = translator.parameter_symbols
        super().__init__(symbols, objective, bodies, sense, parameters)
        self.refresh()

    def refresh(self) -> None:
        self.lower, self.upper = _limits([variable.bounds for variable in self.variables])
        self.constraint_lower, self.constraint_upper = _limits(
            [(row.lb, row.ub) for row in self.constraints]
        )
        self.parameter_values = np.array([item.value for item in self._parameters], dtype=float)


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Vector, Vector]:
    lower = [-np.inf if low is None else low for low, _ in pairs]
    upper = [np.inf if high is None else high for _, high in pairs]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)
