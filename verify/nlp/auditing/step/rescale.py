"""Restate a step so that every atom sees arguments near 1. No function changes its value.

In SI units f⁴ is 1e36, and the cones that stand for it hold both 1 and that. No scaling of the
finished matrices mends this, so the factors are taken out of the atoms first: f⁴ = s⁴·(f/s)⁴.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.wraps import hermitian_wrap, nonneg_wrap, nonpos_wrap, symmetric_wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from verify.nlp.auditing.layout import Places
from verify.nlp.auditing.step.anchor import Anchor
from verify.nlp.auditing.step.built import BuiltStep, StepFailed
from verify.nlp.auditing.step.coordinates import Memo, nudged, spread
from verify.vector import Vector

_HOMOGENEOUS = (  # f(x) = s·f(x/s)
    *(Pnorm, cp.norm1, cp.norm_inf, cp.normNuc, cp.sigma_max, cp.lambda_max),
    *(cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest),
)


class Rescaled:
    """`problem` minimises `rating`, which is at least (the step's − `origin`)/`unit`.

    Its `variables` have no attributes, and each comes with its entries' places in z.
    """

    def __init__(self, built: BuiltStep, anchor: Anchor, touches_atoms: bool = True) -> None:
        self._coordinates, self._touches_atoms = built.coordinates, touches_atoms
        points = [anchor.z, *nudged(anchor.z, anchor.scales)]
        self._memos = [Memo() for _ in points]
        ratings = [built.rating(z, memo) for z, memo in zip(points, self._memos, strict=True)]
        for z, memo in zip(points, self._memos, strict=True):
            built.excesses(z, memo)
        self.origin = ratings[0] if np.isfinite(ratings[0]) else 0.0
        self.unit = float(spread(np.array(ratings[0]), list(np.array(ratings[1:])))) or 1.0
        self.variables: list[tuple[cp.Variable, Places]] = []
        self._plain = {each.id: self._plain_form(each) for each in built.coordinates.variables}
        self._done: dict[int, cp.Expression] = {}
        self.rating = cp.Variable()
        objective = self._restated(built.problem.objective.expr)
        limit = built.sense * (self.origin + self.unit * self.rating)
        constraints = [objective <= limit if built.sense > 0 else objective >= limit]
        constraints += map(self._constraint, built.constraints)
        self.problem = cp.Problem(cp.Minimize(self.rating), constraints)

    def _new(self, places: Places) -> cp.Expression:
        distinct, order = np.unique(places, return_inverse=True)
        if len(distinct) == places.size:
            self.variables.append((variable := cp.Variable(places.shape), places.ravel("F")))
            return variable
        self.variables.append((variable := cp.Variable(len(distinct)), distinct))
        return cp.reshape(variable[order.ravel()], places.shape, order="C")

    def _plain_form(self, variable: cp.Variable) -> cp.Expression:
        real, imaginary, sign = self._coordinates.slots[variable.id]
        plain = self._new(real)
        if imaginary is not None:
            plain = plain + cp.multiply(1j * np.asarray(sign), self._new(imaginary))
            return hermitian_wrap(plain) if variable.attributes["hermitian"] else plain
        if not isinstance(plain, cp.Variable):
            return symmetric_wrap(plain)
        if variable.is_nonneg() or variable.is_nonpos():
            return (nonneg_wrap if variable.is_nonneg() else nonpos_wrap)(plain)
        return plain

    def _value(self, node: cp.Expression, which: int = 0) -> Any:
        return self._memos[which].get(id(node), self._coordinates.constants.get(id(node)))

    def _size(self, node: cp.Expression, is_positive: bool = False) -> Vector:
        """Of each entry. Near the pole of a logarithm or a quotient, its value counts most."""
        value = self._value(node)
        reach = spread(value, [self._value(node, k) for k in range(1, len(self._memos))])
        floor = np.where(is_positive & (np.real(value) > 0), 1e-2, 0.3) * reach
        size = np.fmax(np.where(np.isfinite(value), abs(value), 0), floor)
        return np.where(size > 1e-150, size, size.max(initial=0) or 1.0)

    def _constraint(self, constraint: Any) -> cp.Constraint:
        given = list(map(self._restated, constraint.args))
        if isinstance(constraint, cp.ExpCone | cp.PowCone3D):
            x, y, z = given
            a, b, c = (self._size(argument, True) for argument in constraint.args)
            if isinstance(constraint, cp.ExpCone):  # y·exp(x/y) ≤ z
                return cp.ExpCone(_over(x - cp.multiply(np.log(c / b), y), b), y / b, z / c)
            alpha = constraint.alpha.value
            mean = np.reshape(a**alpha * b ** (1 - alpha), z.shape)
            return cp.PowCone3D(_over(x, a), _over(y, b), _over(z, mean), alpha)
        return constraint.copy(given)

    def _restated(self, node: Any) -> cp.Expression:
        if isinstance(node, cp.Variable):
            return self._plain[node.id]
        if id(node) in self._coordinates.constants:
            return cp.Constant(self._value(node)) if node.parameters() else node
        if isinstance(node, DivExpression) and not np.all(self._value(node.args[1])):
            raise StepFailed("it divides by zero")  # cvxpy would drop the term
        if id(node) not in self._done:
            given = list(map(self._restated, node.args))
            is_kept = node.is_atom_affine() or not self._touches_atoms
            self._done[id(node)] = node.copy(given) if is_kept else self._atom(node, given)
        return self._done[id(node)]

    def _atom(self, atom: Any, given: list[cp.Expression]) -> cp.Expression:
        x, first = given[0], atom.args[0]
        if isinstance(atom, Power):
            size = self._size(first, (p := float(atom.p.value)) < 1)
            return cp.multiply(size**p, atom.copy([_over(x, size)]))
        if isinstance(atom, cp.log):  # log1p is one
            shift = float(isinstance(atom, cp.log1p))
            size = shift + self._size(first, True)
            return cp.log(_over(x + shift if shift else x, size)) + np.log(size)
        if isinstance(atom, cp.exp):
            shift = np.clip(np.nan_to_num(self._value(first)), -300, 300)
            return cp.multiply(np.exp(shift), cp.exp(x - shift))
        if isinstance(atom, cp.entr):
            size = self._size(first, True)
            return cp.multiply(size, cp.entr(_over(x, size))) - cp.multiply(np.log(size), x)
        if isinstance(atom, cp.rel_entr | cp.kl_div):
            a, b = (self._size(argument, True) for argument in atom.args)
            whole = cp.multiply(a, cp.rel_entr(_over(x, a), _over(given[1], b)))
            whole += cp.multiply(np.log(a / b), x)
            return whole if isinstance(atom, cp.rel_entr) else whole - x + given[1]
        if isinstance(atom, cp.quad_over_lin):
            top, under = self._size(first).max(), self._size(atom.args[1], True).max()
            return top**2 / under * atom.copy([x / top, given[1] / under])
        if isinstance(atom, GeoMean):
            size = self._size(first, True)
            return cp.multiply(atom.numeric([size]), atom.copy([_over(x, size)]))
        if isinstance(atom, QuadForm):
            size = self._size(first)
            matrix = self._value(atom.args[1]) * np.outer(size, size)
            unit = (abs(matrix).max() or 1.0) * (1 if atom.is_atom_convex() else -1)
            return unit * cp.quad_form(_over(x, size), matrix / unit, assume_PSD=True)
        if isinstance(atom, cp.log_det):
            size = self._size(first).max()
            return cp.log_det(x / size) + first.shape[0] * np.log(size)
        if isinstance(atom, cp.abs):
            return cp.multiply(size := self._size(first), cp.abs(_over(x, size)))
        if isinstance(atom, _HOMOGENEOUS):
            common = max(self._size(argument).max() for argument in atom.args)
            return common * atom.copy([each / common for each in given])
        return atom.copy(given)


def _over(expression: cp.Expression, size: Vector) -> cp.Expression:
    return cp.multiply(1 / size, expression)
