"""A model's tape as a program for IPOPT."""

from functools import partial, reduce

import casadi as ca
import numpy as np

from verify.nlp.model.model import Model
from verify.solver.program import Program

_binary, _unary = ca.SX.binary, ca.SX.unary  # the operators take five times as long
_RELATIONS = {"<": ca.OP_LT, "<=": ca.OP_LE, "==": ca.OP_EQ}


def program_of(model: Model) -> Program:
    numbers: dict[float, ca.SX] = {}

    def number(value: float) -> ca.SX:
        return numbers[value] if value in numbers else numbers.setdefault(value, ca.SX(value))

    symbols = ca.vertsplit(ca.SX.sym("x", len(model.variables)))
    made: list[ca.SX] = []
    for operation, arguments, data in model.tape.nodes:
        given = [made[place] for place in arguments]
        if operation == "sum":
            total = None
            for weight, term in zip(data, given, strict=True):
                if total is not None and weight == -1:
                    total = _binary(ca.OP_SUB, total, term)
                else:
                    term = term if weight == 1 else _binary(ca.OP_MUL, number(weight), term)
                    total = term if total is None else _binary(ca.OP_ADD, total, term)
            made.append(total)
        elif operation == "constant":
            made.append(number(data))
        elif operation == "variable":
            made.append(symbols[data])
        elif operation == "product":
            made.append(_binary(ca.OP_MUL, *given))
        elif operation == "pow":
            made.append(_binary(ca.OP_POW, given[0], number(data)))
        elif operation == "max":
            made.append(reduce(partial(_binary, ca.OP_FMAX), given))
        elif operation == "if":
            made.append(ca.if_else(_binary(_RELATIONS[data], given[0], number(0.0)), *given[1:]))
        elif operation in ("abs", "log10"):
            made.append((ca.fabs if operation == "abs" else ca.log10)(*given))
        else:
            made.append(_unary(getattr(ca, f"OP_{operation.upper()}"), *given))
    bodies = [made[constraint.body] for constraint in model.constraints]
    program = Program(symbols, made[model.objective.body], bodies, model.objective.sense)
    program.lower = np.array([variable.lower for variable in model.variables])
    program.upper = np.array([variable.upper for variable in model.variables])
    program.constraint_lower = np.array([constraint.lower for constraint in model.constraints])
    program.constraint_upper = np.array([constraint.upper for constraint in model.constraints])
    return program
