"""Judge stored points and their reported objectives, allowing for the digits that were kept."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from verify.errors import InputError
from verify.files.arrays import is_numeric
from verify.files.precision import DOUBLE, SINGLE, Precision
from verify.nlp.api import find_optima
from verify.nlp.auditing.limit import has_reached, judged
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Run
from verify.nlp.auditing.trajectory import trajectory_through
from verify.nlp.draws.ends import records_of
from verify.nlp.draws.job import Work
from verify.nlp.draws.record import FEASIBLE, Draw, failed
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.point import point_vector
from verify.nlp.inputs.results.reading import StoredDraw
from verify.nlp.local.record import is_feasible
from verify.nlp.measures.gap import exact_cost
from verify.nlp.measures.violation import WorstViolation, worst_violation
from verify.nlp.model.model import Model
from verify.vector import Vector
from verify.verdicts import Verdict

METHOD = "stored"
_TRIALS = 8  # roundings that are tried, to see how far one can move the objective
# Each trial moves every number by its whole error, so this is five standard deviations of a true
# rounding, whose errors are uniform.
_SPREADS = 3
_CONDITION = 4  # a constraint's terms may move by so many times the share that its data do


class _Point(NamedTuple):
    model: Model
    x: Vector
    objective: float
    violation: WorstViolation


def judge_stored(work: Work) -> None:
    for stored in work.case.stored:
        work.finished["draws"].append(stored_record(work, stored, searches=True))


def stored_record(work: Work, stored: StoredDraw, *, searches: bool) -> Draw:
    try:
        point = _read(work, stored)
    except InputError as error:
        return _with_report(failed(METHOD, str(error)), stored, None)
    record = _searched(work, stored, point) if searches else _unsearched(work, stored, point)
    record["objective"] = point.objective
    record["max_violation"] = point.violation.violation
    if record["verdict"] == Verdict.INFEASIBLE:
        _allow_for_data(record, stored, point)
    return _with_report(record, stored, _agrees(work, record, stored, point))


def feasible_record(stored: StoredDraw, objective: float, violation: float) -> Draw:
    """Of a point that the quick check finds feasible, and whose reported objective agrees."""
    record = failed(METHOD, "It is feasible. Whether it is optimal was not examined.")
    record["outcome"] = FEASIBLE
    record["objective"] = objective
    record["max_violation"] = violation
    return _with_report(record, stored, True)


def agrees_plainly(objective: float, reported: float, tolerance: float) -> bool:
    return abs(objective - reported) <= tolerance * abs(objective) < math.inf


def _with_report(record: Draw, stored: StoredDraw, agrees: bool | None) -> Draw:
    if stored.reported is not None:
        record["reported"] = stored.reported
        record["agrees"] = agrees
    return record


def _read(work: Work, stored: StoredDraw) -> _Point:
    for name, value in stored.point.items():
        if value is None or (is_numeric(value) and not value.size):
            raise InputError(f"The file has no point for this draw: {name} is empty.")
        if (is_numeric(value) or isinstance(value, float)) and np.isnan(value).any():
            raise InputError(f"The file has no point for this draw: {name} holds NaN.")
    model = work.model(stored.instance)
    x, broken = point_vector(model, stored.point, "The stored point")
    problem = StandardForm(model)
    lifted = problem.reductions.forward(x)
    violation = worst_violation(problem, lifted, work.job.options.tolerances.violation)
    of_constants = (
        WorstViolation(each.violation, each.name) for each in [*broken, *problem.broken]
    )
    worst = max(violation, *of_constants, WorstViolation(0.0, ""))
    return _Point(model, x, problem.sense * float(exact_cost(problem, lifted)), worst)


def _breaks(point: _Point) -> Draw:
    size, name = point.violation
    reason = f"It breaks {name} by {size:.2g} (relative)."
    record = failed(METHOD, reason if size < math.inf else f"It is outside the domain of {name}.")
    record["outcome"] = record["verdict"] = Verdict.INFEASIBLE.value
    return record


def _unsearched(work: Work, stored: StoredDraw, point: _Point) -> Draw:
    record = feasible_record(stored, point.objective, point.violation.violation)
    if point.violation.violation > work.job.options.tolerances.violation:
        if _best_with_these_digits(work, stored, point) is None:
            return _breaks(point)
        record["reason"] = "A feasible point has its digits. Optimality was not examined."
        record["rounding_allowed"] = True
    return record


def _searched(work: Work, stored: StoredDraw, point: _Point) -> Draw:
    numeric = work.job.options.of_audit(work.case.seed).numeric_model(point.model)
    end = _judged(numeric, point.x)
    is_broken = point.violation.violation > work.job.options.tolerances.violation
    # Whatever the digits hide is read in the authors' favour.
    better = None if has_reached(end) else _best_with_these_digits(work, stored, point)
    if better is not None:
        end = _judged(numeric, better)
    elif is_broken:
        end["verdict"] = Verdict.INFEASIBLE.value
        end["reason"] = _breaks(point)["reason"]
        end["optimum"] = None
    [record] = records_of(work, numeric, {METHOD: end})
    if better is not None:
        record["reason"] = f"The best point with its digits is judged. {record['reason']}"
        record["rounding_allowed"] = True
    return record


def _judged(numeric: NumericModel, x: Vector) -> Run:
    return judged(numeric, trajectory_through(numeric, [x]))


def _errors_of(point: _Point, precision: Mapping[str, Precision]) -> Vector:
    """The most by which storing can have changed each of the model's variables."""
    arrays = point.model.arrays
    owners = {entry: name for name, a in arrays.items() for entry in (*a.entries, *a.imaginary)}
    names = [owners.get(variable.name, variable.name) for variable in point.model.variables]
    errors = (precision.get(n, DOUBLE).errors(x) for n, x in zip(names, point.x, strict=True))
    return np.fromiter(errors, float)


