"""Apply a dict of new values, from a plain update or from `after`, to a point and its state."""

from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from verify.errors import InputError
from verify.files.text import quoted
from verify.nlp.auditing.indexing import ABSENT, Indexing, flattened
from verify.nlp.auditing.step.call import State, StepCall, StepFailed
from verify.nlp.inputs.names import closest
from verify.nlp.model.model import ROUNDING
from verify.vector import Mask, Vector

_MISSPELT = 0.8  # difflib's ratio from which a key is taken for a slip: about one letter in five


class StepResult(NamedTuple):
    full_x: Vector  # an update's may have moved fixed entries
    state: State
    can_move: Mask  # the entries of `full_x` that the step does not hold


def updated(call: StepCall, values: Mapping[str, object]) -> StepResult:
    indexing, where = call.indexing, call.step.where
    full_x = call.given.full_x.copy()
    state = dict(call.given.state)
    can_move = np.zeros(len(full_x), bool)
    new_keys = [key for key in values if key not in indexing.places and key not in state]
    require_no_misspelling(new_keys, values, indexing, where)
    for name, value in values.items():
        if name not in indexing.places:
            state[name] = own_copy(value, f"{where}: {name}")
            continue
        places = indexing.places[name].ravel()
        exists = places != ABSENT
        numbers = flattened(_array(indexing, name, value, where), indexing.is_complex(name))
        full_x[places[exists]] = numbers[exists]
        can_move[places[exists]] = True
    return StepResult(full_x, state, can_move)


def require_no_misspelling(
    keys: Iterable[object], given: Collection[str], indexing: Indexing, where: str
) -> None:
    """A key of the run's own state must not look like a variable that is left out."""
    left_out = [name for name in indexing.wholes if name not in given]
    for key in keys:
        if guess := closest(str(key), left_out, cutoff=_MISSPELT):
            raise InputError(
                f"{where}: the model has no variable {quoted(key)}. Did you mean {guess}? If it "
                f"is the run's own state, let start return both it and {guess}."
            )


def own_copy(value: object, where: str) -> object:
    """So that no step can change a state that was kept, or another run's."""
    try:
        return deepcopy(value)
    except (TypeError, RecursionError):
        raise InputError(
            f"{where} cannot be copied, so it cannot be a run's state. Keep numbers and arrays."
        ) from None


def _array(indexing: Indexing, name: str, value: Any, where: str) -> Any:
    if isinstance(value, cp.Expression):
        raise InputError(f"{where}: {name} is a cvxpy expression. Return its .value.")
    if value is None:
        raise StepFailed(f"it returns None for {name}, as after a solve that has failed")
    try:
        array = np.asarray(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: {name} is no array of numbers. Return one.") from None
    if not indexing.has_shape(name, array.shape):
        raise InputError(
            f"{where}: {name} has the shape {array.shape}, and in the model "
            f"{indexing.shape(name)}. Give it that shape, with its fixed entries."
        )
    if not np.isfinite(array).all():
        raise StepFailed(f"it returns {'NaN' if np.isnan(array).any() else 'infinity'} for {name}")
    array = array.reshape(indexing.shape(name))
    rounding = ROUNDING * abs(array).max(initial=0)
    if indexing.is_mirrored(name) and abs(array - array.conj().swapaxes(-1, -2)).max() > rounding:
        kind = "Hermitian" if indexing.is_complex(name) else "symmetric"
        raise StepFailed(f"the {name} that it returns is not {kind}")
    if indexing.is_complex(name):
        return array
    if abs(array.imag).max(initial=0) > rounding:
        raise StepFailed(f"it returns complex values for {name}, which is real in the model")
    return array.real
