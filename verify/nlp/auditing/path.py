"""A method's iterates, each measured on the model alone."""

from dataclasses import dataclass, field

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.record import Worsening
from verify.vector import Mask, Vector


@dataclass(eq=False)
class Path:
    iterates: list[Vector] = field(default_factory=list)  # the start, and one after each round
    costs: list[float] = field(default_factory=list)
    status: str = "cut-off"
    error: str | None = None
    is_users_error: bool = False
    violation: float = 0.0  # the worst, also between the steps of a round
    broken: str | None = None
    suspects: list[Vector] = field(default_factory=list)  # from which a step went wrong
    blocks: dict[str, Mask] = field(default_factory=dict)  # which variables each step moves
    own_names: dict[str, list[str]] = field(default_factory=dict)  # of its other variables
    worsening: Worsening | None = None
    warnings: dict[str, str] = field(default_factory=dict)  # by the step's name
    solves: int = 0
    seconds: float = 0.0

    def add(self, gauge: Gauge, x: Vector) -> None:
        self.iterates.append(x)
        self.costs.append(gauge.cost(x))

    def measure(self, gauge: Gauge, x: Vector) -> float:
        violation, name = violation_of(gauge, x)
        if violation > self.violation:
            self.violation, self.broken = violation, name
        return violation


def violation_of(gauge: Gauge, x: Vector) -> tuple[float, str]:
    """The worst, as `nlp` measures it, and the name of its constraint or bounded variable."""
    return gauge.solver.worst_violation(gauge.solver.problem.lifted(x))
