"""What a step's cvxpy expressions hold without showing it: domains, indicators, small constants."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.transforms.indicator import indicator

from verify.nlp.inputs.cvxpy.atom_names import atom_name

_KNOWN_CONSTRAINTS = (
    *(Inequality, Equality, NonNeg, NonPos, Zero, PSD),
    *(cp.SOC, cp.ExpCone, cp.PowCone3D, cp.PowConeND, cp.RelEntrConeQuad),
)


def next_id() -> int:
    """The number that cvxpy will give to the next variable or constraint."""
    return int(ID_COUNTER.count)


def nodes(root: Any) -> Iterator[Any]:
    """Every node under a problem, a constraint or an expression, once."""
    waiting = [root.objective, *root.constraints] if isinstance(root, cp.Problem) else [root]
    seen = set()
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            waiting += getattr(node, "args", [])


def unsupported_part(problem: cp.Problem) -> str | None:
    """The name of an atom or a constraint that cannot be evaluated without a solver."""
    for node in nodes(problem):
        if isinstance(node, cp.Constraint) and not isinstance(node, _KNOWN_CONSTRAINTS):
            return type(node).__name__
        is_known = isinstance(node, Atom | Leaf | indicator) and not isinstance(node, SuppFuncAtom)
        if isinstance(node, cp.Expression) and not is_known:
            return "suppfunc" if isinstance(node, SuppFuncAtom) else "partial_optimize"
    return None


def has_undefined_constant(problem: cp.Problem) -> bool:
    """Infinity is a fair limit, but cvxpy would hand it to LAPACK in a quadratic form."""
    for node in nodes(problem):
        if isinstance(node, cp.Constant | cp.Parameter) and np.isnan(abs(node.value).sum()):
            return True
        has_matrix = isinstance(node, QuadForm) and node.args[1].is_constant()
        if has_matrix and not np.isfinite(abs(node.args[1].value).sum()):
            return True
    return False


def indicated_constraints(problem: cp.Problem) -> list[cp.Constraint]:
    """An indicator is zero where its constraints hold, and infinite elsewhere."""
    return [each for node in nodes(problem) if isinstance(node, indicator) for each in node.args]


def domains(root: Any) -> Iterator[tuple[str, cp.Constraint]]:
    """What the atoms ask of their arguments, such as x ≥ 0 under sqrt, with each atom's name."""
    for node in nodes(root):
        if isinstance(node, Atom) and not node.is_atom_affine() and not node.is_constant():
            for constraint in node._domain():
                if isinstance(constraint, Inequality | PSD):  # the others only ask for symmetry
                    yield atom_name(node), constraint
