"""Each variable's natural magnitude, read from the model's own constants.

"Relative" needs a size even where a variable is zero. The magnitudes are those under which the
terms of every sum are most alike and the arguments of exp, sin and the like are near 1: a robust
fit of logarithms, as in Curtis and Reid's scaling of a matrix. They follow a change of a variable's
scale, and ignore factors on the objective and on constraints.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from verify.nlp.model.operations import OPERATIONS
from verify.nlp.model.tape import CONSTANT, Node, Tape
from verify.vector import Vector

# How much each kind of evidence weighs.
_CONSTANT_TERM = 2.0  # a constant in a sum, as in x − 3, says most about the other terms
_TERM = 1.0  # any other term of a sum, or the argument of a function
_BOUND = 0.1  # bounds are often mere guards, like 1e-9 or 1e20
_INITIAL = 0.01  # initial values are often all 1
_LOGARITHM = 0.01  # a logarithm takes 1e-9 as well as it takes 1
_DEFAULT = 0.001  # a magnitude of 1, where there is no other evidence

_LARGEST_LOG = 200  # the cube of a magnitude is still a float
_RIDGE = 1e-9  # keeps the normal equations regular, and is far below every weight
_MOST_DENSE = 100  # unknowns, up to which sparse matrices cost more than they save
_MANY_UNKNOWNS = 2000  # from here on a round is slow, so there are fewer
_ROUNDS, _FEW_ROUNDS = 20, 5
_SETTLED = 0.02  # no magnitude has moved by more than 2 %
_LEAST_MISFIT = 0.5  # evidence that is met within a factor of 1.6 gains no further weight

_OFFSET = -1
Form = dict[int, float]  # log|node| = Σ coefficient·unknown, and a constant under _OFFSET
Evidence = list[tuple[float, Form]]  # forms that should be zero, each with its weight


def natural_magnitudes(
    tape: Tape, values: list[float], last: int, cost_sums: set[int], hints: list[Vector]
) -> Vector:
    """`values` are those of the constant nodes, and `hints` the bounds and initial values.

    Nodes past `last` restate the bounds. A constant in one of `cost_sums` only shifts the cost.
    """
    count = len(tape.variable_nodes)
    if not count:
        return np.zeros(0)
    reader = _Reader(tape, values, cost_sums)
    for weight, hint in zip((_BOUND, _BOUND, _INITIAL), hints, strict=True):
        for i in np.flatnonzero(np.isfinite(hint) & (hint != 0)):
            reader.evidence.append((weight, {int(i): 1.0, _OFFSET: -math.log(abs(hint[i]))}))
    for place in range(last + 1):
        reader.read(place)
    logs = _fit(reader.evidence, reader.unknowns)[:count]
    return np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))


class _Reader:
    """Gathers evidence, node by node. The unknowns are the logarithms of the variables' magnitudes,
    and after them those of the sums."""

    def __init__(self, tape: Tape, values: list[float], cost_sums: set[int]) -> None:
        self._tape = tape
        self._values = values
        self._cost_sums = cost_sums
        self._forms: dict[int, Form] = {}  # a constant that is zero or not finite has none
        self.unknowns = len(tape.variable_nodes)
        self.evidence: Evidence = [(_DEFAULT, {i: 1.0}) for i in range(self.unknowns)]

    def read(self, place: int) -> None:
        node = self._tape.nodes[place]
        if self._tape.degrees[place] == CONSTANT:
            size = abs(self._values[place])
            if 0 < size < math.inf:
                self._forms[place] = {_OFFSET: math.log(size)}
        elif node.operation == "variable":
            self._forms[place] = {node.data: 1.0}
        elif node.operation == "sum":
            self._forms[place] = self._of_sum(node, place in self._cost_sums)
        else:
            self._forms[place] = self._of_operation(node)

    def _of_sum(self, node: Node, is_of_cost: bool) -> Form:
        terms: Evidence = []
        for argument, weight in zip(node.arguments, node.data, strict=True):
            is_constant = self._tape.degrees[argument] == CONSTANT
            if weight and argument in self._forms and not (is_constant and is_of_cost):
                term = _plus(self._forms[argument], {_OFFSET: math.log(abs(weight))})
                terms.append((_CONSTANT_TERM if is_constant else _TERM, term))
        if len(terms) < 2:
            return terms[0][1] if terms else {}
        own = {self.unknowns: 1.0}
        self.unknowns += 1
        self.evidence += [(weight, _plus(term, own, -1)) for weight, term in terms]
        return own

    def _of_operation(self, node: Node) -> Form:
        operation = OPERATIONS[node.operation]
        exponents = operation.exponents(node.data)
        if exponents is not None:
            form: Form = {}
            for argument, exponent in zip(node.arguments, exponents, strict=True):
                form = _plus(form, self._forms.get(argument, {}), exponent)
            return form
        if operation.is_kinked:
            pieces = [i for i in operation.pieces(node.arguments) if i in self._forms]
            return self._forms[max(pieces, key=self._tape.degrees.__getitem__)] if pieces else {}
        if operation.is_homogeneous:
            first, second = (self._forms.get(argument, {}) for argument in node.arguments)
            self.evidence.append((_LOGARITHM, _plus(first, second, -1)))
            return first
        weight = _LOGARITHM if operation.is_logarithm else _TERM
        self.evidence.append((weight, self._forms[node.arguments[0]]))
        return {}


def _plus(first: Form, second: Form, factor: float = 1.0) -> Form:
    return first | {key: first.get(key, 0.0) + factor * entry for key, entry in second.items()}


def _fit(evidence: Evidence, unknowns: int) -> Vector:
    """Minimise Σ weight·|form| by reweighted least squares, so that an outlier counts little."""
    matrix, offsets = _equations(evidence, unknowns)
    trust = weights = np.array([weight for weight, _ in evidence])
    logs = np.zeros(unknowns)
    for _ in range(_ROUNDS if unknowns < _MANY_UNKNOWNS else _FEW_ROUNDS):
        before = logs
        logs = _least_squares(matrix, offsets, weights)
        if abs(logs - before).max() < _SETTLED:
            break
        weights = trust / np.maximum(abs(matrix @ logs + offsets), _LEAST_MISFIT)
    return logs


def _equations(evidence: Evidence, unknowns: int) -> tuple[Any, Vector]:
    """The forms as matrix·logs + offsets, each scaled down so that no coefficient is above 1."""
    offsets = np.array([form.get(_OFFSET, 0.0) for _, form in evidence])
    entries = [
        (coefficient, row, key)
        for row, (_, form) in enumerate(evidence)
        for key, coefficient in form.items()
        if key != _OFFSET
    ]
    data, rows, columns = map(np.array, zip(*entries, strict=True))
    largest = np.ones(len(evidence))
    np.maximum.at(largest, rows, abs(data))
    shape = len(evidence), unknowns
    matrix = sparse.csr_array((data / largest[rows], (rows, columns)), shape=shape)
    return matrix.toarray() if unknowns <= _MOST_DENSE else matrix, offsets / largest


def _least_squares(matrix: Any, offsets: Vector, weights: Vector) -> Vector:
    unknowns = matrix.shape[1]
    weighted = matrix.T * weights
    if not sparse.issparse(matrix):
        return np.linalg.solve(weighted @ matrix + _RIDGE * np.eye(unknowns), -weighted @ offsets)
    normal = sparse.csc_array(weighted @ matrix + _RIDGE * sparse.eye_array(unknowns))
    factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return factors.solve(-(weighted @ offsets))
