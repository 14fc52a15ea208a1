"""Run IPOPT from many starts, and sort where it ended into optima and debris."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

import numpy as np

from verify.nlp.local.incumbent import gap_to_best, incumbent_of
from verify.nlp.local.record import JudgedPoint, gain_from_violation, is_optimal
from verify.nlp.search.descent import approached, from_start, settle
from verify.nlp.search.infeasible import Infeasible, infeasibility
from verify.nlp.search.pool import solver_pool
from verify.nlp.search.solver import End, Solver
from verify.nlp.search.starts import draw_starts
from verify.nlp.search.unbounded import Unbounded, along_a_ray, towards_a_pole
from verify.progress import Progress
from verify.vector import Vector
from verify.verdicts import Verdict

_SAME_BEFORE_POLISH, _SAME = 1e-6, 1e-5
_ROUGH = 100  # how much farther above a level an end may lie that has not been polished
_BATCH = 32  # starts between two rounds of judging; no result may depend on the number of workers
_PATIENCE = (150, 500)  # iterations of a start: five times what the model's own took, within these
_DEBRIS = (Verdict.INFEASIBLE, Verdict.NOT_LOCALLY_OPTIMAL)


class StartRecord(TypedDict):
    status: str  # IPOPT's own word, for the best try
    statuses: list[str]  # for every try
    objective: float
    max_violation: float
    iterations: int
    seconds: float
    optimum: int | None  # a place in `optima`


class Unseen(TypedDict):
    chance: float
    estimator: str
    next_start: float
    next_start_estimator: str


class Unconverged(TypedDict):
    count: int  # of the starts that reached no optimum
    best: JudgedPoint | None  # a feasible point of theirs that beats every optimum


class Found(TypedDict):
    outcome: str  # solved, unbounded, infeasible or no-result
    optima: list[JudgedPoint]
    unconverged: Unconverged
    unseen: Unseen | None
    starts: list[StartRecord]
    unbounded: NotRequired[Unbounded]
    infeasible: NotRequired[Infeasible]


@dataclass(eq=False)
class _Entry:
    """One judged point, and the ends that lead to it or lie level with it."""

    record: JudgedPoint
    x: Vector
    cost: float  # without the objective's constant, which could level the order
    change: float  # how far a step of one size moves the cost
    is_far: bool  # where any violation is small beside the values, or the model is not defined
    starts: set[int] = field(default_factory=set)
    places: list[Vector] = field(default_factory=list)
    owes: bool = False  # its objective to its violation; `cost` is then raised by twice the gain

    @property
    def is_debris(self) -> bool:
        return self.record["verdict"] in _DEBRIS or (self.is_far and not is_optimal(self.record))

    @property
    def is_feasible(self) -> bool:
        return self.record["verdict"] != Verdict.INFEASIBLE and math.isfinite(self.cost)

    @property
    def shows_feasibility(self) -> bool:
        """Where huge terms cancel, even limits that contradict each other hold to the tolerance."""
        beside = self.record.get("reference_objective", self.record["objective"])
        return self.is_feasible and not self.is_far and beside is not None

    @property
    def has_merely_stalled(self) -> bool:
        """It was not refuted, but it lies on a plateau, or is plainly not stationary."""
        kkt = self.record["kkt"]
        is_sloped = kkt is not None and bool(kkt["mfcq"]) and kkt["stationarity"] > 1e-4
        return not is_optimal(self.record) and (is_sloped or self.change <= 1e-10 * abs(self.cost))

    @property
    def level(self) -> float:
        return _level(self.cost, self.change)

    @property
    def is_isolated(self) -> bool:
        evidence = self.record["second_order"]
        return is_optimal(self.record) and (evidence is None or evidence["strict"])


class Search:
    """`found` may be read at any time, and `join` takes points from elsewhere."""

    def __init__(self, solver: Solver, jobs: int | None = 1) -> None:
        self.solver, self.problem = solver, solver.problem
        self._pool = solver_pool(solver, jobs)
        self._tries: list[list[End]] = []
        self._entries: list[_Entry] = []
        self._unbounded: Unbounded | None = None
        self._infeasible: Infeasible | None = None
        self._suspected: dict[object, float] = {}

    @np.errstate(all="ignore")
    def run(self, count: int, seed: int, progress: Progress = lambda done, total: None) -> None:
        done = 0

        def tick() -> None:
            nonlocal done
            progress(done := done + 1, count + 1)

        starts = draw_starts(self.problem, count, seed) if count > 1 else None
        self._from_own_point(seed, is_thorough=count > 1)
        tick()
        patience = int(np.clip(5 * self._tries[0][0].iterations, *_PATIENCE))
        for first in range(1, count, _BATCH):
            assert starts is not None
            batch = [(start, patience) for start in starts[first : first + _BATCH]]
            tries = self._pool.map(from_start, batch, tick)
            self._tries += tries
            self._take([(first + k, self._best(ends)) for k, ends in enumerate(tries)])
        if not any(entry.shows_feasibility for entry in self._entries):
            self._seek_feasibility(count, seed)
        tick()

    def _from_own_point(self, seed: int, is_thorough: bool) -> None:
        """Plain IPOPT first. Ours follows if that confirms nothing, or if more starts do."""
        solver, problem = self.solver, self.problem
        plain = solver.plain()
        self._tries.append(tries := [approached(solver, plain) if plain.has_converged else plain])
        self._take([(0, tries[0])] * plain.has_converged)
        own = solver.end(
            problem.lifted(np.clip(np.nan_to_num(problem.initial), problem.lower, problem.upper))
        )
        if is_thorough or not any(is_optimal(entry.record) for entry in self._entries):
            tries += from_start(solver, draw_starts(problem, 1, seed)[0], _PATIENCE[1], is_own=True)
            ours = self._best(tries[1:])
            if is_thorough or not self._entries or ours.is_better(tries[0], solver.tolerance):
                self._take([(0, ours)])
        self._take([(0, own), *[(0, plain)] * (not plain.has_converged)])

    def _seek_feasibility(self, count: int, seed: int) -> None:
        if self._unbounded is None:
            found = infeasibility(self.solver, draw_starts(self.problem, min(count, 8), seed))
            if isinstance(found, End):
                self._take([(0, found)])
            elif found and (found["proved"] or not self._has_a_tolerated_point()):
                self._infeasible = found

    def _has_a_tolerated_point(self) -> bool:
        return any(entry.is_feasible and not entry.is_far for entry in self._entries)

    @np.errstate(all="ignore")
    def join(self, x: Vector) -> JudgedPoint | None:
        """Descend from a point that no start gave. Returns the optimum that this leads to."""
        entry = self._enter(settle(self.solver, self.solver.end(x)), x)
        if entry.shows_feasibility:
            self._infeasible = None
        return None if entry.is_debris else entry.record

    def _best(self, ends: Sequence[End]) -> End:
        best = ends[0]
        for end in ends[1:]:
            best = end if end.is_better(best, self.solver.tolerance) else best
        return best

    def _take(self, ends: list[tuple[int, End]]) -> None:
        """Judge each new place where IPOPT converged, and any other that beats all so far."""
        solver, waiting = self.solver, sorted(ends, key=lambda pair: pair[1].cost)
        if any(limit.violation > solver.tolerance for limit in self.problem.broken):
            return
        if far := next((end for _, end in waiting if solver.is_far_out(end)), None):
            self._suspect(far, along_a_ray)
        while waiting := [pair for pair in waiting if not self._is_dealt_with(*pair)]:
            # Of ends that may be one entry, the best goes first, and may speak for the others.
            leaders, covered = list[tuple[int, End]](), -math.inf
            for start, end in waiting:
                if not leaders or (end.has_converged and end.cost > covered):
                    leaders.append((start, end))
                    covered = end.cost + _ROUGH * _level(
                        end.cost - self.problem.offset, self._change(end.x)
                    )
            records = self._pool.map(settle, [(end,) for _, end in leaders])
            for (start, end), record in zip(leaders, records, strict=True):
                entry = self._enter(record, end.x)
                entry.starts.add(start)
                if not is_optimal(record):
                    last = solver.end(entry.x)
                    self._suspect(last, along_a_ray if solver.is_far_out(last) else towards_a_pole)
            waiting = [pair for pair in waiting if pair not in leaders]

    def _suspect(self, end: End, test: Callable[[Solver, End], Unbounded | None]) -> None:
        """Only an end that beats those suspected before can be on the way to minus infinity."""
        if self._unbounded is None and not end.cost >= self._suspected.get(test, math.nan):
            self._unbounded, self._suspected[test] = test(self.solver, end), end.cost

    def _is_dealt_with(self, start: int, end: End) -> bool:
        solver = self.solver
        if not math.isfinite(end.cost) or (self._unbounded and solver.is_far_out(end)):
            return True
        if end.violation > solver.tolerance and not end.has_converged:
            return True
        cost = end.cost - self.problem.offset
        for entry in self._entries:
            is_near = any(self._is_near(end.x, x, _SAME_BEFORE_POLISH) for x in entry.places)
            is_level = (
                -entry.level <= cost - entry.cost <= _ROUGH * entry.level
                and end.violation <= solver.tolerance
            )
            if is_near or (is_level and not entry.is_isolated and end.has_converged):
                entry.starts.add(start)
                entry.places += [] if is_near else [end.x]
                return True
        feasible = [e for e in self._entries if e.is_feasible]
        return not end.has_converged and any(e.cost - e.level <= cost for e in feasible)

    def _enter(self, record: JudgedPoint, origin: Vector) -> _Entry:
        x = self.problem.vector(record["values"])
        cost = self.problem.varying_cost(x)
        is_far = not is_optimal(record) and (
            not math.isfinite(cost) or self.solver.is_far_out(self.solver.end(x))
        )
        new = _Entry(record, x, cost, self._change(x), is_far, places=[x, origin])
        gain = gain_from_violation(record, self.problem.sense)
        if gain > max(new.level, _SAME * abs(cost)):
            new.owes, new.cost = True, (cost := cost + 2 * gain)
        for old in self._entries:
            is_level = abs(cost - old.cost) <= max(old.level, new.level)
            is_flat = not (old.is_isolated or new.is_isolated) and old.is_debris == new.is_debris
            if self._is_near(x, old.x, _SAME) or (is_level and is_flat):
                old.places += new.places
                if _rank(new) < _rank(old):
                    old.record, old.x, old.cost, old.owes = record, x, cost, new.owes
                return old
        self._entries.append(new)
        return new

    def _is_near(self, x: Vector, other: Vector, distance: float) -> bool:
        """By place, not by objective: mirror images are different optima."""
        x = self.problem.symmetry.aligned(x, other)
        return bool(np.all(abs(x - other) <= distance * self.problem.sizes(other)))

    def _change(self, x: Vector) -> float:
        return self.solver.cost_change(x, self.problem.sizes(x))

    def found(self) -> Found:
        entries = sorted(
            self._entries, key=lambda entry: (np.nan_to_num(entry.cost, nan=np.inf), *entry.x)
        )
        optima = [entry for entry in entries if not entry.is_debris]
        if self._unbounded or self._infeasible:
            optima = [entry for entry in optima if is_optimal(entry.record)]
        optima[1:] = [entry for entry in optima[1:] if not (entry.has_merely_stalled or entry.owes)]
        homes: dict[int, int] = {}
        for place, entry in enumerate(optima):  # the own point has several tries: its best counts
            homes = dict.fromkeys(entry.starts, place) | homes
        for place, entry in enumerate(optima):
            entry.record["count"] = list(homes.values()).count(place)
            elsewhere = (not self._is_near(x, entry.x, 1e-3) for x in entry.places[2:])
            entry.record["continuum"] = not entry.is_isolated and any(elsewhere)
        feasible = [entry for entry in entries if entry.is_feasible]
        stray = (
            feasible[0].record
            if feasible and feasible[0].is_debris and not self._infeasible
            else None
        )
        found: Found = {
            "outcome": "solved" if optima else "no-result",
            "optima": [entry.record for entry in optima],
            "unconverged": {"count": len(self._tries) - len(homes), "best": stray},
            "unseen": unseen([n for entry in optima if (n := entry.record["count"])]),
            "starts": [self._start(ends, homes.get(k)) for k, ends in enumerate(self._tries)],
        }
        if self._unbounded:
            found["outcome"], found["unbounded"] = "unbounded", self._unbounded
        elif self._infeasible:
            found["outcome"], found["infeasible"] = "infeasible", self._infeasible
        return found

    @np.errstate(all="ignore")
    def gap_to_best(self, point: JudgedPoint) -> float | None:
        if self._unbounded:
            return None
        known = [entry.record for entry in self._entries if entry.is_feasible]
        best = incumbent_of(self.problem, known)
        return None if best is None else gap_to_best(best.reference, point)

    def _start(self, ends: list[End], optimum: int | None) -> StartRecord:
        best, solves = self._best(ends), [end.solve for end in ends if end.solve]
        return {
            "status": best.solve.status if best.solve else "",
            "statuses": [solve.status for solve in solves],
            "objective": self.problem.sense * best.cost,
            "max_violation": best.violation,
            "iterations": sum(solve.iterations for solve in solves),
            "seconds": sum(solve.seconds for solve in solves),
            "optimum": optimum,
        }


def _level(cost: float, change: float) -> float:
    """Costs closer than this are one."""
    return 1e-8 * abs(cost) + 1e-14 * change


def _rank(entry: _Entry) -> tuple[bool, bool, float]:
    return not is_optimal(entry.record), entry.is_debris, entry.cost


def unseen(counts: list[int]) -> Unseen | None:
    """Two estimates from the n starts that reached w optima. Both assume independent starts.

    Boender and Rinnooy Kan (1987), with uniform priors on the number of optima and on the shares of
    their basins:  P(all were seen) = Π (n − 1 − i)/(n − 1 + i) over i = 1…w.
    Good and Turing:  P(the next start finds a new one) ≈ (optima reached once)/n.
    """
    n, w = sum(counts), len(counts)
    if not n:
        return None
    all_seen = math.prod((n - 1 - i) / (n - 1 + i) for i in range(1, w + 1)) if n > w + 1 else 0.0
    return {
        "chance": 1 - all_seen,
        "estimator": "Boender-Rinnooy Kan",
        "next_start": counts.count(1) / n,
        "next_start_estimator": "Good-Turing",
    }
