"""Show that a point is the rounding of a true local minimiser."""

from dataclasses import dataclass, field, replace

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.active_set import locate, locate_on_a_flat
from verify.nlp.local.curvature import Curvature, row_curvatures, second_order
from verify.nlp.local.first_order import FirstOrder
from verify.nlp.local.flat import flat_minimum, zero_of_even_powers
from verify.nlp.local.kkt_point import MAX_PROOF_SIZE, KktPoint
from verify.nlp.local.record import SecondOrder
from verify.nlp.model.model import ROUNDING
from verify.nlp.reductions.symmetry import SLICE
from verify.output.tables import counted
from verify.vector import Vector

_SAME_POINT = 1e-13  # a relative distance that is only the last digits of a float
_LEADING_DIGITS = 1e-2  # values that differ by this share are not roundings of one another
_HUGE_MULTIPLIERS = 1 / ROUNDING  # times the gradient; rounding the point changes as much
_MULTIPLIER_TRIES = 2  # each is a whole proof
_NAMES_SHOWN = 3  # so that a reason stays one sentence
_NARROWEST_WELL = ROUNDING / 10  # about the root of the constants' rounding, as such a well is wide
_SINGULAR = "The KKT system is singular or nearly so here, as in a flat valley, at x⁴ or at a cusp."


@dataclass(frozen=True, eq=False)
class Confirmation:
    """If it `holds`, the point is a rounding of `optimum`. If not, `finding` says why."""

    holds: bool
    finding: str
    evidence: SecondOrder | None = None
    optimum: Vector | None = None  # a local minimiser that was proved, near enough or not
    leads: list[Vector] = field(default_factory=list)  # directions in which to seek descent
    is_saddle: bool = False
    # What the cost could gain, over one variable's scale, by a slope that was taken for zero.
    possible_gain: float = 0.0


def confirm(here: FirstOrder) -> Confirmation:
    sliced, own = here.on_slice, len(here.problem.given.variables)
    found = _as_a_regular_minimum(sliced, own)
    if found.optimum is None:
        found = _as_a_flat_minimum(sliced, own, found) or found
    directions = len(sliced.problem.rows) - len(here.problem.rows)
    if not (directions and found.holds):
        return found
    held = counted(directions, "direction")
    return replace(found, finding=f"{found.finding} This is across the model's symmetry ({held}).")


def _as_a_regular_minimum(here: FirstOrder, own: int) -> Confirmation:
    """By the second-order sufficient conditions at the KKT point beside it."""
    point = locate(here)
    if point is None or not point.is_proved:
        leads = [] if point is None else [point.x - here.x]
        return Confirmation(False, _why_unproved(here, point), leads=leads)
    point, curvature = _with_best_multipliers(here, point)
    distance = _distance(here, point.x, point.radius, own)
    is_isolated = len(point.held if point.is_linear else point.columns) == len(here.x)
    evidence: SecondOrder = {
        "holds": curvature.holds,
        "strict": curvature.holds and is_isolated,
        "finding": curvature.finding,
        "distance": distance,
    }
    leads = [lead for lead in (point.x - here.x, curvature.direction) if lead is not None]
    where = _beside("KKT point", distance)
    if not curvature.holds:
        finding = f"{where}, but {curvature.finding}."
        return Confirmation(False, finding, evidence, None, leads, curvature.is_negative)

    if not (point.with_rounding or _is_more_than_a_rounding(here, point)):
        return Confirmation(False, _SINGULAR, leads=leads)

    evidence["finding"] += _apart_from_idle_variables(here.problem, point)
    nearby = f"A local optimum lies {distance:.1e} away"
    if distance > ROUNDING:
        finding = f"{nearby}, farther than rounding ({ROUNDING:g})."
        return Confirmation(False, finding, evidence, point.x, leads)
    if not _is_rounding_of(here, point):
        finding = f"{nearby}, but the model changes on that scale."
        return Confirmation(False, finding, evidence, point.x, leads)
    finding = f"{where}, and {evidence['finding']}."
    if _has_huge_multipliers(here, point):
        finding += " The multipliers are so large that they may exist only to within rounding."
    # Positive curvature limits what a doubtful slope can gain. A linear cost has none.
    gain = point.possible_gain if point.is_linear else _gain_along_the_orbit(here, point)
    return Confirmation(True, finding, evidence, point.x, leads, possible_gain=gain)


def _as_a_flat_minimum(here: FirstOrder, own: int, failed: Confirmation) -> Confirmation | None:
    zero = None if failed.is_saddle else zero_of_even_powers(here)
    if zero:
        what, is_strict, gain = "exactly feasible point", zero.is_isolated, 0.0
        x, radius = zero.point.x, np.zeros_like(here.x)
        reason = "every term of the objective is zero there, and none can be negative"
    elif minimum := _in_a_valley(here):
        point, reason = minimum
        what, is_strict, gain = "KKT point", False, point.possible_gain
        x, radius = point.x, point.radius
    else:
        return None
    distance = _distance(here, x, radius, own)
    evidence: SecondOrder = {
        "holds": True,
        "strict": is_strict,
        "finding": reason,
        "distance": distance,
    }
    leads = [x - here.x, *failed.leads]
    if distance > ROUNDING or not _shares_leading_digits(here, x, radius):
        finding = f"A local optimum lies {distance:.1e} away, farther than rounding explains."
        return Confirmation(False, finding, evidence, x, leads, failed.is_saddle, gain)
    finding = f"{_beside(what, distance)}, and {reason}."
    return Confirmation(True, finding, evidence, x, leads, possible_gain=gain)