def _is_coarse(precision: Precision, work: Work) -> bool:
    """The default tolerance covers single precision."""
    return _CONDITION * precision.unit_roundoff > work.job.options.tolerances.violation


def _best_with_these_digits(work: Work, stored: StoredDraw, point: _Point) -> Vector | None:
    """Of the feasible points that would have been stored as this one. None if it is exact."""
    if not any(_is_coarse(stored.precision[name], work) for name in stored.point):
        return None
    variables = []
    errors = _errors_of(point, stored.precision)
    for variable, x, error in zip(point.model.variables, point.x, errors, strict=True):
        lower = max(variable.lower, float(x - error))
        upper = min(variable.upper, float(x + error))
        if lower > upper:
            return None
        variables.append(variable._replace(lower=lower, upper=upper, initial=(lower + upper) / 2))
    options = work.job.options
    boxed = replace(point.model, variables=tuple(variables))
    found = find_optima(
        boxed, starts=1, tolerance=options.tolerances.violation, ipopt=options.ipopt
    )
    best = next(iter(found["optima"]), found["unconverged"]["best"])
    if best is None or not is_feasible(best):
        return None
    return point_vector(point.model, best["values"], METHOD)[0]


def _allow_for_data(record: Draw, stored: StoredDraw, point: _Point) -> None:
    """The authors' point may be feasible for the data that they had before it was rounded."""
    shares = {}
    for name, value in stored.instance.items():
        if _has_errors(stored, name):
            errors = stored.precision[name].errors(np.abs(value))
            shares[name] = float(np.linalg.norm(errors) / np.linalg.norm(value))
    for name, share in shares.items():
        if point.violation.violation <= _CONDITION * share:
            record["outcome"] = record["verdict"] = Verdict.INCONCLUSIVE.value
            record["reason"] += f" The few digits of {name} could explain that."
            record["feasibility_in_doubt"] = True
            record["rounding_allowed"] = True
            return


def _has_errors(stored: StoredDraw, name: str) -> bool:
    value = stored.instance[name]
    is_number = is_numeric(value) or isinstance(value, float | complex)
    return is_number and stored.precision[name] != DOUBLE


def _agrees(work: Work, record: Draw, stored: StoredDraw, point: _Point) -> bool | None:
    reported = stored.reported
    if reported is None or math.isnan(reported):
        return None
    tolerance = work.job.options.tolerances.violation
    if not math.isfinite(reported - point.objective):
        return False
    if agrees_plainly(point.objective, reported, tolerance):
        return True
    excess = abs(reported - point.objective) - tolerance * abs(reported)
    excess -= float(stored.reported_precision.errors(np.array(reported)))
    if excess > 0 and excess > _SPREADS * _spread_from_rounding(work, stored, point):
        return False
    record["rounding_allowed"] = True
    return True


def _spread_from_rounding(work: Work, stored: StoredDraw, point: _Point) -> float:
    """The root mean square of the objective's change, if each stored number is off by its error.

    A variable has that of a single at least, for an objective whose terms cancel.
    """
    generator = np.random.default_rng(0)

    def either_way(errors: Vector) -> Vector:
        return errors * generator.choice([-1, 1], np.shape(errors))

    def moved(name: str) -> object:
        value = stored.instance[name]
        errors = stored.precision[name].errors
        change = either_way(errors(np.real(value)))
        if np.iscomplexobj(value):
            change = change + 1j * either_way(errors(np.imag(value)))
        return value + change

    rounded = [name for name in stored.instance if _has_errors(stored, name)]
    errors = np.maximum(_errors_of(point, stored.precision), SINGLE.errors(point.x))
    lower, upper = np.array([(v.lower, v.upper) for v in point.model.variables]).reshape(-1, 2).T
    lower, upper = np.minimum(lower, point.x), np.maximum(upper, point.x)
    problem = StandardForm(point.model)
    changes = []
    for _ in range(_TRIALS):
        if rounded:
            with suppress(InputError):  # as when a matrix is no longer Hermitian
                model = work.model(stored.instance | {name: moved(name) for name in rounded})
                if len(model.variables) == len(point.x):
                    problem = StandardForm(model)
        x = problem.reductions.forward(np.clip(point.x + either_way(errors), lower, upper))
        changes.append(problem.sense * float(exact_cost(problem, x)) - point.objective)
    finite = np.array(list(filter(math.isfinite, changes)) or [0.0])
    return float(np.sqrt(np.mean(finite**2)))
