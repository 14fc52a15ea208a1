"""Group the points where solves ended, so that each optimum is judged and listed once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from verify.nlp.local.record import JudgedPoint, gain_from_violation, is_optimal
from verify.nlp.model.model import ROUNDING
from verify.nlp.search.solver import Candidate, Solver
from verify.vector import Vector
from verify.verdicts import GAP_TOLERANCE, WITNESS_DISTANCES, Verdict

# Two confirmed points may each be a rounding away from one optimum, so they get a wider margin.
_SAME_OPTIMUM = 10 * ROUNDING
_CONTINUUM_WIDTH = WITNESS_DISTANCES[1]  # no solver stops this far from an isolated optimum
_SAME_COST = 1e-8  # relative: IPOPT's default tolerance
_COST_NOISE = 1e-14  # of the cost's change over one size: the rounding of a cost that is near zero
_UNREFINED = 100  # times those two: how far above an optimum a solver may stop
_PLATEAU = 1e-10  # of the cost: a change over one size that is below every solver's tolerance


@dataclass(eq=False)
class Cluster:
    """One judged point, and the candidates that lead to it or share its cost."""

    record: JudgedPoint
    x: Vector
    cost: float  # without the objective's constant, which could hide a difference
    cost_change: float  # how far a step of one size moves the cost
    is_far_out: bool  # where any violation is small beside the values, or the model is undefined
    starts: set[int] = field(default_factory=set)
    members: list[Vector] = field(default_factory=list)  # x, the point that led to it, and others
    gains_by_violation: bool = False  # `cost` is then raised by twice the gain

    @property
    def is_rejected(self) -> bool:
        if self.record["verdict"] in (Verdict.INFEASIBLE, Verdict.NOT_LOCALLY_OPTIMAL):
            return True
        return self.is_far_out and not is_optimal(self.record)

    @property
    def is_feasible(self) -> bool:
        return self.record["verdict"] != Verdict.INFEASIBLE and math.isfinite(self.cost)

    @property
    def shows_feasibility(self) -> bool:
        """Where huge terms cancel, even limits that contradict each other hold to the tolerance."""
        exactly_feasible = self.record.get("reference_objective", self.record["objective"])
        return self.is_feasible and not self.is_far_out and exactly_feasible is not None

    @property
    def has_stalled(self) -> bool:
        """It was not refuted, but it lies on a plateau, or is plainly not stationary."""
        if is_optimal(self.record):
            return False
        kkt = self.record["kkt"]
        if kkt is not None and kkt["mfcq"] and kkt["stationarity"] > GAP_TOLERANCE:
            return True
        return self.cost_change <= _PLATEAU * abs(self.cost)

    @property
    def resolution(self) -> float:
        return _resolution(self.cost, self.cost_change)

    @property
    def is_isolated(self) -> bool:
        evidence = self.record["second_order"]
        return is_optimal(self.record) and (evidence is None or evidence["strict"])

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The least speaks for clusters that are merged."""
        return not is_optimal(self.record), self.is_rejected, self.cost


class Clusters:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._problem = solver.problem
        self._clusters: list[Cluster] = []

    def __iter__(self) -> Iterator[Cluster]:
        return iter(self._clusters)

    def __len__(self) -> int:
        return len(self._clusters)

    def best_first(self) -> list[Cluster]:
        return sorted(self, key=lambda each: (np.nan_to_num(each.cost, nan=np.inf), *each.x))

    def absorb(self, start: int, candidate: Candidate) -> bool:
        """Count the start towards a cluster that holds its candidate, if there is one."""
        cost = candidate.cost - self._problem.offset
        is_solved = candidate.has_converged and candidate.violation <= self._solver.tolerance
        for cluster in self:
            if any(self.is_near(candidate.x, x, ROUNDING) for x in cluster.members):
                cluster.starts.add(start)
                return True
            excess = cost - cluster.cost
            shares_cost = -cluster.resolution <= excess <= _UNREFINED * cluster.resolution
            if is_solved and shares_cost and not cluster.is_isolated:
                cluster.starts.add(start)
                cluster.members.append(candidate.x)
                return True
        return False

    def is_as_good_as(self, candidate: Candidate) -> bool:
        """Whether some feasible cluster is."""
        cost = candidate.cost - self._problem.offset
        return any(each.is_feasible and each.cost - each.resolution <= cost for each in self)

    def highest_same_cost(self, candidate: Candidate) -> float:
        """Up to this cost, another candidate may belong to the same cluster."""
        cost = candidate.cost - self._problem.offset
        return candidate.cost + _UNREFINED * _resolution(cost, self._cost_change(candidate.x))

    def add(self, record: JudgedPoint, origin: Vector) -> Cluster:
        """A judged point, which the descent from `origin` reached. Returns its cluster."""
        new = self._cluster_of(record, origin)
        old = next((cluster for cluster in self if self._are_one(new, cluster)), None)
        if old is None:
            self._clusters.append(new)
            return new
        old.members += new.members
        if new.rank < old.rank:
            old.record = new.record
            old.x = new.x
            old.cost = new.cost
            old.gains_by_violation = new.gains_by_violation
        return old

    def is_continuum(self, cluster: Cluster) -> bool:
        if cluster.is_isolated:
            return False
        others = cluster.members[2:]
        return not all(self.is_near(x, cluster.x, _CONTINUUM_WIDTH) for x in others)

    def is_near(self, x: Vector, other: Vector, distance: float) -> bool:
        """By position, not by objective: mirror images are different optima."""
        x = self._problem.symmetry.aligned(x, other)
        return bool(np.all(abs(x - other) <= distance * self._problem.sizes(other)))

    def _cluster_of(self, record: JudgedPoint, origin: Vector) -> Cluster:
        x = self._problem.vector(record["values"])
        cost = self._problem.varying_cost(x)
        is_far_out = not is_optimal(record) and (
            not math.isfinite(cost) or self._solver.is_far_out(self._solver.evaluate(x))
        )
        cluster = Cluster(record, x, cost, self._cost_change(x), is_far_out, members=[x, origin])
        gain = gain_from_violation(record, self._problem.sense)
        if gain > max(cluster.resolution, _SAME_OPTIMUM * abs(cost)):
            cluster.gains_by_violation = True
            cluster.cost += 2 * gain
        return cluster

    def _are_one(self, new: Cluster, old: Cluster) -> bool:
        if self.is_near(new.x, old.x, _SAME_OPTIMUM):
            return True
        if old.is_isolated or new.is_isolated or old.is_rejected != new.is_rejected:
            return False
        return abs(new.cost - old.cost) <= max(old.resolution, new.resolution)

    def _cost_change(self, x: Vector) -> float:
        return self._solver.cost_change(x, self._problem.sizes(x))


def _resolution(cost: float, cost_change: float) -> float:
    """Costs closer than this cannot be told apart."""
    return _SAME_COST * abs(cost) + _COST_NOISE * cost_change
