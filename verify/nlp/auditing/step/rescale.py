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
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.transforms.indicator import indicator

from verify.nlp.auditing.indexing import Places
from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.call import StepFailed
from verify.nlp.auditing.step.coordinates import Memo
from verify.nlp.auditing.step.differences import samples_around, spread
from verify.nlp.auditing.step.scaling import Scaling
from verify.nlp.inputs.cvxpy.constants import exact_constant, loses_real_part
from verify.vector import Vector

_HOMOGENEOUS = (  # f(x) = s·f(x/s)
    *(Pnorm, cp.norm1, cp.norm_inf, cp.normNuc, cp.sigma_max, cp.lambda_max),
    *(cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest, cp.lambda_sum_largest),
)
# An argument that changes by less than this share of its value is lost in a cone's last digits.
# The atom's second-order expansion is then exact to rounding: its error is the cube of this.
_ALL_BUT_CONSTANT = 1e-5
_SHARE_OF_SPREAD = 0.3  # an argument that passes through zero goes by how much it changes
_SHARE_NEAR_POLE = 1e-2  # near the pole of a logarithm or a quotient, its value counts most
_LEAST_SIZE = 1e-150  # the square of a smaller one underflows
_MOST_EXPONENT = 300  # its exponential can still be squared
_ROUNDED_EIGENVALUE = 1e-9  # of the largest; a computed Gram matrix has such, of either sign


