"""The certified optimum beside SCIP, and multi-start beside the time inside IPOPT."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from statistics import median
from typing import Any
from unittest import mock

import verify
from benchmarks.ratio import Ratio, timed
from models.allocation import PHASES
from models.choices import ACCESSES
from models.inputs.scenario import Scenario
from models.original import original_model
from models.reference import optimum
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.scip.bound import global_bound
from verify.paper.proof.certify import TARGET_GAP
from verify.paper.runs import methods
from verify.paper.runs.case import Case
from verify.solver import builds

SCIP_SECONDS = 60
_CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian", "intermediate")


def certified_beside_scip() -> Iterator[Ratio]:
    gaps = []

    def certify(*, afresh: bool) -> None:
        if afresh:
            optimum._shared_form.cache_clear()
        gaps.append(verify.recheck(verify.certify())["gap"])

    cold = median(timed(lambda: certify(afresh=True)) for _ in range(9))
    warm = median(timed(lambda: certify(afresh=False)) for _ in range(9))
    certificate, problem = verify.certify(), Case(Scenario()).problem()
    model = original_model(problem)
    # Branch and bound needs finite ranges. These hold the optimum, and are a gift to SCIP.
    longest = certificate["upper_bound"] / problem.network.global_round_factor
    for phase in PHASES:
        model.component(phase).bounds = (1e-3 * longest, longest)
    model.eta.bounds = (0.01, 0.99)
    for band in model.bandwidth.values():
        band.setlb(1e-3 * problem.network.bandwidth)
    found = global_bound(StandardForm(load(model)), SCIP_SECONDS, gap=TARGET_GAP)
    reached = "no bound"
    if found.bound:
        reached = f"its bound {100 * (1 - found.bound / certificate['upper_bound']):.0f} % short"
    work = "Certified optimum with recheck, N = 10"
    is_valid = all(gap is not None and gap <= TARGET_GAP for gap in gaps)
    for seconds, note in ((cold, "model built"), (warm, "model reused")):
        yield Ratio(work, seconds, f"SCIP, {reached}", found.seconds, note, is_valid)


def multi_start() -> Iterator[Ratio]:
    for size in (10, 100):
        total = inside = 0.0
        for access in ACCESSES:
            case = Case(Scenario(devices=size), access=access, build="cyipopt")
            clock = _IpoptClock()
            with clock.running():
                total += methods.ipopt(case, case.problem(), lambda: None).seconds
            inside += clock.seconds
        yield Ratio(f"Multi-start, N = {size}", total, "the time inside IPOPT", inside)


class _IpoptClock:
    """The time in cyipopt's solve, less that in its callbacks."""

    seconds = 0.0

    def _counted(self, function: Callable[..., Any], sign: int) -> Callable[..., Any]:
        def counted(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments)
            self.seconds += sign * (time.perf_counter() - began)
            return result

        return counted

    def running(self) -> ExitStack:
        module, stack = builds._cyipopt(), ExitStack()
        real = module.Problem

        def problem(variables: int, rows: int, callbacks: Any, *limits: Any) -> Any:
            for name in _CALLBACKS:
                setattr(callbacks, name, self._counted(getattr(callbacks, name), -1))
            made = real(variables, rows, callbacks, *limits)
            return mock.Mock(add_option=made.add_option, solve=self._counted(made.solve, 1))

        stack.enter_context(mock.patch.object(module, "Problem", problem))
        return stack
