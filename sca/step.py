"""What the loop asks of a convex step. Each *_step.py module is one."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol, TypeVar

import cvxpy as cp

from models.allocation import Allocation
from models.problem import Problem
from verify.vector import Numeric

Term = Any  # a cvxpy expression, or a number or array that stands for one
Terms = Mapping[str, Term]
Numbers = Mapping[str, Numeric]
Built = tuple[cp.Problem, dict[str, cp.Variable]]  # a step's problem, and its variables by name
ShapeT = TypeVar("ShapeT", bound=Hashable)


class Step(Protocol[ShapeT]):
    NAME: str

    def shape(self, problem: Problem, /) -> ShapeT:
        """All that the step's structure depends on. It is compiled once for each shape."""

    def coefficients(self, problem: Problem, at: Allocation, /) -> Numbers:
        """The step's data at the current point; none is negative."""

    def build(self, shape: ShapeT, coefficients: Terms, /) -> Built:
        """The coefficients may be cvxpy parameters. The variables are ratios to the point."""

    def moved(self, at: Allocation, ratios: Numbers, coefficients: Numbers, /) -> Allocation:
        """The point that the step's answer stands for."""
