"""Solve an equation in a step's variables when nothing is known of their sizes."""

import numpy as np

from verify.nlp.auditing.indexing import Places
from verify.nlp.auditing.step.differences import CENTRAL_STEP, Function, slopes
from verify.vector import Mask, Vector

_BRACKET = 3  # decades between the values at which a change of sign is sought
_DECADES = np.arange(-33.0, 34, _BRACKET)  # SI units span about this much
_BISECTIONS = 12  # they leave 0.2 % of the root, which is enough for a scale or a start
_NEWTON_STEPS = 30  # a few do near a root; the rest are for a poor start
_STEP_LENGTHS = 0.5 ** np.arange(8)  # of the backtracking line search
_SUFFICIENT_DECREASE = 0.99  # a step must leave less than this share of the residual
_SOLVED = 1e-15  # a scaled residual at the level of rounding
_RANK_TOLERANCE = 1e-12  # smaller singular values are the rounding of the differences


def gauss_newton(
    function: Function, z: Vector, scales: Vector, own: Places, is_affine: bool
) -> None:
    """Make the function zero by changing z[own], in place.

    It also sets scales[own]: a variable's scale is what moves the function by one.
    """
    scales[own] = np.where(z[own] != 0, abs(z[own]), 1)
    for iteration in range(_NEWTON_STEPS):
        if iteration == 0 or not is_affine:
            jacobian = slopes(function, z, scales * (1 if is_affine else CENTRAL_STEP), own)
            steepest = abs(jacobian).max(axis=0)
            scales[own] = 1 / np.where(steepest > 0, steepest, 1 / scales[own])
            if not is_affine:  # far down an exponential, the slope promises too much room
                scales[own] = np.minimum(scales[own], np.maximum(abs(z[own]), 1))
        residual = function(z)
        worst = abs(residual).max()
        scaled = jacobian * scales[own]
        if not (_SOLVED < worst < np.inf and np.isfinite(scaled).all()):
            return
        move = np.zeros_like(z)
        move[own] = -scales[own] * np.linalg.lstsq(scaled, residual, rcond=_RANK_TOLERANCE)[0]
        for length in _STEP_LENGTHS:
            if abs(function(z + length * move)).max() < _SUFFICIENT_DECREASE * worst:
                z += length * move
                break
        else:
            return


def rough_root(function: Function, z: Vector, own: Places) -> Vector:
    """Values for z[own], of any size, that make the function zero. NaN where there is none.

    If the function has an entry for each, each gets its own root. Else they share one. A root is
    sign·10^exponent, and the exponent is found by bisection.
    """
    z = z.copy()
    count = len(own) if len(function(z)) == len(own) else 1

    def is_positive(values: Vector | float) -> Mask:
        z[own] = values
        found = np.nan_to_num(function(z), nan=1)
        return (found if count > 1 else found.max(keepdims=True)) > 0

    sign = np.full(count, np.nan)
    exponent = np.zeros(count)
    is_positive_below = np.zeros(count, bool)
    beside_zero = []
    for side in (1, -1):
        table = np.array([is_positive(side * 10**decade) for decade in _DECADES])
        changes = table[1:] != table[:-1]
        is_new = changes.any(axis=0) & np.isnan(sign)
        sign[is_new] = side
        exponent[is_new] = _DECADES[changes.argmax(axis=0)][is_new]
        is_positive_below[is_new] = table[0][is_new]
        beside_zero.append(table[0])
        if not np.isnan(sign).any():
            break
    else:
        sign[np.isnan(sign) & (beside_zero[0] != beside_zero[1])] = 0
    for width in _BRACKET / 2.0 ** np.arange(1, _BISECTIONS + 1):
        middle = np.nan_to_num(sign, nan=1) * 10 ** (exponent + width)
        is_below = is_positive(middle) == is_positive_below
        exponent[is_below] += width
    return np.broadcast_to(sign * 10**exponent, len(own))
