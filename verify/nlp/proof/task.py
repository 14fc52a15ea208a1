"""What the searches for a proof are given, and what they hand back."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from verify.nlp.proof.checker.boxes import Proof, Prover
from verify.nlp.proof.effort import Effort
from verify.solver.program import Program
from verify.vector import Vector


@dataclass(eq=False)
class Task:
    prover: Prover
    program: Program  # of the same model, in floating point
    effort: Effort
    cost: float  # of the best point known; infinite if there is none
    size: float  # what gaps are relative to
    tolerance: float  # of the gap
    unit: Vector  # a typical change of each variable
    rounds: int  # of propagation
    root_seconds: float = 0.0  # what they take

    @property
    def ceiling(self) -> float:
        """A cutoff that leaves the best point in."""
        return self.cost + 1e-6 * self.size + 1e-12 * abs(self.cost)

    def columns_of(self, places: Iterable[int]) -> set[int]:
        """The variables on which these nodes depend."""
        nodes, seen = self.prover.nodes, set(places)
        for place in range(max(seen, default=-1), -1, -1):
            seen.update(nodes[place].arguments if place in seen else ())
        return {place for place in seen if nodes[place].operation == "variable"}


class Found(NamedTuple):
    """A proof that the checker has not seen yet."""

    proof: Proof
    least: float  # the bound on the cost that it should give
    kind: str
    seconds: float  # that the checker will need
