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
from verify.nlp.model.model import ROUNDING
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.ranges import can_propagate, propagate
from verify.nlp.model.slopes import slopes_along
from verify.nlp.search.solver import Candidate, Solver
from verify.vector import Vector
from verify.verdicts import WITNESS_DISTANCES

# Distances along a ray, in scales. The far ones stop where a square would overflow.
_NEAR_REACHES = [0.0, *10.0 ** np.arange(13)]
_FAR_REACHES = 10.0 ** np.arange(16, 150, 4)
_BOX_REACHES = 10.0 ** np.arange(1, 8)  # in scales; IPOPT loses its accuracy in wider boxes
_BOXES_FOR_A_BASE = 3  # a ray should begin where rounding hides no violation
_PROOF_ORIGINS = (0, 4)  # among the near reaches: the slope may keep its sign only farther out
_NEGLIGIBLE_ENTRY = 1e-4  # of a direction's largest: such a variable is not running away
_DIRECTION_DIGITS = (3, 17)  # round numbers, and then all that a float has
_SAME_DIRECTION = 0.1  # relative: steps that agree so far follow a straight line
_NEAR_A_POLE = 10.0 ** -np.arange(4, 13)  # a divisor, over what its variables can change in it
_NEAR_AN_EDGE = ROUNDING / 10  # in scales: a solver's barrier keeps it about this far away
_TENFOLD_STEPS = 13  # towards an edge, after which floats cannot tell the points apart
_JUST_INSIDE = 1e-300  # gives the side of a bound of zero
_GAINS_COMPARED = 4  # the last ones, since the first steps show the model's other terms
_UNFADED = 0.99  # of the gain before: a logarithm's gains are equal, but for rounding
_LARGEST_FLOAT = 1e308  # a range that ends beyond this has overflowed
_PROPAGATION_ROUNDS = 5  # a bound that ranges show at all, they show early
# What lies between a point of 100 digits and the float nearest to it, relatively and at zero.
_FLOAT_ROUNDING, _RESTORED_ZERO = 1e-15, 1e-90
_PROVED = "a whole ray is feasible, and improves it at a rate that never fades"
_AT_A_POLE = "feasible points are ever better towards a point where it is not defined"


class Unbounded(TypedDict):
    """The ray is origin + t·direction, for 0 ≤ t < `length`, which is null for no end."""

    proved: bool
    reason: str
    origin: Values
    direction: Values
    length: float | None
    objectives: list[float]  # of feasible points, ever farther along


def along_a_ray(solver: Solver, far: Candidate) -> Unbounded | None:
    """From a point that ran far out. Where no straight ray will do, a path that bends may."""
    if _is_bounded_below(solver.problem):
        return None
    if found := towards_a_pole(solver, far):
        return found
    boxes = _in_growing_boxes(solver)
    base = next(
        (
            candidate
            for candidate in islice(boxes, _BOXES_FOR_A_BASE)
            if candidate.violation <= solver.tolerance
        ),
        None,
    )
    if base is None:
        return None
    if found := _ray(solver, base.x, np.nan_to_num(far.x) - base.x):
        return found
    path = [base, *boxes]
    if found := _ray(solver, base.x, path[-1].x - path[-2].x):
        return found
    before, last = (b.x - a.x for a, b in pairwise(path[-3:]))
    before, last = before / abs(before).max(), last / abs(last).max()
    if np.allclose(before, last, rtol=_SAME_DIRECTION, atol=0):
        return None  # it is a ray after all, and that was tried much farther out
    reason = "feasible points in ever larger boxes are ever better, along a path that bends"
    return _evident(solver, path, path[-1].x - base.x, 1.0, reason)


def _is_bounded_below(problem: StandardForm) -> bool:
    if not can_propagate(problem.tape.nodes):
        return False
    try:
        ranges = propagate(problem.tape.nodes, problem.node_limits(), rounds=_PROPAGATION_ROUNDS)
    except Empty:
        return True
    return ranges[problem.cost_node][0] > -_LARGEST_FLOAT


def _in_growing_boxes(solver: Solver) -> Iterator[Candidate]:
    centre = solver.initial_point
    x = centre
    for reach in _BOX_REACHES:
        candidate = solver.within(x, solver.around(centre, reach))
        x = candidate.x if math.isfinite(candidate.cost) else x
        yield candidate


def _ray(solver: Solver, base: Vector, heading: Vector) -> Unbounded | None:
    problem = solver.problem
    scales = problem.scales(base)
    length = abs(heading / scales).max(initial=0)
    if not 0 < length < math.inf:
        return None
    rough = np.where(abs(heading / scales) > _NEGLIGIBLE_ENTRY * length, heading, 0)
    reason = "feasible points along a ray are ever better, as far as they were tried"
    evident = None
    # A ray along an equality is exact only in round numbers, as (1, 3) is and (1/3, 1) is not.
    units = abs(rough).max(), abs(rough[rough != 0]).min()
    for unit, digits in product(units, _DIRECTION_DIGITS):
        direction = np.array([float(f"{entry:.{digits}g}") for entry in rough / unit])
        step = direction / abs(direction / scales).max()
        near = [solver.evaluate(base + t * step) for t in _NEAR_REACHES]
        far = [solver.evaluate(base + t * step) for t in _FAR_REACHES]
        found = _evident(solver, near, direction, None, reason)
        if not found or not _keeps_falling(solver, [near[-1], *far]):
            continue
        for origin in (near[place].x for place in _PROOF_ORIGINS):
            if _is_proved(problem, origin, direction):
                found["origin"] = problem.named(origin)
                found["proved"] = True
                found["reason"] = _PROVED
                return found
        evident = evident or found
    return evident


