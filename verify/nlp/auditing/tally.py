"""What an audit has found so far, held against the best that is known of the model."""

from copy import copy
from typing import NamedTuple, cast

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.limit import earned, has_reached, relative_gap
from verify.nlp.auditing.record import AuditResult, Check, Reference, Run, Stall
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.record import JudgedPoint
from verify.nlp.model.model import Model
from verify.nlp.result import NlpResult
from verify.nlp.search.solver import Solver
from verify.output.files import strict
from verify.solver import BuildName
from verify.vector import Vector
from verify.verdicts import Tolerances, Verdict


class Settings(NamedTuple):
    seed: int
    max_iterations: int
    tolerances: Tolerances
    build: BuildName

    def gauge(self, model: Model) -> Gauge:
        return Gauge(Solver(StandardForm(model), self.build, self.tolerances.violation))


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
        gauge, tolerance = self.gauge, self.settings.tolerances.gap
        known: list[JudgedPoint] = [
            *self.found["optima"],
            *filter(None, (r["optimum"] for r in runs)),
        ]
        if not known or self.found["outcome"] == "unbounded":
            return None
        best = min(known, key=lambda each: gauge.sense * earned(each, gauge.sense))
        x, bound = np.array(list(best["values"].values())), self.found["proof"]["bound"]
        reference: Reference = {"kind": "best-found", "objective": earned(best, gauge.sense)}
        if bound is not None and relative_gap(gauge, best, bound, x) <= tolerance:
            reference = {"kind": "proved-bound", "objective": bound}
        for run in runs:
            run["gap"] = relative_gap(gauge, run, reference["objective"], x)
            if bound is not None and run["verdict"] != Verdict.INFEASIBLE:
                gap = relative_gap(gauge, run, bound, x)
                # A run may owe its objective to its violation: then descent leads somewhere worse.
                if abs(gap) <= tolerance and (run["local_gap"] or 0) >= -tolerance:
                    run["verdict"], run["witnesses"] = Verdict.GLOBALLY_OPTIMAL.value, []
                    run["reason"] = f"It is within {max(gap, 0):.1e} of the proved bound."
        return reference
