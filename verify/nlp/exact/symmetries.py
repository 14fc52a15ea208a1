"""Find the rotations that leave a whole model as it is, by tests at random points.

A rotation is a symmetry if its tangent changes neither the objective nor any constraint, and no
bound restricts its entries. That must hold to twelve digits of the terms that cancel, at each of
several random points.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from verify.nlp.exact.jet import Jet
from verify.nlp.exact.rotations import (
    VariableArray,
    blocks_of,
    linked_groups,
    matrices_of,
    phases_of,
)
from verify.nlp.model.model import Model
from verify.nlp.reductions.symmetry import Rotation
from verify.vector import Mask, Vector

_CANCELS = 1e-12  # several thousand times the rounding of a float
_SAMPLES = 3  # at which a rotation must pass
_MOST_DRAWS = 60  # of points, of which some may lie outside the model's domain
_MOST_JOINED = 24  # phases that are tried in combination; each needs one more sample
_PROJECTION_STEPS = 30  # from afar, a step towards |θ| = 1 only halves the distance
_DEPENDENT = 1e-9  # a singular value that only proposes a combination, which is then tested


class Sampled(Protocol):
    """What is needed of a standard form."""

    given: Model
    is_equality: Mask
    is_bound: Mask
    lower: Vector
    upper: Vector

    @property
    def magnitudes(self) -> Vector: ...

    def at(self, x: Vector) -> Jet: ...

    def start_near(self, x: Vector) -> Vector: ...


@np.errstate(all="ignore")
def find_rotations(problem: Sampled) -> list[Rotation]:
    blocks = blocks_of(problem.given)
    test = _InvarianceTest(problem)
    found = [mixing for block in blocks for mixing in _mixings(block, test)]
    complexes = [block for block in blocks if block.imaginary is not None]
    if not complexes:
        return found
    groups = linked_groups(problem.given)
    phases = {_key(phase): phase for block in complexes for phase in phases_of(block, groups)}
    others = []
    for phase in phases.values():
        if test.passes(phase):
            found.append(phase)
        else:
            others.append(phase)
    if len(others) > _MOST_JOINED:
        others = [block.phase() for block in complexes][:_MOST_JOINED]
    return [*found, *filter(test.passes, _joined(others, test))]


def _key(phase: Rotation) -> bytes:
    return np.array([phase.real, phase.imaginary]).tobytes()


def _mixings(block: VariableArray, test: "_InvarianceTest") -> Iterator[Rotation]:
    """The sets of columns that a matrix U may mix. Plane rotations generate the real U, and with
    the columns' phases, the unitary ones."""
    for matrix in matrices_of(block):
        real, count = matrix.as_real(), matrix.real.shape[1]
        mixes = np.zeros((count, count), bool)
        for j, k in combinations(range(count), 2):
            mixes[j, k] = test.passes(Rotation(real[:, [j, k]]))
        labels = connected_components(mixes, directed=False)[1]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            own = matrix.part((slice(None), labels == label))
            if own.imaginary is not None and test.passes(own.part((slice(None), 0)).phase()):
                yield Rotation(own.real, own.imaginary)
            else:
                yield Rotation(own.as_real(), reflects=test.keeps_sign_change(own.as_real()[:, 0]))


def _joined(phases: Sequence[Rotation], test: "_InvarianceTest") -> Iterator[Rotation]:
    """Combinations that may pass where no single phase does, as of a beam and its receiver."""
    if len(phases) < 2:
        return
    changes = test.changes(phases)
    if changes is None:
        return
    pairs = [np.hstack([phase.real, np.asarray(phase.imaginary)]) for phase in phases]
    entries, places = np.unique(np.vstack(pairs), axis=0, return_inverse=True)
    turns = np.zeros((len(entries), len(phases)))
    turns[places.ravel(), np.repeat(np.arange(len(phases)), list(map(len, pairs)))] = 1
    _, values, vectors = linalg.svd(changes, full_matrices=False)
    speeds = turns @ vectors[values < _DEPENDENT].T
    for speed in _sparse_basis(speeds):
        turning = entries[speed != 0]
        is_distinct = len(np.unique(turning)) == turning.size
        if is_distinct and set(speed) <= {-1, 0, 1}:
            yield Rotation(turning[:, :1], turning[:, 1:], speed[speed != 0, None])


def _sparse_basis(vectors: Vector) -> Vector:
    """Of the span of the columns, as rounded rows. Each is 1 at an entry where the others are 0."""
    if not vectors.size:
        return vectors.T
    left, values, _ = linalg.svd(vectors, full_matrices=False)
    basis = left[:, values > _DEPENDENT**0.5].T
    if not len(basis):
        return basis
    pivots = linalg.qr(basis, mode="r", pivoting=True)[1][: len(basis)]
    return np.rint(np.linalg.solve(basis[:, pivots], basis)).astype(float)


class _Sample(NamedTuple):
    x: Vector
    slopes: Any  # a sparse matrix: the gradient of the cost, and then those of the rows


