"""How badly a point breaks a constraint, as a share of the constraint's own terms there.

    violation = excess / (size of the terms + excess)

This is a backward error: about the share by which the variables would have to change to mend the
constraint. It lies between 0 and 1, and depends on no unit and on no factor. docs/verdicts.md has
the rule in words, with examples.
"""

from typing import NamedTuple

import numpy as np
from flint import arb

from verify.nlp.exact.enclosure import EPSILON
from verify.nlp.exact.jet import CONSTANT_ROUNDING, Jet
from verify.nlp.exact.standard_form import Indices, StandardForm
from verify.nlp.model.constants import ConstantViolation
from verify.nlp.model.model import relative_violation
from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.operations.operation import precise
from verify.nlp.model.tape import CONSTANT, Node
from verify.nlp.reductions.factors import Factor, matrix_at
from verify.vector import Vector

# t·ln(1 + p/t) and its like are not defined at zero. There the variables shrink by this factor.
_TOWARDS_ZERO = 1e-100
INTEGRALITY = "the integrality of"  # begins the name of what a fractional integer breaks
_CANCELLING = 1e-2  # the largest tolerance that a user may give


class _Size(NamedTuple):
    whole: float
    steady: float  # with each slope counted only as far as it holds


_NO_SIZE = _Size(0.0, 0.0)


class WorstViolation(NamedTuple):
    violation: float  # infinite outside the model's domain
    name: str  # of the constraint, the bounded variable or the objective


@np.errstate(all="ignore")
def row_violations(problem: StandardForm, x: Vector, tolerance: float) -> Vector:
    """Of each row of the problem. NaN for one that is not defined at x."""
    x = whole_values(problem, x, tolerance)
    jet = problem.at(x, with_rounding=True)
    excess = _residuals(jet)
    excess = np.where(problem.is_equality, abs(excess), np.maximum(excess, 0))
    for factor in problem.factors:  # V is ours, and only the user's matrix is judged
        excess[rows_of(problem, factor)] *= 0
    violations = excess.copy()
    broken = np.flatnonzero(excess > 0)
    violations[broken] = _relative(problem, jet, broken, excess[broken])
    beyond = np.flatnonzero(violations > tolerance)
    if len(beyond):
        excused = _by_vanishing_terms(problem, x, beyond, excess[beyond], tolerance)
        violations[beyond] = np.fmin(violations[beyond], excused)
    for factor in problem.factors:
        violations[rows_of(problem, factor)[:1]] = _matrix_violation(problem, x, factor, tolerance)
    return violations


def whole_values(problem: StandardForm, x: Vector, tolerance: float) -> Vector:
    """An integer within the tolerance of a whole number counts as that number, in every row."""
    values = x[problem.integers]
    nearest = np.round(values)
    if np.array_equal(values, nearest):
        return x
    x = x.copy()
    x[problem.integers] = np.where(abs(values - nearest) <= tolerance, nearest, values)
    return problem.lifted(x)


def fractions(problem: StandardForm, x: Vector) -> list[ConstantViolation]:
    """The integers that are not whole, worst first. The violation is the distance to a whole."""
    found = []
    for column in problem.integers:
        name = problem.names[column]
        value = float(x[column])
        nearest = float(np.round(value))
        if value != nearest:
            why = f"{name} is {value:.9g}, which is no whole number"
            distance = abs(value - nearest)
            found.append(ConstantViolation(name, "integer", "equal", nearest, value, distance, why))
    return sorted(found, key=lambda each: -each.violation)


def worst_violation(problem: StandardForm, x: Vector, tolerance: float) -> WorstViolation:
    worst = _worst_row(problem, whole_values(problem, x, tolerance), tolerance)
    for fraction in fractions(problem, x)[:1]:
        if fraction.violation > worst.violation:
            return WorstViolation(fraction.violation, f"{INTEGRALITY} {fraction.name}")
    return worst


