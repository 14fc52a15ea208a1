"""Refuse a model that holds anything which the check would otherwise pass over in silence."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from verify.errors import InputError
from verify.nlp.model.model import MAX_CONSTRAINTS

# By name, since importing Pyomo's extensions only to refuse them would slow every run.
_DISJUNCTIVE = "Choose one branch and state its constraints directly."
_CONTINUOUS = "Discretise the model first, as with TransformationFactory('dae.collocation')."
_MENDS = {
    "SOSConstraint": "Fix the variables that are to be zero, and deactivate it.",
    "Disjunct": _DISJUNCTIVE,
    "Disjunction": _DISJUNCTIVE,
    "LogicalConstraint": "Decide the logic, and deactivate it.",
    "Complementarity": "Restate it, as with TransformationFactory('mpec.simple_nonlinear').",
    "ContinuousSet": _CONTINUOUS,
    "DerivativeVar": _CONTINUOUS,
    "Integral": _CONTINUOUS,
    "Arc": "Expand it first, with TransformationFactory('network.expand_arcs').",
}
_UNDERSTOOD = {
    *("Block", "Var", "Param", "Objective", "Constraint", "Expression", "Suffix"),
    *("Set", "SetOf", "RangeSet", "BuildAction", "BuildCheck"),
    *("BooleanVar", "ExternalFunction", "Port", "Connector"),  # these bind nothing on their own
}


def require_supported(model: Any) -> Any:
    """Returns the one active objective."""
    if isinstance(model, IBlock):
        raise InputError(
            "a model of pyomo.kernel cannot be read. Build it with pyomo.environ, or write it "
            'with model.write("model.nl") and give that file.'
        )
    if not isinstance(model, BlockData):
        raise InputError(
            f"a {type(model).__name__} is not a model. "
            "Give a Pyomo ConcreteModel or a cvxpy Problem."
        )
    if not model.is_constructed():
        raise InputError(
            "an AbstractModel has no data. Give them with --data FILE.dat (in Python, data=), "
            "or call create_instance."
        )
    for component in model.component_objects(active=True, descend_into=True):
        kind = component.ctype.__name__
        if kind == "ContinuousSet" and component.get_discretization_info():
            continue
        if kind == "Suffix" and _declares_ordered_sets(component):
            raise InputError(
                f"{component.name}: this suffix declares special ordered sets (SOS), which cannot "
                f"be checked. {_MENDS['SOSConstraint']}"
            )
        if kind not in _UNDERSTOOD:
            mend = _MENDS.get(kind, "Restate it with variables and constraints.")
            raise InputError(f"{component.name}: a {kind} cannot be checked. {mend}")
    if sum(map(len, model.component_objects(pyo.Constraint, active=True))) > MAX_CONSTRAINTS:
        raise InputError(
            f"the model passes the limit of {MAX_CONSTRAINTS:,} constraints. "
            "Check a smaller instance."
        )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        found = ", ".join(objective.name for objective in objectives[:5]) or "none"
        mend = "Deactivate all but one." if objectives else "Add one, if only Objective(expr=0)."
        raise InputError(f"the model needs one active objective; it has: {found}. {mend}")
    return objectives[0]


def _declares_ordered_sets(suffix: Any) -> bool:
    """Solvers that read .nl files take each nonzero value of these for the number of a set."""
    is_passed_on = suffix.local_name in ("sos", "sosno") and suffix.export_enabled()
    return is_passed_on and any(suffix.values())