class _Samples:
    """Seeded random points in the model's domain, each drawn when it is first needed."""

    def __init__(self, problem: Sampled, on_equalities: bool) -> None:
        self._problem, self._on_equalities = problem, on_equalities
        self._drawn: list[_Sample] = []
        self._more = self._draws()

    def first(self, count: int) -> list[_Sample]:
        """Or none at all, if there are not so many."""
        self._drawn += islice(self._more, max(count - len(self._drawn), 0))
        return self._drawn[:count] if len(self._drawn) >= count else []

    def _draws(self) -> Iterator[_Sample]:
        problem, generator = self._problem, np.random.default_rng(0)
        for _ in range(_MOST_DRAWS):
            # Small points are likelier to lie inside a domain such as that of ln(1 − |w|²).
            reach = problem.magnitudes * 10 ** generator.uniform(-1, 0.3)
            centre = np.clip(0.0, problem.lower, problem.upper)
            low = np.maximum(problem.lower, centre - reach)
            high = np.minimum(problem.upper, centre + reach)
            x = problem.start_near(low + generator.random(len(low)) * (high - low))
            if self._on_equalities and not self._project(x):
                continue
            jet = problem.at(x)
            slopes = sparse.csr_array(sparse.vstack([jet.gradient.mid[None], jet.jacobian.mid]))
            if jet.is_defined and np.isfinite(slopes.data).all():
                yield _Sample(x, slopes)

    def _project(self, x: Vector) -> bool:
        """Moves x onto the equalities by Gauss-Newton steps, and says whether it arrived."""
        problem, scales = self._problem, self._problem.magnitudes
        rows = np.flatnonzero(problem.is_equality)
        for _ in range(_PROJECTION_STEPS):
            jet = problem.at(x)
            slopes = sparse.csr_array(jet.jacobian.mid[rows] * scales)
            norms = abs(slopes).sum(axis=1)
            residuals = jet.rows.mid[rows] / norms
            if not np.isfinite(residuals).all():
                return False
            if abs(residuals).max() < _CANCELS / 100:
                return True
            matrix = sparse.diags_array(1 / norms) @ slopes
            x -= scales * lsqr(matrix, residuals, atol=_CANCELS, btol=_CANCELS)[0]
        return False


class _InvarianceTest:
    def __init__(self, problem: Sampled) -> None:
        self._problem = problem
        self._is_equality = np.r_[False, problem.is_equality]
        self._is_bound = np.r_[False, problem.is_bound]  # those on a rotated entry are redundant
        self._anywhere = _Samples(problem, on_equalities=False)
        self._on_equalities = _Samples(problem, on_equalities=True)
        self._needs_equalities = False

    def passes(self, rotation: Rotation) -> bool:
        """For a rotation with one tangent."""
        is_changed = self._is_changed(rotation, self._anywhere)
        if not is_changed.any() or is_changed[~self._is_equality].any():
            return not is_changed.any()
        # A phase turns the two parts of hᴴw = 0 into each other, so it keeps them only at zero.
        self._needs_equalities = True
        return not self._is_changed(rotation, self._on_equalities).any()

    def changes(self, phases: Sequence[Rotation]) -> Vector | None:
        """A column for each phase, and a row for each function at each of enough samples."""
        source = self._on_equalities if self._needs_equalities else self._anywhere
        rows = []
        for sample in source.first(len(phases) + _SAMPLES):
            changes, terms = zip(*(self._change(phase, sample) for phase in phases), strict=True)
            largest = np.max(terms, axis=0)
            rows.append(np.array(changes).T / np.where(largest > 0, largest, 1)[:, None])
        return np.vstack(rows) if rows else None

    def keeps_sign_change(self, columns: Any) -> bool:
        """Whether negating these variables changes no function's value."""
        for x, slopes in self._anywhere.first(_SAMPLES):
            mirrored = x.copy()
            mirrored[columns] *= -1
            here, there = (self._problem.at(point) for point in (x, mirrored))
            changes = np.r_[float(here.cost - there.cost), here.rows.mid - there.rows.mid]
            if not np.all((abs(changes) <= _CANCELS * (abs(slopes) @ abs(x))) | self._is_bound):
                return False
        return True

    def _is_changed(self, rotation: Rotation, source: _Samples) -> Mask:
        """For each function. With too few samples to tell, all count as changed."""
        samples = source.first(_SAMPLES)
        is_changed = np.full(len(self._is_equality), not samples)
        for sample in samples:
            change, terms = self._change(rotation, sample)
            is_changed |= abs(change) > _CANCELS * terms
        return is_changed

    def _change(self, rotation: Rotation, sample: _Sample) -> tuple[Vector, Vector]:
        """Each function's slope along the tangent, and the sum of the terms that make it up."""
        tangent = next(rotation.tangents(sample.x))
        # An equality may hold an entry at zero, and its last digits must not count as a change.
        sizes = np.where(tangent != 0, np.maximum(abs(tangent), self._problem.magnitudes / 100), 0)
        return np.where(self._is_bound, 0, sample.slopes @ tangent), abs(sample.slopes) @ sizes
