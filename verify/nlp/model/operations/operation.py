"""What the declaration of an operation must say."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from flint import arb

from verify.nlp.model.intervals import Interval
from verify.precision import precision

# Enough for terms to cancel over a hundred decades, and still leave all the digits of a float.
precise = precision(384)

# How far, relatively, a constant may lie from the number that was meant: some thirty roundings.
CONSTANT_ROUNDING = 2.0**-48

ZERO, ONE = arb(0), arb(1)
RISES, FALLS, UNKNOWN = 1, -1, 0

Places = Sequence[int]
Slopes = Sequence[tuple[int, arb]]  # each argument's place, with the partial derivative in it
SecondDerivatives = list[tuple[int, int, arb]]  # the places of a and b, with ∂²φ/∂a∂b
# The slopes, and the second derivatives: None if φ is linear piece by piece, and one number for
# φ″ of one argument, or for ∂²φ/∂a∂b of two in each of which φ is linear.
Derivatives = tuple[Slopes, SecondDerivatives | arb | None]


class Casadi(Protocol):
    """CasADi, as it is handed to a declaration, which must not import it."""

    def number(self, value: float) -> Any: ...

    def unary(self, code: str, a: Any) -> Any:
        """The operation that CasADi calls OP_<code>."""

    def binary(self, code: str, a: Any, b: Any) -> Any: ...

    def call(self, function: str, *given: Any) -> Any:
        """A function of CasADi's that has no code."""


class Factored(NamedTuple):
    """A positive factor times a Pyomo expression whose coefficients are near 1.

    SCIP takes a coefficient below 1e-9 for zero, and a noise power in watts is one.
    """

    factor: float
    expression: Any


class Operation:
    """One kind of node. `data` is the node's own: its weights, its exponent or its relation.

    The methods that run most often get the whole tape's `values` or `ranges`, and the places of the
    `arguments` in them. The others are `given` what belongs to the arguments alone.
    """

    name: str
    is_linear = False  # then its slopes are the same at every point
    is_kinked = False  # then it follows one argument at a time, and may switch between them
    is_logarithm = False
    is_homogeneous = False  # then it scales as all its arguments do together
    is_for_scip = True

    # Values and derivatives, in ball arithmetic. What does not exist is NaN.

    def numbers(self, data: Any, ball: Callable[[float], arb]) -> Any:
        """`data` for `value` and `derivatives`, with the model's constants in it made balls."""
        return data

    def value(self, values: Sequence[arb], arguments: Places, data: Any) -> arb:
        raise NotImplementedError

    def derivatives(
        self, values: Sequence[arb], arguments: Places, data: Any, value: arb
    ) -> Derivatives:
        raise NotImplementedError

    # Ranges. Certificates rest on these two methods alone, and stored ones replay them. So their
    # results must stay the same to the last bit.

    def image(self, ranges: Sequence[Interval], arguments: Places, data: Any) -> Interval:
        """Encloses the values wherever they are defined. Raises Empty if that is nowhere."""
        raise NotImplementedError

    def narrow(
        self, ranges: list[Interval], arguments: Places, data: Any, result: Interval
    ) -> None:
        """Cuts from the arguments' ranges what cannot give a value in `result`."""

    # Shape. Each default claims nothing, but for the domain, which is everything.

    def is_defined(self, given: Sequence[Interval], data: Any) -> bool:
        """At every point of these ranges?"""
        return True

    def has_pole_at_zero(self, data: Any) -> bool:
        return False

    def is_quadratic(self, data: Any) -> bool:
        return False

    def monotonicity(self, given: Sequence[Interval], data: Any) -> list[int]:
        """RISES, FALLS or UNKNOWN in each argument, weakly. UNKNOWN where it may be undefined."""
        return [UNKNOWN] * len(given)

    def slope_ranges(
        self, given: Sequence[Interval], data: Any, result: Interval
    ) -> list[Interval] | None:
        """Encloses each partial derivative. None where that is unknown, or it may be undefined."""
        return None

    def exponents(self, data: Any) -> Sequence[float] | None:
        """The pᵢ, if the value is the monomial Π aᵢ^pᵢ of the arguments aᵢ."""
        return None

    def pieces(self, arguments: Places) -> Places:
        """The arguments that a kinked operation may follow."""
        return ()

    def conditional(self, arguments: Places) -> Places:
        """The arguments that need not be defined wherever the operation is."""
        return ()

    # Solvers.

    def for_casadi(self, casadi: Casadi, given: Sequence[Any], data: Any) -> Any:
        raise NotImplementedError

    def for_scip(self, pyomo: Any, given: Sequence[Factored], data: Any) -> Factored:
        """With the functions of the module `pyomo` that SCIP's reader knows."""
        raise NotImplementedError


def sign_over(a: Interval) -> int:
    """1 if nothing in the range is negative, −1 if nothing is positive, and otherwise 0."""
    if a[0] >= 0:
        return 1
    return -1 if a[1] <= 0 else 0
