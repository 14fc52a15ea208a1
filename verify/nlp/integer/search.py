"""The search with integers. Quick solves propose assignments, and the best are judged."""

import copy
import math
from dataclasses import replace

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.integer.assignments import (
    dives,
    every_assignment,
    improved,
    improved_with_repairs,
    is_better,
    rounded,
)
from verify.nlp.integer.held import Held
from verify.nlp.integer.subproblems import Assignment, Subproblems, Trial
from verify.nlp.integer.verdict import descend, try_neighbours
from verify.nlp.local.incumbent import gap_to_best, incumbent_of, reference_to
from verify.nlp.local.record import JudgedPoint, is_feasible, is_optimal
from verify.nlp.model.operations.operation import precise
from verify.nlp.reductions.switches import switching_factors
from verify.nlp.search.infeasible import Infeasible, infeasibility
from verify.nlp.search.multistart import Search
from verify.nlp.search.record import SearchResult, StartRecord, with_outcome
from verify.nlp.search.solver import Solver
from verify.nlp.search.starts import draw_starts
from verify.nlp.search.unbounded import Unbounded
from verify.progress import Progress
from verify.vector import Vector
from verify.verdicts import Verdict

# Work is counted in trials and IPOPT's iterations, so that results repeat. Moving between
# neighbours, diving and repairing each get this much for each start: about fifteen solves.
_WORK_PER_START = 250
_AGREEING_DESCENTS = 3  # once so many end at the best assignment, further ones seldom beat it
_AGREEING_RELAXATIONS = 4  # once the first so many have one cost, the others would have it too
_SAME_COST = 1e-6  # relative, between two quick solves that ended at one optimum
_MOST_JUDGED = 3  # assignments, since each costs a verdict and a solve of every neighbour
_MOST_CANDIDATES = 10  # that are tried for those, as the judge may find some infeasible
_STARTS_PER_HELD_START = 8  # the continuous part of the best assignment gets a share of the starts
_FEASIBILITY_STARTS = 4


