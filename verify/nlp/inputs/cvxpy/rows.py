"""The model's constraints, from comparisons of scalars."""

import math
from math import inf

from verify.nlp.inputs.cvxpy.arrays import Entries
from verify.nlp.inputs.cvxpy.complexes import Scalar, as_real, is_always_zero
from verify.nlp.inputs.cvxpy.reals import Real, Value, is_smooth_when_squared, place_of
from verify.nlp.inputs.cvxpy.recorder import Recorder, Refusal, require_finite
from verify.nlp.model.model import MAX_CONSTRAINTS, Constraint, MatrixInequality
from verify.nlp.model.tape import TooLarge


class Rows:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._rows: dict[tuple[int, float, float], Constraint] = {}  # so that none comes twice
        self.matrix_inequalities: list[MatrixInequality] = []

    @property
    def constraints(self) -> list[Constraint]:
        return list(self._rows.values())

    def at_most(self, name: str, left: Scalar, right: Scalar) -> None:
        self._compare(name, as_real(left), as_real(right), is_equality=False)

    def equal(self, name: str, left: Scalar, right: Scalar) -> None:
        if left.imag == 0 and right.imag == 0:
            self._compare(name, left.real, right.real, is_equality=True)
            return
        for part, a, b in ((".re", left.real, right.real), (".im", left.imag, right.imag)):
            if not is_always_zero(a - b):  # rounding alone must not become a constraint
                self._compare(name + part, a, b, is_equality=True)

    def semidefinite(self, name: str, matrix: Entries) -> None:
        """Of a Hermitian matrix."""
        if len(matrix) == 1:
            self.at_most(name, 0.0, matrix.item().real)
            return
        rows = matrix.tolist()
        real = tuple(tuple(place_of(self._recorder, z.real) for z in row) for row in rows)
        imag = tuple(tuple(place_of(self._recorder, z.imag) for z in row) for row in rows)
        is_complex = any(z.imag != 0 for z in matrix.flat)
        new = MatrixInequality(name, real, imag if is_complex else ())
        if all(old.places != new.places for old in self.matrix_inequalities):
            self.matrix_inequalities.append(new)

    def add(self, name: str, body: int, lower: float, upper: float) -> None:
        self._rows.setdefault((body, lower, upper), Constraint(name, body, lower, upper))
        if len(self._rows) > MAX_CONSTRAINTS:
            raise TooLarge(f"{MAX_CONSTRAINTS:,} constraints")

    def _compare(self, name: str, left: Value, right: Value, is_equality: bool) -> None:
        """left ≤ right, or left = right."""
        if isinstance(left, Real) and isinstance(right, Real):
            if is_smooth_when_squared(left) and is_smooth_when_squared(right):
                left, right = left * left, right * right
            elif is_smooth_when_squared(left) and self._may_be_negative(right):
                # ‖a‖ ≤ t implies t ≥ 0. Far from its apex a cone has almost no curvature, and
                # without this limit Newton's steps run off to t = −∞.
                self._limit(name, math.copysign(1.0, right.weight) * right.unweighted, 0.0, inf)
            if is_equality and isinstance(left, Real) and isinstance(right, Real):
                # In one order, since X == X.T has each equality both ways round.
                left, right = sorted((left, right), key=lambda side: side.place)
            left, right = left - right, 0.0
        if isinstance(left, Real):
            assert not isinstance(right, Real)
            self._limit(name, left, right if is_equality else -inf, right)
        elif isinstance(right, Real):
            self._limit(name, right, left, left if is_equality else inf)
        elif not (left == right if is_equality else left <= right):
            require_finite([left, right])
            body = self._recorder.tape.combine([(1.0, float(left)), (-1.0, float(right))])
            self.add(name, body, 0.0 if is_equality else -inf, 0.0)

    def _limit(self, name: str, body: Value, lower: float, upper: float) -> None:
        """lower ≤ body ≤ upper"""
        if not (lower < inf and upper > -inf):
            raise Refusal("no finite value keeps its limit. Check the data.")
        if not isinstance(body, Real) or (lower, upper) == (-inf, inf):
            return
        is_variable = self._recorder.tape.nodes[body.place].operation == "variable"
        if body.weight < 0 and (body.radicand or is_variable):
            self._limit(name, -body, -upper, -lower)
        elif body.radicand:
            self._limit_modulus(name, body, lower / body.weight, upper / body.weight)
        elif is_variable and body.weight == 1 and lower != upper:
            self._recorder.narrow(body.place, lower + 0.0, upper + 0.0)  # with no −0.0
        else:
            self.add(name, place_of(self._recorder, body), float(lower), float(upper))

    def _may_be_negative(self, value: Real) -> bool:
        return any(value.weight * end < 0 for end in self._recorder.range_of(value.place))

    def _limit_modulus(self, name: str, root: Real, lower: float, upper: float) -> None:
        """The limits are on the root's node. They are squared as t·|t|, which keeps their order."""
        assert root.radicand
        has_constant = any(not isinstance(each, Real) for each in root.components)
        if upper == 0 and root.components and not has_constant:  # |z|² has no slope at zero
            for component in root.components:
                self._limit(name, component, 0.0, 0.0)
        elif len(root.components) == 1 and lower == -inf and upper > 0:
            self._limit(name, root.components[0], -upper, upper)
        elif lower > 0 or upper < inf:
            low, high = (math.copysign(limit * limit, limit) for limit in (lower, upper))
            self._limit(name, root.radicand, low, high)