def _worst_row(problem: StandardForm, x: Vector, tolerance: float) -> WorstViolation:
    violations = np.nan_to_num(row_violations(problem, x, tolerance), nan=np.inf)
    worst = float(violations.max(initial=0))
    objective = problem.model.objective.name
    if worst <= tolerance and not problem.at(x, with_rounding=True).cost.is_finite():
        return WorstViolation(np.inf, objective)
    return WorstViolation(worst, problem.rows[violations.argmax()].name if worst else objective)


@np.errstate(all="ignore")
def worst_share_of_a_limit(problem: StandardForm, x: Vector) -> WorstViolation:
    """The largest excess as a share of its constraint's limit. This is no violation.

    Where large terms cancel, as in f₁ − f₀ ≥ 15 kHz at 28 GHz, a point can miss the whole limit
    within the tolerance. A constant or an excess that is only the terms' rounding does not count.
    """
    jet = problem.at(x, with_rounding=True)
    excess = np.where(problem.is_equality, abs(_residuals(jet)), _residuals(jet))
    own = [row.constraint < len(problem.given.constraints) for row in problem.rows]
    rows = np.flatnonzero((excess > 0) & np.array(own, bool))
    sizes = _term_sizes(problem, jet, problem.nodes_of(rows))[0]
    worst = WorstViolation(0.0, "")
    for row, size in zip(rows.tolist(), sizes, strict=True):
        rounding = CONSTANT_ROUNDING * size
        # An excess that is large beside the terms is the violation's to judge.
        if rounding < excess[row] < _CANCELLING * size:
            limit = _limit_of(problem, jet, row)
            share = (excess[row] - rounding) / limit if limit > rounding else 0.0
            worst = max(worst, WorstViolation(share, problem.rows[row].name))
    return worst


def _limit_of(problem: StandardForm, jet: Jet, row: int) -> float:
    """Its constant or, with none, the terms on the side that is exceeded: `cap` in leak ≤ cap."""
    node = problem.row_nodes[row]
    if constant := problem.constants_in([node])[0]:
        return abs(constant)
    terms = problem.tape.multiplied_out([(int(np.sign(jet.rows.mid[row])), node)])
    terms.pop(-1, None)  # constants that cancel
    values = [float(weight) * float(jet.values[place]) for place, weight in terms.items()]
    return -sum(value for value in values if value < 0)


def _residuals(jet: Jet) -> Vector:
    """The rows' values, less what the last bit of each constant can explain.

    The proofs allow a constant more doubt than that. Here it would swallow a limit: with x = 1,
    gain·p ≥ noise − M + M·x keeps a noise of 1e-13 in the last few bits of its constant.
    """
    rows = jet.rows
    last_bits = rows.radius * (EPSILON / CONSTANT_ROUNDING)
    return np.sign(rows.mid) * np.maximum(abs(rows.mid) - last_bits, 0)


def _by_vanishing_terms(
    problem: StandardForm, x: Vector, rows: Indices, excess: Vector, tolerance: float
) -> Vector:
    """The one use of a variable's typical size: x ≥ 0 at x = −1e-12, or x·y = 0 at x = 1e-12.

    Such a limit has no size of its own. So if a row is met exactly once the variables that are all
    but zero vanish, its violation is how far from zero they are. Any other row gets 1.
    """
    shares = abs(x) / problem.sizes(np.zeros_like(x))
    shares[shares > tolerance] = 0
    if not shares.any():
        return np.ones(len(rows))
    jet = problem.at(np.where(shares > 0, 0.0, x), with_rounding=True)
    left = abs(_residuals(jet)[rows])
    remaining = np.where(left == 0, 0.0, _relative(problem, jet, rows, left))
    if np.isnan(left).any():
        limit = problem.at(np.where(shares > 0, _TOWARDS_ZERO * x, x), with_rounding=True)
        remaining[np.isnan(left) & (abs(_residuals(limit)[rows]) <= EPSILON * excess)] = 0
    supports = [list(problem.tape.supports[problem.row_nodes[row]]) for row in rows]
    distances = [shares[columns].max(initial=0) for columns in supports]
    return np.where(remaining <= tolerance, np.maximum(distances, remaining), 1.0)


