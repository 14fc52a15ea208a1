"""A cvxpy problem as plain data. The problem itself is not changed.

Nothing of cvxpy's canonicalisation is used, and nothing of what it concludes about a constant.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.expressions.leaf import Leaf

from verify.errors import InputError
from verify.files.text import warn
from verify.nlp.inputs.cvxpy import complexes, matrices, reals
from verify.nlp.inputs.cvxpy.affine import AFFINE
from verify.nlp.inputs.cvxpy.arrays import Entries, along, each_real, filled
from verify.nlp.inputs.cvxpy.atom_names import atom_name
from verify.nlp.inputs.cvxpy.nonlinear import NONLINEAR, number
from verify.nlp.inputs.cvxpy.origins import Origins
from verify.nlp.inputs.cvxpy.recorder import Recorder, Refusal
from verify.nlp.inputs.cvxpy.rows import Rows
from verify.nlp.inputs.cvxpy.variables import columns_of, constraints_of, dense, value_of
from verify.nlp.model.model import Array, Model, Objective
from verify.nlp.model.pruning import nodes_in_use, pruned
from verify.nlp.model.tape import TooLarge

_RULES = AFFINE | NONLINEAR
_OF_A_DEFINITE_MATRIX = (cp.log_det, cp.tr_inv, MatrixFrac)
# cvxpy's own value of these rests on whether it takes the argument for complex.
_TRUSTING_TYPES = (QuadForm, cp.quad_over_lin, *_OF_A_DEFINITE_MATRIX)
_RESTATE = "Restate it with the atoms and constraints that docs/models.md lists."


def from_cvxpy(problem: cp.Problem, origins: Origins | None = None) -> Model:
    with np.errstate(all="ignore"):
        return _Reader(problem, origins or Origins()).model()


class _Reader:
    def __init__(self, problem: cp.Problem, origins: Origins) -> None:
        self._problem = problem
        self._origins = origins
        self._recorder = Recorder()
        self._rows = Rows(self._recorder)
        self._known: dict[int, tuple[Any, Entries]] = {}  # each node, kept so that its id is too
        self._owner = ""  # the objective or constraint that is being read

    def model(self) -> Model:
        problem = self._problem
        variables = sorted(problem.variables(), key=lambda variable: variable.id)
        names = self._origins.names_of(variables)
        arrays: dict[str, Array] = {}
        for variable in variables:
            name = names[variable.id]
            with self._blaming(variable, name):
                entries, array = columns_of(self._recorder, variable, name)
            self._known[id(variable)] = variable, entries
            if array:
                arrays[name] = array
        self._require_distinct_names()
        for variable in variables:
            for constraint in constraints_of(variable):
                self._constrain(constraint, names[variable.id])
        for position, constraint in enumerate(problem.constraints):
            self._constrain(constraint, constraint.label or f"constraints[{position}]")
        return self._with_domains(self._objective(), arrays)

    def _require_distinct_names(self) -> None:
        seen = set()
        for variable in self._recorder.variables:
            if variable.name in seen:
                raise InputError(f"{variable.name}: two variables have this name. Rename one.")
            seen.add(variable.name)

    def _objective(self) -> Objective:
        objective = self._problem.objective
        self._owner = "objective"
        value = self._entries(objective.expr).item()
        with self._blaming(objective.expr, "the objective"):
            body = reals.place_of(self._recorder, complexes.as_real(value))
        return Objective("objective", body, 1.0 if isinstance(objective, cp.Minimize) else -1.0)

    def _with_domains(self, objective: Objective, arrays: dict[str, Array]) -> Model:
        """A domain becomes a constraint, unless a node in use or the variables' bounds imply it."""
        recorder = self._recorder

        def assembled() -> Model:
            return Model(
                recorder.tape,
                tuple(recorder.variables),
                objective,
                tuple(self._rows.constraints),
                arrays=arrays,
                matrix_inequalities=tuple(self._rows.matrix_inequalities),
            )

        recorder.forget_ranges()  # constraints may have tightened the bounds
        in_use = nodes_in_use(assembled())
        with self._blaming(None, "the problem"):
            for name, argument, implied_by in recorder.domains:
                if implied_by not in in_use and recorder.range_of(argument)[0] < 0:
                    self._rows.add(f"domain of {name}", argument, 0.0, math.inf)
            return pruned(assembled())

    def _constrain(self, constraint: Any, name: str) -> None:
        self._owner = name
        given = [self._entries(argument) for argument in constraint.args]
        rows = self._rows
        with self._blaming(constraint, name):
            if isinstance(constraint, cp.PSD):
                for at in np.ndindex(given[0].shape[:-2]):
                    matrix = matrices.hermitian_part(given[0][at], self._located(constraint, name))
                    rows.semidefinite(_indexed(name, at), matrix)
                return
            self._recorder.atom = name
            left, right = np.broadcast_arrays(*_sides(constraint, given))
            compare = rows.equal if isinstance(constraint, Equality | Zero) else rows.at_most
            for at in np.ndindex(left.shape):
                compare(_indexed(name, at), left.item(at), right.item(at))

    def _entries(self, root: Any) -> Entries:
        """Without recursion, and each shared node once."""
        waiting = [root]
        while waiting:
            node = waiting[-1]
            arguments = node.args if isinstance(node, Atom) else []
            if unknown := [each for each in arguments if id(each) not in self._known]:
                waiting += reversed(unknown)
                continue
            waiting.pop()
            if id(node) not in self._known:
                given = [self._known[id(each)][1] for each in arguments]
                name = f"{atom_name(node)} in {self._owner}"
                with self._blaming(node, name):
                    self._recorder.atom = name
                    self._known[id(node)] = node, self._evaluated(node, given)
        return self._known[id(root)][1]

    def _evaluated(self, node: Any, given: list[Entries]) -> Entries:
        if isinstance(node, Leaf):
            return _constant(node)
        if not node.size:
            return np.zeros(node.shape)
        if isinstance(node, BinaryOperator):
            self._warn_if_taken_for_real(node, given)
        is_constant = isinstance(node, Atom) and all(each.dtype != object for each in given)
        if is_constant and not isinstance(node, _TRUSTING_TYPES):
            if isinstance(node, Power):
                number(node.p)
            return _defined(dense(node.numeric(given))).reshape(node.shape)
        result = self._by_rule(node, given)
        if not isinstance(result, np.ndarray):
            result = filled([result], ())
        return (np.array(result.tolist()) if is_constant else result).reshape(node.shape)

    def _by_rule(self, node: Any, given: list[Entries]) -> Any:
        if isinstance(node, _OF_A_DEFINITE_MATRIX):
            matrix = matrices.hermitian_part(given[-1], self._located(node, self._recorder.atom))
            if isinstance(node.args[-1], cp.Variable):  # or else few starts would be in the domain
                self._rows.semidefinite(f"domain of {self._recorder.atom}", matrix)
            if isinstance(node, cp.log_det):
                return matrices.log_determinant(matrix)
            columns = given[0] if isinstance(node, MatrixFrac) else np.eye(len(matrix))
            return matrices.inverse_form(matrix, columns)
        if isinstance(node, Power) and _has_one_branch(number(node.p)) and self._is_convex:
            for base in given[0].ravel().tolist():
                reals.require_nonnegative(base.real)
        for kind in type(node).__mro__:
            if kind in _RULES:
                return _RULES[kind](node, *given)
        raise Refusal(f"this atom cannot be read. {_RESTATE}")

    @cached_property
    def _is_convex(self) -> bool:
        return bool(self._problem.is_dcp())

    def _warn_if_taken_for_real(self, node: Any, given: list[Entries]) -> None:
        is_imaginary_twice = all(argument.is_imag() for argument in node.args)
        if is_imaginary_twice and any(z.real != 0 for each in given for z in each.flat):
            warn(
                f"{self._located(node, self._owner)}: cvxpy takes a product for real, since a "
                "constant's real parts are below 1e-5. It is read as complex, but cvxpy has made "
                "any .H of it a .T. Write cp.conj(...).T there."
            )

    def _located(self, part: Any, name: str) -> str:
        line = self._origins.line_of(part)
        return f"{line}, {name}" if line else name

    @contextmanager
    def _blaming(self, part: Any, name: str) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            raise InputError(f"{self._located(part, name)}: {refusal}") from None
        except TooLarge as limit:
            raise InputError(
                f"{self._located(part, name)}: the model passes the limit of {limit}. Check a "
                "smaller instance, or give each long sum a variable and an equality of its own."
            ) from None


