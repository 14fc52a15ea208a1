"""Find out how many draws a file holds, and along which axis of each array.

Shapes alone do not tell: a 10 × 200 array may hold 10 draws or 200. So each possible reading is
tried on its first draw. It fits if the model can be built from that instance, and the stored points
have the shapes of that model's variables.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import combinations, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from verify.errors import InputError
from verify.files.arrays import Stored, is_cell_array, is_numeric
from verify.files.structs import Fields, size_of
from verify.files.text import warn
from verify.nlp.inputs.entries import declared_shapes, free_shapes
from verify.nlp.inputs.results.slices import SIDES, Side, Slicing, end_axes, end_lengths
from verify.nlp.model.model import Model

Build = Callable[[dict[str, Any]], Model]
Shapes = dict[str, tuple[int, ...]]

_MOST_EXCEPTIONS = 32  # tried for one reading, since each builds the model once


class Layout(NamedTuple):
    slicing: Slicing  # of every array, but for the exceptions among the parameters
    parameters: dict[str, Slicing]
    variables: dict[str, Slicing]
    shapes: Shapes  # of those variables, in the model
    missing: list[str]  # the model's free variables that the file lacks


class _Misfit(Exception):
    """Why a reading does not fit."""


class LayoutSearch:
    def __init__(
        self,
        path: str | Path,
        fields: Fields,
        stored: Callable[[str], Stored],
        parameters: list[str],
        build: Build,
        is_matlab: bool,
    ) -> None:
        self._path = path
        self._fields = fields
        self._stored = stored
        self._parameters = {name: stored(name) for name in parameters}
        self._build = build
        self._is_matlab = is_matlab
        self._misfits: dict[int, _Misfit] = {}  # the first for each number of draws
        self._variables: list[str] = []  # those in the file, of the last model that was built

    def find(self, draws: int | None, side: Side | None) -> Layout:
        """The one layout that fits. `draws` and `side` are None unless they are known."""
        sides = (side,) if side else SIDES
        counts = [draws] if draws else self._possible_counts(sides)
        orders = [sides] if side else [SIDES, SIDES[::-1]]
        slicings = [Slicing(count, order) for count in counts for order in orders]
        fits = self._plain_fits(slicings) or self._fits_with_exceptions(slicings)
        if not fits:
            raise self._no_fit(counts)
        best = min(map(self._oddities, fits))
        layout = self._settle([fit for fit in fits if self._oddities(fit) == best])
        if layout.missing:
            raise self._missing(layout.missing)
        self._warn_of_coincidences(layout)
        return layout

    def _possible_counts(self, sides: tuple[Side, ...]) -> list[int]:
        """The parameters' come first, and of those the largest, which has the smallest model."""
        of_parameters = end_lengths(self._parameters, sides)
        of_others = end_lengths(self._fields.by_full_name, sides) - of_parameters
        return [*sorted(of_parameters, reverse=True), *sorted(of_others, reverse=True), 1]

    def _plain_fits(self, slicings: list[Slicing]) -> list[Layout]:
        """Every parameter that has an axis of the right length is cut along it, and squeezed."""
        fits: list[Layout] = []
        for slicing in slicings:
            # A wrong reading of many draws makes a huge model, so it is ruled out unbuilt.
            if all(self._may_rival(slicing, fit) for fit in fits):
                with suppress(_Misfit):
                    fits.append(self._fit(slicing, dict.fromkeys(self._parameters, slicing)))
        return fits

    def _may_rival(self, slicing: Slicing, fit: Layout) -> bool:
        """Whether a reading leaves the variables no more axes than the model gives them."""
        return all(
            np.ndim(self._sample(name, slicing)) <= len(shape) for name, shape in fit.shapes.items()
        )

    def _fits_with_exceptions(self, slicings: list[Slicing]) -> list[Layout]:
        fits = []
        for slicing in slicings:
            for parameters in islice(self._with_exceptions(slicing), _MOST_EXCEPTIONS):
                with suppress(_Misfit):
                    fits.append(self._fit(slicing, parameters))
                    break
        return fits

    def _with_exceptions(self, slicing: Slicing) -> Iterator[dict[str, Slicing]]:
        """The fewest first. A parameter may need an axis of length one, or be common after all."""
        exceptions = []
        for name, stored in self._parameters.items():
            if not is_numeric(stored) or 1 in stored.shape:
                exceptions.append((name, slicing._replace(squeeze=False)))
            if slicing.varies(stored):
                exceptions.append((name, slicing._replace(sides=())))
        for count in range(1, len(exceptions) + 1):
            for chosen in combinations(exceptions, count):
                yield dict.fromkeys(self._parameters, slicing) | dict(chosen)

    def _fit(self, slicing: Slicing, parameters: dict[str, Slicing]) -> Layout:
        try:
            return self._variables_of(self._model(parameters), slicing, parameters)
        except _Misfit as misfit:
            self._misfits.setdefault(slicing.draws, misfit)
            raise

    def _model(self, parameters: Mapping[str, Slicing]) -> Model:
        instance = {
            name: slicing.value(self._parameters[name], 0, self._is_matlab)
            for name, slicing in parameters.items()
        }
        try:
            with warnings.catch_warnings(action="ignore"):  # they may be about a wrong reading
                return self._build(instance)
        except Exception as error:  # the user's function may fail in any way on a wrong shape
            raise _Misfit(f"the model cannot be built ({str(error).rstrip('.')})") from error

    def _variables_of(
        self, model: Model, slicing: Slicing, parameters: dict[str, Slicing]
    ) -> Layout:
        free = free_shapes(model)
        missing = [name for name in free if not self._fields.holders(name)]
        self._variables = [name for name in free if name not in missing]
        if missing and not self._variables:
            raise self._missing(missing)
        layout = Layout(slicing, parameters, {}, {}, missing)
        for name, shape in declared_shapes(model).items():
            if not self._fields.holders(name):
                continue
            options = (slicing, slicing._replace(sides=()))
            fitting = [each for each in options if has_shape(self._sample(name, each), shape)]
            if fitting:
                layout.variables[name] = fitting[0]
                layout.shapes[name] = shape
            elif name in free:
                size = " × ".join(map(str, shape)) or "1"
                raise _Misfit(f"{name} must have {size} numbers a draw")
        if slicing.draws > 1 and len(self.common_variables(layout)) == len(layout.variables):
            raise _Misfit("no variable has an axis of that length")
        return layout

    def _sample(self, name: str, slicing: Slicing) -> Any:
        """The variable at the first draw that has it, as a failed run may leave a cell empty."""
        stored = self._stored(name)
        has_a_cell_each = is_cell_array(stored) and slicing.side(stored)
        for draw in range(slicing.draws if has_a_cell_each else 1):
            value = slicing.value(stored, draw, self._is_matlab)
            if _holds_numbers(value):
                return value
        return None

    def common_variables(self, layout: Layout) -> list[str]:
        return [n for n, each in layout.variables.items() if not each.varies(self._stored(n))]

    def _oddities(self, layout: Layout) -> tuple[int, int, int, bool]:
        """What speaks against a layout that fits, the weightiest first.

        One draw for ten users also reads as ten draws for one user, with common scalars.
        """
        is_one_draw = layout.slicing.draws == 1
        return (
            len(layout.missing),
            0 if is_one_draw else len(self.common_variables(layout)),
            sum(shape.count(1) for shape in layout.shapes.values()),
            is_one_draw,
        )

    def _settle(self, fits: list[Layout]) -> Layout:
        """Of layouts that fit equally well, the one that is meant."""
        flag = "Say which with --draw-axis first or --draw-axis last."
        counts = sorted({fit.slicing.draws for fit in fits})
        if len(counts) > 1:
            readings = " and as ".join(f"{count:,} draws" for count in counts)
            raise InputError(
                f"{self._path}: the axis of the draws is in doubt. The model fits the file as "
                f"{readings}: {self._sizes()}. {flag}"
            )
        if len(fits) == 1:
            return fits[0]
        first, last = fits
        sides = self._sides(first)
        other_sides = self._sides(last)
        in_doubt = [name for name in sides if sides[name] != other_sides.get(name)]
        if not in_doubt:
            return first
        said = f"{', '.join(in_doubt)} could hold the {counts[0]:,} draws first or last"
        evident = {side for name, side in sides.items() if name not in in_doubt}
        if len(evident) != 1:
            raise InputError(f"{self._path}: the axis of the draws is in doubt: {said}. {flag}")
        side = evident.pop()
        warn(
            f"{self._path}: {said}. They are taken to be {side}, as in the other arrays. "
            "If that is wrong, use --draw-axis."
        )
        return first if side == "first" else last

    def _sides(self, layout: Layout) -> dict[str, Side]:
        """Where each array has its draws. A vector has them at both ends, and is left out."""
        sides = {}
        for name, slicing in (layout.parameters | layout.variables).items():
            for full_name, array in _arrays_within(name, self._stored(name), slicing):
                side = slicing.side(array)
                if side and len(set(end_axes(array).values())) > 1:
                    sides[full_name] = side
        return sides

    def _warn_of_coincidences(self, layout: Layout) -> None:
        """With 8 draws of 8 users, 8 noise powers may be one for each draw or one for each user."""
        draws = layout.slicing.draws
        if not any(draws in shape for shape in layout.shapes.values()):
            return
        for name, slicing in layout.parameters.items():
            if slicing.varies(self._parameters[name]):
                with suppress(_Misfit):
                    whole = {name: slicing._replace(sides=())}
                    self._fit(layout.slicing, layout.parameters | whole)
                    warn(
                        f"{self._path}, {name}: is taken to differ between the {draws:,} draws, "
                        "though the model also takes it whole. If it is common to all, repeat it "
                        "for each draw."
                    )

    def _missing(self, names: list[str]) -> InputError:
        return self._fields.missing(names, "Give each variable of the model its name in the file.")

    def _no_fit(self, counts: list[int]) -> InputError:
        # A reading whose model could be built is the nearer to what was meant.
        count = min(counts, key=lambda each: self._misfits[each].__cause__ is not None)
        return InputError(
            f"{self._path}: does not fit the model. Read as {count:,} "
            f"{'draw' if count == 1 else 'draws'}, {self._misfits[count]}. In the file, "
            f"{self._sizes()}. Give each array the same draws, along its first axis or its last."
        )

    def _sizes(self) -> str:
        names = [*self._parameters, *self._variables]
        return ", ".join(f"{name} is {size_of(self._stored(name))}" for name in names)


def _arrays_within(name: str, stored: Stored, slicing: Slicing) -> Iterator[tuple[str, Stored]]:
    """Those that a slicing may cut: the variable itself, or else its fields or its first cell."""
    if isinstance(stored, dict):
        for field, inner in stored.items():
            yield from _arrays_within(f"{name}.{field}", inner, slicing)
    elif is_cell_array(stored) and stored.size and not slicing.side(stored):
        yield from _arrays_within(name, stored.flat[0], slicing)
    else:
        yield name, stored


def _holds_numbers(value: Any) -> bool:
    return isinstance(value, int | float | complex) or (is_numeric(value) and value.size > 0)


def has_shape(value: Any, shape: tuple[int, ...]) -> bool:
    """Whether a squeezed value is an array of this shape."""
    return _holds_numbers(value) and np.shape(value) == tuple(n for n in shape if n != 1)
