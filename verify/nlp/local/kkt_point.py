"""Find the KKT point next to a given one by Newton's method, and prove that it exists."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from verify.nlp.exact.enclosure import Enclosure
from verify.nlp.exact.jet import Jet
from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.local import dense
from verify.nlp.local.algebra import Saddle, block, finite, independent
from verify.nlp.local.first_order import FirstOrder, split
from verify.nlp.local.slopes import Slopes
from verify.nlp.model.tape import CONSTANT, NONLINEAR
from verify.vector import Vector

MAX_PROOF_SIZE = 12_000  # free variables and active constraints together
MAX_PINNED_SIZE = 1_000  # free variables, where flat directions are sought
_SETTLED = 1e-14
_FARTHEST = 0.1


@dataclass(frozen=True, eq=False)
class KktPoint:
    """If `is_proved`, a point within x ± radius is stationary and lies on the `held` rows."""

    x: Vector
    radius: Vector
    scales: Vector  # of the variables, as the proof took them
    multipliers: Enclosure
    held: Indices  # linearly independent
    columns: Indices  # the variables on which the cost or a row that matters depends
    box: Jet  # over x ± radius
    is_proved: bool
    is_linear: bool  # the Lagrangian is, so that stationarity is enough
    is_regular: bool  # the proof covers the whole KKT system, with no variable pinned
    possible_gain: float  # over one variable's scale, by a doubtful slope that is taken for zero

    @property
    def touching(self) -> Indices:
        """The rows that may be zero: as far as the model's constants tell, they are."""
        return np.flatnonzero(abs(self.box.rows.mid) <= self.box.rows.radius)

    def idle_columns(self, problem: StandardForm) -> Indices:
        """The variables that the second-order test leaves out, and that no equal bounds pin."""
        return np.setdiff1d(np.flatnonzero(problem.lower < problem.upper), self.columns)


def locate(start: FirstOrder, favour: Vector | None = None, prove: bool = True) -> KktPoint | None:
    """Hold the active rows; then take in those that are crossed and let go those that pull."""
    point = _locate(start, favour, prove)
    if point is None or (prove and not point.is_proved):
        # A small positive value, as in the tail of a decay, may be far from its bound after all.
        own_sizes = np.where(start.x == 0, start.sizes, start.problem.moduli(start.x))
        stricter = FirstOrder(start.problem, start.x, start.reach, own_sizes)
        if len(stricter.active) < len(start.active):
            return _locate(stricter, favour, prove) or point
    return point


def _locate(start: FirstOrder, favour: Vector | None, prove: bool) -> KktPoint | None:
    # Gradients that are dependent at the optimum are only nearly so at a rounded point.
    for rank in (1e-5, 1e-11):
        point, has_dropped_rows = _settle(start, partial(_Newton, start, rank, favour), prove)
        if point or not has_dropped_rows or start.problem.is_large:
            return point
    return None


def locate_on_a_flat(start: FirstOrder) -> Iterator[KktPoint]:
    """A variable is held for each flat direction, and its slope must vanish by itself.

    Where rows are dependent, the multipliers are spread over all of them, or over a first or a last
    independent set.
    """

    def pinned(order: int, rows: Indices) -> "_Newton":
        return _Newton(start, 1e-5, None, rows[:: order or 1], is_basic=bool(order)).pinning()

    for order in (0, 1, -1) if len(start.x) - len(start.active) <= MAX_PINNED_SIZE else ():
        point, has_dropped_rows = _settle(start, partial(pinned, order), prove=True)
        if point and point.is_proved:
            yield point
        if not has_dropped_rows or start.problem.is_large:
            return


def _settle(
    here: FirstOrder, newton_on: Callable[[Indices], "_Newton"], prove: bool
) -> tuple[KktPoint | None, bool]:
    has_dropped_rows = False
    problem, rows, tried = here.problem, here.active, set[tuple[int, ...]]()
    while (key := tuple(rows)) not in tried and len(tried) < (2 if problem.is_large else 12):
        tried.add(key)
        newton = newton_on(rows)
        has_dropped_rows |= len(newton.rows) + len(newton.bounds) < len(rows)
        point = newton.run(prove)
        if point is None:
            break
        values, multipliers = point.box.rows, point.multipliers
        excess = np.where(problem.is_equality, abs(values.mid), values.mid)
        crossed = np.flatnonzero(excess > values.radius)
        is_slack = (values.mid < -values.radius) & (multipliers.mid != 0)
        pulls = ~problem.is_equality & (multipliers.mid < -multipliers.radius)
        if len(crossed):
            # A row that was crossed though it was held was displaced by bounds: release them.
            slopes = abs(point.box.jacobian.mid[np.intersect1d(crossed, rows)])
            in_the_way = np.isin(problem.columns[rows], slopes.indices) & ~problem.is_equality[rows]
            rows = np.r_[crossed, rows[~np.isin(rows, crossed) & ~in_the_way]]
        elif is_slack.any() or pulls.any():
            rows = rows[~(is_slack if is_slack.any() else pulls)[rows]]
        else:
            return point, has_dropped_rows
    return None, has_dropped_rows


