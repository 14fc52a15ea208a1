"""The atoms that cvxpy calls affine, among them products and quotients of variables.

A rule gets the atom and its arguments' entries. Its result is reshaped to the atom's shape.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import binary_operators, wraps
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack

from verify.nlp.inputs.cvxpy.arrays import Entries, along, each, filled, matrix_product, running
from verify.nlp.inputs.cvxpy.complexes import Scalar, dot, product, quotient, total

Rule = Callable[..., Any]


def _as_in_cvxpy(atom: Any, *given: Entries) -> Any:
    """For an atom that only moves entries, and does not ask that they be numbers."""
    return atom.numeric(list(given))


def _times(_atom: Any, left: Entries, right: Entries) -> Entries:
    return matrix_product(left, right) if left.ndim and right.ndim else each(product, left, right)


def _kronecker(_atom: Any, left: Entries, right: Entries) -> Entries:
    return each(product, left[:, None, :, None], right[None, :, None, :])


def _convolution(_atom: Any, first: Entries, second: Entries) -> Entries:
    a, b = first.ravel().tolist(), second.ravel().tolist()

    def entry(n: int) -> Scalar:
        return dot((a[k], b[n - k]) for k in range(max(0, n - len(b) + 1), min(len(a), n + 1)))

    size = len(a) + len(b) - 1
    return filled(map(entry, range(size)), (size,))


AFFINE: dict[type, Rule] = {
    **dict.fromkeys(
        (index, special_index, Hstack, Concatenate, diag_vec, cp.broadcast_to, wraps.Wrap),
        _as_in_cvxpy,
    ),
    Vstack: lambda _, *given: np.vstack(given),
    Promote: lambda atom, a: np.broadcast_to(a.reshape(()), atom.shape),
    cp.reshape: lambda atom, a: a.reshape(atom.shape, order=atom.order),
    cp.transpose: lambda atom, a: a.transpose(atom.axes),
    diag_mat: lambda atom, a: np.diag(a, atom.k),
    cp.upper_tri: lambda _, a: a[..., *np.triu_indices(a.shape[-1], 1)],
    cp.real: lambda _, a: each(lambda z: z.real, a),
    cp.imag: lambda _, a: each(lambda z: z.imag, a),
    cp.conj: lambda _, a: each(lambda z: z.conjugate(), a),
    NegExpression: lambda _, a: each(lambda z: product(-1.0, z), a),
    AddExpression: lambda _, *given: each(lambda *terms: total(terms), *given),
    Sum: lambda atom, a: along(total, a, atom.axis),
    Trace: lambda _, a: along(total, a.diagonal(0, -2, -1), -1),
    cp.cumsum: lambda atom, a: running(lambda z, w: total([z, w]), a, atom.axis),
    cp.cumprod: lambda atom, a: running(product, a, atom.axis),
    cp.multiply: lambda _, a, b: each(product, a, b),
    binary_operators.MulExpression: _times,
    binary_operators.DivExpression: lambda _, a, b: each(quotient, a, b),
    cp.kron: _kronecker,
    cp.conv: _convolution,
    cp.convolve: _convolution,
}
