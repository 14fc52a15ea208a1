"""Show that the objective improves without limit: proved along a ray, or evident from samples."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise, product, takewhile
from typing import TypedDict

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.record import Values
from verify.nlp.local.restore import moved, restore
from verify.nlp.model import intervals
from verify.nlp.model.intervals import Empty, add, scale
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.ranges import propagate
from verify.nlp.model.slopes import slopes_along
from verify.nlp.search.solver import End, Solver
from verify.vector import Vector

_REACHES = ([0.0, *10.0 ** np.arange(13)], 10.0 ** np.arange(16, 150, 4))  # in sizes, along a ray
_NEAR_A_POLE = 10.0 ** -np.arange(4, 13)  # a divisor, over what its variables can change in it
_AT_A_POLE = "feasible points are ever better towards a point where it is not defined"


class Unbounded(TypedDict):
    """The ray is origin + t·direction, for 0 ≤ t < `length`, which is null for no end."""

    proved: bool
    reason: str
    origin: Values
    direction: Values
    length: float | None
    objectives: list[float]  # of feasible points, ever farther along


def along_a_ray(solver: Solver, far: End) -> Unbounded | None:
    """From an end that ran far out. Where no straight ray will do, a path that bends may."""
    if _has_a_floor(solver.problem):
        return None
    if found := towards_a_pole(solver, far):
        return found
    boxes = _in_growing_boxes(solver)
    base = next((end for end in islice(boxes, 3) if end.violation <= solver.tolerance), None)
    if base is None:
        return None
    if found := _ray(solver, base.x, np.nan_to_num(far.x) - base.x):
        return found
    path = [base, *boxes]
    if found := _ray(solver, base.x, path[-1].x - path[-2].x):
        return found
    before, last = (b.x - a.x for a, b in pairwise(path[-3:]))
    if np.allclose(before / abs(before).max(), last / abs(last).max(), rtol=0.1, atol=0):
        return None  # it is a ray after all, and that was tried much farther out
    reason = "feasible points in ever larger boxes are ever better, along a path that bends"
    return _evident(solver, path, path[-1].x - base.x, 1.0, reason)


def _has_a_floor(problem: StandardForm) -> bool:
    if any(node.operation == "if" for node in problem.tape.nodes):
        return False
    try:
        ranges = propagate(problem.tape.nodes, problem.node_limits(), rounds=5)
    except Empty:
        return True
    return ranges[problem.cost_node][0] > -1e308


def _in_growing_boxes(solver: Solver) -> Iterator[End]:
    problem = solver.problem
    centre = x = np.clip(np.nan_to_num(problem.initial), problem.lower, problem.upper)
    for reach in 10.0 ** np.arange(1, 8):
        end = solver.within(x, solver.around(centre, reach))
        x = end.x if math.isfinite(end.cost) else x
        yield end


def _ray(solver: Solver, base: Vector, heading: Vector) -> Unbounded | None:
    problem, scales = solver.problem, solver.problem.scales(base)
    if not 0 < (length := abs(heading / scales).max(initial=0)) < math.inf:
        return None
    rough = np.where(abs(heading / scales) > 1e-4 * length, heading, 0)
    evident = None
    # A ray along an equality is exact only in round numbers, as (1, 3) is and (1/3, 1) is not.
    for unit, digits in product((abs(rough).max(), abs(rough[rough != 0]).min()), (3, 17)):
        direction = np.array([float(f"{entry:.{digits}g}") for entry in rough / unit])
        step = direction / abs(direction / scales).max()
        reason = "feasible points along a ray are ever better, as far as they were tried"
        near, far = ([solver.end(base + t * step) for t in reach] for reach in _REACHES)
        found = _evident(solver, near, direction, None, reason)
        if found and not _keeps_falling(solver, [near[-1], *far]):
            continue
        if found and any(_is_proved(problem, origin := end.x, direction) for end in near[:5:4]):
            found["origin"] = problem.named(origin)
            found["proved"] = True
            found["reason"] = "a whole ray is feasible, and improves it at a rate that never fades"
            return found
        evident = evident or found
    return evident


def _keeps_falling(solver: Solver, path: list[End]) -> bool:
    """Until the floats overflow. A limit or a turn may lie very far out."""
    path = list(takewhile(lambda end: max(abs(end.cost), end.violation) < math.inf, path))
    is_feasible = all(end.violation <= solver.tolerance for end in path)
    return is_feasible and all(b.cost < a.cost for a, b in pairwise(path))


def towards_a_pole(solver: Solver, end: End) -> Unbounded | None:
    return _towards_an_edge(solver, end) or _towards_a_vanishing_divisor(solver, end)


def _towards_a_vanishing_divisor(solver: Solver, end: End) -> Unbounded | None:
    """As 1/(1 − x²) does beside x = 1. The divisor is held ever nearer to zero by an equality."""
    problem = solver.problem
    if not math.isfinite(end.cost) or problem.is_large:
        return None
    jet = problem.at(end.x)
    divisors = [
        node.arguments[0]
        for place, node in enumerate(problem.model.tape.nodes)
        if problem.tape.degrees[place] and OPERATIONS[node.operation].has_pole_at_zero(node.data)
    ]
    sizes = abs(jet.stacked(divisors).mid) @ problem.sizes(end.x)
    for divisor, size in zip(divisors, sizes, strict=True):
        value = float(jet.values[divisor])
        if not abs(value) < _NEAR_A_POLE[0] * size or _has_a_floor(problem):
            continue
        levels = math.copysign(size, value) * _NEAR_A_POLE
        path = [_with_divisor_at(solver, end.x, divisor, level) for level in levels]
        return _evident(solver, path, path[-1].x - path[0].x, 1.0, _AT_A_POLE)
    return None


def _with_divisor_at(solver: Solver, x: Vector, divisor: int, level: float) -> End:
    held = solver.problem.with_nodes_at([divisor], level)
    found = restore(held, moved(x, np.zeros_like(x)), np.zeros(0, int), held.scales(x))
    return solver.end(found.x if found else x)


def _towards_an_edge(solver: Solver, end: End) -> Unbounded | None:
    """As log(x) does at zero."""
    problem, far, pole = solver.problem, end.x, end.x.copy()
    for edge in (np.zeros_like(far), problem.lower, problem.upper):
        pole = np.where(abs(far - edge) < 1e-7 * problem.scales(far), edge, pole)
    if np.array_equal(pole, far) and math.isfinite(end.cost):
        return None
    if math.isfinite(solver.program.cost(pole)) or _has_a_floor(problem):
        return None
    if np.array_equal(pole, far):  # the end is the pole itself: come from inside the bounds
        far = np.clip(
            far + np.where(far == problem.upper, -1e-300, 1e-300), problem.lower, problem.upper
        )
    start = np.where(pole == far, far, pole + np.sign(far - pole) * 1e-2 * problem.sizes(pole))
    path = [solver.end(pole + (start - pole) * 10.0**-k) for k in range(13)]
    return _evident(solver, path, pole - start, 1.0, _AT_A_POLE)


def _evident(
    solver: Solver, path: list[End], direction: Vector, length: float | None, reason: str
) -> Unbounded | None:
    """Each tenfold step must gain at least as much as the one before, or the gains could add up."""
    problem = solver.problem
    overflow = next((k for k, end in enumerate(path) if end.cost == -math.inf), len(path))
    costs = [end.cost for end in path[:overflow]]
    if len(costs) < 2 or any(end.violation > solver.tolerance for end in path[:overflow]):
        return None
    gains = [before - after for before, after in pairwise(costs)][-4:]
    if not (min(gains) > 0 and all(b >= 0.99 * a for a, b in pairwise(gains))):
        return None
    return {
        "proved": False,
        "reason": reason,
        "origin": problem.named(path[0].x),
        "direction": problem.named(direction),
        "length": length,
        "objectives": [problem.sense * cost for cost in costs],
    }


def _is_proved(problem: StandardForm, base: Vector, direction: Vector) -> bool:
    """From a feasible point, no row rises, and the cost's slope stays below a negative number."""
    feasible = restore(problem, moved(base, 0 * base), np.zeros(0, int), problem.scales(base))
    if feasible is None:
        return False
    ray = [
        add((x - abs(x) * 1e-15 - 1e-90, x + abs(x) * 1e-15 + 1e-90), scale(d, (0.0, math.inf)))
        for x, d in zip(feasible.x.tolist(), direction.tolist(), strict=True)
    ]
    try:
        slopes = slopes_along(problem.tape.nodes, ray, direction.tolist())
    except Empty:
        return False
    # Along a linear row the slope is one exact number, which intervals would blur.
    here, there = (problem.at(x).values for x in (moved(base, 0 * base), moved(base, direction)))
    for node, is_linear, is_equality in zip(
        problem.row_nodes, problem.is_linear, problem.is_equality, strict=True
    ):
        low, high = intervals.enclose(there[node] - here[node]) if is_linear else slopes[node]
        if high > 0 or (is_equality and low < 0):
            return False
    return slopes[problem.cost_node][1] < 0