class Rescaled:
    """`problem` minimises `rating`, which is at least (the step's − `origin`)/`unit`.

    Its `variables` have no attributes, and each comes with its entries' places in z.
    """

    def __init__(self, built: BuiltStep, scaling: Scaling, scales_atoms: bool = True) -> None:
        self._coordinates = built.coordinates
        self._scales_atoms = scales_atoms
        points = [scaling.centre, *samples_around(scaling.centre, scaling.scales)]
        self._memos = [Memo() for _ in points]
        ratings = [built.rating(z, memo) for z, memo in zip(points, self._memos, strict=True)]
        for z, memo in zip(points, self._memos, strict=True):
            built.excesses(z, memo)  # leaves the value of every node in the memo
        self.origin = ratings[0] if np.isfinite(ratings[0]) else 0.0
        self.unit = float(spread(np.array(ratings[0]), list(np.array(ratings[1:])))) or 1.0
        self.variables: list[tuple[cp.Variable, Places]] = []
        self._plain = {each.id: self._plain_form(each) for each in built.coordinates.variables}
        self._done: dict[int, cp.Expression] = {}
        self._links: list[cp.Constraint] = []
        self.rating = cp.Variable()
        objective = self._restated(built.problem.objective.expr)
        limit = built.sense * (self.origin + self.unit * self.rating)
        constraints = [objective <= limit if built.sense > 0 else objective >= limit]
        constraints += map(self._constraint, built.constraints)
        self.problem = cp.Problem(cp.Minimize(self.rating), constraints + self._links)

    def _new(self, places: Places) -> cp.Expression:
        distinct, order = np.unique(places, return_inverse=True)
        if len(distinct) == places.size:
            variable = cp.Variable(places.shape)
            self.variables.append((variable, places.ravel("F")))
            return variable
        variable = cp.Variable(len(distinct))
        self.variables.append((variable, distinct))
        return cp.reshape(variable[order.ravel()], places.shape, order="C")

    def _plain_form(self, variable: cp.Variable) -> cp.Expression:
        real, imaginary, sign = self._coordinates.slots[variable.id]
        plain = self._new(real)
        if imaginary is not None:
            plain = plain + cp.multiply(1j * np.asarray(sign), self._new(imaginary))
            return hermitian_wrap(plain) if variable.attributes["hermitian"] else plain
        if not isinstance(plain, cp.Variable):
            plain = symmetric_wrap(plain)
        return _with_sign_of(variable, plain)

    def _value(self, node: cp.Expression, which: int = 0) -> Any:
        return self._memos[which].get(id(node), self._coordinates.constants.get(id(node)))

    def _spread(self, node: cp.Expression) -> Vector:
        at_samples = [self._value(node, which) for which in range(1, len(self._memos))]
        return spread(self._value(node), at_samples)

    def _size(self, node: cp.Expression, is_positive: bool = False) -> Vector:
        """Of each entry: its value, but at least a share of how much it changes."""
        value = self._value(node)
        has_pole = is_positive & (np.real(value) > 0)
        floor = np.where(has_pole, _SHARE_NEAR_POLE, _SHARE_OF_SPREAD) * self._spread(node)
        size = np.fmax(np.where(np.isfinite(value), abs(value), 0), floor)
        return np.where(size > _LEAST_SIZE, size, size.max(initial=0) or 1.0)

    def _constraint(self, constraint: Any) -> cp.Constraint:
        given = list(map(self._restated, constraint.args))
        if isinstance(constraint, cp.ExpCone | cp.PowCone3D):
            x, y, z = given
            a, b, c = (self._size(argument, is_positive=True) for argument in constraint.args)
            if isinstance(constraint, cp.ExpCone):  # y·exp(x/y) ≤ z
                return cp.ExpCone(_over(x - cp.multiply(np.log(c / b), y), b), y / b, z / c)
            alpha = constraint.alpha.value
            mean = np.reshape(a**alpha * b ** (1 - alpha), z.shape)
            return cp.PowCone3D(_over(x, a), _over(y, b), _over(z, mean), alpha)
        return constraint.copy(given)

    def _restated(self, node: Any) -> cp.Expression:
        if isinstance(node, cp.Variable):
            return self._plain[node.id]
        if isinstance(node, indicator):  # its constraints are among the step's
            return cp.Constant(0.0)
        if isinstance(node, cp.perspective):  # it takes nothing but the user's own variables
            self._links += [each == self._plain[each.id] for each in node.variables()]
            return node
        if id(node) in self._coordinates.constants:
            is_kept = isinstance(node, cp.Constant) and not loses_real_part(node)
            return node if is_kept else exact_constant(self._value(node))
        if isinstance(node, DivExpression) and not np.all(self._value(node.args[1])):
            raise StepFailed("it divides by zero")  # cvxpy would drop the term
        if id(node) not in self._done:
            given = list(map(self._restated, node.args))
            if isinstance(node, QuadForm) and node.args[1].is_constant():
                restated = self._quadratic_form(node, given[0])
            elif node.is_atom_affine() or not self._scales_atoms:
                restated = _applied(node, given)
            else:
                restated = self._atom(node, given)
            self._done[id(node)] = _with_sign_of(node, restated)
        return self._done[id(node)]

    def _quadratic_form(self, atom: Any, x: cp.Expression) -> cp.Expression:
        """xᴴPx = ±‖Fx‖². cvxpy's own tests of P are absolute, and so pass any P in small units."""
        size = self._size(atom.args[0]).ravel()
        matrix = self._value(atom.args[1]) * np.outer(size, size)
        if not np.isfinite(matrix).all():
            raise StepFailed("a coefficient is not finite, as after a division by zero")
        values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
        unit = values[abs(values).argmax()]
        if unit == 0:
            return cp.Constant(np.zeros(atom.shape))
        shares = values / unit
        if shares.min() < -_ROUNDED_EIGENVALUE:
            raise StepFailed("the matrix of a quad_form is indefinite, so the step is not convex")
        factor = (vectors[:, shares > 0] * np.sqrt(shares[shares > 0])).conj().T / size
        image = exact_constant(factor) @ cp.vec(x, order="F")
        squares = _applied(cp.sum_squares(image), [image, cp.Constant(1.0)])
        return cp.reshape(unit * squares, atom.shape, order="F")

    def _expansion(self, atom: Any, x: cp.Expression) -> cp.Expression | None:
        """Of a power or a logarithm whose argument is all but constant, as in log(1 + 1e-9·p)."""
        first = atom.args[0]
        if not (isinstance(atom, Power | cp.log) and first.is_affine()):
            return None
        value = self._value(first)
        centre = value + 1 if isinstance(atom, cp.log1p) else value
        change = self._spread(first)
        if not np.all((change > 0) & (change < _ALL_BUT_CONSTANT * centre)):
            return None
        if isinstance(atom, Power):
            p = float(atom.p.value)
            slope = p * centre ** (p - 1)
            bend = slope * (p - 1) / centre
        else:
            slope = 1 / centre
            bend = -slope / centre
        linear = self._value(atom) + cp.multiply(slope, x - value)
        return linear + cp.multiply(bend * change**2 / 2, cp.square(_over(x - value, change)))

    def _atom(self, atom: Any, given: list[cp.Expression]) -> cp.Expression:
        x, first = given[0], atom.args[0]
        if (expansion := self._expansion(atom, x)) is not None:
            return expansion
        if isinstance(atom, Power):
            p = float(atom.p.value)
            size = self._size(first, is_positive=p < 1)
            return cp.multiply(size**p, atom.copy([_over(x, size)]))
        if isinstance(atom, cp.log):  # log1p is one
            shift = float(isinstance(atom, cp.log1p))
            size = shift + self._size(first, is_positive=True)
            return cp.log(_over(x + shift if shift else x, size)) + np.log(size)
        if isinstance(atom, cp.exp):
            shift = np.clip(np.nan_to_num(self._value(first)), -_MOST_EXPONENT, _MOST_EXPONENT)
            return cp.multiply(np.exp(shift), cp.exp(x - shift))
        if isinstance(atom, cp.entr):
            size = self._size(first, is_positive=True)
            return cp.multiply(size, cp.entr(_over(x, size))) - cp.multiply(np.log(size), x)
        if isinstance(atom, cp.rel_entr | cp.kl_div):
            a, b = (self._size(argument, is_positive=True) for argument in atom.args)
            whole = cp.multiply(a, cp.rel_entr(_over(x, a), _over(given[1], b)))
            whole += cp.multiply(np.log(a / b), x)
            return whole if isinstance(atom, cp.rel_entr) else whole - x + given[1]
        if isinstance(atom, cp.quad_over_lin):
            top, under = self._size(first).max(), self._size(atom.args[1], is_positive=True).max()
            return top**2 / under * _applied(atom, [x / top, given[1] / under])
        if isinstance(atom, MatrixFrac):
            top, under = self._size(first).max(), self._size(atom.args[1]).max()
            return top**2 / under * atom.copy([x / top, given[1] / under])
        if isinstance(atom, cp.tr_inv):
            size = self._size(first).max()
            return atom.copy([x / size]) / size
        if isinstance(atom, GeoMean):
            size = self._size(first, is_positive=True)
            return cp.multiply(atom.numeric([size]), atom.copy([_over(x, size)]))
        if isinstance(atom, cp.log_det):
            size = self._size(first).max()
            return cp.log_det(x / size) + first.shape[0] * np.log(size)
        if isinstance(atom, cp.abs):
            size = self._size(first)
            return cp.multiply(size, cp.abs(_over(x, size)))
        if isinstance(atom, _HOMOGENEOUS):
            common = max(self._size(argument).max() for argument in atom.args)
            return common * atom.copy([each / common for each in given])
        return atom.copy(given)


def _applied(atom: Any, given: list[cp.Expression]) -> cp.Expression:
    """The atom of new arguments, in a form that cvxpy can compile."""
    if not isinstance(atom, cp.quad_over_lin):
        return atom.copy(given)
    x, under = given
    if x.is_complex():  # cvxpy stacks the two parts in a way that only some shapes survive
        squares = atom.copy([cp.real(x), under]) + atom.copy([cp.imag(x), under])
    else:
        squares = atom.copy(given)
    # Compiled, a scalar has the shape (1,), which a logarithm or an exponential around it refuses.
    return cp.reshape(squares, atom.shape, order="F")


def _with_sign_of(original: cp.Expression, restated: cp.Expression) -> cp.Expression:
    """cvxpy's rules of convexity need the sign, which a restatement may hide."""
    if original.is_nonneg() and not restated.is_nonneg():
        return nonneg_wrap(restated)
    if original.is_nonpos() and not restated.is_nonpos():
        return nonpos_wrap(restated)
    return restated


def _over(expression: cp.Expression, size: Vector) -> cp.Expression:
    return cp.multiply(1 / size, expression)
