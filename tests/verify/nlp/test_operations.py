"""Every declared operation is held against Python's own `math`, at points drawn in random boxes.

A new function of one argument is tested with no change here. Any other operation needs a line in
SHAPES, and its plain value in inputs/values.py.
"""

import math
import random
from itertools import product

import numpy as np
import pyomo.core as pyo
import pytest
from flint import arb

from tests.verify.nlp.inputs.values import values
from verify.nlp.exact.jet import Evaluator, Jet
from verify.nlp.model.intervals import Empty
from verify.nlp.model.model import Model, Objective, Variable
from verify.nlp.model.operations import OPERATIONS, functions
from verify.nlp.model.operations.operation import FALLS, Factored
from verify.nlp.model.tape import Node, Tape
from verify.nlp.search.programs import program_of

# The number of arguments, and the data.
SHAPES = {
    "constant": [(0, 0.3)],
    "variable": [],  # it is in every other case
    "sum": [(3, (1.0, -1.0, 0.3)), (2, (-2.0, 0.0))],
    "product": [(2, None)],
    "pow": [(1, p) for p in (2.0, 3.0, 4.0, -1.0, -2.0, -3.0, 0.5, -0.5, 1.7)],
    "rel_entr": [(2, None)],
    "max": [(2, None), (3, None)],
    "if": [(3, relation) for relation in ("<", "<=", "==")],
}
CASES = [(name, *shape) for name in OPERATIONS for shape in SHAPES.get(name, [(1, None)])]
SLACK = 1e-12  # for the rounding of the plain values
STEP = 1e-5  # of the finite differences


class Case:
    """One operation on variables of its own."""

    def __init__(self, name, arity, data):
        self.operation = OPERATIONS[name]
        self.data = data
        tape = Tape()
        self.arguments = tuple(tape.variable() for _ in range(arity))
        self.place = tape.add(Node(name, self.arguments, data))
        variables = tuple(Variable(f"x{i}") for i in range(arity))
        self.model = Model(tape, variables, Objective("f", self.place, 1.0), ())
        self.evaluator = Evaluator(tape, self.place, [], with_rounding=False)
        self.draw = random.Random(0)

    def plain(self, x):
        return values(self.model, {f"x{i}": float(entry) for i, entry in enumerate(x)})[0]

    def jet(self, x):
        return Jet(self.evaluator, [arb(float(entry)) for entry in x])

    def differences(self, function, x):
        return np.array(
            [(function(x + h) - function(x - h)) / (2 * STEP) for h in STEP * np.eye(len(x))]
        )

    def ordinary_points(self):
        """Where it is defined, away from the round numbers at which poles and kinks lie."""
        entries = [-2.3, -0.8, -0.35, 0.2, 0.6, 1.3, 2.7]
        points = [np.array(self.draw.sample(entries, len(self.arguments))) for _ in range(40)]
        defined = [x for x in points if math.isfinite(self.plain(x))]
        assert defined
        return defined

    def boxes(self):
        """Each with points in it: its corners, the round numbers, and some at random."""
        for _ in range(60):
            box = [tuple(sorted((self._end(), self._end()))) for _ in self.arguments]
            special = [[e for e in (*side, -1, 0, 1) if side[0] <= e <= side[1]] for side in box]
            inner = [[self.draw.uniform(*side) for side in box] for _ in range(6)]
            yield box, [*product(*special), *inner]

    def _end(self):
        return self.draw.choice(
            [-1.0, 0.0, 1.0, self.draw.uniform(-1, 1), self.draw.uniform(-7, 7)]
        )

    def secants(self, box, points):
        """Each argument, with the slope between two points that differ in it alone."""
        for x, i in product(points, range(len(box))):
            other = [*x[:i], self.draw.uniform(*box[i]), *x[i + 1 :]]
            if abs(other[i] - x[i]) > 1e-3:
                yield i, (self.plain(other) - self.plain(x)) / (other[i] - x[i])


def holds(interval, value, slack=SLACK):
    room = slack * (1 + abs(value))
    return interval[0] - room <= value <= interval[1] + room


def check_values(case):
    for _, points in case.boxes():
        for x in points[-8:]:
            assert float(case.jet(x).cost) == pytest.approx(case.plain(x), rel=SLACK, nan_ok=True)


def check_derivatives(case):
    for x in case.ordinary_points()[:8] if case.arguments else ():
        jet = case.jet(x)
        assert jet.gradient.mid == pytest.approx(
            case.differences(case.plain, x), abs=1e-8, rel=1e-6
        )
        hessian = case.differences(lambda y: case.jet(y).gradient.mid, x)
        assert jet.hessian(np.zeros(0)).mid.toarray() == pytest.approx(hessian, abs=1e-8, rel=1e-6)


def check_ranges(case):
    for box, points in case.boxes():
        for x in points:
            value = case.plain(x)
            if math.isnan(value):
                assert not case.operation.is_defined(box, case.data)
                continue
            assert holds(case.operation.image(box, case.arguments, case.data), value)
            narrowed = box.copy()
            room = 1e-9 * (1 + abs(value))
            case.operation.narrow(narrowed, case.arguments, case.data, (value - room, value + room))
            assert all(map(holds, narrowed, x))


def check_slopes(case):
    operation = case.operation
    for box, points in case.boxes():
        signs = operation.monotonicity(box, case.data)
        try:
            result = operation.image(box, case.arguments, case.data)
        except Empty:
            assert not any(signs)
            continue
        slopes = operation.slope_ranges(box, case.data, result)
        for i, secant in case.secants(box, points):
            assert not signs[i] or signs[i] * secant >= -1e-9
            assert slopes is None or holds(slopes[i], secant, 1e-9)


def check_solvers(case):
    if not case.arguments:
        return
    program = program_of(case.model)
    for x in case.ordinary_points():
        assert program.cost(x) == pytest.approx(case.plain(x), rel=SLACK)
        if case.operation.is_for_scip:
            given = [Factored(3.0 + i, float(entry) / (3.0 + i)) for i, entry in enumerate(x)]
            factor, expression = case.operation.for_scip(pyo, given, case.data)
            assert factor > 0
            assert factor * pyo.value(expression) == pytest.approx(case.plain(x), rel=SLACK)


CHECKS = [check_values, check_derivatives, check_ranges, check_slopes, check_solvers]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(("name", "arity", "data"), CASES)
def test_a_declaration_agrees_with_plain_values(name, arity, data, check):
    check(Case(name, arity, data))


@pytest.mark.parametrize(
    ("check", "attribute", "wrong"),
    [
        (check_values, "at", lambda self, a: a.log1p()),
        (check_derivatives, "slope_and_curvature", lambda self, a, value: (1 / a, 1 / (a * a))),
        (check_ranges, "range", (0.0, math.inf)),
        (check_ranges, "is_domain_open", False),
        (check_ranges, "inverse", "sinh"),
        (check_slopes, "monotonicity", lambda self, given, data: [FALLS]),
        (check_slopes, "slope_over", lambda self, a, result: a),
        (check_solvers, "in_pyomo", lambda self, pyomo, a: pyomo.log10(a)),
    ],
)
def test_a_wrong_declaration_is_caught(monkeypatch, check, attribute, wrong):
    monkeypatch.setattr(functions.Log, attribute, wrong)
    with pytest.raises((AssertionError, Empty)):
        check(Case("log", 1, None))


def test_every_function_that_has_a_class_is_listed():
    classes = [kind for kind in vars(functions).values() if isinstance(kind, type)]
    assert {kind.name for kind in classes if hasattr(kind, "name")} <= OPERATIONS.keys()