class IntegerSearch:
    """`result` may be read at any time, and `join` takes points from elsewhere."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.problem = solver.problem
        self._subproblems = Subproblems(solver)
        self._relaxed: list[Trial] = []  # for each start
        self._ends: dict[int, Assignment] = {}  # by start: where its rounding led
        self._optima: dict[Assignment, JudgedPoint] = {}
        self._is_enumerated = False
        self._unbounded: Unbounded | None = None
        self._infeasible: Infeasible | None = None

    @precise
    @np.errstate(all="ignore")
    def run(self, count: int, seed: int, progress: Progress = lambda done, total: None) -> None:
        starts = draw_starts(self.problem, count, seed)
        if not any(limit.violation > self.solver.tolerance for limit in self.problem.broken):
            self._relax(starts, progress)
            assignments = every_assignment(self._subproblems)
            if assignments is None:
                candidates = self._round_and_improve(np.random.default_rng(seed))
            else:
                candidates = self._enumerate(assignments, starts)
            self._judge(candidates)
        if self._optima:
            self._search_the_continuous_part(math.ceil(count / _STARTS_PER_HELD_START), seed)
        else:
            self._explain_infeasibility(starts[:_FEASIBILITY_STARTS])
        progress(count + 1, count + 1)

    def _relax(self, starts: Vector, progress: Progress) -> None:
        subproblems = self._subproblems
        for done, start in enumerate(starts, 1):
            if self._have_one_cost(self._relaxed[:_AGREEING_RELAXATIONS]):
                self._relaxed.append(self._relaxed[0])
            else:
                self._relaxed.append(subproblems.within(subproblems.box, start))
            progress(done, len(starts) + 1)

    def _have_one_cost(self, trials: list[Trial]) -> bool:
        costs = np.array([trial.cost for trial in trials]) - self.problem.offset
        if len(costs) < _AGREEING_RELAXATIONS or not np.isfinite(costs).all():
            return False
        return bool(np.ptp(costs) <= _SAME_COST * abs(costs).min())

    def _enumerate(self, assignments: Vector, starts: Vector) -> list[Trial]:
        """The best assignment, and those that the relaxations round to."""
        subproblems = self._subproblems
        self._is_enumerated = True
        best = min(self._relaxed, key=_cost)
        x = (best.x if best.is_feasible else starts[0]).copy()
        for assignment in assignments:
            x[subproblems.integers] = assignment
            subproblems.held_at(x)
        trials = list(subproblems.trials.values())
        for start, relaxed in enumerate(self._relaxed if trials else []):
            trial = subproblems.held_at(relaxed.x)
            if trial.is_feasible:
                self._ends[start] = subproblems.assignment(improved(subproblems, trial, 1).x)
        return sorted(trials, key=_cost)

    def _round_and_improve(self, generator: np.random.Generator) -> list[Trial]:
        subproblems = self._subproblems
        work = _WORK_PER_START * len(self._relaxed)
        roundings = {}
        seen = set[Assignment]()
        for start, relaxed in enumerate(self._relaxed):
            thresholds = np.full(len(subproblems.integers), 0.5)
            if subproblems.assignment(relaxed.x) in seen:  # then chance gives another rounding
                thresholds = generator.uniform(size=len(thresholds))
            seen.add(subproblems.assignment(relaxed.x))
            roundings[start] = rounded(subproblems, relaxed.x, thresholds)
        ends = self._descend_from(roundings, work)
        root = min(self._relaxed, key=_cost)
        cutoff = min(map(_cost, ends), default=math.inf)
        for trial in list(dives(subproblems, root, cutoff, work))[-1:]:
            ends.append(improved(subproblems, trial, work))
        best = min(ends, key=_cost)
        if best.is_feasible:
            ends.append(improved_with_repairs(subproblems, best, work))
        others = sorted(subproblems.trials.values(), key=_cost)
        return sorted(ends, key=_cost) + others

    def _descend_from(self, roundings: dict[int, Trial], work: int) -> list[Trial]:
        """The best roundings first, until enough of them agree or the work is spent."""
        subproblems = self._subproblems
        last_work = subproblems.work + work
        ends: dict[Assignment, Trial] = {}  # by the rounding
        for start in sorted(roundings, key=lambda start: roundings[start].cost):
            rounding = roundings[start]
            key = subproblems.assignment(rounding.x)
            if key not in ends:
                least = min(map(_cost, ends.values()), default=math.inf)
                agreeing = sum(
                    end.is_feasible and not is_better(subproblems, least, end.cost)
                    for end in ends.values()
                )
                if agreeing >= _AGREEING_DESCENTS or subproblems.work >= last_work:
                    continue
                ends[key] = improved(subproblems, rounding, last_work - subproblems.work)
            self._ends[start] = subproblems.assignment(ends[key].x)
        return list(ends.values())

    def _judge(self, best_first: list[Trial]) -> None:
        """The first that is feasible, and then those at which a descent ended."""
        subproblems = self._subproblems
        candidates = {subproblems.assignment(t.x): t for t in best_first if t.is_feasible}
        led_to: dict[Assignment, Assignment] = {}
        for assignment, trial in list(candidates.items())[:_MOST_CANDIDATES]:
            if len(self._optima) >= _MOST_JUDGED:
                break
            is_new_end = assignment in self._ends.values() and assignment not in self._optima
            if self._optima and not is_new_end:
                continue
            if record := self.join(trial.x):
                led_to[assignment] = self._assignment_of(record)
        self._ends = {start: led_to.get(end, end) for start, end in self._ends.items()}

    def _search_the_continuous_part(self, count: int, seed: int) -> None:
        """It may have a better optimum elsewhere, or none at all."""
        best = self._listed()[0]
        held = Held(self.solver, self.problem.vector(best["values"]))
        if not held.problem.names:
            return
        search = Search(held.solver)
        search.run(count, seed)
        found = search.result()
        if ray := found.get("unbounded"):
            ray["origin"] = held.named(ray["origin"])
            ray["direction"] = dict.fromkeys(ray["origin"], 0.0) | ray["direction"]
            self._unbounded = ray
            return
        for inner in found["optima"][:1]:
            other = held.reported(inner)
            if is_feasible(other) and self._beats(other, best):
                self.join(self.problem.vector(other["values"]))

    def _explain_infeasibility(self, starts: Vector) -> None:
        """A relaxation that is infeasible says which limits are in conflict."""
        given = self.problem.given
        variables = tuple(variable._replace(is_integer=False) for variable in given.variables)
        relaxation = StandardForm(replace(given, variables=variables))
        # Without its integers, the model would lose the points at which a zero switches a term off.
        if not switching_factors(given) and not any(each.is_feasible for each in self._relaxed):
            solver = Solver(relaxation, self.solver.build, self.solver.tolerances)
            outcome = infeasibility(solver, starts)
            if isinstance(outcome, dict):
                self._infeasible = outcome
                return
        trials = self._subproblems.trials.values()
        if self._is_enumerated and not any(each.has_failed or each.is_feasible for each in trials):
            self._infeasible = {
                "proved": False,
                "reason": "every assignment of the integers was tried, and none was feasible",
                "least_violation": math.nan,
                "conflict": [],
                "values": None,
            }

    @precise
    @np.errstate(all="ignore")
    def join(self, x: Vector) -> JudgedPoint | None:
        """Descend from a point, which is rounded first. Returns the optimum that this leads to."""
        record = descend(self._subproblems, x)
        if not is_feasible(record):
            return None
        self._infeasible = None
        assignment = self._assignment_of(record)
        if assignment not in self._optima or self._beats(record, self._optima[assignment]):
            self._optima[assignment] = record
            self._remember(record)
        return self._optima[assignment]

    def _remember(self, record: JudgedPoint) -> None:
        """A better continuous part may refute a neighbour that was confirmed before."""
        x = self.problem.vector(record["values"])
        trial = Trial(x, self.solver.program.cost(x))
        assignment = self._assignment_of(record)
        known = self._subproblems.trials.get(assignment)
        if known is None or trial.cost < known.cost:
            self._subproblems.trials[assignment] = trial
        for key, other in list(self._optima.items()):
            may_be_neighbours = abs(np.subtract(key, assignment)).sum() <= 2
            is_in_doubt = may_be_neighbours and self._beats(record, other)
            if is_in_doubt and try_neighbours(self._subproblems, copy.deepcopy(other)):
                del self._optima[key]

    def _assignment_of(self, record: JudgedPoint) -> Assignment:
        return self._subproblems.assignment(self.problem.vector(record["values"]))

    def _beats(self, record: JudgedPoint, other: JudgedPoint) -> bool:
        return gap_to_best(reference_to(self.problem, record), other) > 0

    def _listed(self) -> list[JudgedPoint]:
        """Best first."""
        return sorted(
            self._optima.values(), key=lambda record: reference_to(self.problem, record).cost.mid()
        )

    @precise
    @np.errstate(all="ignore")
    def result(self) -> SearchResult:
        records = self._listed()
        optima = [each for each in records if each["verdict"] != Verdict.NOT_LOCALLY_OPTIMAL]
        refuted = records[0] if records and records[0] not in optima else None
        if self._unbounded:
            optima = list(filter(is_optimal, optima))
        places = {self._assignment_of(record): place for place, record in enumerate(optima)}
        reached = {start: places[end] for start, end in self._ends.items() if end in places}
        for place, record in enumerate(optima):
            record["count"] = list(reached.values()).count(place)
            record["continuum"] = False
        trials = self._subproblems.trials.values()
        result: SearchResult = {
            "outcome": "solved" if optima else "no-result",
            "optima": optima,
            "unconverged": {"count": len(self._relaxed) - len(reached), "best": refuted},
            "unseen": None,
            "starts": [self._start(each, reached.get(k)) for k, each in enumerate(self._relaxed)],
            "integers": {
                "variables": len(self.problem.integers),
                "assignments": len(trials),
                "feasible": sum(trial.is_feasible for trial in trials),
                "enumerated": self._is_enumerated,
            },
        }
        return with_outcome(result, self._unbounded, self._infeasible)

    @np.errstate(all="ignore")
    def gap_to_best(self, point: JudgedPoint) -> float | None:
        best = None if self._unbounded else incumbent_of(self.problem, self._optima.values())
        return None if best is None else gap_to_best(best.reference, point)

    def _start(self, relaxed: Trial, optimum: int | None) -> StartRecord:
        """Of the relaxation's solve."""
        solves = [relaxed.solve] if relaxed.solve else []
        return {
            "status": solves[0].status if solves else "",
            "statuses": [solve.status for solve in solves],
            "objective": self.problem.sense * relaxed.cost,
            "max_violation": self.solver.worst_violation(relaxed.x).violation,
            "iterations": sum(solve.iterations for solve in solves),
            "seconds": sum(solve.seconds for solve in solves),
            "optimum": optimum,
        }


def _cost(trial: Trial) -> float:
    return trial.cost