def rows_of(problem: StandardForm, factor: Factor) -> Indices:
    return np.flatnonzero([row.constraint in factor.constraints for row in problem.rows])


def _matrix_violation(problem: StandardForm, x: Vector, factor: Factor, tolerance: float) -> float:
    """The most negative eigenvalue, once each row and column is in the units of its diagonal."""
    jet = problem.at(x, with_rounding=True)
    matrix = matrix_at(factor.inequality, jet.values)
    diagonal = [row[place] for place, row in enumerate(factor.inequality.real)]
    _, sizes = _term_sizes(problem, jet, diagonal)
    units = factor.units(np.maximum(sizes, np.abs(matrix.diagonal())))
    typical = abs(jet.stacked(diagonal).mid) @ problem.sizes(np.zeros_like(x))
    vanishes = (problem.constants_in(diagonal) == 0) & (units**2 <= tolerance * typical)
    units = np.where(vanishes, np.sqrt(typical), units)
    scaled = matrix / units / units[:, None]
    if not np.isfinite(scaled).all():
        return 1.0 if np.isfinite(matrix).all() else np.nan
    excess = -np.linalg.eigvalsh(scaled)[0] - len(units) * EPSILON
    return relative_violation(max(excess, 0.0), 1.0)


def _relative(problem: StandardForm, jet: Jet, rows: Indices, excess: Vector) -> Vector:
    """Near a pole, a tiny move changes 1/(μ − λ) without limit. We do not let that excuse a
    violation. A move along the slope leaves about the square of the excess over the size within
    which the slope holds, so the violation is at least that."""
    sizes, steady_sizes = _term_sizes(problem, jet, problem.nodes_of(rows))
    left = relative_violation(excess, steady_sizes) ** 2
    return np.maximum(relative_violation(excess, sizes), left)


@precise
def _term_sizes(problem: StandardForm, jet: Jet, roots: list[int]) -> Vector:
    """Σ|term| of each node. A variable's size is |x|, and that of φ(a) is |φ′(a)|·size(a).

    So a product of powers has about its absolute value, ln(noise + signal) has the signal's share
    in any unit, and a constant has none: no change of the variables would move it. Nor has an
    integer at a whole value, so the M of a big-M row buys no tolerance. A second row has the sizes
    if each slope counts only as far as it holds.
    """
    tape = problem.tape
    sizes: dict[int, _Size] = {}
    for place in sorted(tape.beneath(roots)):
        node = tape.nodes[place]
        if tape.degrees[place] == CONSTANT:
            continue
        if node.arguments:
            sizes[place] = _size_of(node, jet.values, jet.values[place], sizes)
        elif not (problem.model.variables[node.data].is_integer and jet.values[place].is_integer()):
            value = abs(float(jet.values[place]))
            sizes[place] = _Size(value, value)
    return np.array([sizes.get(root, _NO_SIZE) for root in roots]).reshape(-1, 2).T


def _size_of(node: Node, values: list[arb], value: arb, sizes: dict[int, _Size]) -> _Size:
    operation = OPERATIONS[node.operation]
    numbers = operation.numbers(node.data, arb)
    slopes, curvature = operation.derivatives(values, node.arguments, numbers, value)
    whole = steady = 0.0
    for argument, slope in slopes:
        own, own_steady = sizes.get(argument, _NO_SIZE)
        if not slope.is_finite():  # at a kink either piece may count; at √0 nothing does
            if operation.is_kinked:
                whole, steady = max(whole, own), max(steady, own_steady)
            continue
        if curvature is not None and len(slopes) == 1:
            centre = float(values[argument])
            if not operation.is_defined([(centre - own_steady, centre + own_steady)], node.data):
                own_steady = float(np.fmin(own_steady, abs(float(slope / curvature))))
        whole += abs(float(slope)) * own
        steady += abs(float(slope)) * own_steady
    return _Size(whole, steady) if whole < np.inf else _NO_SIZE
