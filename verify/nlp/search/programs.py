"""A model as a program for the solvers, in the form that suits its structure."""

import numpy as np

from verify.nlp.exact.chain_rule import is_dense
from verify.nlp.model.model import Model
from verify.nlp.search.layered import LayeredFunctions
from verify.nlp.search.symbolic import symbolic_program
from verify.solver.numeric_program import NumericProgram
from verify.solver.program import Program


def program_of(model: Model) -> Program:
    if is_dense(model.tape):
        program: Program = NumericProgram(LayeredFunctions(model), model.objective.sense)
    else:
        program = symbolic_program(model)
    program.lower = np.array([variable.lower for variable in model.variables])
    program.upper = np.array([variable.upper for variable in model.variables])
    program.constraint_lower = np.array([constraint.lower for constraint in model.constraints])
    program.constraint_upper = np.array([constraint.upper for constraint in model.constraints])
    return program
