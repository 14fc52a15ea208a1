"""Solve a model from many starts, and judge each distinct point that they reach."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from verify.nlp.local.incumbent import gap_to_best, incumbent_of
from verify.nlp.local.record import JudgedPoint, is_optimal
from verify.nlp.search.clusters import Cluster, Clusters
from verify.nlp.search.descent import descend_and_judge, from_start, solved_accurately
from verify.nlp.search.infeasible import Infeasible, infeasibility
from verify.nlp.search.pool import solver_pool
from verify.nlp.search.record import SearchResult, StartRecord, with_outcome
from verify.nlp.search.solver import Candidate, Solver
from verify.nlp.search.starts import draw_starts
from verify.nlp.search.unbounded import Unbounded, along_a_ray, towards_a_pole
from verify.nlp.search.unseen import unseen
from verify.progress import Progress
from verify.vector import Vector

_BATCH = 32  # starts between two rounds of judging; no result may depend on the number of workers
# A start that needs many times the iterations of the model's own point is usually lost.
_ITERATION_FACTOR = 5
_FEWEST_ITERATIONS = 150
_MOST_ITERATIONS = 500
_FEASIBILITY_STARTS = 8  # each costs a solve, after all the starts have failed already
_OWN_START = 0  # the number of the start at the model's own initial point

UnboundednessTest = Callable[[Solver, Candidate], Unbounded | None]


class _Reached(NamedTuple):
    start: int
    candidate: Candidate


class Search:
    """`result` may be read at any time, and `join` takes points from elsewhere."""

    def __init__(self, solver: Solver, jobs: int | None = 1) -> None:
        self.solver = solver
        self.problem = solver.problem
        self._pool = solver_pool(solver, jobs)
        self._tries: list[list[Candidate]] = []  # for each start
        self._clusters = Clusters(solver)
        self._unbounded: Unbounded | None = None
        self._infeasible: Infeasible | None = None
        self._least_cost_tested: dict[UnboundednessTest, float] = {}

    @np.errstate(all="ignore")
    def run(self, count: int, seed: int, progress: Progress = lambda done, total: None) -> None:
        done = 0

        def tick() -> None:
            nonlocal done
            done += 1
            progress(done, count + 1)

        # Without an initial point, plain IPOPT would spend long on leaving a point of zeros.
        has_own_point = not all(math.isnan(each.initial) for each in self.problem.given.variables)
        if has_own_point or not self.solver.has_cheap_starts:
            self._from_own_point(seed, is_thorough=count > 1)
            tick()
        if count > len(self._tries):
            self._from_other_starts(draw_starts(self.problem, count, seed), tick)
        if not any(cluster.shows_feasibility for cluster in self._clusters):
            self._seek_feasibility(count, seed)
        tick()

    def _from_own_point(self, seed: int, is_thorough: bool) -> None:
        """Plain IPOPT first. Ours follows if that confirms nothing, or if more starts do."""
        solver = self.solver
        plain = solver.plain()
        tries = [solved_accurately(solver, plain) if plain.has_converged else plain]
        self._tries.append(tries)
        if plain.has_converged:
            self._judge_own(tries[0])
        if is_thorough or not any(is_optimal(cluster.record) for cluster in self._clusters):
            start = draw_starts(self.problem, 1, seed)[0]
            tries += from_start(solver, start, _MOST_ITERATIONS, is_own=True)
            ours = self._best(tries[1:])
            if is_thorough or not self._clusters or ours.is_better(tries[0], solver.tolerance):
                self._judge_own(ours)
        unconverged = [solver.evaluate(self.problem.lifted(solver.initial_point))]
        if not plain.has_converged:
            unconverged.append(plain)
        self._judge_own(*unconverged)

    def _from_other_starts(self, starts: Vector, tick: Callable[[], None]) -> None:
        max_iterations = _MOST_ITERATIONS
        if self._tries:
            wanted = _ITERATION_FACTOR * self._tries[_OWN_START][0].iterations
            max_iterations = int(np.clip(wanted, _FEWEST_ITERATIONS, _MOST_ITERATIONS))
        for first in range(len(self._tries), len(starts), _BATCH):
            batch = [(start, max_iterations) for start in starts[first : first + _BATCH]]
            tries = self._pool.map(from_start, batch, tick)
            self._tries += tries
            self._judge([_Reached(k, self._best(own)) for k, own in enumerate(tries, first)])

    def _seek_feasibility(self, count: int, seed: int) -> None:
        if self._unbounded is not None:
            return
        starts = draw_starts(self.problem, min(count, _FEASIBILITY_STARTS), seed)
        outcome = infeasibility(self.solver, starts)
        if isinstance(outcome, Candidate):
            self._judge_own(outcome)
        elif outcome and (outcome["proved"] or not self._has_a_tolerated_point()):
            self._infeasible = outcome

    def _has_a_tolerated_point(self) -> bool:
        return any(cluster.is_feasible and not cluster.is_far_out for cluster in self._clusters)

    @np.errstate(all="ignore")
    def join(self, x: Vector) -> JudgedPoint | None:
        """Descend from a point that no start gave. Returns the optimum that this leads to."""
        cluster = self._clusters.add(descend_and_judge(self.solver, self.solver.evaluate(x)), x)
        if cluster.shows_feasibility:
            self._infeasible = None
        return None if cluster.is_rejected else cluster.record

    def _best(self, candidates: Sequence[Candidate]) -> Candidate:
        best = candidates[0]
        for candidate in candidates[1:]:
            if candidate.is_better(best, self.solver.tolerance):
                best = candidate
        return best

    def _judge_own(self, *candidates: Candidate) -> None:
        self._judge([_Reached(_OWN_START, candidate) for candidate in candidates])

    def _judge(self, reached: list[_Reached]) -> None:
        """Judge each new point where a solve converged, and any other that beats all so far."""
        solver = self.solver
        if any(limit.violation > solver.tolerance for limit in self.problem.broken):
            return
        waiting = sorted(reached, key=lambda each: each.candidate.cost)
        for _, candidate in waiting:
            if solver.is_far_out(candidate):
                self._test_unboundedness(candidate, along_a_ray)
                break
        while waiting := [each for each in waiting if self._needs_a_verdict(*each)]:
            chosen = self._representatives(waiting)
            records = self._pool.map(descend_and_judge, [(each.candidate,) for each in chosen])
            for each, record in zip(chosen, records, strict=True):
                self._enter(each, record)
            waiting = [each for each in waiting if each not in chosen]

    def _needs_a_verdict(self, start: int, candidate: Candidate) -> bool:
        """If a cluster has the candidate already, its start is counted there."""
        if not math.isfinite(candidate.cost):
            return False
        if self._unbounded and self.solver.is_far_out(candidate):
            return False
        if candidate.violation > self.solver.tolerance and not candidate.has_converged:
            return False
        if self._clusters.absorb(start, candidate):
            return False
        return candidate.has_converged or not self._clusters.is_as_good_as(candidate)

    def _representatives(self, best_first: list[_Reached]) -> list[_Reached]:
        """Of candidates that may be one cluster, the best is judged first, and may absorb them."""
        chosen: list[_Reached] = []
        covered = -math.inf
        for each in best_first:
            if not chosen or (each.candidate.has_converged and each.candidate.cost > covered):
                chosen.append(each)
                covered = self._clusters.highest_same_cost(each.candidate)
        return chosen

    def _enter(self, reached: _Reached, record: JudgedPoint) -> None:
        cluster = self._clusters.add(record, reached.candidate.x)
        cluster.starts.add(reached.start)
        if not is_optimal(record):
            last = self.solver.evaluate(cluster.x)
            test = along_a_ray if self.solver.is_far_out(last) else towards_a_pole
            self._test_unboundedness(last, test)

    def _test_unboundedness(self, candidate: Candidate, test: UnboundednessTest) -> None:
        """Only a candidate that beats those tested before can be on the way to minus infinity."""
        if self._unbounded is not None:
            return
        if test in self._least_cost_tested and candidate.cost >= self._least_cost_tested[test]:
            return
        self._unbounded = test(self.solver, candidate)
        self._least_cost_tested[test] = candidate.cost

    def result(self) -> SearchResult:
        optima = self._listed()
        optimum_of: dict[int, int] = {}  # by start
        for place, cluster in enumerate(optima):
            for start in cluster.starts:
                optimum_of.setdefault(start, place)  # of the own point's tries, the best counts
        counts = [list(optimum_of.values()).count(place) for place in range(len(optima))]
        for cluster, count in zip(optima, counts, strict=True):
            cluster.record["count"] = count
            cluster.record["continuum"] = self._clusters.is_continuum(cluster)
        result: SearchResult = {
            "outcome": "solved" if optima else "no-result",
            "optima": [cluster.record for cluster in optima],
            "unconverged": {
                "count": len(self._tries) - len(optimum_of),
                "best": self._best_if_no_optimum(),
            },
            "unseen": unseen([count for count in counts if count]),
            "starts": [self._start(own, optimum_of.get(k)) for k, own in enumerate(self._tries)],
        }
        return with_outcome(result, self._unbounded, self._infeasible)

    def _listed(self) -> list[Cluster]:
        """The best is listed whatever its doubts, unless the model has no optimum."""
        optima = [each for each in self._clusters.best_first() if not each.is_rejected]
        if self._unbounded or self._infeasible:
            optima = [each for each in optima if is_optimal(each.record)]
        others = [each for each in optima[1:] if not (each.has_stalled or each.gains_by_violation)]
        return optima[:1] + others

    def _best_if_no_optimum(self) -> JudgedPoint | None:
        best = next((each for each in self._clusters.best_first() if each.is_feasible), None)
        return best.record if best and best.is_rejected and not self._infeasible else None

    @np.errstate(all="ignore")
    def gap_to_best(self, point: JudgedPoint) -> float | None:
        if self._unbounded:
            return None
        known = [cluster.record for cluster in self._clusters if cluster.is_feasible]
        best = incumbent_of(self.problem, known)
        return None if best is None else gap_to_best(best.reference, point)

    def _start(self, tries: list[Candidate], optimum: int | None) -> StartRecord:
        best = self._best(tries)
        solves = [each.solve for each in tries if each.solve]
        return {
            "status": best.solve.status if best.solve else "",
            "statuses": [solve.status for solve in solves],
            "objective": self.problem.sense * best.cost,
            "max_violation": best.violation,
            "iterations": sum(solve.iterations for solve in solves),
            "seconds": sum(solve.seconds for solve in solves),
            "optimum": optimum,
        }
