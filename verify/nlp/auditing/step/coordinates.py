"""A step's cvxpy variables as one real vector z, and its expressions as functions of z."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.transforms.indicator import indicator
from scipy import sparse, special

from verify.nlp.auditing.indexing import Places
from verify.vector import Vector

Memo = dict[int, Any]  # the value of each node of the expressions, by the node's id
TINY = 1e-300  # stands for 0 where a logarithm or a quotient needs a positive number
_TINY_DIVISOR = 1e-150  # likewise, where the quotient may yet be squared
_MIRRORED = ("symmetric", "PSD", "NSD", "hermitian")
_FACTORISING = (  # atoms whose value comes from LAPACK
    *(cp.log_det, cp.tr_inv, MatrixFrac, cp.lambda_max, cp.lambda_sum_largest),
    *(cp.normNuc, cp.sigma_max, cp.von_neumann_entr, cp.quantum_rel_entr),
)


class Slots(NamedTuple):
    """variable = z[real] + i·sign·z[imaginary]. Mirrored entries of a matrix share a place."""

    real: Places
    imaginary: Places | None = None
    sign: Vector | float = 1.0


class Coordinates:
    def __init__(self, variables: Sequence[cp.Variable]) -> None:
        self.variables = variables
        self.size = 0
        self.slots = {variable.id: self._slots(variable) for variable in variables}
        self.constants: Memo = {}

    def _new(self, pattern: Places) -> Places:
        distinct, places = np.unique(pattern, return_inverse=True)
        first = self.size
        self.size += len(distinct)
        return first + places.reshape(pattern.shape)

    def _slots(self, variable: cp.Variable) -> Slots:
        order = np.arange(variable.size).reshape(variable.shape)
        is_mirrored = any(variable.attributes[key] for key in _MIRRORED)
        pattern = np.minimum(order, order.T) if is_mirrored else order
        if not variable.is_complex():
            return Slots(self._new(pattern))
        sign = np.sign(order.T - order) if is_mirrored else 1.0
        return Slots(self._new(pattern), self._new(pattern), sign)

    def value(self, node: cp.Expression, z: Vector, memo: Memo) -> Any:
        """cvxpy's own `value`, without its checks, and with no variable changed."""
        key = id(node)
        if key in self.constants:
            return self.constants[key]
        if key in memo:
            return memo[key]
        if isinstance(node, cp.Variable):
            real, imaginary, sign = self.slots[node.id]
            found = z[real] if imaginary is None else z[real] + 1j * sign * z[imaginary]
        elif isinstance(node, indicator):  # its constraints are among the step's
            found = np.zeros(())
        elif isinstance(node, cp.perspective):  # s·f(x/s)
            s = max(self.value(node.args[0], z, memo).item(), _TINY_DIVISOR)
            found = np.reshape(s * self.value(node.f, z / s, {}), node.shape)
        else:
            given = [self.value(argument, z, memo) for argument in node.args]
            is_constant = all(id(argument) in self.constants for argument in node.args)
            found = _numeric(node, given) if given else node.value
            found = found.toarray() if sparse.issparse(found) else found
            if np.iscomplexobj(found) and _is_real(node, found):
                found = np.real(found)
            if is_constant:
                self.constants[key] = np.asarray(found)
        memo[key] = np.asarray(found)
        return memo[key]

    def excess(self, constraint: cp.Constraint, z: Vector, memo: Memo) -> Vector:
        """Positive where it is broken; for an equality, wherever it is not zero."""
        given = [self.value(argument, z, memo) for argument in constraint.args]
        return np.ravel(_excess(constraint, given))

    def places(self, node: cp.Expression | cp.Constraint) -> Places:
        """Those on which it may depend, in the order in which they appear."""
        found = np.concatenate([np.zeros(0, int), *self._places(node, set())])
        return found[np.sort(np.unique(found, return_index=True)[1])]

    def _places(self, node: Any, seen: set[int]) -> Iterator[Places]:
        is_part = isinstance(node, index | special_index) and isinstance(node.args[0], cp.Variable)
        if is_part or isinstance(node, cp.Variable):
            slots = self.slots[node.args[0].id if is_part else node.id]
            for part in (slots.real, slots.imaginary):
                if part is not None:
                    yield np.ravel(node.numeric([part]) if is_part else part)
        elif id(node) not in seen:
            seen.add(id(node))
            for argument in node.args:
                yield from self._places(argument, seen)


def is_equality(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, Equality | Zero)


def _is_real(node: Any, value: Any) -> bool:
    """NumPy keeps the trace of a Hermitian matrix complex. cvxpy's type alone will not do: it takes
    the product of a small complex constant and an imaginary number for real."""
    if not node.args or not node.is_real():
        return False
    return isinstance(node, Trace) or not node.is_atom_affine() or not np.imag(value).any()


def _numeric(atom: Any, given: list[Any]) -> Any:
    """At a domain's edge a solver's −1e-12 is zero, and 1/x ends there, unlike NumPy's."""
    if isinstance(atom, Power):
        p = float(atom.p.value)
        if p < 1 or not p.is_integer():
            given = [np.maximum(given[0], 0.0)]
    elif isinstance(atom, cp.quad_over_lin):
        given = [given[0], np.maximum(given[1], 0.0)]
    elif isinstance(atom, cp.entr | cp.rel_entr | cp.kl_div | GeoMean):
        given = [np.maximum(each, TINY) for each in given]
    elif isinstance(atom, _FACTORISING) and not all(np.isfinite(each).all() for each in given):
        return np.full(atom.shape, np.nan)
    try:
        return atom.numeric(given)
    except (np.linalg.LinAlgError, ValueError):
        return np.full(atom.shape, np.nan)


def _excess(constraint: Any, given: list[Any]) -> Any:
    if isinstance(constraint, Inequality):
        return np.real(given[0] - given[1])
    if isinstance(constraint, Equality):
        difference = given[0] - given[1]
        return abs(difference) if np.iscomplexobj(difference) else difference
    if isinstance(constraint, NonNeg | NonPos | Zero):
        return -given[0] if isinstance(constraint, NonNeg) else given[0]
    if isinstance(constraint, cp.SOC):
        return np.linalg.norm(np.atleast_1d(given[1]), axis=constraint.axis) - given[0]
    if isinstance(constraint, cp.ExpCone):
        x, y, z = given
        return np.maximum(y, TINY) * np.exp(x / np.maximum(y, TINY)) - z
    if isinstance(constraint, cp.PowCone3D):
        x, y = np.maximum(given[0], 0), np.maximum(given[1], 0)
        alpha = constraint.alpha.value
        return abs(given[2]) - x**alpha * y ** (1 - alpha)
    if isinstance(constraint, PSD):
        matrix = (given[0] + given[0].conj().swapaxes(-1, -2)) / 2
        if not np.isfinite(matrix).all():
            return np.full(matrix.shape[:-2], np.nan)
        return -np.linalg.eigvalsh(matrix)[..., 0]
    if isinstance(constraint, cp.PowConeND):
        powers = np.maximum(given[0], 0) ** constraint.alpha.value
        return abs(given[1]) - powers.prod(axis=constraint.axis)
    assert isinstance(constraint, cp.RelEntrConeQuad)  # `unsupported_part` refuses any other
    return special.rel_entr(*np.maximum(given[:2], TINY)) - given[2]
