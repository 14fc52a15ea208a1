"""Solve the KKT conditions for one active set by Newton's method, and prove that a root exists."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb
from scipy import linalg, sparse

from verify.nlp.exact.enclosure import Enclosure
from verify.nlp.exact.jet import Jet
from verify.nlp.exact.standard_form import Indices
from verify.nlp.local import dense
from verify.nlp.local.algebra import block, finite, independent
from verify.nlp.local.first_order import FirstOrder, split
from verify.nlp.local.kkt_point import MAX_FLAT_SIZE, MAX_PROOF_SIZE, KktPoint
from verify.nlp.local.krawczyk import root_radius
from verify.nlp.local.restore import moved, precise_point
from verify.nlp.local.saddle import Saddle
from verify.nlp.local.slopes import Slopes
from verify.nlp.model.model import ROUNDING
from verify.nlp.model.tape import CONSTANT, NONLINEAR
from verify.vector import Vector

_CONVERGED = 1e-14  # a relative step that is only the last digits of a float
_FARTHEST = 0.1  # in scales: a KKT point beyond this is not beside the start
# A regular root takes a few steps, since each doubles the digits; a large model gets no more.
# Towards a degenerate minimum, as of x⁴, the steps shrink slowly. No proof will do there, but
# polishing goes on for as long as they shrink at all.
_STEPS_TO_PROVE, _STEPS_TO_POLISH, _STEPS_IF_LARGE = 8, 60, 4
_LEAST_SHRINKING = 0.95
_EXTRA_STEPS = 2  # beyond the floats; each adds about as many digits as a float has
_MULTIPLIER_DOUBT = 1e-9  # relative; a guess, for a point that is not proved
_NO_MULTIPLIER = 1e-13  # of the largest: what least squares leaves in one that should be zero
_NO_CURVATURE = 1e-10  # of the cost's change; a guess, which the proof then tests
_REFINEMENTS = 3  # of a least-squares solution, to its last digit


class _Linearised(NamedTuple):
    system: Saddle
    residual: Enclosure


class Newton:
    """∇cost + Jᵀλ = 0 and row = 0, for an independent part of `rows`.

    Variables on a bound are taken out of the system. Rows that depend on others keep the
    multipliers with which they begin, which are zero if `only_independent`.
    """

    def __init__(
        self,
        here: FirstOrder,
        rank_threshold: float,
        favour: Vector | None,
        rows: Indices,
        only_independent: bool = False,
    ) -> None:
        problem = self._problem = here.problem
        self._start = here
        self.bounds, general, free = split(problem, rows)
        self._x = here.x.copy()
        self._x[problem.columns[self.bounds]] = problem.limits[self.bounds]
        self._more_digits: list[arb] | None = None  # of x, where floats are too coarse for a proof
        self._last_box: tuple[bytes, Jet] | None = None
        self.rows = general
        if len(general):
            slopes = block(here.unit_rows[0], general, free)
            self.rows = general[independent(slopes, rank_threshold)]
        if only_independent:
            rows = np.r_[self.bounds, self.rows]
        self._multipliers = self._first_multipliers(rows, favour)

        binding = np.union1d(self.rows, np.flatnonzero(self._multipliers))
        self._columns = problem.columns_in([problem.cost_node, *problem.nodes_of(binding)])
        self._free = np.intersect1d(free, self._columns)
        self._pinned = self._free[:0]
        scaled = abs(self._multipliers) * here.unit_rows[1]
        is_curved = np.any(scaled[~problem.is_linear] > _NO_MULTIPLIER * scaled.max(initial=0))
        self._is_linear = problem.tape.degrees[problem.cost_node] < NONLINEAR and not is_curved

    def _first_multipliers(self, rows: Indices, favour: Vector | None) -> Vector:
        """Those of the bounds are left at zero. They follow from the gradient at the end."""
        problem = self._problem
        if problem.tape.degrees[problem.cost_node] == CONSTANT:
            return np.zeros(len(problem.rows))
        are_unique = len(self.rows) + len(self.bounds) == len(rows) or not len(self._x)
        if are_unique:
            multipliers = self._start.multipliers_of(rows)
        else:
            multipliers = self._start.central_multipliers(rows, favour)
        multipliers[self.bounds] = 0
        return multipliers

    def pinning(self) -> "Newton":
        """Pins one variable for each direction without curvature, so that the rest is regular."""
        here, free = self._start, self._free
        if self._is_linear or not 0 < len(free) <= MAX_FLAT_SIZE:
            return self
        scales = here.scales[free]
        hessian = finite(block(here.jet.hessian(self._multipliers).mid, free, free)).toarray()
        tangents = dense.null_space(block(here.unit_rows[0], self.rows, free).toarray())
        values, vectors = dense.eigh(tangents.T @ (hessian * np.outer(scales, scales)) @ tangents)
        flat = tangents @ vectors[:, abs(values) <= _NO_CURVATURE * here.cost_change(here.scales)]
        if flat.size:
            chosen = linalg.qr(flat.T, mode="r", pivoting=True)[1][: flat.shape[1]]
            self._pinned = free[chosen]
            self._free = np.delete(free, chosen)
        return self

    def run(self, prove: bool) -> KktPoint | None:
        """None if the iterates stray, or leave the model's domain."""
        last = self._iterate(prove)
        if not self._is_near_the_start():
            return None
        radii = self._proved_radii(last) if last and prove else None
        if radii is not None:
            return self._point(radii, is_proved=True)
        of_x = _CONVERGED * self._start.sizes[self._free]
        of_multipliers = _MULTIPLIER_DOUBT * abs(self._multipliers[self.rows])
        return self._point(np.concatenate([of_x, of_multipliers]), is_proved=False)

    def _iterate(self, prove: bool) -> _Linearised | None:
        """The last linearisation, if the iterates have converged."""
        count = len(self._free)
        sizes = self._start.sizes[self._free]
        most = _STEPS_TO_PROVE if prove else _STEPS_TO_POLISH
        length, had_converged = np.inf, False
        for _ in range(_STEPS_IF_LARGE if self._problem.is_large else most):
            jet = self._problem.at(self._x, with_rounding=True)
            hessian, jacobian = self._blocks(jet, None)
            system = Saddle(hessian.mid, jacobian.mid, self._start.scales[self._free])
            residual = self._residual(jet)
            step = -system.solve(residual.mid)
            previous, length = length, abs(step[:count] / sizes).max(initial=0)
            has_converged = length <= _CONVERGED and self._is_negligible(step, system)
            # The proof's radius takes in a step that is not made, so only noise may be left.
            noise = _CONVERGED * abs(self._x[self._free])
            noise += abs(system.solve(residual.radius)[:count])
            if prove and has_converged and (had_converged or np.all(abs(step[:count]) <= noise)):
                return _Linearised(system, residual)
            had_converged = has_converged
            self._x[self._free] += step[:count]
            self._multipliers[self.rows] += step[count:]
            is_polished = has_converged or length > _LEAST_SHRINKING * previous
            if not self._is_near_the_start() or (is_polished and not prove):
                break
        return None

    def _is_negligible(self, step: Vector, system: Saddle) -> bool:
        """In the balanced system, a step in the multipliers compares with one in the variables."""
        unknowns = np.concatenate([self._start.sizes[self._free], self._multipliers[self.rows]])
        largest = abs(unknowns / system.balance).max(initial=0)
        return bool(np.all(abs(step / system.balance) <= 10 * _CONVERGED * largest))

    def _is_near_the_start(self) -> bool:
        return bool(np.all(abs(self._x - self._start.x) <= _FARTHEST * self._start.scales))

    def _proved_radii(self, last: _Linearised) -> Vector | None:
        """About the free variables, and then the multipliers.

        Enclosures grow with each cancellation, as in the pivots of ln det at a high SNR, and with
        the model's size. Then the rounding of x and of the constants is too much for a proof, and
        one is tried with more digits of x, for the constants exactly as they are.
        """
        if last.system.size > MAX_PROOF_SIZE:
            return None
        radii = self._root_radius(last)
        count = len(self._free)
        allowed = ROUNDING / 10 * self._start.sizes[self._free]
        is_narrow = radii is not None and np.all(radii[:count] <= allowed)
        if is_narrow or self._is_linear or len(self._pinned) or not last.system.is_regular:
            return radii
        finer = self._root_radius(self._with_more_digits(last.system))
        if finer is None:
            self._more_digits = self._last_box = None
        return radii if finer is None else finer

    def _with_more_digits(self, system: Saddle) -> _Linearised:
        point = precise_point(self._x)
        for _ in range(_EXTRA_STEPS):
            step = finite(-system.solve(self._residual(self._problem.at(point)).mid))
            point = moved(point, self._spread(step)[0])
        self._more_digits, self._last_box = point, None
        return _Linearised(system, self._residual(self._problem.at(point)))

    def _root_radius(self, linearised: _Linearised) -> Vector | None:
        return root_radius(*linearised, lambda radii: self._blocks(*self._box(radii)))

    def _residual(self, jet: Jet) -> Enclosure:
        gradient = jet.lagrangian_gradient(self._multipliers).part(self._free)
        if self._is_linear:  # only the projection onto the rows is sought; `_point` does the rest
            gradient = Enclosure(*np.zeros((2, len(self._free))))
        rows = jet.rows.part(self.rows)
        return Enclosure(np.r_[gradient.mid, rows.mid], np.r_[gradient.radius, rows.radius])

    def _blocks(self, jet: Jet, multiplier_radii: Vector | None) -> tuple[Enclosure, Enclosure]:
        """H and J of the system. For a projection, H is the metric."""
        jacobian = block(jet.jacobian, self.rows, self._free)
        if self._is_linear:
            metric = sparse.diags_array(self._start.scales[self._free] ** -2.0, format="csr")
            return Enclosure(metric, 0 * metric), jacobian
        hessian = jet.hessian(self._multipliers, multiplier_radii)
        return block(hessian, self._free, self._free), jacobian

    def _spread(self, unknowns: Vector) -> tuple[Vector, Vector]:
        """From the system's unknowns to all the variables, and all the multipliers."""
        of_x, of_multipliers = np.zeros_like(self._x), np.zeros_like(self._multipliers)
        of_x[self._free], of_multipliers[self.rows] = np.split(unknowns, [len(self._free)])
        return of_x, of_multipliers

    def _box(self, radii: Vector) -> tuple[Jet, Vector]:
        """The model over the box, and the multipliers' radii."""
        of_x, of_multipliers = self._spread(radii)
        if self._last_box is None or self._last_box[0] != radii.tobytes():
            centre: Sequence[arb] | Vector = self._more_digits or self._x
            box = self._problem.at(centre, of_x, with_rounding=self._more_digits is None)
            self._last_box = radii.tobytes(), box
        return self._last_box[1], of_multipliers

    def _point(self, radii: Vector, is_proved: bool) -> KktPoint | None:
        problem, multipliers = self._problem, self._multipliers
        box, doubt = self._box(radii)
        if not box.is_defined:
            return None
        if self._is_linear:
            doubt = self._fit_multipliers(box)
            is_proved &= all((abs(multipliers) <= doubt)[~problem.is_linear])
        gradient = box.lagrangian_gradient(multipliers, doubt)
        is_proved &= bool(np.isfinite(gradient.mid).all())
        on_bounds = gradient.part(problem.columns[self.bounds])
        multipliers[self.bounds] = -problem.signs[self.bounds] * on_bounds.mid
        doubt[self.bounds] = on_bounds.radius

        # The system has made the gradient zero in the solved columns. In the others it must be.
        solved = self._free[:0] if self._is_linear else self._free
        unsolved = self._free if self._is_linear else self._pinned
        held = np.r_[self.bounds, self.rows]
        slopes = Slopes(self._start, box, held, Enclosure(multipliers, doubt), gradient)
        if is_proved:
            slopes.sharpen(solved, unsolved)
        is_proved &= all(abs(gradient.mid[unsolved]) <= gradient.radius[unsolved])
        return KktPoint(
            x=self._x,
            radius=self._spread(radii)[0] + self._beyond_the_floats(),
            scales=self._start.scales,
            multipliers=slopes.multipliers,
            held=held,
            columns=self._columns,
            box=box,
            is_proved=is_proved,
            is_linear=self._is_linear,
            is_regular=is_proved and not len(unsolved),
            with_rounding=self._more_digits is None,
            possible_gain=slopes.possible_gain(unsolved),
        )

    def _beyond_the_floats(self) -> Vector:
        if self._more_digits is None:
            return np.zeros_like(self._x)
        return abs(np.array([float(entry) for entry in moved(self._more_digits, -self._x)]))

    def _fit_multipliers(self, box: Jet) -> Vector:
        """Least squares, refined to the last digit. Returns the doubt that is left in them."""
        self._multipliers[~self._problem.is_linear] = 0
        hessian, jacobian = self._blocks(box, None)
        system = Saddle(hessian.mid, jacobian.mid, self._start.scales[self._free])

        def residual() -> Enclosure:
            gradient = box.lagrangian_gradient(self._multipliers).part(self._free)
            return Enclosure(*(np.r_[part, np.zeros(len(self.rows))] for part in gradient))

        for _ in range(_REFINEMENTS):
            self._multipliers[self.rows] -= system.solve(residual().mid)[len(self._free) :]
        radii = root_radius(system, residual(), lambda _: (hessian, jacobian))
        return self._spread(np.zeros(system.size) if radii is None else radii)[1]
