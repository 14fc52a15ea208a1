"""What the searches for a proof are given, and what they hand back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from verify.nlp.model.model import Model
from verify.nlp.model.tape import Node
from verify.nlp.proof.budget import TimeBudget
from verify.nlp.proof.checker.boxes import Proof, Prover
from verify.solver import BuildName
from verify.solver.program import Program
from verify.vector import Vector

# The best point is feasible only to the solver's tolerance, and its cost is rounded. A cutoff must
# lie above it by both, or it could leave no feasible point.
_SOLVER_ERROR = 1e-6  # of the cost's scale
_ROUNDING_ERROR = 1e-12  # of the cost itself, which a large added constant may dominate


@dataclass(eq=False)
class Context:
    prover: Prover
    model: Model  # the prover's
    program: Program  # of the same model, in floating point
    budget: TimeBudget
    cost: float  # of the best point known; infinite if there is none
    cost_scale: float  # what gaps are relative to
    tolerance: float  # of the gap
    variable_scales: Vector  # a typical change of each variable
    rounds: int  # of propagation
    root_seconds: float = 0.0  # what they take
    build: BuildName = "auto"  # of IPOPT

    @property
    def cutoff_above_best(self) -> float:
        """A cutoff that leaves the best point in."""
        return self.cost + _SOLVER_ERROR * self.cost_scale + _ROUNDING_ERROR * abs(self.cost)


def columns_of(nodes: Sequence[Node], places: Iterable[int]) -> set[int]:
    """The variables on which these nodes depend."""
    reached = set(places)
    for place in range(max(reached, default=-1), -1, -1):
        if place in reached:
            reached.update(nodes[place].arguments)
    return {place for place in reached if nodes[place].operation == "variable"}


class UncheckedProof(NamedTuple):
    """A proof that the checker has not seen yet."""

    proof: Proof
    least: float  # the bound on the cost that it should give
    kind: str
    seconds: float  # that the checker will need


class Rival(NamedTuple):
    """Another way to a bound, which a tree has to overtake."""

    least: float  # the bound on the cost that it gives, or may yet give
    seconds: float  # that it still needs for that
