"""What a reduction is, and how several are joined."""

from dataclasses import dataclass
from typing import Protocol

from verify.nlp.model.model import Model
from verify.vector import Vector


class Reduction(Protocol):
    """A source model, rewritten as `model`. Points are vectors by their own model's columns.

    `forward` takes a feasible point to a feasible one with the same objective, and `back` takes a
    feasible point to a feasible one that is no worse. Each reduction's module says why optima are
    kept too. One that is made at a point need do all this only near that point.
    """

    @property
    def model(self) -> Model: ...

    def forward(self, x: Vector) -> Vector:
        """The point of `model` that stands for a point of the source."""

    def back(self, x: Vector) -> Vector:
        """The point of the source that a point of `model` stands for."""


@dataclass(frozen=True)
class Chain:
    """Reductions in turn, from the user's model on. A chain is a reduction itself.

    It never changes, so one chain can be continued in another way at each point that is judged:
    the next reduction is made from `chain.model` and, if it needs the point, `chain.forward(x)`.
    """

    given: Model
    reductions: tuple[Reduction, ...] = ()

    @property
    def model(self) -> Model:
        return self.reductions[-1].model if self.reductions else self.given

    def then(self, reduction: Reduction) -> "Chain":
        """`reduction` has this chain's `model` for its source."""
        return Chain(self.given, (*self.reductions, reduction))

    def forward(self, x: Vector) -> Vector:
        for reduction in self.reductions:
            x = reduction.forward(x)
        return x

    def back(self, x: Vector) -> Vector:
        for reduction in reversed(self.reductions):
            x = reduction.back(x)
        return x
