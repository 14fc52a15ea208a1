"""A model's tape as a program for IPOPT."""

import casadi as ca
import numpy as np

from verify.nlp.model.model import Model
from verify.nlp.model.operations import OPERATIONS
from verify.solver.program import Program

_CODES = {name[3:]: getattr(ca, name) for name in dir(ca) if name.startswith("OP_")}


class Builder:
    """Makes CasADi's expressions by their codes, since its operators take five times as long."""

    def __init__(self) -> None:
        self._numbers: dict[float, ca.SX] = {}

    def number(self, value: float) -> ca.SX:
        if value not in self._numbers:
            self._numbers[value] = ca.SX(value)
        return self._numbers[value]

    def unary(self, code: str, a: ca.SX) -> ca.SX:
        return ca.SX.unary(_CODES[code], a)

    def binary(self, code: str, a: ca.SX, b: ca.SX) -> ca.SX:
        return ca.SX.binary(_CODES[code], a, b)

    def call(self, function: str, *given: ca.SX) -> ca.SX:
        return getattr(ca, function)(*given)


def program_of(model: Model) -> Program:
    builder = Builder()
    symbols = ca.vertsplit(ca.SX.sym("x", len(model.variables)))
    symbol_at = dict(zip(model.tape.variable_nodes, symbols, strict=True))
    made: list[ca.SX] = []
    for place, (operation, arguments, data) in enumerate(model.tape.nodes):
        if place in symbol_at:
            made.append(symbol_at[place])
        else:
            given = [made[argument] for argument in arguments]
            made.append(OPERATIONS[operation].for_casadi(builder, given, data))
    bodies = [made[constraint.body] for constraint in model.constraints]
    program = Program(symbols, made[model.objective.body], bodies, model.objective.sense)
    program.lower = np.array([variable.lower for variable in model.variables])
    program.upper = np.array([variable.upper for variable in model.variables])
    program.constraint_lower = np.array([constraint.lower for constraint in model.constraints])
    program.constraint_upper = np.array([constraint.upper for constraint in model.constraints])
    return program
