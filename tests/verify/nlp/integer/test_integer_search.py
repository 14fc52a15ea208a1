"""The search with integers, held against enumeration in plain NumPy."""

import itertools
import json

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from verify.cli.main import main
from verify.nlp import check_point, find_optima
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.integer import assignments
from verify.nlp.integer.subproblems import Subproblems
from verify.nlp.search.solver import Solver
from verify.verdicts import Tolerances


class RandomModel:
    """Minimise nᵀQn + cᵀn + Σ (y − Bn)² with 0 ≤ y ≤ 2·on and one row on n = (on, k).

    For given integers the best y is Bn clipped to its range, so no solver is needed to enumerate.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.Q, self.c, self.B = (
            rng.normal(size=(4, 4)),
            rng.normal(size=4),
            rng.normal(size=(3, 4)),
        )
        self.row = rng.integers(1, 4, size=4)
        self.limit = int(rng.integers(1, 6))
        self.unit = 10.0 ** rng.integers(-6, 7)
        every = itertools.product((0, 1), (0, 1), (0, 1), range(-1, 3))
        self.costs = {n: self.cost(np.array(n)) for n in every if self.row @ n <= self.limit}

    def best_y(self, n):
        return np.clip(self.B @ n, 0, 2 * n[:3])

    def cost(self, n):
        return n @ self.Q @ n + self.c @ n + np.sum((self.best_y(n) - self.B @ n) ** 2)

    def has_a_better_neighbour(self, n):
        def is_neighbour(other):
            changed = [(a, b) for a, b in zip(n, other, strict=True) if a != b]
            is_step = len(changed) == 1 and abs(changed[0][0] - changed[0][1]) == 1
            return is_step or sorted(changed) == [(0, 1), (1, 0)]

        return any(is_neighbour(o) and cost < self.costs[n] for o, cost in self.costs.items())

    def build(self):
        m = pyo.ConcreteModel()
        m.n = pyo.Var(
            range(4), within=pyo.Integers, bounds=lambda _, i: (0, 1) if i < 3 else (-1, 2)
        )
        m.y = pyo.Var(range(3), bounds=(0, None))
        n = np.array(list(m.n.values()), dtype=object)
        y = np.array(list(m.y.values()), dtype=object) / self.unit
        m.only_if_on = pyo.Constraint(range(3), rule=lambda _, i: y[i] <= 2 * n[i])
        m.row = pyo.Constraint(expr=self.row @ n <= self.limit)
        m.cost = pyo.Objective(expr=n @ self.Q @ n + self.c @ n + sum((y - self.B @ n) ** 2))
        return m


SEEDS = range(3)


@pytest.mark.parametrize("seed", SEEDS)
def test_verdicts_agree_with_enumeration(seed):
    random = RandomModel(seed)
    model = random.build()
    for n in sorted(random.costs, key=random.costs.get)[:4]:
        point = {"n": list(n), "y": (random.unit * random.best_y(np.array(n))).tolist()}
        expected = "not-locally-optimal" if random.has_a_better_neighbour(n) else "locally-optimal"
        assert check_point(model, point)["verdict"] == expected


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("enumerates", [True, False])
def test_the_search_finds_what_enumeration_does(seed, enumerates, monkeypatch):
    if not enumerates:
        monkeypatch.setattr(assignments, "_FEW_SOLVES", 0)
    random = RandomModel(seed)
    result = find_optima(random.build(), starts=6)
    assert result["integers"]["enumerated"] == enumerates
    assert result["optima"][0]["objective"] == pytest.approx(min(random.costs.values()))
    for optimum in result["optima"]:
        n = tuple(optimum["values"][f"n[{i}]"] for i in range(4))
        assert not random.has_a_better_neighbour(n)


def test_no_bound_cuts_off_the_optimum():
    random = RandomModel(0)
    result = find_optima(random.build(), starts=2, prove=True, time_limit=1)
    assert result["proof"]["bound"] <= min(random.costs.values()) + 1e-9


def test_a_dive_meets_an_equality_that_rounding_misses():
    n = cp.Variable(3, integer=True, bounds=[0, 40], name="n")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(n - 3.3)), [[17, 23, 31] @ n == 256])
    every = np.array(list(itertools.product(range(16), repeat=3)))
    least = ((every[every @ [17, 23, 31] == 256] - 3.3) ** 2).sum(axis=1).min()
    assert find_optima(problem, starts=4)["optima"][0]["objective"] == pytest.approx(least)


def test_repairs_swap_the_pairs_of_a_matching():
    x = cp.Variable((3, 3), boolean=True, name="x")
    worth = np.array([[1, 5, 0], [5, 1, 0], [0, 0, 1]])
    rows = [cp.sum(x, axis=0) == 1, cp.sum(x, axis=1) == 1]
    model = load(cp.Problem(cp.Maximize(cp.sum(cp.multiply(worth, x))), rows))
    subproblems = Subproblems(Solver(StandardForm(model), "auto", Tolerances(1e-6, 1e-4)))
    diagonal = subproblems.held_at(np.eye(3).ravel())
    assert assignments.improved(subproblems, diagonal, work=100).cost == -3
    assert assignments.improved_with_repairs(subproblems, diagonal, work=100).cost == -11


def test_a_model_whose_relaxation_alone_is_feasible():
    n = cp.Variable(2, boolean=True, name="n")
    result = find_optima(cp.Problem(cp.Minimize(n[0]), [2 * cp.sum(n) == 1]), starts=2)
    assert (result["outcome"], result["optima"]) == ("infeasible", [])
    assert "every assignment" in result["infeasible"]["reason"]


def test_a_conflict_in_the_relaxation_is_proved():
    n = cp.Variable(2, boolean=True, name="n")
    result = find_optima(cp.Problem(cp.Minimize(n[0]), [cp.sum(n) >= 3]), starts=2)
    assert result["infeasible"]["proved"]


def test_an_unbounded_continuous_part():
    on, y = cp.Variable(boolean=True, name="on"), cp.Variable(nonneg=True, name="y")
    result = find_optima(cp.Problem(cp.Minimize(on - on * y)), starts=2)
    assert result["outcome"] == "unbounded"
    assert result["unbounded"]["origin"]["on"] == 1
    assert result["unbounded"]["direction"]["on"] == 0


def test_complex_beams_kinks_and_matrices_keep_their_reductions():
    on = cp.Variable(2, boolean=True, name="on")
    w = cp.Variable(2, complex=True, name="w")
    Q = cp.Variable((2, 2), PSD=True, name="Q")
    limits = [cp.abs(w) ** 2 <= 9 * on, cp.abs(np.array([1, 2j]) @ w) ** 2 >= 1, Q[0, 1] == on[1]]
    cost = cp.sum_squares(w) + 0.1 * cp.trace(Q) + cp.maximum(on[0], 0.5 * on[1])
    best = find_optima(cp.Problem(cp.Minimize(cost), limits), starts=4)["optima"][0]
    assert (best["verdict"], best["objective"]) == ("locally-optimal", pytest.approx(0.95))


def test_scip_keeps_the_integers():
    pytest.importorskip("pyscipopt")
    n = cp.Variable(integer=True, bounds=[0, 5000], name="n")
    result = find_optima(cp.Problem(cp.Minimize((n - 1234.4) ** 2)), starts=1, global_bound=True)
    assert result["global_bound"]["bound"] == pytest.approx(0.16, rel=1e-3)
    assert result["global_bound"]["best"]["values"] == {"n": 1234}


def test_the_command_on_an_nl_file(tmp_path, capsys):
    random = RandomModel(1)
    path = tmp_path / "model.nl"
    random.build().write(str(path), io_options={"symbolic_solver_labels": True})
    worst = max(random.costs, key=random.costs.get)
    y = random.unit * random.best_y(np.array(worst))
    (tmp_path / "point.json").write_text(json.dumps({"n": worst, "y": y.tolist()}))
    options = ["--point", str(tmp_path / "point.json"), "--starts", "2", "--jobs", "1"]
    assert main(["nlp", str(path), *options]) == 1
    text = " ".join(capsys.readouterr().out.split())
    assert "A neighbour is better: change n[" in text
    assert "tried every assignment of the 4 integer variables" in text
