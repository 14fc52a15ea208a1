"""Call a user's step at one point, and make sure of what it returns."""

import warnings
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from verify.errors import InputError
from verify.files.text import quoted
from verify.nlp.auditing.indexing import ABSENT, Places, flattened
from verify.nlp.auditing.step import expressions
from verify.nlp.auditing.step.call import State, StepCall, StepFailed
from verify.nlp.auditing.step.coordinates import TINY, Coordinates, Memo, is_equality
from verify.nlp.auditing.step.differences import samples_around, spread
from verify.nlp.auditing.step.source_line import line_of_constraint
from verify.nlp.inputs.cvxpy.constants import loses_real_part
from verify.nlp.inputs.names import closest
from verify.vector import Mask, Vector

_UNSUPPORTED = ("boolean", "integer", "diag", "sparsity", "imag")
_MOST_NAMES = 8  # in a message, which should fit a few lines


class Part(NamedTuple):
    """An expression of the step, and the entries of `full_x` that it stands for."""

    expression: cp.Expression
    places: Places  # flattened, as the values are
    is_complex: bool  # whether the model's variable is


class BuiltStep:
    """The step's convex problem at `full_x`. `mapped(z)` gives its entries at `places`."""

    def __init__(self, call: StepCall) -> None:
        assert call.problem is not None
        self.call = call
        self.step = call.step
        self.indexing = call.indexing
        self.full_x = call.given.full_x
        self.problem = call.problem
        variables = self.problem.variables()
        self._require_convex(variables)
        self.coordinates = Coordinates(variables)
        self.parts = [self._part(*pair) for pair in self._meanings(variables).items()]
        places = np.concatenate([np.zeros(0, int), *(part.places for part in self.parts)])
        self.places = places[places != ABSENT]
        self.is_affine = all(part.expression.is_affine() for part in self.parts)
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

    def _require_convex(self, variables: list[cp.Variable]) -> None:
        where = self.step.where
        for variable in variables:
            if odd := [key for key in _UNSUPPORTED if variable.attributes[key]]:
                raise InputError(
                    f"{where}: {variable.name()} is declared {odd[0]}, which an audit does not "
                    "take. Use a plain continuous variable, or solve the problem in a plain update."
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

    def _meanings(self, variables: list[cp.Variable]) -> dict[str, object]:
        where, known = self.step.where, self.indexing.places
        state = self.call.given.state
        given = {name: value for name, value in self.call.values.items() if name not in state}
        named = [v for v in variables if v.name() in known and v.name() not in given]
        meanings: dict[str, object] = {variable.name(): variable for variable in named}
        if len(meanings) < len(named):
            twice = next(v.name() for v in named if meanings[v.name()] is not v)
            raise InputError(f"{where}: two variables are named {twice}. Rename one.")
        for name in given:
            if name not in known:
                guess = closest(str(name), self.indexing.wholes, cutoff=0)
                raise InputError(
                    f"{where}: the model has no variable {quoted(name)}. Did you mean {guess}? "
                    "If it is the run's own state, let start give its first value."
                )
        meanings |= given
        if not meanings and self.call.after is None:
            names = ", ".join(variable.name() for variable in variables[:_MOST_NAMES]) or "none"
            raise InputError(
                f"{where}: none of its variables ({names}) is named as in the model "
                f"({', '.join(list(self.indexing.wholes)[:_MOST_NAMES])}). Name them, as in "
                f'cp.Variable(name="{next(iter(self.indexing.wholes))}").'
            )
        return meanings

    def _part(self, name: str, meaning: object) -> Part:
        where = f"{self.step.where}: {name}"
        expression = self._expression(meaning, where)
        is_complex = self.indexing.is_complex(name)
        if expression.is_complex() and not is_complex:
            raise InputError(
                f"{where} is complex, and in the model real. Give its parts, with cp.real and "
                "cp.imag."
            )
        if not self.indexing.has_shape(name, expression.shape):
            raise InputError(
                f"{where} has the shape {expression.shape}, and in the model "
                f"{self.indexing.shape(name)}. Give it that shape, with its fixed entries."
            )
        return Part(expression, self.indexing.places[name].ravel(), is_complex)

    def _expression(self, meaning: object, where: str) -> cp.Expression:
        try:
            expression = cp.hstack(meaning) if isinstance(meaning, list | tuple) else meaning
            expression = cp.Expression.cast_to_const(expression)
        except (TypeError, ValueError):
            raise InputError(
                f"{where} is no cvxpy expression. Give one, or return `problem, after`."
            ) from None
        if any(each.id not in self.coordinates.slots for each in expression.variables()):
            raise InputError(f"{where} uses a variable that is not in the problem. Leave it out.")
        return expression

    def part_values(self, part: Part, z: Vector) -> Vector:
        """Of the entries that the model has."""
        value = self.coordinates.value(part.expression, z, {})
        return flattened(value, part.is_complex)[part.places != ABSENT]

    def mapped(self, z: Vector) -> Vector:
        return np.concatenate([[], *(self.part_values(part, z) for part in self.parts)])

    def state_at(self, z: Vector) -> State:
        """The run's own state, with the new values that the step has listed beside its problem."""
        state = dict(self.call.given.state)
        for name in state.keys() & self.call.values.keys():
            value = self.call.values[name]
            if isinstance(value, cp.Expression):
                expression = self._expression(value, f"{self.step.where}: {name}")
                # A new evaluator, since ours would keep constants of an expression that goes away.
                value = Coordinates(self.coordinates.variables).value(expression, z, {})[()]
            state[name] = value
        return state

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
        line = line_of_constraint(lambda: self.call.again().problem, place, self.step.origin)
        return f"constraints[{place}] (line {line})" if line else f"constraints[{place}]"