def _in_a_valley(here: FirstOrder) -> tuple[KktPoint, str] | None:
    for point in locate_on_a_flat(here):
        if reason := flat_minimum(here.problem, point):
            return point, reason
    return None


def _gain_along_the_orbit(here: FirstOrder, point: KktPoint) -> float:
    """If the symmetry is exact, the slice has no multiplier. So this tests it at the point too."""
    is_slice = np.array([row.name == SLICE for row in here.problem.rows], bool)
    if not is_slice.any():
        return 0.0
    return float((abs(point.multipliers.mid) * here.unit_rows[1])[is_slice].max())


def _distance(here: FirstOrder, x: Vector, radius: Vector, own: int) -> float:
    """In the user's `own` variables, which come first. The others only follow from them."""
    return float(((abs(x - here.x) + radius) / here.sizes)[:own].max())


def _beside(what: str, distance: float) -> str:
    article = "an" if what.startswith("e") else "a"
    if distance <= _SAME_POINT:
        return f"It is {article} {what}"
    return f"{article.capitalize()} {what} lies within {distance:.1e} of it"


def _apart_from_idle_variables(problem: StandardForm, point: KktPoint) -> str:
    idle = [problem.names[column] for column in point.idle_columns(problem)]
    if not idle:
        return ""
    names = ", ".join(idle[:_NAMES_SHOWN])
    if len(idle) > _NAMES_SHOWN:
        names += f" and {len(idle) - _NAMES_SHOWN:,} more"
    return f", apart from moves of {names}, on which no objective or binding constraint depends"


def _has_huge_multipliers(here: FirstOrder, point: KktPoint) -> bool:
    if not len(point.held):
        return False
    largest = np.max(abs(point.multipliers.mid) * here.unit_rows[1])
    steepness = abs(here.jet.gradient.mid) @ here.scales
    return bool(largest > _HUGE_MULTIPLIERS * steepness > 0)


def _with_best_multipliers(here: FirstOrder, point: KktPoint) -> tuple[KktPoint, Curvature]:
    """Where the multipliers are not unique, others may bend the Lagrangian upwards."""
    problem = here.problem
    favour = np.zeros(len(problem.rows))
    curvature = second_order(problem, point, point.box)
    for _ in range(_MULTIPLIER_TRIES):
        if curvature.direction is None or len(point.touching) == len(point.held):
            break
        favour += row_curvatures(problem, point.x, curvature.direction)
        other = locate(here, favour)
        if other is None or not other.is_proved:
            break
        point = other
        curvature = second_order(problem, point, point.box)
    return point, curvature


def _shares_leading_digits(here: FirstOrder, x: Vector, radius: Vector) -> bool:
    """A guard against features finer than the sizes, for variables not at zero or on a bound."""
    problem = here.problem
    doubt = radius + _SAME_POINT / 10 * here.sizes
    is_inside = (problem.lower + doubt < x) & (x < problem.upper - doubt)
    differs = abs(x - here.x) > _LEADING_DIGITS * problem.moduli(x)
    has_digits = (here.x != 0) & (abs(x) > doubt) & is_inside
    return not np.any(has_digits & differs)


def _is_rounding_of(here: FirstOrder, point: KktPoint) -> bool:
    """The curvature must hold at the given point too."""
    if not _shares_leading_digits(here, point.x, point.radius):
        return False
    is_in_the_box = point.with_rounding and np.all(abs(here.x - point.x) <= point.radius)
    if is_in_the_box or np.array_equal(point.x, here.x):
        return True
    jet = here.problem.at(here.x, with_rounding=point.with_rounding)
    return second_order(here.problem, point, jet).holds


def _is_more_than_a_rounding(here: FirstOrder, point: KktPoint) -> bool:
    """Rounded constants can dig a tiny well at an inflection. A true one is wider."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(here.x))
    move = _NARROWEST_WELL * signs * here.problem.moduli(point.x)
    jets = (here.problem.at(point.x + way * move) for way in (1, -1))
    return all(second_order(here.problem, point, jet).holds for jet in jets)


def _why_unproved(here: FirstOrder, point: KktPoint | None) -> str:
    if not here.is_differentiable or (point and np.isnan(point.multipliers.mid).any()):
        return "The model has no finite derivatives here."
    if point is None:
        if here.qualifications()["mfcq"] is False:
            return "No multipliers were found; with MFCQ failing, an optimum need not have any."
        return "No KKT point was found next to it."
    if len(point.columns) + len(point.held) > MAX_PROOF_SIZE:
        return f"The proof is limited to {MAX_PROOF_SIZE:,} variables and active constraints."
    return _SINGULAR