def _sides(constraint: Any, given: list[Entries]) -> tuple[Entries, Entries]:
    """Of left ≤ right, or of left = right."""
    zero = np.zeros(())
    if isinstance(constraint, Inequality | Equality):
        return given[0], given[1]
    if isinstance(constraint, NonPos | Zero):
        return given[0], zero
    if isinstance(constraint, NonNeg):
        return zero, given[0]
    if isinstance(constraint, cp.SOC):
        limit, vectors = given
        lengths = along(complexes.norm, vectors, constraint.axis if vectors.ndim > 1 else None)
        return lengths, limit.reshape(lengths.shape)
    if isinstance(constraint, cp.ExpCone):  # y·exp(x/y) ≤ z, and its closure
        return each_real(lambda x, y, z: x + reals.relative_entropy(y, z), *given), zero
    raise Refusal(f"a {type(constraint).__name__} constraint cannot be read. {_RESTATE}")


def _constant(leaf: Any) -> Entries:
    value = value_of(leaf)
    if value is None:
        raise Refusal("has no value. Set its .value.")
    return _defined(dense(value)).reshape(leaf.shape)


def _defined(constant: Entries) -> Entries:
    if np.isnan(constant).any():
        raise Refusal("a constant is undefined (NaN). Check the data.")
    return constant


def _has_one_branch(p: float) -> bool:
    """In a convex problem, cvxpy takes x³ for x ≥ 0 alone. Only 2, 4, 8, … take any x."""
    return p > 1 and p % 1 == 0 and not math.log2(p).is_integer()


def _indexed(name: str, at: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, at))}]" if at else name
