"""From the entries of a complex or symmetric array, as users give them, to the model's variables.

A user has the entry W[1,0] = 1+2j. The model has only real variables, and of a Hermitian matrix
only the upper triangle: here W[0,1].re = 1 and W[0,1].im = −2.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from verify.errors import InputError
from verify.nlp.model.model import ROUNDING, Array, Entry, Model


class _Part(NamedTuple):
    entry: str  # the name of the entry that it was given in
    value: float


def needs_splitting(array: Array) -> bool:
    """Whether the entries are anything else than one variable of the model each."""
    return array.is_complex or array.is_mirrored or array.has_zeros


def entry_names(name: str, array: Array) -> tuple[str, ...]:
    """Row by row. A scalar is its own only entry."""
    if not array.shape:
        return (name,)
    return tuple(f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(array.shape))


def arrays_as_given(model: Model) -> dict[str, Array]:
    """The model's arrays with a name for every entry. A complex W also has W.re and W.im."""
    arrays = {}
    for name, array in model.arrays.items():
        if not needs_splitting(array):
            arrays[name] = array
            continue
        entries = entry_names(name, array)
        for suffix in ("", ".re", ".im") if array.is_complex else ("",):
            arrays[name + suffix] = Array(array.shape, tuple(entry + suffix for entry in entries))
    return arrays


def declared_shapes(model: Model) -> dict[str, tuple[int, ...]]:
    """The shape of each variable as its user declared it, the fixed and unused ones too."""
    variables = [*model.variables, *(each.variable for each in model.eliminated)]
    in_arrays = {name for a in model.arrays.values() for name in (*a.entries, *a.imaginary)}
    shapes: dict[str, tuple[int, ...]] = {v.name: () for v in variables if v.name not in in_arrays}
    for name, array in model.arrays.items():
        shapes[name] = (len(array.entries),) if array.shape is None else array.shape
    return shapes


def free_shapes(model: Model) -> dict[str, tuple[int, ...]]:
    """Of the declared variables, those that a point must give."""
    free = {variable.name for variable in model.variables}
    arrays = {n for n, a in model.arrays.items() if not free.isdisjoint(a.entries + a.imaginary)}
    return {n: shape for n, shape in declared_shapes(model).items() if n in free or n in arrays}


def split_entries(model: Model, given: Mapping[str, complex], source: str) -> dict[str, float]:
    """The values of the model's own variables, from values under the names of `arrays_as_given`."""
    others = dict(given)
    values: dict[str, float] = {}
    for name, array in model.arrays.items():
        if needs_splitting(array):
            values |= _split_array(name, array, others, source)
    for name, value in others.items():
        values[name] = _real(value, abs(value), f"{source}, {name}")
    return values


def _real(value: complex, size: float, where: str) -> float:
    """Complex arithmetic leaves a trace of an imaginary part on what is real, as on hᴴQh."""
    if abs(value.imag) > ROUNDING * size:
        raise InputError(f"{where}: is {value:.7g}, but must be real. Give a real number.")
    return value.real


def _split_array(
    name: str, array: Array, given: dict[str, complex], source: str
) -> dict[str, float]:
    """Takes the array's entries out of `given`."""
    entries = entry_names(name, array)
    suffixes = ("", ".re", ".im") if array.is_complex else ("",)
    keys = [entry + suffix for entry in entries for suffix in suffixes]
    own = {key: given.pop(key) for key in keys if key in given}
    size = max(map(abs, own.values()), default=0.0)
    parts: dict[str, list[_Part]] = {}  # a mirrored variable is given on both sides of the diagonal
    for entry, variables in zip(entries, array.parts(), strict=True):
        where = f"{source}, {entry}"
        for variable, value, kind in _parts(entry, variables, array, own, size, where):
            if variable is not None:
                parts.setdefault(variable, []).append(_Part(entry, value))
            elif abs(value) > ROUNDING * size:
                raise InputError(f"{where}: {_not_zero(name, array, kind, value)}")
    for first, *mirrored in parts.values():
        for second in mirrored:
            if abs(first.value - second.value) > ROUNDING * size:
                raise _not_mirrored(name, array, first, second, source)
    return {
        variable: sum(part.value for part in both) / len(both) for variable, both in parts.items()
    }


def _parts(
    entry: str, variables: Entry, array: Array, own: Mapping[str, complex], size: float, where: str
) -> Iterator[tuple[str | None, float, str]]:
    """Each part of one entry that is given: its variable, that variable's value, and its kind."""
    real = own.get(f"{entry}.re")
    imaginary = own.get(f"{entry}.im")
    if entry in own:
        if real is not None or imaginary is not None:
            raise InputError(f"{where}: is given twice, whole and in parts. Keep one.")
        real = own[entry].real if array.is_complex else own[entry]
        imaginary = own[entry].imag if array.is_complex else None
    if real is not None:
        yield variables.real, _real(real, size, where), "real"
    if imaginary is not None:
        yield variables.imaginary, variables.sign * _real(imaginary, size, where), "imaginary"


def _not_zero(name: str, array: Array, kind: str, value: float) -> str:
    if not array.is_complex:
        return f"is {value:.7g}, but the model holds this entry at zero. Give 0."
    found = f"has the {kind} part {value:.7g}"
    if array.is_mirrored and kind == "imaginary":
        return f"{found}, but {name} is Hermitian, so its diagonal is real. Give a real number."
    return f"{found}, but the model holds that part at zero. Give 0 for it."


def _not_mirrored(name: str, array: Array, first: _Part, second: _Part, source: str) -> InputError:
    kind = "Hermitian" if array.is_complex else "symmetric"
    image = f"the conjugate of {first.entry}" if array.is_complex else first.entry
    return InputError(
        f"{source}, {name}: is not {kind}, as the model declares it: {second.entry} is "
        f"{abs(first.value - second.value):.3g} or more away from {image}. Give the whole matrix. "
        f"If that is only rounding, save ({name} + {name}')/2."
    )
