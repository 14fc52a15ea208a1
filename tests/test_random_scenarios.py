"""Properties over seeded scenarios far outside the paper's setting."""

import numpy as np
import pytest

from benchmarks.scenarios import wild_case
from models.coordinates import between, from_log, to_log
from models.feasibility import obstacle, plain_point, restore
from models.reference.many_starts import solve_from_many_starts
from sca.start import random_start
from verify.paper.judge import judge
from verify.paper.proof.balls import Instance
from verify.paper.proof.certify import certificate, certify
from verify.paper.proof.recheck import recheck

# By number, not by Hypothesis: its examples change with the constants in the modules that are
# loaded, and two starts of IPOPT do not solve every one of these scenarios.
PROBLEMS = [wild_case(number, 4).problem() for number in range(16)]
FEASIBLE = [problem for problem in PROBLEMS if obstacle(problem) is None]


@pytest.mark.parametrize("problem", FEASIBLE)
def test_no_feasible_point_lies_below_the_bound_or_outside_the_box(problem):
    found, generator = certify(problem), np.random.default_rng(0)
    assert found.gap <= 1e-6
    instance = Instance(found.certificate["network"], problem.access, problem.scheme)
    for size in (1, 1e-2, 1e-4, 1e-6):
        logs = {
            k: v + size * generator.normal(size=np.shape(v)) for k, v in to_log(found.point).items()
        }
        point = restore(problem, from_log(logs), rebalance=True)
        judged = judge(problem, point)
        assert judged.max_violation <= 1e-14
        assert judged.objective >= found.lower_bound
        x = instance.point(point.to_json())
        box = instance.box(instance.objective(x))
        assert not any(x[v] < box[v][0] or x[v] > box[v][1] for v in x)


@pytest.mark.parametrize("problem", FEASIBLE[:15])
def test_the_original_and_the_convex_form_agree(problem):
    judged = [
        judge(problem, s.allocation)
        for s in solve_from_many_starts(problem, 2, np.random.default_rng(0))
    ]
    best = min(found.objective for found in judged if found.max_violation <= 1e-8)
    assert best == pytest.approx(certify(problem).upper_bound, rel=1e-6)


@pytest.mark.parametrize("problem", FEASIBLE)
@pytest.mark.parametrize("share", [1e-6, 0.4, 0.99])
def test_the_segment_between_feasible_points_is_feasible_and_no_worse(problem, share):
    ends = plain_point(problem), random_start(problem, np.random.default_rng(1))
    first, second, middle = (judge(problem, point) for point in (*ends, between(*ends, share)))
    assert max(first.max_violation, second.max_violation, middle.max_violation) <= 1e-9
    assert middle.objective <= first.objective ** (1 - share) * second.objective**share * (1 + 1e-9)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_scenario_gets_a_certificate_that_is_confirmed(problem):
    checked = recheck(certificate(problem))
    assert checked["confirmed"]
    assert (checked["status"] == "infeasible") == (obstacle(problem) is not None)


def test_starts_that_miss_the_optimum_on_a_hard_scenario_say_so():
    problem = wild_case(4552, 4).problem()
    optimum = certify(problem).upper_bound
    for start in solve_from_many_starts(problem, 2, np.random.default_rng(0)):
        is_optimal = judge(problem, start.allocation).objective == pytest.approx(optimum, rel=1e-4)
        assert is_optimal or not start.converged
