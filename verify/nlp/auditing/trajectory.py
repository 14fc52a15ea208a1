"""A list of points, each measured on the model alone. A run makes one, and so does a trace."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Worsening
from verify.nlp.measures.violation import WorstViolation
from verify.vector import Vector

_NO_VIOLATION = WorstViolation(0.0, "")


@dataclass(eq=False)
class Trajectory:
    iterates: list[Vector] = field(default_factory=list)  # the start, and one after each round
    costs: list[float] = field(default_factory=list)
    violations: list[WorstViolation] = field(default_factory=list)
    worst: WorstViolation = _NO_VIOLATION  # also between the steps of a round
    status: str = "given"
    error: str | None = None
    worsening: Worsening | None = None

    def add(
        self, numeric: NumericModel, x: Vector, violation: WorstViolation | None = None
    ) -> None:
        """Give x's `violation` if `measure` has returned it already."""
        self.iterates.append(x)
        self.costs.append(numeric.cost(x))
        self.violations.append(violation or self.measure(numeric, x))

    def measure(self, numeric: NumericModel, x: Vector) -> WorstViolation:
        found = numeric.violation(x)
        if found.violation > self.worst.violation:
            self.worst = found
        return found

    def feasible_from(self, tolerance: float) -> int | None:
        """The first iterate from which on all are feasible. None if the last one is not."""
        broken = [k for k, each in enumerate(self.violations) if each.violation > tolerance]
        first = broken[-1] + 1 if broken else 0
        return first if first < len(self.iterates) else None


def trajectory_through(numeric: NumericModel, points: Iterable[Vector]) -> Trajectory:
    trajectory = Trajectory()
    for x in points:
        trajectory.add(numeric, x)
    return trajectory
