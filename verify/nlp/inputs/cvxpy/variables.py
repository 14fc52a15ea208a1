"""A cvxpy variable as columns of the tape, with what its attributes ask."""

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from verify.nlp.inputs.cvxpy.arrays import Entries, filled
from verify.nlp.inputs.cvxpy.complexes import joined
from verify.nlp.inputs.cvxpy.reals import Real, Value
from verify.nlp.inputs.cvxpy.recorder import Recorder, Refusal
from verify.nlp.model.model import Array, Variable
from verify.nlp.model.tape import TooLarge

MAX_ENTRIES = 50_000_000  # of one array, zeros included: it then takes 400 MB
_MOST_IN_A_VARIABLE = 1_000_000  # entries, zeros included, as in a diagonal matrix of 1,000 rows


class Columns(NamedTuple):
    entries: Entries
    array: Array | None  # None for a real scalar


def columns_of(recorder: Recorder, variable: cp.Variable, name: str) -> Columns:
    """A symmetric or Hermitian matrix has columns for its upper triangle alone."""
    array = _array(variable, name)
    lower, upper = _bounds(variable)
    initial = _initial(variable)
    is_integer = _marked(variable, variable.boolean_idx) | _marked(variable, variable.integer_idx)
    columns: dict[str | None, Value] = {None: 0.0}
    for place, (real, imaginary, _) in enumerate(array.parts()):
        for part, start in ((real, initial[place].real), (imaginary, initial[place].imag)):
            if part and part not in columns:
                new = Variable(part, initial=start, is_integer=bool(is_integer[place]))
                columns[part] = Real(recorder, recorder.variable(new))
        if isinstance(column := columns[real], Real):
            recorder.narrow(column.place, lower[place], upper[place])
    entries = (joined(columns[real], sign * columns[imag]) for real, imag, sign in array.parts())
    is_plain = not variable.shape and not variable.is_complex()
    return Columns(filled(entries, variable.shape), None if is_plain else array)


def constraints_of(variable: cp.Variable) -> list[cp.Constraint]:
    """What the attributes ask beyond bounds and shared columns."""
    attributes = variable.attributes
    if attributes["PSD"]:
        return [cp.PSD(variable)]
    if attributes["NSD"]:
        return [cp.PSD(-variable)]
    if attributes["symmetric"] and variable.is_complex():
        return [cp.upper_tri(variable) == cp.upper_tri(cp.swapaxes(variable, -1, -2))]
    return []


def dense(value: Any) -> Entries:
    if math.prod(np.shape(value)) > MAX_ENTRIES:
        raise TooLarge(f"{MAX_ENTRIES:,} entries in one array")
    array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    return array.astype(complex if np.iscomplexobj(array) else float, copy=False)


def _marked(variable: cp.Variable, indices: Any) -> Entries:
    """Row by row, true for the entries that `boolean=` or `integer=` names, axis by axis."""
    marked = np.zeros(variable.shape or (1,), bool)
    if np.size(indices):
        try:
            marked.flat[np.ravel_multi_index(indices, marked.shape)] = True
        except (TypeError, ValueError):
            raise Refusal(
                "its integer entries do not fit its shape. Give one list of indices for each axis."
            ) from None
    return marked.ravel()


def _array(variable: cp.Variable, name: str) -> Array:
    attributes = variable.attributes
    is_complex = variable.is_complex()
    is_hermitian = any(attributes[key] for key in ("hermitian", "PSD", "NSD"))
    is_mirrored = is_hermitian or (attributes["symmetric"] and not is_complex)
    is_free = _pattern(variable)
    real: list[str | None] = []
    imaginary: list[str | None] = []
    for at in np.ndindex(variable.shape):
        index = (*at[:-2], *sorted(at[-2:])) if is_mirrored else at
        entry = f"{name}[{','.join(map(str, index))}]" if at else name
        has_real = is_free[at] and not attributes["imag"]
        has_imaginary = is_free[at] and not (is_mirrored and at[-1] == at[-2])
        if is_complex:
            real.append(f"{entry}.re" if has_real else None)
            imaginary.append(f"{entry}.im" if has_imaginary else None)
        else:
            real.append(entry if has_real else None)
    indices = tuple(at if len(at) != 1 else at[0] for at in np.ndindex(variable.shape))
    return Array(
        variable.shape, tuple(real), indices, tuple(imaginary), is_mirrored, has_zeros=True
    )


def _pattern(variable: cp.Variable) -> Entries:
    """True where an entry may differ from zero."""
    if variable.size > _MOST_IN_A_VARIABLE:
        raise TooLarge(f"{_MOST_IN_A_VARIABLE:,} entries in one variable")
    if variable.attributes["diag"]:
        return np.broadcast_to(np.eye(variable.shape[-1], dtype=bool), variable.shape)
    if variable.sparse_idx is None:
        return np.ones(variable.shape, bool)
    pattern = np.zeros(variable.shape, bool)
    pattern[tuple(variable.sparse_idx)] = True
    return pattern


def _bounds(variable: cp.Variable) -> tuple[list[float], list[float]]:
    """Row by row. As for cvxpy's solvers, `pos` and `neg` admit zero."""
    attributes = variable.attributes
    lower, upper = (_bound(bound, variable) for bound in variable.bounds or (-np.inf, np.inf))
    if attributes["nonneg"] or attributes["pos"]:
        lower = np.maximum(lower, 0.0)
    if attributes["nonpos"] or attributes["neg"]:
        upper = np.minimum(upper, 0.0)
    is_binary = _marked(variable, variable.boolean_idx)
    lower = np.where(is_binary, np.maximum(lower, 0.0), lower)
    upper = np.where(is_binary, np.minimum(upper, 1.0), upper)
    return lower.tolist(), upper.tolist()


def _bound(bound: Any, variable: cp.Variable) -> Entries:
    value = bound.value if isinstance(bound, cp.Expression) else bound
    if value is None:
        raise Refusal("a Parameter in its bounds has no value. Set its .value.")
    return np.broadcast_to(dense(value), variable.shape).ravel()


def _initial(variable: cp.Variable) -> list[complex]:
    value = value_of(variable)
    if value is None:
        return [complex(math.nan, math.nan)] * variable.size
    return list(dense(value).ravel().tolist())


def value_of(leaf: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # cvxpy would have us ask for a sparse value
        return leaf.value
