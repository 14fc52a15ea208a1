"""Move between arrays by component name and the flat vectors that a solver sees."""

from collections.abc import Mapping, Sequence

import numpy as np
from pyomo.core.base.component import ComponentData

from verify.vector import Numeric, Vector


class ComponentLayout:
    """Where each Pyomo variable or constraint, scalar or indexed by device, lies in a vector."""

    def __init__(self, entries: Sequence[ComponentData]) -> None:
        self._length = len(entries)
        places: dict[str, list[tuple[int, int | None]]] = {}
        for position, entry in enumerate(entries):
            places.setdefault(entry.parent_component().local_name, []).append(
                (position, entry.index())
            )
        self._scalars = {name: at[0][0] for name, at in places.items() if at[0][1] is None}
        self._arrays = {name: np.array(at).T for name, at in places.items() if at[0][1] is not None}

    def pack(self, values: Mapping[str, Numeric]) -> Vector:
        vector = np.empty(self._length)
        for name, position in self._scalars.items():
            vector[position] = values[name]
        for name, (positions, devices) in self._arrays.items():
            vector[positions] = values[name][devices]
        return vector

    def unpack(self, vector: Vector, size: int) -> dict[str, Numeric]:
        """A device that has no entry gets zero."""
        values: dict[str, Numeric] = {name: float(vector[at]) for name, at in self._scalars.items()}
        for name, (positions, devices) in self._arrays.items():
            values[name] = np.zeros(size)
            values[name][devices] = vector[positions]
        return values
