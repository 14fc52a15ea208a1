"""Guesses at paths along which the cost falls. Nothing here is trusted; witnesses are confirmed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import block, finite, normalised
from verify.nlp.local.first_order import FirstOrder, split
from verify.nlp.local.restore import Feasible, Point, moved, restore
from verify.vector import Vector

MAX_DENSE_VARIABLES = 1_000
_AXES, _MIXTURES = 6, 12


@dataclass(frozen=True, eq=False)
class Valley:
    """The directions of clearly positive curvature, in which a path keeps to the bottom.

    Peano's (y − x²)(y − 2x²) rises along every line, and falls along the bottom y = 1.5x².
    """

    multipliers: Vector
    rows: Indices
    refit: Vector  # takes ∇L to the change in the multipliers of `rows`
    stiff: Vector  # takes ∇L to Newton's step in those directions

    def bottom(self, problem: StandardForm, point: Point) -> Point:
        jet, multipliers = problem.at(point), self.multipliers.copy()
        for _ in range(3 if len(self.rows) else 0):
            multipliers[self.rows] -= self.refit @ finite(jet.lagrangian_gradient(multipliers).mid)
        return moved(point, -self.stiff @ finite(jet.lagrangian_gradient(multipliers).mid))


@dataclass(frozen=True, eq=False)
class Track:
    """What a path keeps to as it leaves the point."""

    held: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    valley: Valley | None = None

    def follow(self, here: FirstOrder, point: Point) -> Feasible | None:
        found = restore(here.problem, point, self.held, here.scales)
        for _ in range(4):
            if found and self.valley:
                point = self.valley.bottom(here.problem, found.point)
                found = restore(here.problem, point, self.held, here.scales)
        return found


def paths(here: FirstOrder, sizes: Vector, leads: list[Vector]) -> Iterator[tuple[Track, Vector]]:
    """The likeliest first. `leads` are directions that the failed proof suggests."""
    problem, free_track = here.problem, Track()
    generator = np.random.default_rng(0)
    steepest = here.steepest(here.active, sizes)[0]
    yield free_track, steepest
    if len(here.active) and here.inward is not None:
        # Along an edge where more walls meet than need to, rounding crosses one of them.
        inward = here.inward / abs(here.inward / sizes).max(initial=1e-300)
        yield from ((free_track, steepest + 0.01 * inward), (free_track, inward))
    pressure = abs(here.multipliers) * normalised(finite(here.jet.jacobian.mid), here.scales)[1]
    is_strong = problem.is_equality | (pressure > 1e-5 * here.cost_change(here.scales))
    strong = np.flatnonzero(is_strong)
    on_strong = Track(strong)
    for lead in leads:
        yield from ((on_strong, lead), (free_track, lead), (on_strong, -lead))
    for face in dict.fromkeys(map(tuple, (strong, np.sort(here.active)))):
        yield from _on_face(here, np.array(face, dtype=int), generator)
    # Where a slope is infinite or missing, the derivatives point nowhere.
    suspects = np.argsort(np.isfinite(here.jet.gradient.mid), kind="stable")
    for column in suspects[:_AXES]:
        axis = np.where(np.arange(len(sizes)) == column, sizes, 0)
        yield from ((free_track, axis), (free_track, -axis))


def _on_face(
    here: FirstOrder, face: Indices, generator: np.random.Generator
) -> Iterator[tuple[Track, Vector]]:
    """Newton's direction, then those of negative or no curvature, along the rows of `face`."""
    _, rows, free = split(here.problem, face)
    if not 0 < len(free) <= MAX_DENSE_VARIABLES or len(rows) > 2 * MAX_DENSE_VARIABLES:
        return
    scales = here.scales[free]
    jacobian, norms = normalised(block(finite(here.jet.jacobian.mid), rows, free), scales)
    jacobian = jacobian.toarray()
    tangents = dense.null_space(jacobian, 1e-9)
    form = block(here.hessian, free, free).toarray() * np.outer(scales, scales)
    values, vectors = dense.eigh(tangents.T @ form @ tangents)
    directions = np.zeros((len(here.x), len(values)))
    directions[free] = scales[:, None] * (tangents @ vectors)
    is_stiff = values > 1e-5 * abs(form).max()
    straight = Track(face)

    gradient = finite(here.jet.lagrangian_gradient(here.multipliers).mid)
    for usable in (abs(values) > 1e-14 * abs(form).max(), is_stiff):
        yield (
            straight,
            -directions[:, usable] @ (gradient @ directions[:, usable] / abs(values[usable])),
        )

    soft, stiff = directions[:, ~is_stiff], directions[:, is_stiff]
    mixtures = generator.normal(size=(_MIXTURES // 2 * (soft.shape[1] > 1), soft.shape[1]))
    tracks = [straight]
    if is_stiff.any():
        refit = np.zeros((len(rows), len(here.x)))
        refit[:, free] = np.linalg.pinv(dense.checked(jacobian.T), 1e-9) * scales / norms[:, None]
        inverse = stiff / values[is_stiff] @ stiff.T
        tracks.append(Track(face, Valley(here.multipliers, rows, refit, inverse)))
    for track in tracks:
        for direction in [*soft.T[:_AXES], *(mixtures @ soft.T)]:
            yield from ((track, direction), (track, -direction))
