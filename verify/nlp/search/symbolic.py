"""A model's tape as a program of CasADi's expressions."""

import casadi as ca

from verify.errors import InputError
from verify.nlp.model.model import Model
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.tape import MAX_DERIVATIVE_TERMS
from verify.solver.program import SymbolicProgram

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


def symbolic_program(model: Model) -> SymbolicProgram:
    """Without its limits."""
    if model.tape.symbolic_terms > MAX_DERIVATIVE_TERMS:
        raise InputError(
            f"The model has more than {MAX_DERIVATIVE_TERMS:,} terms in its derivatives, which is "
            "the limit for a search. Check a smaller instance."
        )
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
    return SymbolicProgram(symbols, made[model.objective.body], bodies, model.objective.sense)