def _keeps_falling(solver: Solver, path: list[Candidate]) -> bool:
    """Until the floats overflow. A limit or a turn may lie very far out."""
    path = list(
        takewhile(lambda candidate: max(abs(candidate.cost), candidate.violation) < math.inf, path)
    )
    is_feasible = all(candidate.violation <= solver.tolerance for candidate in path)
    return is_feasible and all(b.cost < a.cost for a, b in pairwise(path))


def towards_a_pole(solver: Solver, candidate: Candidate) -> Unbounded | None:
    return _towards_an_edge(solver, candidate) or _towards_a_vanishing_divisor(solver, candidate)


def _towards_a_vanishing_divisor(solver: Solver, candidate: Candidate) -> Unbounded | None:
    """As 1/(1 − x²) does beside x = 1. The divisor is held ever nearer to zero by an equality."""
    problem = solver.problem
    if not math.isfinite(candidate.cost) or problem.is_large:
        return None
    jet = problem.at(candidate.x)
    divisors = [
        node.arguments[0]
        for place, node in enumerate(problem.model.tape.nodes)
        if problem.tape.degrees[place] and OPERATIONS[node.operation].has_pole_at_zero(node.data)
    ]
    sizes = abs(jet.stacked(divisors).mid) @ problem.sizes(candidate.x)
    for divisor, size in zip(divisors, sizes, strict=True):
        value = float(jet.values[divisor])
        if not abs(value) < _NEAR_A_POLE[0] * size or _is_bounded_below(problem):
            continue
        levels = math.copysign(size, value) * _NEAR_A_POLE
        path = [_with_divisor_at(solver, candidate.x, divisor, level) for level in levels]
        return _evident(solver, path, path[-1].x - path[0].x, 1.0, _AT_A_POLE)
    return None


def _with_divisor_at(solver: Solver, x: Vector, divisor: int, level: float) -> Candidate:
    held = solver.problem.with_nodes_at([divisor], level)
    found = restore(held, moved(x, np.zeros_like(x)), np.zeros(0, int), held.scales(x))
    return solver.evaluate(found.x if found else x)


def _towards_an_edge(solver: Solver, candidate: Candidate) -> Unbounded | None:
    """As log(x) does at zero."""
    problem = solver.problem
    far = candidate.x
    pole = far.copy()
    for edge in (np.zeros_like(far), problem.lower, problem.upper):
        pole = np.where(abs(far - edge) < _NEAR_AN_EDGE * problem.scales(far), edge, pole)
    if np.array_equal(pole, far) and math.isfinite(candidate.cost):
        return None
    if math.isfinite(solver.program.cost(pole)) or _is_bounded_below(problem):
        return None
    if np.array_equal(pole, far):  # this is the pole itself: come from inside the bounds
        inwards = np.where(far == problem.upper, -_JUST_INSIDE, _JUST_INSIDE)
        far = np.clip(far + inwards, problem.lower, problem.upper)
    away = np.sign(far - pole) * WITNESS_DISTANCES[0] * problem.sizes(pole)
    start = np.where(pole == far, far, pole + away)
    path = [solver.evaluate(pole + (start - pole) * 10.0**-k) for k in range(_TENFOLD_STEPS)]
    return _evident(solver, path, pole - start, 1.0, _AT_A_POLE)


def _evident(
    solver: Solver, path: list[Candidate], direction: Vector, length: float | None, reason: str
) -> Unbounded | None:
    """Each tenfold step must gain at least as much as the one before, or the gains could add up."""
    problem = solver.problem
    overflow = next(
        (k for k, candidate in enumerate(path) if candidate.cost == -math.inf), len(path)
    )
    costs = [candidate.cost for candidate in path[:overflow]]
    if len(costs) < 2 or any(
        candidate.violation > solver.tolerance for candidate in path[:overflow]
    ):
        return None
    gains = [before - after for before, after in pairwise(costs)][-_GAINS_COMPARED:]
    if not (min(gains) > 0 and all(b >= _UNFADED * a for a, b in pairwise(gains))):
        return None
    return {
        "proved": False,
        "reason": reason,
        "origin": problem.named(path[0].x),
        "direction": _named_direction(problem, direction),
        "length": length,
        "objectives": [problem.sense * cost for cost in costs],
    }


def _named_direction(problem: StandardForm, direction: Vector) -> Values:
    """In the user's variables. The way back is affine, and a direction has no constant part."""
    tip = problem.named(direction)
    tail = problem.named(np.zeros_like(direction))
    return {name: tip[name] - tail[name] for name in tip}


def _is_proved(problem: StandardForm, base: Vector, direction: Vector) -> bool:
    """From a feasible point, no row rises, and the cost's slope stays below a negative number."""
    feasible = restore(problem, moved(base, 0 * base), np.zeros(0, int), problem.scales(base))
    if feasible is None:
        return False
    ray = []
    for x, entry in zip(feasible.x.tolist(), direction.tolist(), strict=True):
        rounding = abs(x) * _FLOAT_ROUNDING + _RESTORED_ZERO
        ray.append(add((x - rounding, x + rounding), scale(entry, (0.0, math.inf))))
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
