"""A point, from a file or a mapping of variable names to values."""

import difflib
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyomo.core as pyo

from models.errors import InputError, InputWarning
from models.inputs.files import quoted, read_mapping
from models.inputs.matlab import read_mat
from models.network import Vector
from verify.nlp.local.first_order import ROUNDING


def read_point(path: Path) -> dict[str, Any]:
    read = read_mat if path.suffix.lower() == ".mat" else read_mapping
    return read(path)


def point_vector(model: Any, used: list[Any], point: Any, source: str) -> tuple[Vector, list[Any]]:
    """The values of the `used` variables, and the other (variable, value) pairs that are free."""
    if not isinstance(point, Mapping):
        raise InputError(f'{source}: is no mapping. Write {{"x[1]": 1.0, "y": 2.5}}.')
    names = _Names(model, source)
    given: dict[int, tuple[Any, float]] = {}
    for variable, entry in names.entries(_unwrapped(point, names, source)):
        if entry is None:  # as Pyomo leaves the variables that a model does not use
            continue
        if id(variable) in given:
            raise InputError(f"{source}, {variable.name}: is given twice. Keep one.")
        given[id(variable)] = variable, _number(entry, variable, source)
    if missing := [variable.name for variable in used if id(variable) not in given]:
        more = f" and {len(missing) - 5:,} more" if len(missing) > 5 else ""
        raise InputError(
            f"{source}: has no value for {', '.join(missing[:5])}{more}. "
            "Give every free variable that the model uses."
        )
    x = np.array([given.pop(id(variable))[1] for variable in used], dtype=float)
    return x, [pair for pair in given.values() if not pair[0].fixed]


def _unwrapped(point: Mapping[Any, Any], names: "_Names", source: str) -> Mapping[Any, Any]:
    """Of our own result, take the point that it judged, or else its best optimum."""
    if "format" in point and isinstance(point.get("optima"), list):
        point = point.get("point") or next(iter(point["optima"]), {})
        if not (isinstance(point, Mapping) and isinstance(point.get("values"), Mapping)):
            raise InputError(f"{source}: this result holds no point. Give one that does.")
        return point["values"]
    is_entry = isinstance(point.get("values"), Mapping) and "values" not in names
    return point["values"] if is_entry else point


def _number(entry: Any, variable: Any, source: str) -> float:
    if (
        isinstance(entry, bool)
        or not isinstance(entry, Real)
        or not -1e300 <= cast(float, entry) <= 1e300
    ):
        raise InputError(
            f"{source}, {variable.name}: {quoted(entry)} will not do. "
            "Give a finite number, without quotes and with a decimal point."
        )
    fixed_at = variable.value if variable.fixed else None
    if fixed_at is not None and not math.isclose(entry, fixed_at, rel_tol=ROUNDING, abs_tol=0):
        raise InputError(
            f"{source}, {variable.name}: is {entry}, but the model fixes it at {fixed_at}. "
            "Leave it out, or unfix it in the model."
        )
    return float(entry)


def _plain(name: str) -> str:
    """x[1, 'a'], x(1,a) and x[1,a] are one name."""
    return re.sub(r"""[\s'"]""", "", name).replace("(", "[").replace(")", "]")


class _Names:
    def __init__(self, model: Any, source: str) -> None:
        self._source = source
        self._exact: dict[str, Any] = {}
        for component in model.component_objects(pyo.Var, descend_into=True):
            self._exact |= {variable.name: variable for variable in component.values()}
            self._exact[component.name] = component
        self._plain: dict[str, list[Any]] = {}
        for name, variable in self._exact.items():
            self._plain.setdefault(_plain(name), []).append(variable)

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def _find(self, name: str) -> Any:
        alike = self._plain.get(_plain(name), [])
        return self._exact.get(name, alike[0] if len(alike) == 1 else None)

    def entries(self, point: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[Any, Any]]:
        for key, entry in point.items():
            name = f"{prefix}{key}"
            variable = self._find(name)
            entry = entry.tolist() if hasattr(entry, "tolist") else entry
            if variable is None and isinstance(entry, Mapping) and entry:  # a block, in TOML
                yield from self.entries(entry, f"{name}.")
            elif variable is None:
                raise self._unknown(name)
            elif not variable.is_indexed():
                yield variable, entry
            elif isinstance(entry, Mapping):
                yield from self.entries({f"{name}[{_index(i)}]": e for i, e in entry.items()})
            else:
                yield from self._listed(variable, entry)

    def _listed(self, variable: Any, entry: Any) -> Iterator[tuple[Any, Any]]:
        """A list follows the order of the index set, and a list of lists a product of sets."""
        where, index_set = f"{self._source}, {variable.name}", variable.index_set()
        by_name = f'name each entry, as in "{next(iter(variable.values()), variable).name}"'
        if not (index_set.isfinite() and index_set.isordered()):
            raise InputError(f"{where}: its index set has no order, so {by_name}.")
        shape = [len(factor) for factor in index_set.subsets()]
        table = np.array(entry, dtype=object)
        # MATLAB knows no axis of length one. A flat list for a matrix could run either way.
        if [n for n in table.shape if n != 1] != [n for n in shape if n != 1]:
            raise InputError(
                f"{where}: needs {' × '.join(map(str, shape))} values, and has "
                f"{' × '.join(map(str, table.shape)) or 1}. Give that shape, or {by_name}."
            )
        indices = list(index_set)
        if all(type(index) is int for index in indices) and indices != sorted(indices):
            warnings.warn(
                f"{where}: the list is read in the index set's order, {quoted(indices)}. "
                f"If that is wrong, {by_name}.",
                InputWarning,
                stacklevel=2,
            )
        pairs = zip(indices, table.ravel(), strict=True)
        yield from ((variable[index], value) for index, value in pairs if index in variable)

    def _unknown(self, name: str) -> InputError:
        folded = {known.casefold(): known for known in self._exact}
        close = difflib.get_close_matches(name[:100].casefold(), folded, n=1, cutoff=0.5)
        mend = f"Did you mean {folded[close[0]]}?" if close else "Use Pyomo's names, or remove it."
        return InputError(f"{self._source}: the model has no variable {quoted(name)}. {mend}")


def _index(index: Any) -> str:
    return ",".join(map(str, index)) if isinstance(index, tuple) else str(index)
