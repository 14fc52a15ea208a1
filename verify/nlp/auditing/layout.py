"""Between a model's vector of values and the arrays that a study's functions see."""

import numpy as np
from numpy.typing import NDArray

from verify.nlp.model.model import Model
from verify.vector import Vector

Places = NDArray[np.intp]
Point = dict[str, float | Vector]
GAP = -1  # the place of an entry that a sparse variable lacks


class Layout:
    """A state lists the model's free variables, and then its fixed and unused ones."""

    def __init__(self, model: Model) -> None:
        self.free = len(model.variables)
        variables = [*model.variables, *(each.variable for each in model.eliminated)]
        self.names = [variable.name for variable in variables]
        self.is_fixed = np.array([False] * self.free + [each.is_fixed for each in model.eliminated])
        self._aside = np.array(
            [np.clip(np.nan_to_num(v.initial), v.lower, v.upper) for v in variables[self.free :]]
        )
        place = {name: index for index, name in enumerate(self.names)}
        arrays = {
            name: np.array([place.get(entry or "", GAP) for entry in array.entries], int).reshape(
                array.shape or -1
            )
            for name, array in model.arrays.items()
        }
        entries = {name: np.array(index) for name, index in place.items()}
        members = {entry for array in model.arrays.values() for entry in array.entries}
        self.wholes: dict[str, Places] = {n: p for n, p in entries.items() if n not in members}
        self.wholes |= arrays
        self.places = entries | arrays  # a step may also name a single entry
        free = {name: p[(p >= 0) & (p < self.free)] for name, p in self.wholes.items()}
        self.free_places = {name: places for name, places in free.items() if places.size}

    def state(self, x: Vector) -> Vector:
        return np.r_[x, self._aside]

    def point(self, state: Vector) -> Point:
        padded = np.r_[state, 0.0]
        return {n: padded[p] if p.ndim else float(padded[p]) for n, p in self.wholes.items()}

    def named(self, x: Vector) -> dict[str, float]:
        return dict(zip(self.names, (x[: self.free] + 0.0).tolist(), strict=False))
