"""The checker's forms as quadratic functions of the variables, in floating point."""

from contextlib import suppress

import numpy as np

from verify.nlp.proof.checker.forms import ONE, Form, Key, Rejected, sign_of
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.identities import factors_of
from verify.nlp.proof.checker.underestimator import Step, Underestimator
from verify.nlp.proof.semidefinite.interior_point import Block, Rows
from verify.vector import Vector

Affine = tuple[Rows, Vector]  # the rows of z that it has, and their weights

CONSTANT = -1  # the row of a matrix that belongs to the number 1; a variable's row is its column
# A level times a squared norm takes a corner and two expansions. One pass is to spare.
_MAX_PASSES = 4


class Quadratics:
    """Remembers what does not depend on ranges, so it serves for every region of one model."""

    def __init__(self, region: Region, level: int | None) -> None:
        """`level` is the variable that the cost is a function of, if there is only one."""
        self._region = region
        self.level = level
        self._affine: dict[int, Affine | None] = {}

    def affine(self, node: int) -> Affine | None:
        """None if the node is not affine in the variables."""
        if node not in self._affine:
            form = self._region.forms[node]
            self._affine[node] = None
            if all(map(self._is_linear, form)):
                rows = np.array([CONSTANT if key == ONE else key for key in form], dtype=int)
                self._affine[node] = rows, np.array([float(weight) for weight in form.values()])
        return self._affine[node]

    def block_of(self, region: Region, fact: Step) -> Block | None:
        """The matrix F of a fact zᵀ·F·z ≤ 0, for z = (1, x). None if it is not quadratic."""
        underestimator = Underestimator(region, {})
        try:
            underestimator.take(fact)
            self.rewrite(underestimator)
        except Rejected:
            return None
        products = []
        for key, weight in underestimator.form.items():
            factors = self._affine_factors(key)
            if factors:
                products.append((float(weight), *factors))
            elif not weight.is_zero():
                return None
        return _summed(products)

    def rewrite(self, underestimator: Underestimator) -> list[Step]:
        """Takes steps toward a form that holds only products of two affine nodes."""
        steps = []
        for _ in range(_MAX_PASSES):
            for key in list(underestimator.form):
                side = sign_of(underestimator.form[key])
                if side and not self._affine_factors(key):
                    step = self._rewriting(key, side)
                    if step:
                        underestimator.take(step)
                        steps.append(step)
        return steps

    def multiply_out(self, underestimator: Underestimator) -> list[Step]:
        """Takes the steps that leave only the variables and their products."""
        steps = self.rewrite(underestimator)
        for key in list(underestimator.form):
            if sign_of(underestimator.form[key]) and not self._is_multiplied_out(key):
                steps.append(Step("expand", key))
                underestimator.take(steps[-1])
        return steps

    def _is_linear(self, key: Key) -> bool:
        return key == ONE or self._region.is_variable(key)

    def _is_multiplied_out(self, key: Key) -> bool:
        if isinstance(key, int) or key == ONE:
            return self._is_linear(key)
        return all(map(self._region.is_variable, factors_of(self._region, key)))

    def _affine_factors(self, key: Key) -> tuple[Affine, Affine] | None:
        one = np.array([CONSTANT]), np.ones(1)
        if key == ONE:
            return one, one
        if self._region.is_variable(key):
            return one, (np.array([key]), np.ones(1))
        with suppress(Rejected):
            first, second = map(self.affine, factors_of(self._region, key))
            if first and second:
                return first, second
        return None

    def _rewriting(self, key: Key, side: int) -> Step | None:
        try:
            first, second = factors_of(self._region, key)
        except Rejected:
            return None
        forms = self._region.forms
        if first == second:
            return Step("expand", key) if self._is_one_root(forms[first]) else None
        # t·b, for the level t, is replaced by its estimate from the low end of b.
        if isinstance(key, int) and forms[first].keys() - {ONE} == {self.level}:
            return Step("corner", key, None, [float(side)])
        if isinstance(key, int) and forms[second].keys() - {ONE} == {self.level}:
            return Step("corner", key, None, [1.0])
        return None

    def _is_one_root(self, form: Form) -> bool:
        return len(form) == 1 and all(is_root(self._region, key) for key in form)


def is_root(region: Region, key: Key) -> bool:
    """A norm, or the absolute value of a real number."""
    if not isinstance(key, int):
        return False
    operation, _, data = region.nodes[key]
    return operation == "abs" or (operation == "pow" and data == 0.5)


def _summed(products: list[tuple[float, Affine, Affine]]) -> Block:
    """Σ weight·(aᵀz)·(bᵀz)."""
    used = [rows for _, *factors in products for rows, _ in factors]
    rows = np.unique(np.concatenate([[CONSTANT], *used]))
    left = np.zeros((len(products), len(rows)))
    right = np.zeros_like(left)
    for count, (weight, (a_rows, a), (b_rows, b)) in enumerate(products):
        left[count, rows.searchsorted(a_rows)] = weight * a
        right[count, rows.searchsorted(b_rows)] = b
    entries = left.T @ right
    entries = (entries + entries.T) / 2
    is_used = entries.any(axis=0)
    return Block(rows[is_used], entries[np.ix_(is_used, is_used)])