class _Newton:
    """∇cost + Jᵀλ = 0 and row = 0, for an independent part of `rows`.

    Variables on a bound are taken out of the system, and rows that depend on others keep the
    multipliers with which they begin.
    """

    def __init__(
        self,
        here: FirstOrder,
        rank: float,
        favour: Vector | None,
        rows: Indices,
        is_basic: bool = False,
    ) -> None:
        problem = self.problem = here.problem
        self.start, self.x = here, here.x.copy()
        self._last_box: tuple[bytes, Jet] | None = None
        self.bounds, general, free = split(problem, rows)
        self.x[problem.columns[self.bounds]] = problem.limits[self.bounds]
        self.rows, self.pinned = general, general[:0]
        if len(general):
            self.rows = general[independent(block(here.unit_rows[0], general, free), rank)]
        rows = np.r_[self.bounds, self.rows] if is_basic else rows
        if len(self.rows) + len(self.bounds) < len(rows) and len(self.x):
            self.multipliers = here.central_multipliers(rows, favour)
        else:
            self.multipliers = here.multipliers_of(rows)
        is_constant = problem.tape.degrees[problem.cost_node] == CONSTANT
        self.multipliers[slice(None) if is_constant else self.bounds] = 0

        matter = np.union1d(self.rows, np.flatnonzero(self.multipliers))
        nodes = [problem.cost_node, *(problem.row_nodes[row] for row in matter)]
        self.columns = np.array(
            sorted(set().union(*(problem.tape.supports[i] for i in nodes))), int
        )
        self.free = np.intersect1d(free, self.columns)
        pressure = abs(self.multipliers) * here.unit_rows[1]
        is_curved = np.any(pressure[~problem.is_linear] > 1e-13 * pressure.max(initial=0))
        self.is_linear = problem.tape.degrees[problem.cost_node] < NONLINEAR and not is_curved

    def pinning(self) -> "_Newton":
        here, free = self.start, self.free
        if self.is_linear or not 0 < len(free) <= MAX_PINNED_SIZE:
            return self
        scales, rows = here.scales[free], block(here.unit_rows[0], self.rows, free).toarray()
        form = finite(block(here.jet.hessian(self.multipliers).mid, free, free)).toarray()
        tangents = dense.null_space(rows)
        values, vectors = dense.eigh(tangents.T @ (form * np.outer(scales, scales)) @ tangents)
        flat = tangents @ vectors[:, abs(values) <= 1e-10 * here.cost_change(here.scales)]
        if flat.size:
            chosen = linalg.qr(flat.T, mode="r", pivoting=True)[1][: flat.shape[1]]
            self.pinned, self.free = free[chosen], np.delete(free, chosen)
        return self

    def run(self, prove: bool) -> KktPoint | None:
        count, sizes, is_settled = len(self.free), self.start.sizes[self.free], False
        length = np.inf
        # Towards a degenerate minimum, as of x⁴, the steps shrink slowly, and no proof will do.
        for _ in range(4 if self.problem.is_large else 8 if prove else 60):
            jet = self.problem.at(self.x, with_rounding=True)
            hessian, jacobian = self._blocks(jet, None)
            system = Saddle(hessian.mid, jacobian.mid, self.start.scales[self.free])
            residual = self._residual(jet)
            step = -system.solve(residual.mid)
            before, length = length, abs(step[:count] / sizes).max(initial=0)
            # In the balanced system, a step in the multipliers compares with one in the variables.
            whole = abs(np.concatenate([sizes, self.multipliers[self.rows]]) / system.balance)
            was_settled = is_settled
            is_settled = length <= _SETTLED and bool(
                np.all(abs(step / system.balance) <= 10 * _SETTLED * whole.max(initial=0))
            )
            # The proof's radius takes in a step that is not made, so only noise may be left.
            noise = _SETTLED * abs(self.x[self.free]) + abs(system.solve(residual.radius)[:count])
            if prove and is_settled and (was_settled or np.all(abs(step[:count]) <= noise)):
                break
            self.x[self.free] += step[:count]
            self.multipliers[self.rows] += step[count:]
            if not np.all(abs(self.x - self.start.x) <= _FARTHEST * self.start.scales):
                return None
            if not prove and (is_settled or length > 0.95 * before):
                break
        else:
            is_settled = False
        radii = None
        if prove and is_settled and system.size <= MAX_PROOF_SIZE:
            radii = system.root_radius(residual, lambda r: self._blocks(*self._box(r)))
        guess = np.concatenate([_SETTLED * sizes, 1e-9 * abs(self.multipliers[self.rows])])
        return self._point(guess if radii is None else radii, radii is not None)

    def _residual(self, jet: Jet) -> Enclosure:
        gradient = jet.lagrangian_gradient(self.multipliers).part(self.free)
        if self.is_linear:  # only the projection onto the rows is sought; `_point` does the rest
            gradient = Enclosure(*np.zeros((2, len(self.free))))
        return Enclosure(*map(np.concatenate, zip(gradient, jet.rows.part(self.rows), strict=True)))

    def _blocks(self, jet: Jet, radii: Vector | None) -> tuple[Enclosure, Enclosure]:
        jacobian = block(jet.jacobian, self.rows, self.free)
        if self.is_linear:
            metric = sparse.diags_array(self.start.scales[self.free] ** -2.0, format="csr")
            return Enclosure(metric, 0 * metric), jacobian
        return block(jet.hessian(self.multipliers, radii), self.free, self.free), jacobian

    def _spread(self, radii: Vector) -> tuple[Vector, Vector]:
        of_x, of_multipliers = np.zeros_like(self.x), np.zeros_like(self.multipliers)
        of_x[self.free], of_multipliers[self.rows] = np.split(radii, [len(self.free)])
        return of_x, of_multipliers

    def _box(self, radii: Vector) -> tuple[Jet, Vector]:
        of_x, of_multipliers = self._spread(radii)
        if self._last_box is None or self._last_box[0] != radii.tobytes():
            self._last_box = radii.tobytes(), self.problem.at(self.x, of_x, with_rounding=True)
        return self._last_box[1], of_multipliers

    def _point(self, radii: Vector, is_proved: bool) -> KktPoint | None:
        problem, (radius, _), (box, spread) = self.problem, self._spread(radii), self._box(radii)
        if not box.is_defined:
            return None
        if self.is_linear:
            spread = self._fit_multipliers(box)
            is_proved &= all((abs(self.multipliers) <= spread)[~problem.is_linear])
        gradient = box.lagrangian_gradient(self.multipliers, spread)
        is_proved &= bool(np.isfinite(gradient.mid).all())
        on_bounds = gradient.part(problem.columns[self.bounds])
        self.multipliers[self.bounds] = -problem.signs[self.bounds] * on_bounds.mid
        spread[self.bounds] = on_bounds.radius
        unsolved = self.free if self.is_linear else self.pinned
        held = np.r_[self.bounds, self.rows]
        slopes = Slopes(self.start, box, held, Enclosure(self.multipliers, spread), gradient)
        if is_proved:
            slopes.sharpen(self.free[:0] if self.is_linear else self.free, unsolved)
        is_proved &= all(abs(gradient.mid[unsolved]) <= gradient.radius[unsolved])
        return KktPoint(
            self.x,
            radius,
            self.start.scales,
            slopes.multipliers,
            held,
            self.columns,
            box,
            is_proved,
            self.is_linear,
            is_proved and not len(unsolved),
            slopes.possible_gain(unsolved),
        )

    def _fit_multipliers(self, box: Jet) -> Vector:
        """Least squares, refined to the last digit. Returns the doubt that is left in them."""
        self.multipliers[~self.problem.is_linear] = 0
        hessian, jacobian = self._blocks(box, None)
        system = Saddle(hessian.mid, jacobian.mid, self.start.scales[self.free])

        def residual() -> Enclosure:
            gradient = box.lagrangian_gradient(self.multipliers).part(self.free)
            return Enclosure(*(np.r_[part, np.zeros(len(self.rows))] for part in gradient))

        for _ in range(3):
            self.multipliers[self.rows] -= system.solve(residual().mid)[len(self.free) :]
        radii = system.root_radius(residual(), lambda _: (hessian, jacobian))
        return self._spread(np.zeros(system.size) if radii is None else radii)[1]


def polished(problem: StandardForm, x: Vector, reach: float = 1e-4) -> Vector:
    """A solver's point with the digits that its tolerance left out, or else the same point."""
    start = FirstOrder(problem, x, reach)
    point = locate(start.on_slice, prove=False)
    if point is None:
        return x
    allowance = (
        max(1e-7, reach * (reach > 1e-4)) * finite(abs(start.jet.gradient.mid)) @ start.sizes
    )
    loss = float(point.box.cost.mid() - start.jet.cost.mid())
    return np.clip(point.x, problem.lower, problem.upper) if loss <= allowance else x
