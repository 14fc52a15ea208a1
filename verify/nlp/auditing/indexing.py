"""Between a model's vector of values and the arrays that a study's functions see."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from verify.nlp.model.model import Array, Model
from verify.vector import Vector

Places = NDArray[np.intp]
ABSENT = -1  # the place of an entry for which the model has no variable


class Indexing:
    """x lists the model's free variables. `full_x` goes on with its fixed and unused ones.

    `places` gives, for each name, where its entries are in `full_x`, in its shape. A complex
    array has a further first axis, for the real and the imaginary part. A symmetric or Hermitian
    matrix has places for its upper triangle alone.
    """

    def __init__(self, model: Model) -> None:
        self.free = len(model.variables)
        eliminated = [each.variable for each in model.eliminated]
        self.names = [variable.name for variable in (*model.variables, *eliminated)]
        self.is_fixed = np.zeros(len(self.names), bool)
        self.is_fixed[self.free :] = [each.is_fixed for each in model.eliminated]
        self._eliminated_values = np.array(
            [np.clip(np.nan_to_num(each.initial), each.lower, each.upper) for each in eliminated]
        )
        self._arrays = model.arrays
        columns = {name: column for column, name in enumerate(self.names)}
        entries = {name: np.array(column) for name, column in columns.items()}
        arrays = {name: _places_of(array, columns) for name, array in model.arrays.items()}
        members = {
            name for array in model.arrays.values() for name in (*array.entries, *array.imaginary)
        }
        scalars = {name: place for name, place in entries.items() if name not in members}
        self.wholes: dict[str, Places] = scalars | arrays
        self.places = entries | arrays  # a step may also name a single entry
        self.free_places: dict[str, Places] = {}
        for name, places in self.wholes.items():
            free_places = places[(places != ABSENT) & (places < self.free)]
            if free_places.size:
                self.free_places[name] = free_places

    def is_complex(self, name: str) -> bool:
        return name in self._arrays and self._arrays[name].is_complex

    def is_mirrored(self, name: str) -> bool:
        return name in self._arrays and self._arrays[name].is_mirrored and len(self.shape(name)) > 1

    def shape(self, name: str) -> tuple[int, ...]:
        shape = self.places[name].shape
        return shape[1:] if self.is_complex(name) else shape

    def has_shape(self, name: str, shape: tuple[int, ...]) -> bool:
        """Axes of length one do not count: MATLAB has none, and cvxpy's columns have one."""
        return [n for n in shape if n != 1] == [n for n in self.shape(name) if n != 1]

    def full(self, x: Vector) -> Vector:
        return np.r_[x, self._eliminated_values]

    def point(self, full_x: Vector) -> dict[str, Any]:
        """Each variable as a number, or as a new array."""
        padded = np.r_[full_x, 0.0]  # so that an ABSENT entry reads as zero
        return {name: self._whole(name, padded[places]) for name, places in self.wholes.items()}

    def _whole(self, name: str, values: Any) -> Any:
        if self.is_complex(name):
            values = values[0] + 1j * values[1]
        if self.is_mirrored(name):
            values = values + np.triu(values, 1).conj().swapaxes(-1, -2)
        return values if values.ndim else values.item()

    def named(self, x: Vector) -> dict[str, float]:
        values = x[: self.free] + 0.0  # with no −0.0
        return dict(zip(self.names, values.tolist(), strict=False))


def flattened(values: Any, is_complex: bool) -> Vector:
    """An array's real numbers, in the order of its flattened places."""
    if is_complex:
        return np.r_[np.real(values).ravel(), np.imag(values).ravel()]
    return np.ravel(values)


def _places_of(array: Array, columns: dict[str, int]) -> Places:
    def part(names: tuple[str | None, ...]) -> Places:
        places = np.array([columns.get(name or "", ABSENT) for name in names], int)
        places = places.reshape(-1 if array.shape is None else array.shape)
        if array.is_mirrored and places.ndim > 1:
            places[..., np.tri(places.shape[-1], k=-1, dtype=bool)] = ABSENT
        return places

    if array.is_complex:
        return np.array([part(array.entries), part(array.imaginary)])
    return part(array.entries)
