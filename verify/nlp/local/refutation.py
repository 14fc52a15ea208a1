"""Better feasible points that lead all the way back to the point.

A better point nearby refutes nothing: it may lie in another basin, or be the optimum of which the
point is a rounding. So witnesses count only on a path whose cost falls at every power of ten from
1e-12 to 1e-4, and by more than rounding the point or the model's constants could explain.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import arb

from verify.nlp.local.algebra import finite
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.paths import Corrector, paths
from verify.nlp.local.restore import Feasible, moved, precise_point
from verify.nlp.model.model import ROUNDING
from verify.nlp.model.operations.operation import precise
from verify.vector import Vector
from verify.verdicts import WITNESS_DISTANCES

FINEST = min(WITNESS_DISTANCES)
_APPROACH = tuple(FINEST / 10**power for power in range(1, 9))  # to 1e-12, near the last digits
_STEP_SHARES = (0.9, 0.6, 0.3)  # of a distance, since the corrector may lengthen a step
_MUCH_LARGER = 100  # a scale beside its size: then the same steps would show nothing new
_CLOSE_WELLS = (1e-2, 1e-5)  # of the sizes; the wells beside a saddle may be that close
_SLOPE_MARGIN = 4  # on a slope's doubt, which is known only at the ends of the path


@dataclass(frozen=True, eq=False)
class Refutation:
    reference: Feasible  # the point, or the feasible one next to it
    witnesses: dict[float, Feasible]  # by the relative distance within which each lies
    sizes: Vector  # what those distances are relative to


@precise
def refute(here: FirstOrder, leads: list[Vector], is_saddle: bool) -> Refutation | None:
    point = precise_point(here.x)
    reference = Corrector().corrected(here, point)
    if reference is None:
        return None
    origins: dict[Corrector, Feasible | None] = {}
    for sizes in _sizes_to_try(here, is_saddle):
        for corrector, direction in paths(here, sizes, leads):
            length = abs(direction / sizes).max()
            if not 0 < length < np.inf:
                continue
            if corrector not in origins:
                origins[corrector] = corrector.corrected(here, point)
            origin = origins[corrector]
            if origin is None or abs((origin.x - here.x) / sizes).max() > FINEST / 10:
                continue
            path = _Path(here, corrector, origin, direction / length, sizes)
            if witnesses := path.witnesses(reference):
                return Refutation(reference, witnesses, sizes)
    return None


def _sizes_to_try(here: FirstOrder, is_saddle: bool) -> Iterator[Vector]:
    yield here.sizes
    if np.any(here.scales > _MUCH_LARGER * here.sizes):  # at zero, sizes are capped at 1
        yield here.scales
    if is_saddle:  # as x⁴ − εx² is at zero
        yield from (share * here.sizes for share in _CLOSE_WELLS)


@dataclass(frozen=True, eq=False)
class _Path:
    here: FirstOrder
    corrector: Corrector
    origin: Feasible  # the point, corrected
    direction: Vector
    sizes: Vector

    def witnesses(self, reference: Feasible) -> dict[float, Feasible]:
        """The farthest first. Where going farther gains nothing, a nearer one is given again."""
        best = self._within(FINEST)
        if best is None or not (best.cost < self.origin.cost and best.cost < reference.cost):
            return {}
        explained = self._gain_from_constants(best) + self._gain_from_rounding()
        if not (self.origin.cost - best.cost > explained and self._falls_all_the_way(best)):
            return {}
        found = {}
        for distance in sorted(WITNESS_DISTANCES):
            for reach in (distance, distance / 3) if distance > FINEST else ():
                farther = self._within(reach)
                if farther and farther.cost < best.cost:
                    best = farther
                    break
            found[distance] = best
        return dict(reversed(found.items()))

    def _at(self, length: float) -> Feasible | None:
        point = moved(self.origin.point, length * self.direction)
        return self.corrector.corrected(self.here, point)

    def _within(self, distance: float) -> Feasible | None:
        for share in _STEP_SHARES:
            found = self._at(share * distance)
            if found is None or abs((found.x - self.here.x) / self.sizes).max() <= distance:
                return found
        return None

    def _gain_from_constants(self, end: Feasible) -> float:
        """What their rounding can add to the gain, by the slopes or by the costs themselves.

        Under a heavy penalty the slopes are in great doubt, and the costs are not.
        """
        at_the_end = finite(self.here.problem.at(end.x, with_rounding=True).gradient.radius)
        by_slopes = self._doubt_by_slopes(end)
        by_slopes += _SLOPE_MARGIN * at_the_end @ abs(end.x - self.origin.x)
        by_costs = self._doubt_in_cost(self.origin) + self._doubt_in_cost(end)
        return float(np.fmin(by_slopes, by_costs))

    def _doubt_by_slopes(self, end: Feasible) -> float:
        jet = self.here.jet
        slopes = finite(jet.lagrangian_gradient(self.here.multipliers).radius + jet.gradient.radius)
        return float(_SLOPE_MARGIN * slopes @ abs(end.x - self.origin.x))

    def _doubt_in_cost(self, feasible: Feasible) -> float:
        """In the cost itself, and through the limits. It counts to either side."""
        jet = self.here.problem.at(feasible.point, with_rounding=True)
        return 2 * (float(jet.cost.rad()) + abs(self.here.multipliers) @ jet.rows.radius)

    def _gain_from_rounding(self) -> float:
        """If the problem is convex here and has an optimum x* within rounding distance, then
        cost − cost* ≤ |∇L|·|x − x*| + λ·slack. A gain below twice that says nothing."""
        problem, sizes = self.here.problem, self.here.sizes
        multipliers = FirstOrder(problem, self.origin.x, sizes=sizes).multipliers
        jet = problem.at(self.origin.point)
        slopes = finite(abs(jet.lagrangian_gradient(multipliers).mid))
        return float(2 * (ROUNDING * slopes @ sizes + abs(multipliers) @ abs(jet.rows.mid)))

    def _falls_all_the_way(self, outermost: Feasible) -> bool:
        chain = [outermost]
        for length in _APPROACH:
            found = self._at(length)
            if found is None:
                return False
            chain.append(found)
        # No rise may be certain. Deep down, rounded constants raise hills of their own.
        return not any(
            outer.cost - inner.cost > arb(self._doubt_by_slopes(outer))
            for outer, inner in pairwise([*chain, self.origin])
        )
