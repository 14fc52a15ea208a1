"""What an audit has found so far, held against the best that is known of the model."""

from copy import copy
from typing import NamedTuple, cast

import numpy as np

from verify.nlp.auditing.limit import has_reached
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import AuditResult, Check, Run, Stall, counts
from verify.nlp.auditing.reference import hold_against_best
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.record import is_optimal
from verify.nlp.model.model import Model
from verify.nlp.result import NlpResult
from verify.nlp.search.solver import Solver
from verify.output.files import strict
from verify.solver import BuildName
from verify.vector import Vector
from verify.verdicts import Tolerances


class AuditOptions(NamedTuple):
    seed: int
    max_iterations: int
    tolerances: Tolerances
    build: BuildName

    def numeric_model(self, model: Model) -> NumericModel:
        return NumericModel(Solver(StandardForm(model), self.build, self.tolerances))


class PartialResult:
    """`result` may be read at any time."""

    def __init__(self, model: Model, options: AuditOptions, search: NlpResult) -> None:
        self.options = options
        self.search = search
        self.numeric = options.numeric_model(model)
        self.steps: list[str] = []
        self.runs: dict[int, Run] = {}
        self.checks: dict[int, list[Check]] = {}  # by the step's place
        self.stall: Stall | None = None
        self.notes: list[str] = []
        self.errors: list[str] = []
        self.seconds = {"runs": 0.0, "checks": 0.0}
        if search["outcome"] in ("unbounded", "infeasible"):
            self.notes.append(f"The model is {search['outcome']}; nlp shows why.")

    @property
    def optima(self) -> list[Vector]:
        """Those of IPOPT's starts, the best first."""
        return [np.array(list(each["values"].values())) for each in self.search["optima"]]

    @property
    def confirmed_optima(self) -> list[Vector]:
        pairs = zip(self.optima, self.search["optima"], strict=True)
        return [x for x, record in pairs if is_optimal(record)]

    def result(self) -> AuditResult:
        search = self.search
        runs = [copy(self.runs[place]) for place in sorted(self.runs)]
        checks = [check for place in sorted(self.checks) for check in self.checks[place]]
        reference = hold_against_best(
            self.numeric.problem, runs, search, self.options.tolerances.gap
        )
        needed = list(filter(counts, checks))
        if not self.steps:  # a trace of one point cannot show descent, and is not failed for that
            needed = [check for check in needed if check["holds"] is not None]
        has_passed = all(check["holds"] for check in needed) and all(map(has_reached, runs))
        result: AuditResult = {
            "format": search["format"],
            "command": "audit",
            "passed": has_passed and bool(checks) and not self.errors,
            "model": search["model"],
            "steps": self.steps,
            "ipopt": search["ipopt"],
            "seed": search["seed"],
            "tolerances": search["tolerances"],
            "checks": checks,
            "runs": runs,
            "stall": self.stall,
            "reference": reference,
            "optima": search["optima"],
            "proof": search["proof"],
            "notes": self.notes,
            "errors": self.errors,
            "seconds": self.seconds,
        }
        return cast(AuditResult, strict(result))
