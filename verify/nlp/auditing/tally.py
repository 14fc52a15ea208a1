"""What an audit has found so far, held against the best that is known of the model."""

from copy import copy
from typing import NamedTuple, cast

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.limit import has_reached
from verify.nlp.auditing.record import AuditResult, Check, Reference, Run, Stall
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.gate import objection
from verify.nlp.local.incumbent import incumbent_of, reference_to
from verify.nlp.local.record import lacks_a_feasible_neighbour
from verify.nlp.measures import gap
from verify.nlp.model.model import Model
from verify.nlp.result import NlpResult
from verify.nlp.search.solver import Solver
from verify.output.files import strict
from verify.output.tables import percent
from verify.solver import BuildName
from verify.vector import Vector
from verify.verdicts import Tolerances, Verdict


class Settings(NamedTuple):
    seed: int
    max_iterations: int
    tolerances: Tolerances
    build: BuildName

    def gauge(self, model: Model) -> Gauge:
        return Gauge(Solver(StandardForm(model), self.build, self.tolerances))


class Tally:
    """`result` may be read at any time."""

    def __init__(self, model: Model, settings: Settings, found: NlpResult) -> None:
        self.settings, self.found, self.gauge = settings, found, settings.gauge(model)
        self.steps: list[str] = []
        self.runs: dict[int, Run] = {}
        self.checks: dict[int, list[Check]] = {}  # by the step's place
        self.stall: Stall | None = None
        self.notes: list[str] = []
        self.errors: list[str] = []
        self.seconds = {"runs": 0.0, "checks": 0.0}
        if found["outcome"] in ("unbounded", "infeasible"):
            self.notes.append(f"The model is {found['outcome']}; nlp shows why.")

    @property
    def optima(self) -> list[Vector]:
        """Those of IPOPT's starts, the best first."""
        return [np.array(list(each["values"].values())) for each in self.found["optima"]]

    def result(self) -> AuditResult:
        found, runs = self.found, [copy(self.runs[place]) for place in sorted(self.runs)]
        checks = [check for place in sorted(self.checks) for check in self.checks[place]]
        reference = self._held_against_best(runs)
        # A trace cannot show what needs the steps, and is not failed for that.
        needed = [check for check in checks if self.steps or check["holds"] is not None]
        has_passed = all(check["holds"] for check in needed) and all(map(has_reached, runs))
        result: AuditResult = {
            "format": found["format"],
            "command": "audit",
            "passed": has_passed and bool(checks) and not self.errors,
            "model": found["model"],
            "steps": self.steps,
            "ipopt": found["ipopt"],
            "seed": found["seed"],
            "tolerances": found["tolerances"],
            "checks": checks,
            "runs": runs,
            "stall": self.stall,
            "reference": reference,
            "optima": found["optima"],
            "proof": found["proof"],
            "notes": self.notes,
            "errors": self.errors,
            "seconds": self.seconds,
        }
        return cast(AuditResult, strict(result))

    def _held_against_best(self, runs: list[Run]) -> Reference | None:
        """Give each run its gap: to the proved bound if that is tight, else to the best point."""
        problem = self.gauge.solver.problem
        descents = [run["optimum"] for run in runs if run["optimum"]]
        best = incumbent_of(problem, [*self.found["optima"], *descents])
        if best is None or self.found["outcome"] == "unbounded":
            return None
        objective = problem.sense * float(best.reference.cost)
        reference: Reference = {"kind": "best-found", "objective": objective}
        proved = self.found["proof"]["bound"]
        bound = None if proved is None else problem.sense * proved
        is_tight = self.found["proof"]["closed"]
        if proved is not None and is_tight:
            reference = {"kind": "proved-bound", "objective": proved}
        for run in runs:
            cost = gap.exact_cost(problem, problem.vector(run["values"]))
            run["gap"] = best.reference.gap(cost, bound if is_tight else None)
            if bound is not None:
                self._hold_against_bound(run, best.reference, bound)
        return reference

    def _hold_against_bound(self, run: Run, best: gap.Reference, bound: float) -> None:
        """A run may owe its objective to its violation. Then descent leads somewhere worse."""
        if run["optimum"] is None or lacks_a_feasible_neighbour(run["optimum"]):
            return
        problem = best.problem
        x = problem.vector(run["values"])
        end = reference_to(problem, run["optimum"])
        tolerance = self.settings.tolerances.gap
        if objection(best, x, tolerance, bound=bound, feasible_cost=end.cost, leads_to=end.x):
            return
        left = abs(best.gap(gap.exact_cost(problem, x), bound))
        run["verdict"], run["witnesses"] = Verdict.GLOBALLY_OPTIMAL.value, []
        run["reason"] = f"A proved bound leaves a gap of {percent(left)}."
