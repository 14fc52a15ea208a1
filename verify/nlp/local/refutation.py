"""Better feasible points that lead all the way back to the point.

A better point nearby refutes nothing: it may lie in another basin, or be the optimum of which the
point is a rounding. So witnesses count only on a path whose cost falls at every power of ten from
1e-12 to 1e-4, and by more than rounding the point or the model's constants could explain.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import arb

from verify.nlp.exact.jet import precise
from verify.nlp.local.algebra import finite
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.paths import Track, paths
from verify.nlp.local.restore import Feasible, moved
from verify.nlp.model.model import ROUNDING
from verify.vector import Vector
from verify.verdicts import WITNESS_DISTANCES

FINEST = min(WITNESS_DISTANCES)
_APPROACH = tuple(FINEST / 10**power for power in range(1, 9))


@dataclass(frozen=True, eq=False)
class Refutation:
    reference: Feasible  # the point, or the feasible one next to it
    witnesses: dict[float, Feasible]  # by the relative distance within which each lies
    sizes: Vector  # what those distances are relative to


@precise
def refute(here: FirstOrder, leads: list[Vector], is_saddle: bool) -> Refutation | None:
    point = moved(here.x, 0 * here.x)
    reference = Track().follow(here, point)
    if reference is None:
        return None
    attempts = [here.sizes]
    if np.any(here.scales > 100 * here.sizes):  # at zero, a large magnitude needs more than its cap
        attempts.append(here.scales)
    if is_saddle:  # the wells beside it may be very close, as in x⁴ − εx²
        attempts += [here.sizes * 1e-2, here.sizes * 1e-5]
    anchors: dict[Track, Feasible | None] = {}
    for sizes in attempts:
        for track, direction in paths(here, sizes, leads):
            length = abs(direction / sizes).max()
            if not 0 < length < np.inf:
                continue
            if track not in anchors:
                anchors[track] = track.follow(here, point)
            anchor = anchors[track]
            if anchor and abs((anchor.x - here.x) / sizes).max() <= FINEST / 10:
                witnesses = _Path(here, track, anchor, direction / length, sizes).witnesses(
                    reference
                )
                if witnesses:
                    return Refutation(reference, witnesses, sizes)
    return None


@dataclass(frozen=True, eq=False)
class _Path:
    here: FirstOrder
    track: Track
    anchor: Feasible  # where it begins
    direction: Vector
    sizes: Vector

    def witnesses(self, reference: Feasible) -> dict[float, Feasible]:
        best = self._within(FINEST)
        if best is None or not (best.cost < self.anchor.cost and best.cost < reference.cost):
            return {}
        slope_noise = finite(self.here.problem.at(best.x, with_rounding=True).gradient.radius)
        noise = self._noise(best) + 4 * slope_noise @ abs(best.x - self.anchor.x)
        # Under a heavy penalty the slopes are in great doubt, and the costs themselves are not.
        noise = np.fmin(noise, self._doubt_in_cost(self.anchor) + self._doubt_in_cost(best))
        if not self.anchor.cost - best.cost > noise + self._gain_from_rounding():
            return {}
        if not self._falls_all_the_way(best):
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
        return self.track.follow(self.here, moved(self.anchor.point, length * self.direction))

    def _within(self, distance: float) -> Feasible | None:
        for share in (0.9, 0.6, 0.3):
            found = self._at(share * distance)
            if found is None or abs((found.x - self.here.x) / self.sizes).max() <= distance:
                return found
        return None

    def _noise(self, other: Feasible) -> float:
        """What the rounding of the model's constants can add to the change in cost."""
        jet, multipliers = self.here.jet, self.here.multipliers
        slopes = finite(jet.lagrangian_gradient(multipliers).radius + jet.gradient.radius)
        return float(4 * slopes @ abs(other.x - self.anchor.x))

    def _doubt_in_cost(self, feasible: Feasible) -> float:
        """What the rounding of the constants can change, in the cost and through the limits."""
        jet = self.here.problem.at(feasible.point, with_rounding=True)
        return 2 * (float(jet.cost.rad()) + abs(self.here.multipliers) @ jet.rows.radius)

    def _gain_from_rounding(self) -> float:
        """If the problem is convex here and has an optimum x* within rounding distance, then
        cost − cost* ≤ |∇L|·|x − x*| + λ·slack. A gain below that says nothing."""
        problem, x, sizes = self.here.problem, self.anchor.x, self.here.sizes
        multipliers, jet = (
            FirstOrder(problem, x, sizes=sizes).multipliers,
            problem.at(self.anchor.point),
        )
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
            outer.cost - inner.cost > arb(self._noise(outer))
            for outer, inner in pairwise([*chain, self.anchor])
        )
