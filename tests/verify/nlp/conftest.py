import pyomo.environ as pyo
import pytest


def _build(cost, start, rows=None, bounds=None, sense=pyo.minimize):
    """A model in x[0], x[1], … from functions of those variables. `start` may be their number."""
    start = [None] * start if isinstance(start, int) else start
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(start)),
        initialize=lambda _, i: start[i],
        bounds=lambda _, i: bounds[i] if isinstance(bounds, list) else bounds or (None, None),
    )
    model.cost = pyo.Objective(expr=cost(*model.x.values()), sense=sense)
    model.rows = pyo.ConstraintList()
    for row in rows(*model.x.values()) if rows else ():
        model.rows.add(row)
    return model


@pytest.fixture
def build():
    return _build
