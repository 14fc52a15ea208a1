"""Open a file of stored results, and give its draws one by one."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from verify.errors import InputError
from verify.files.arrays import Stored, in_double, is_cell_array, is_numeric
from verify.files.named_arrays import read_array_file
from verify.files.precision import DOUBLE, Precision, precision_of, printed_precision
from verify.files.sizes import SizeLimits
from verify.files.structs import Fields, size_of
from verify.files.text import quoted, warn
from verify.nlp.inputs.results.layout import Build, Layout, LayoutSearch, has_shape
from verify.nlp.inputs.results.slices import SIDES, Side
from verify.nlp.model.model import ROUNDING
from verify.vector import Vector

# These take 30,000 draws of 1,000 complex numbers. The arrays stay in memory as they were stored.
# JSON has a lower limit, because each of its numbers is first a Python object.
RESULT_LIMITS = SizeLimits(
    file_bytes=500_000_000,
    text_bytes=100_000_000,
    unpacked_bytes=1_000_000_000,
    values=100_000_000,
    arrays=1_000_000,
)


class StoredDraw(NamedTuple):
    """Its arrays are its own, and in double precision."""

    instance: dict[str, Any]  # the arguments of the model's function
    # Whole arrays for `point_vector`, which refuses the NaN or empty cell that a failed run leaves.
    point: dict[str, Any]
    reported: float | None  # None if no name was given, and NaN if this draw has no value
    precision: dict[str, Precision]  # of each parameter, each variable and the reported objective
    reported_precision: Precision = DOUBLE


@dataclass(frozen=True)
class StoredResults:
    """`len` is the number of draws. A draw is cut out of the arrays only when it is asked for."""

    precision: dict[str, Precision]
    common: list[str]  # the parameters and variables that are the same in every draw
    _arrays: dict[str, Stored]
    _layout: Layout
    _reported: Vector | None
    _is_matlab: bool
    _reported_precision: Precision

    def __len__(self) -> int:
        return self._layout.slicing.draws

    def __iter__(self) -> Iterator[StoredDraw]:
        return (self[draw] for draw in range(len(self)))

    def __getitem__(self, draw: int) -> StoredDraw:
        if not 0 <= draw < len(self):
            raise IndexError(f"there is no draw {draw} among {len(self)}")
        instance = {
            name: slicing.value(self._arrays[name], draw, self._is_matlab)
            for name, slicing in self._layout.parameters.items()
        }
        point = {name: self._variable(name, draw) for name in self._layout.variables}
        reported = None if self._reported is None else float(self._reported[draw])
        return StoredDraw(instance, point, reported, self.precision, self._reported_precision)

    def _variable(self, name: str, draw: int) -> Any:
        value = self._layout.variables[name].value(self._arrays[name], draw, self._is_matlab)
        shape = self._layout.shapes[name]
        # Cells may hold instances of several sizes, and then the model of each draw must tell.
        array = np.reshape(value, shape) if has_shape(value, shape) else value
        return in_double(array) if is_numeric(array) else array


def read_results(
    path: str | Path,
    parameters: Sequence[str],
    build: Build,
    *,
    optional: Collection[str] = (),
    reported: str | None = None,
    draw_axis: Side | None = None,
) -> StoredResults:
    """`build` makes the model from a dict of `parameters`, of which the `optional` may be absent.

    It is called a few times, also on wrong readings of the file, where it may raise anything.
    """
    if draw_axis not in (None, *SIDES):
        raise InputError(f"--draw-axis: {quoted(draw_axis)} will not do. Give first or last.")
    file = read_array_file(path, RESULT_LIMITS)
    fields = Fields(file.variables, path)
    if absent := [n for n in parameters if n not in optional and not fields.holders(n)]:
        raise fields.missing(absent, "Give each parameter of the model its name in the file.")
    if reported is not None and not fields.holders(reported):
        raise fields.missing([reported], "Name the array of the objectives that are reported.")
    preferred_struct = fields.choose(reported, "").rpartition(".")[0] if reported else ""

    @cache
    def stored(name: str) -> Stored:
        full_name = fields.choose(name, preferred_struct)
        fields.warn_of_others(name, full_name)
        if fields.by_full_name[full_name] is None:
            raise InputError(
                f"{path}, {full_name}: is an object, a pickle or a huge sparse matrix, and is not "
                "read. Save it as an array of numbers."
            )
        return fields.by_full_name[full_name]

    objectives = _objectives(stored(reported), f"{path}, {reported}") if reported else None
    given = [name for name in parameters if fields.holders(name)]
    search = LayoutSearch(path, fields, stored, given, build, file.is_matlab)
    layout = search.find(None if objectives is None else len(objectives), draw_axis)
    slicings = layout.parameters | layout.variables
    common = [name for name, slicing in slicings.items() if not slicing.varies(stored(name))]
    if layout.slicing.draws > 1 and (held := search.common_variables(layout)):
        warn(f"{path}: given once, and taken to be the same in every draw: {', '.join(held)}.")
    arrays = {name: stored(name) for name in slicings}
    names = [*slicings, reported] if reported else list(slicings)
    precision = {name: precision_of(stored(name)) for name in names}
    typed = layout.parameters.keys() & common  # such as a table of weights, whose digits are exact
    for name in names:
        if precision[name] == DOUBLE and name not in typed:
            printed = printed_precision(stored(name), may_be_exact=name != reported)
            precision[name] = printed or DOUBLE
    of_reported = precision[reported] if reported else DOUBLE
    return StoredResults(precision, common, arrays, layout, objectives, file.is_matlab, of_reported)


def _objectives(stored: Stored, where: str) -> Vector:
    values = stored
    if is_cell_array(stored):
        values = np.array([_objective(cell, where) for cell in stored.flat]).reshape(stored.shape)
    if not is_numeric(values) or not values.size or values.squeeze().ndim > 1:
        raise InputError(f"{where}: is {size_of(stored)}. Give one objective for each draw.")
    values = in_double(values).ravel()
    # MATLAB's log(det(…)) of a Hermitian matrix keeps a trace of an imaginary part.
    if (abs(values.imag) > ROUNDING * abs(values.real)).any():
        raise InputError(f"{where}: is complex. Give one real objective for each draw.")
    return values.real


def _objective(cell: Stored, where: str) -> complex:
    if cell is None or (is_numeric(cell) and not cell.size):
        return np.nan
    if not is_numeric(cell) or cell.size > 1:
        raise InputError(f"{where}: has a cell of {size_of(cell)}. Give one objective a draw.")
    return cell.item()
