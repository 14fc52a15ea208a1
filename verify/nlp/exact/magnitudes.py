"""Each variable's natural magnitude, read from the model's own constants.

"Relative" needs a size even where a variable is zero. The magnitudes are those under which the
terms of every sum are most alike and the arguments of exp, sin and the like are near 1: a robust
fit of logarithms, as in Curtis and Reid's scaling of a matrix. They follow a change of a variable's
scale, and ignore factors on the objective and on constraints.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from verify.nlp.model.tape import CONSTANT, KINKED, Tape
from verify.vector import Vector

# How much each kind of evidence weighs. Bounds are often mere guards, like 1e-9 or 1e20.
_SHIFT, _TERM, _BOUND, _INITIAL, _DEFAULT = 2.0, 1.0, 0.1, 0.01, 0.001
_OFFSET = -1
_RIDGE = 1e-9

Form = dict[int, float]  # log|node| = Σ coefficient·unknown, and a constant under _OFFSET


def natural_magnitudes(
    tape: Tape, values: list[float], last: int, spine: set[int], hints: list[Vector]
) -> Vector:
    """`values` are those of the constant nodes, and `hints` the bounds and initial values.

    Nodes past `last` restate the bounds. The constants in `spine` only shift the objective.
    """
    count = unknowns = len(tape.variable_nodes)
    evidence: list[tuple[float, Form]] = [(_DEFAULT, {i: 1.0}) for i in range(count)]
    for weight, hint in zip((_BOUND, _BOUND, _INITIAL), hints, strict=True):
        for i in np.flatnonzero(np.isfinite(hint) & (hint != 0)):
            evidence.append((weight, {int(i): 1.0, _OFFSET: -math.log(abs(hint[i]))}))

    forms: dict[int, Form] = {}
    for place, (operation, arguments, data) in enumerate(tape.nodes[: last + 1]):
        form: Form = {}
        if tape.degrees[place] == CONSTANT:
            if not 0 < abs(values[place]) < math.inf:
                continue
            form = {_OFFSET: math.log(abs(values[place]))}
        elif operation == "variable":
            form = {data: 1.0}
        elif operation == "sum":
            terms = [
                (tape.degrees[i], _plus(forms[i], {_OFFSET: math.log(abs(weight))}))
                for i, weight in zip(arguments, data, strict=True)
                if weight and i in forms and (tape.degrees[i] or place not in spine)
            ]
            if len(terms) == 1:
                form = terms[0][1]
            elif terms:
                form, unknowns = {unknowns: 1.0}, unknowns + 1
                evidence += [
                    (_TERM if varies else _SHIFT, _plus(t, form, -1)) for varies, t in terms
                ]
        elif operation == "product":
            form = _plus(forms.get(arguments[0], {}), forms.get(arguments[1], {}))
        elif operation == "pow":
            form = _plus({}, forms[arguments[0]], data)
        elif operation in KINKED:
            pieces = [i for i in arguments[operation == "if" :] if i in forms]
            form = forms[max(pieces, key=tape.degrees.__getitem__)] if pieces else {}
        else:
            evidence.append((_INITIAL if "log" in operation else _TERM, forms[arguments[0]]))
        forms[place] = form
    return np.exp(np.clip(_fit(evidence, unknowns)[:count], -200, 200)) if count else np.zeros(0)


def _plus(first: Form, second: Form, factor: float = 1.0) -> Form:
    return first | {key: first.get(key, 0.0) + factor * entry for key, entry in second.items()}


def _fit(evidence: list[tuple[float, Form]], unknowns: int) -> Vector:
    """Minimise Σ weight·|form| by reweighted least squares, so that an outlier counts little."""
    offsets = np.array([form.get(_OFFSET, 0.0) for _, form in evidence])
    entries = [
        (e, row, key)
        for row, (_, form) in enumerate(evidence)
        for key, e in form.items()
        if key != _OFFSET
    ]
    data, rows, columns = map(np.array, zip(*entries, strict=True))
    largest = np.ones(len(evidence))
    np.maximum.at(largest, rows, abs(data))
    data, offsets, shape = data / largest[rows], offsets / largest, (len(evidence), unknowns)
    is_small = unknowns <= 100  # then sparse matrices cost more than they save
    matrix = sparse.csr_array((data, (rows, columns)), shape=shape)
    matrix = matrix.toarray() if is_small else matrix
    trust = weights = np.array([weight for weight, _ in evidence])
    logs = np.zeros(unknowns)
    for _ in range(20 if unknowns < 2000 else 5):
        before, weighted = logs, matrix.T * weights
        if is_small:
            logs = np.linalg.solve(
                weighted @ matrix + _RIDGE * np.eye(unknowns), -weighted @ offsets
            )
        else:
            normal = sparse.csc_array(weighted @ matrix + _RIDGE * sparse.eye_array(unknowns))
            factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            logs = factors.solve(-(weighted @ offsets))
        if abs(logs - before).max() < 0.02:
            break
        weights = trust / np.maximum(abs(matrix @ logs + offsets), 0.5)
    return logs
