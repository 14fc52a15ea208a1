"""Ours, not the paper's: the resource step with η inside it.

The paper's accuracy step holds τʰ, so it never sees that fewer local rounds would shorten
harvesting. One step over all variables does, with the same bounds and one more.
"""

import math
from dataclasses import replace

import cvxpy as cp

from models.allocation import Allocation
from models.problem import Problem
from sca import bounds, resource_step
from sca.step import Built, Numbers, Terms
from verify.vector import Numeric

NAME = "joint step"

shape = resource_step.shape


def coefficients(problem: Problem, at: Allocation) -> dict[str, Numeric]:
    slope = -math.log(at.eta) / (1 - at.eta)
    return resource_step.coefficients(problem, at) | {"eta": at.eta, "slope": slope}


def build(form: resource_step.Shape, c: Terms) -> Built:
    variables, x = resource_step.ratio_variables(form)
    local_rounds = cp.Variable(nonneg=True)  # the ratio of u = ln(1/η)
    work, global_rounds, round_time, tangent = (cp.Variable(nonneg=True) for _ in range(4))
    constraints = [
        *resource_step.constraints(form, x, c, work),
        work >= bounds.product_above(local_rounds, x["sensing_time"]),
        tangent == 1 + c["slope"] * (local_rounds - 1),
        global_rounds >= bounds.global_rounds_above(tangent, c["eta"]),
        round_time >= resource_step.round_time(x, c),
    ]
    objective = cp.Minimize(bounds.product_above(global_rounds, round_time))
    return cp.Problem(objective, constraints), variables | {"local_rounds": local_rounds}


def moved(at: Allocation, ratios: Numbers, c: Numbers) -> Allocation:
    resources = {name: ratio for name, ratio in ratios.items() if name != "local_rounds"}
    eta = float(at.eta ** ratios["local_rounds"])
    return replace(resource_step.moved(at, resources, c), eta=eta)
