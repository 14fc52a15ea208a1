"""Guesses at paths along which the cost falls. Nothing here is trusted; witnesses are confirmed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import block, finite, normalised
from verify.nlp.local.first_order import FirstOrder, split
from verify.nlp.local.kkt_point import MAX_FLAT_SIZE
from verify.nlp.local.restore import Feasible, PrecisePoint, floats, moved, precise_point, restore
from verify.nlp.model.model import ROUNDING
from verify.vector import Vector

_TRIED = 6  # directions of each kind: axes, eigenvectors, and random mixtures of those
_SIGNIFICANT = 10 * ROUNDING  # a multiplier or a curvature that rounding the point cannot explain
_NO_CURVATURE = 1e-14  # beside the largest: only the rounding of a float
_DEPENDENT = 1e-9  # rows; a wrong guess costs no more than a path that fails
_INWARD_SHARE = 0.01  # enough to clear rounding, and too little to undo the descent
_REFITS = 3  # of the multipliers, and
_VALLEY_STEPS = 4  # of Newton's method across a valley; each doubles the digits


@dataclass(frozen=True, eq=False)
class Valley:
    """The directions of clearly positive curvature, in which a path keeps to the bottom.

    Peano's (y − x²)(y − 2x²) rises along every line, and falls along the bottom y = 1.5x².
    """

    multipliers: Vector
    rows: Indices
    refit: Vector  # takes ∇L to the change in the multipliers of `rows`
    inverse: Vector  # takes ∇L to Newton's step in those directions

    def bottom(self, problem: StandardForm, point: PrecisePoint) -> PrecisePoint:
        jet = problem.at(point)
        multipliers = self.multipliers.copy()
        for _ in range(_REFITS if len(self.rows) else 0):
            multipliers[self.rows] -= self.refit @ finite(jet.lagrangian_gradient(multipliers).mid)
        return moved(point, -self.inverse @ finite(jet.lagrangian_gradient(multipliers).mid))


@dataclass(frozen=True, eq=False)
class Corrector:
    """Takes a step along a straight line back to the path: onto the feasible set, onto the `held`
    rows, and to the bottom of a valley."""

    held: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    valley: Valley | None = None
    is_lifting: bool = False  # sets each variable that stands for a min or max to its value

    def corrected(self, here: FirstOrder, point: PrecisePoint) -> Feasible | None:
        if self.is_lifting:
            own = len(here.problem.given.variables)
            point = point[:own] + precise_point(here.problem.lifted(floats(point))[own:])
        found = restore(here.problem, point, self.held, here.scales)
        for _ in range(_VALLEY_STEPS):
            if found and self.valley:
                point = self.valley.bottom(here.problem, found.point)
                found = restore(here.problem, point, self.held, here.scales)
        return found


Guess = tuple[Corrector, Vector]  # and the direction in which the path leaves the point


def paths(here: FirstOrder, sizes: Vector, leads: list[Vector]) -> Iterator[Guess]:
    """The likeliest first. `leads` are directions that the failed proof suggests."""
    feasible = Corrector()
    steepest = here.steepest(here.active, sizes)[0]
    yield feasible, steepest
    if len(here.active) and here.inward is not None:
        # Along an edge where more limits meet than need to, rounding crosses one of them.
        inward = here.inward / abs(here.inward / sizes).max(initial=np.finfo(float).tiny)
        yield feasible, steepest + _INWARD_SHARE * inward
        yield feasible, inward

    scaled_multipliers = abs(here.multipliers) * here.unit_rows[1]
    has_a_multiplier = scaled_multipliers > _SIGNIFICANT * here.cost_change(here.scales)
    strong = np.flatnonzero(here.problem.is_equality | has_a_multiplier)
    on_strong = Corrector(strong)
    for lead in leads:
        yield on_strong, lead
        yield feasible, lead
        yield on_strong, -lead

    generator = np.random.default_rng(0)
    yield from _on_face(here, strong, generator)
    if not np.array_equal(strong, np.sort(here.active)):
        yield from _on_face(here, np.sort(here.active), generator)

    if len(sizes) > len(here.problem.given.variables) and not here.problem.factors:
        # A least SINR of zero rises only if every user that is off is served, to second order.
        lifting = Corrector(is_lifting=True)
        yield from ((lifting, sizes * way) for way in generator.normal(size=(_TRIED, len(sizes))))

    # Where a slope is infinite or missing, the derivatives point nowhere. So those axes come first.
    columns = np.argsort(np.isfinite(here.jet.gradient.mid), kind="stable")
    for column in columns[:_TRIED]:
        axis = np.where(np.arange(len(sizes)) == column, sizes, 0)
        yield feasible, axis
        yield feasible, -axis


def _on_face(here: FirstOrder, face: Indices, generator: np.random.Generator) -> Iterator[Guess]:
    """Newton's direction, then those of negative or no curvature, along the rows of `face`."""
    _, rows, free = split(here.problem, face)
    if not 0 < len(free) <= MAX_FLAT_SIZE or len(rows) > 2 * MAX_FLAT_SIZE:
        return
    scales = here.scales[free]
    jacobian, norms = normalised(block(finite(here.jet.jacobian.mid), rows, free), scales)
    jacobian = jacobian.toarray()
    tangents = dense.null_space(jacobian, _DEPENDENT)
    hessian = block(here.hessian, free, free).toarray() * np.outer(scales, scales)
    curvatures, vectors = dense.eigh(tangents.T @ hessian @ tangents)
    directions = np.zeros((len(here.x), len(curvatures)))
    directions[free] = scales[:, None] * (tangents @ vectors)
    is_curved = abs(curvatures) > _NO_CURVATURE * abs(hessian).max()
    is_stiff = curvatures > _SIGNIFICANT * abs(hessian).max()

    straight = Corrector(face)
    gradient = finite(here.jet.lagrangian_gradient(here.multipliers).mid)
    for is_used in (is_curved, is_stiff):
        used = directions[:, is_used]
        yield straight, -used @ (gradient @ used / abs(curvatures[is_used]))

    soft, stiff = directions[:, ~is_stiff], directions[:, is_stiff]
    count = soft.shape[1]
    mixtures = generator.normal(size=(_TRIED if count > 1 else 0, count)) @ soft.T
    correctors = [straight]
    if is_stiff.any():
        refit = np.zeros((len(rows), len(here.x)))
        pseudoinverse = np.linalg.pinv(dense.checked(jacobian.T), _DEPENDENT)
        refit[:, free] = pseudoinverse * scales / norms[:, None]
        inverse = stiff / curvatures[is_stiff] @ stiff.T
        correctors.append(Corrector(face, Valley(here.multipliers, rows, refit, inverse)))
    for corrector in correctors:
        for direction in [*soft.T[:_TRIED], *mixtures]:
            yield corrector, direction
            yield corrector, -direction
