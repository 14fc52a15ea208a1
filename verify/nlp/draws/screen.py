"""A point's objective and violation in a cvxpy problem, reading only the constraints it breaks."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.cvxpy.constants import keeping_real_parts
from verify.nlp.inputs.cvxpy.origins import Origins
from verify.nlp.inputs.cvxpy.reader import from_cvxpy
from verify.nlp.inputs.point import point_vector
from verify.nlp.measures.violation import worst_violation

UNKNOWN = (math.nan, math.nan)


class Screen:
    """For the instances of one function of the file `origin`."""

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._needs_python_names = True  # finding them takes a third of the time of building

    def measure(self, build: Callable[[], Any], point: Mapping[str, Any]) -> tuple[float, float]:
        """The objective and the violation, or UNKNOWN where only the whole model can tell."""
        origins = Origins(self._origin)
        with keeping_real_parts():
            with origins.recording() if self._needs_python_names else nullcontext():
                problem = build()
            if not isinstance(problem, cp.Problem):
                return UNKNOWN
            variables = sorted(problem.variables(), key=lambda variable: variable.id)
            self._needs_python_names = any(each.name() not in point for each in variables)
            names = origins.names_of(variables)
            if not all(_takes(each, point.get(names[each.id])) for each in variables):
                return UNKNOWN
            if not all(map(_is_in_domain, [problem.objective.expr, *problem.constraints])):
                return UNKNOWN
            broken = [constraint for constraint in problem.constraints if not _holds(constraint)]
            violation = _violation(broken, origins) if broken else 0.0
            return float(np.real(problem.objective.value)), violation


def _violation(constraints: Sequence[cp.Constraint], origins: Origins) -> float:
    if not all(isinstance(each, Inequality | Equality) for each in constraints):
        return math.nan
    part = cp.Problem(cp.Minimize(0), list(constraints))
    model = from_cvxpy(part, origins)
    variables = sorted(part.variables(), key=lambda variable: variable.id)
    names = origins.names_of(variables)
    x, unused = point_vector(model, {names[v.id]: v.value for v in variables}, "the point")
    problem = StandardForm(model)
    if unused or problem.broken:
        return math.nan
    # Only a violation beyond the tolerance is excused by typical sizes, which need the whole model.
    return worst_violation(problem, problem.reductions.forward(x), tolerance=math.inf).violation


def _takes(variable: cp.Variable, value: Any) -> bool:
    """Sets the value, if it has the variable's attributes exactly."""
    if np.shape(value) != variable.shape or not np.isfinite(value).all():
        return False
    variable.save_value(np.asarray(value))
    return bool(np.array_equal(variable.project(value), value))


def _holds(constraint: cp.Constraint) -> bool:
    """Floats suffice to see that nothing is broken."""
    if isinstance(constraint, Inequality):
        return bool(np.all(constraint.expr.value <= 0))
    return isinstance(constraint, Equality) and bool(np.all(constraint.expr.value == 0))


def _is_in_domain(node: Any) -> bool:
    """cvxpy gives inv_pos(−1) a value."""
    is_nonlinear = isinstance(node, Atom) and not isinstance(node, AffAtom)
    if is_nonlinear and not all(map(_holds, node._domain())):
        return False
    return all(map(_is_in_domain, node.args))
