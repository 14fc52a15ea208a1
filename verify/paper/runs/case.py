"""A unit of work. This loads no solver, so a process that only hands out work starts fast."""

from dataclasses import dataclass

import numpy as np

from models.choices import Access, Scheme
from models.inputs.draws import draw_network
from models.inputs.scenario import Scenario
from models.problem import Problem
from verify.paper.method_options import DEFAULT_ITERATIONS, METHODS, PAPER_EPSILON, Schedule
from verify.paper.runs.run_records import (
    CaseLabels,
)
from verify.paper.runs.starts import Start
from verify.solver import DEFAULT_STARTS, BuildName
from verify.verdicts import DEFAULT_TOLERANCES, Tolerances


@dataclass(frozen=True)
class Case:
    """All that a result depends on, apart from the code."""

    scenario: Scenario
    seed: int = 0
    draw: int = 0
    access: Access = "fdma"
    scheme: Scheme = "s2fl"
    methods: tuple[str, ...] = METHODS
    starts: int = DEFAULT_STARTS
    epsilon: float = PAPER_EPSILON
    max_iterations: int = DEFAULT_ITERATIONS
    build: BuildName = "auto"
    tolerances: Tolerances = DEFAULT_TOLERANCES
    verdicts: bool = True  # run paths on to their limit, and seek witnesses
    attempt: int = 0  # other values give the same network other random starts
    start: Start = "random"  # of the path methods; `starts` counts IPOPT's
    schedule: Schedule = "alternating"

    def problem(self) -> Problem:
        return Problem(draw_network(self.scenario, self.seed, self.draw), self.access, self.scheme)

    def generator(self) -> np.random.Generator:
        """For the starts: the same under every scheme and sweep value, so that results pair up."""
        return np.random.default_rng([self.seed, self.draw, int.from_bytes(b"start"), self.attempt])

    def labels(self) -> CaseLabels:
        return CaseLabels(draw=self.draw, access=self.access, scheme=self.scheme)
