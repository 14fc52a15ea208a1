"""Call a user's step at one point, and make sure of what it returns."""

import warnings
from collections.abc import Mapping
from functools import cached_property

import cvxpy as cp
import numpy as np

from verify.errors import InputError
from verify.files.text import quoted
from verify.nlp.auditing.indexing import ABSENT, Indexing, Places
from verify.nlp.auditing.step import expressions
from verify.nlp.auditing.step.coordinates import TINY, Coordinates, Memo, is_equality
from verify.nlp.auditing.step.differences import samples_around, spread
from verify.nlp.auditing.step.source_line import line_of_constraint
from verify.nlp.auditing.study import UserFunction
from verify.nlp.inputs.cvxpy.constants import loses_real_part
from verify.nlp.inputs.names import closest
from verify.vector import Mask, Vector

_UNSUPPORTED = ("boolean", "integer", "diag", "sparsity", "imag")
_MOST_NAMES = 8  # in a message, which should fit a few lines


class StepFailed(Exception):
    """The step is well written, but has no solution at this point."""


class BuiltStep:
    """The step's convex problem at `full_x`. `mapped(z)` gives its entries at `places`."""

    def __init__(self, step: UserFunction, indexing: Indexing, full_x: Vector) -> None:
        self.step, self.indexing, self.full_x = step, indexing, full_x
        self.problem, given = self._called()
        variables = self.problem.variables()
        self._require_convex(variables)
        self.coordinates = Coordinates(variables)
        self.parts = [self._part(*pair) for pair in self._meanings(variables, given).items()]
        self.places = np.concatenate([places[places != ABSENT] for _, places in self.parts])
        self.is_affine = all(expression.is_affine() for expression, _ in self.parts)
        self.constraints = list(self.problem.constraints)  # all that a solver is given
        self._unlisted: list[tuple[str, int | None]] = []  # a name, and the listed one it is in
        for variable in variables:
            for constraint in variable.domain:  # as from nonneg=True
                self.constraints.append(constraint)
                self._unlisted.append((f"the declared range of {variable.name()}", None))
        for constraint in expressions.indicated_constraints(self.problem):
            self.constraints.append(constraint)
            self._unlisted.append(("a constraint of an indicator", None))
        self.conditions = list(self.constraints)  # all that a point must keep
        self._add_domains()
        self.sense = 1.0 if isinstance(self.problem.objective, cp.Minimize) else -1.0

    def _add_domains(self) -> None:
        for place, root in [*enumerate(self.problem.constraints), (None, self.problem.objective)]:
            for atom, constraint in expressions.domains(root):
                self.conditions.append(constraint)
                where = " in the objective" if place is None else ""
                self._unlisted.append((f"the domain of {atom}{where}", place))

    @property
    def loses_real_parts(self) -> bool:
        """Whether cvxpy, left to itself, would solve another problem than the one written."""
        return any(map(loses_real_part, self.problem.constants()))

    def _called(self) -> tuple[cp.Problem, Mapping[str, object]]:
        with self.step.blaming(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would come once for each iterate
            result = self.step.call(self.indexing.point(self.full_x))
        match result:
            case cp.Problem():
                return result, {}
            case [cp.Problem() as problem, Mapping() as given]:
                return problem, given
        raise InputError(
            f"{self.step.where}: returns {type(result).__name__}. Return a cvxpy Problem, "
            'unsolved, or `problem, {"name": expression}`.'
        )

    def _require_convex(self, variables: list[cp.Variable]) -> None:
        where = self.step.where
        for variable in variables:
            if odd := [key for key in _UNSUPPORTED if variable.attributes[key]]:
                raise InputError(
                    f"{where}: {variable.name()} is declared {odd[0]}, which an audit does not "
                    "take. Use a plain continuous variable."
                )
        if unset := [each.name() for each in self.problem.parameters() if each.value is None]:
            raise InputError(f"{where}: the parameter {unset[0]} has no value. Give it one.")
        if part := expressions.unsupported_part(self.problem):
            raise InputError(
                f"{where}: uses {part}, which an audit does not take. Write it out with "
                "continuous variables, cvxpy's atoms, and <=, == or >>."
            )
        if expressions.has_undefined_constant(self.problem):
            raise StepFailed("a coefficient is not a number, as after a division by zero")
        with self.step.blaming(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # cvxpy's test of a small quad_form warns, and may fail
            if self.problem.is_dcp():
                return
        faulty = [k for k, each in enumerate(self.problem.constraints) if not each.is_dcp()]
        what = self.described(faulty[0]) if faulty else "the objective"
        mend = "Write it with cvxpy's atoms, such as inv_pos or quad_over_lin, or bound it."
        if self.problem.is_dgp():
            mend = 'Write a geometric program in logarithms: `return problem, {"x": cp.exp(y)}`.'
        raise InputError(f"{where}: {what} is not convex by cvxpy's rules (DCP). {mend}")

    def _meanings(
        self, variables: list[cp.Variable], given: Mapping[str, object]
    ) -> dict[str, object]:
        where, known = self.step.where, self.indexing.places
        named = [v for v in variables if v.name() in known and v.name() not in given]
        meanings: dict[str, object] = {variable.name(): variable for variable in named}
        if len(meanings) < len(named):
            twice = next(v.name() for v in named if meanings[v.name()] is not v)
            raise InputError(f"{where}: two variables are named {twice}. Rename one.")
        for name in given:
            if name not in known:
                guess = closest(str(name), self.indexing.wholes, cutoff=0)
                raise InputError(
                    f"{where}: the model has no variable {quoted(name)}. Did you mean {guess}?"
                )
        meanings |= given
        if not meanings:
            names = ", ".join(variable.name() for variable in variables[:_MOST_NAMES]) or "none"
            raise InputError(
                f"{where}: none of its variables ({names}) is named as in the model "
                f"({', '.join(list(self.indexing.wholes)[:_MOST_NAMES])}). Name them, as in "
                f'cp.Variable(name="{next(iter(self.indexing.wholes))}").'
            )
        return meanings

    def _part(self, name: str, meaning: object) -> tuple[cp.Expression, Places]:
        where = f"{self.step.where}: {name}"
        places = self.indexing.places[name]
        try:
            expression = cp.hstack(meaning) if isinstance(meaning, list | tuple) else meaning
            expression = cp.Expression.cast_to_const(expression)
        except (TypeError, ValueError):
            raise InputError(f"{where} is no cvxpy expression. Give one.") from None
        if any(each.id not in self.coordinates.slots for each in expression.variables()):
            raise InputError(f"{where} uses a variable that is not in the problem. Leave it out.")
        if expression.is_complex():
            raise InputError(f"{where} is complex. Give its parts, with cp.real and cp.imag.")
        if [n for n in expression.shape if n != 1] != [n for n in places.shape if n != 1]:
            raise InputError(
                f"{where} has the shape {expression.shape}, and in the model {places.shape}. "
                "Give it that shape, with its fixed entries."
            )
        return expression, places.ravel()

    def mapped(self, z: Vector) -> Vector:
        value = self.coordinates.value
        return np.concatenate([value(e, z, {}).ravel()[p != ABSENT] for e, p in self.parts])

    def moved(self, z: Vector) -> Vector:
        """The full point that z stands for. Fixed entries stay as the model has them."""
        full_x = self.full_x.copy()
        full_x[self.places] = self.mapped(z)
        return np.where(self.indexing.is_fixed, self.full_x, full_x)

    def rating(self, z: Vector, memo: Memo | None = None) -> float:
        """The step's objective, as one that is minimised."""
        objective = self.problem.objective.expr
        value = self.coordinates.value(objective, z, {} if memo is None else memo)
        return self.sense * value.real.item()

    def excesses(self, z: Vector, memo: Memo | None = None) -> Vector:
        """Of every entry of every condition."""
        memo = {} if memo is None else memo
        return np.concatenate([[], *(self.coordinates.excess(c, z, memo) for c in self.conditions)])

    @cached_property
    def owners(self) -> Places:
        """For each entry of `excesses`, its constraint's place."""
        z = np.ones(self.coordinates.size)
        memo = Memo()
        sizes = [self.coordinates.excess(each, z, memo).size for each in self.conditions]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def is_equality(self) -> Mask:
        return np.array(list(map(is_equality, self.conditions)), bool)[self.owners]

    def residuals(self, z: Vector, scales: Vector) -> Vector:
        """For each entry, about the relative move that would mend it. Negative with slack."""
        excess = self.excesses(z)
        change = spread(excess, [self.excesses(sample) for sample in samples_around(z, scales)])
        excess = np.where(self.is_equality, abs(excess), excess)
        excess = np.nan_to_num(excess, nan=1 / TINY, posinf=1 / TINY)  # wholly broken
        return excess / np.maximum(change + abs(excess), TINY)

    def described_entry(self, entry: int) -> str:
        place = int(self.owners[entry])
        if place >= len(self.problem.constraints):
            name, listed = self._unlisted[place - len(self.problem.constraints)]
            return name if listed is None else f"{name} in {self.described(listed)}"
        entries = np.flatnonzero(self.owners == place)
        if len(entries) == 1:
            return self.described(place)
        return f"entry {entry - entries[0]} of {self.described(place)}"

    def described(self, place: int) -> str:
        line = line_of_constraint(lambda: self._called()[0], place, self.step.origin)
        return f"constraints[{place}] (line {line})" if line else f"constraints[{place}]"
