"""Optima that lie on orbits are confirmed, listed once, and told from saddle points."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from verify.errors import InputError
from verify.nlp import check_point, find_optima
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load

YES, NO = "locally-optimal", "not-locally-optimal"
NOISE, POWER = 1e-13, 0.2


def fading(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


H = 1e-6 * fading(1, 3, 3)


def beams(*shape, name="W"):
    return cp.Variable(shape, complex=True, name=name)


def orbit_dimension(model):
    problem = StandardForm(load(model))
    x = np.random.default_rng(3).normal(size=len(problem.names))
    return np.linalg.matrix_rank(problem.symmetry.tangents(x)) if problem.symmetry else 0


def rounded(array, digits):
    def cut(values):
        return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)

    return cut(array.real) + 1j * cut(array.imag)


def gain(extra=lambda w: 0, limits=lambda w: []):
    w = beams(3, name="w")
    objective = cp.sum_squares(H @ w) / NOISE + extra(w)
    return cp.Problem(cp.Maximize(objective), [cp.sum_squares(w) <= POWER, *limits(w)])


def rates(heard):
    total = NOISE + cp.sum(heard, axis=1)
    return cp.sum(cp.log(total) - cp.log(total - cp.diag(heard)))


def sum_rate(limits=lambda W: []):
    W = beams(3, 3)
    budget = cp.sum_squares(W) <= POWER
    return cp.Problem(cp.Maximize(rates(cp.abs(H @ W) ** 2)), [budget, *limits(W)])


def zero_forcing():
    return sum_rate(lambda W: [H[j] @ W[:, k] == 0 for j in range(3) for k in range(3) if j != k])


def by_rows():
    W = beams(3, 3)
    return cp.Problem(cp.Maximize(rates(cp.abs(H @ W.T) ** 2)), [cp.sum_squares(W) <= POWER])


def stacked():
    w = beams(6, name="w")
    objective = sum(cp.log(NOISE + cp.abs(H[k] @ w[3 * k : 3 * k + 3]) ** 2) for k in range(2))
    return cp.Problem(cp.Maximize(objective), [cp.sum_squares(w) <= POWER])


def precoder():
    V = beams(3, 2, name="V")
    rate = cp.log_det(np.eye(3) + H @ V @ V.H @ H.conj().T / NOISE)
    return cp.Problem(cp.Maximize(rate), [cp.sum_squares(V) <= POWER])


def with_receiver():
    w, u = beams(3, name="w"), beams(3, name="u")
    error = cp.abs(1 - cp.conj(u) @ (H @ w)) ** 2 + NOISE * cp.sum_squares(u)
    return cp.Problem(cp.Minimize(error), [cp.sum_squares(w) <= POWER])


def real_factor():
    V = cp.Variable((3, 2), name="V")
    target = np.diag([3.0, 2.0, 1.0])
    return cp.Problem(cp.Minimize(cp.sum_squares(V @ V.T - target)))


def split_by_hand(bound=None):
    m, each = pyo.ConcreteModel(), range(3)
    m.a, m.b = (pyo.Var(each, bounds=bound and (-bound, bound)) for _ in "ab")
    real = [sum(h[n].real * m.a[n] - h[n].imag * m.b[n] for n in each) for h in H]
    imaginary = [sum(h[n].real * m.b[n] + h[n].imag * m.a[n] for n in each) for h in H]
    m.gain = pyo.Objective(expr=sum(z**2 for z in real + imaginary), sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=sum(m.a[n] ** 2 + m.b[n] ** 2 for n in each) <= POWER)
    return m


@pytest.mark.parametrize(
    ("model", "dimension"),
    [
        (gain, 1),
        (sum_rate, 3),
        (zero_forcing, 3),
        (by_rows, 3),
        (stacked, 2),
        (precoder, 4),
        (with_receiver, 1),
        (real_factor, 1),
        (split_by_hand, 1),
        (lambda: split_by_hand(np.sqrt(POWER)), 1),
    ],
)
def test_an_optimum_on_an_orbit_is_confirmed_and_listed_once(model, dimension):
    assert orbit_dimension(model()) == dimension
    optima = find_optima(model(), starts=4)["optima"]
    assert {optimum["verdict"] for optimum in optima} == {YES}
    assert len({f"{optimum['objective']:.7g}" for optimum in optima}) == len(optima)


@pytest.mark.parametrize("weight", [1e-3, 1e-9])
def test_a_small_term_that_breaks_the_symmetry_is_noticed(weight):
    model = gain(lambda w: weight * cp.real(w[0]))
    assert orbit_dimension(model) == 0
    best = np.linalg.svd(H)[2][0].conj() * np.sqrt(POWER)
    worst_phase = -best * abs(best[0]) / best[0]
    assert check_point(model, {"w": worst_phase})["verdict"] != YES


def test_a_constraint_that_breaks_it_is_noticed():
    assert orbit_dimension(split_by_hand(0.9 * np.sqrt(POWER))) == 0
    assert orbit_dimension(gain(limits=lambda w: [cp.real(w[1]) <= 5])) == 0
    assert orbit_dimension(gain(limits=lambda w: [cp.imag(H[0] @ w) == 0])) == 0


@pytest.mark.parametrize("digits", [17, 8])
@pytest.mark.parametrize(("mode", "verdict"), [(0, YES), (1, NO), (2, NO)])
def test_only_the_strongest_mode_is_an_optimum_whatever_its_phase(mode, verdict, digits):
    w = np.linalg.svd(H)[2][mode].conj() * np.sqrt(POWER) * np.exp(0.7j)
    assert check_point(gain(), {"w": rounded(w, digits)})["verdict"] == verdict


@pytest.mark.parametrize("served", [0, 1])
def test_a_least_sinr_of_zero_is_refuted(served):
    W = beams(3, 3)
    heard = cp.abs(H @ W) ** 2
    sinr = cp.diag(heard) / (NOISE + cp.sum(cp.multiply(heard, 1 - np.eye(3)), axis=1))
    model = cp.Problem(cp.Maximize(cp.min(sinr)), [cp.sum_squares(W) <= POWER])
    point = np.zeros((3, 3), complex)
    point[:, :served] = np.sqrt(POWER / 3)
    assert check_point(model, {"W": point})["verdict"] == NO


def covariance(power):
    Q = cp.Variable((3, 3), hermitian=True, name="Q")
    rate = cp.log_det(np.eye(3) + H @ Q @ H.conj().T / NOISE)
    return cp.Problem(cp.Maximize(rate), [Q >> 0, cp.real(cp.trace(Q)) <= power])


def water_filled(power, modes):
    """Over the strongest modes. The covariance as a point, and the rate."""
    _, values, vectors = np.linalg.svd(H)
    floors = NOISE / values[:modes] ** 2
    powers = (power + floors.sum()) / modes - floors
    return vectors[:modes].conj().T * powers @ vectors[:modes], np.log1p(powers / floors).sum()


def test_a_covariance_of_low_rank_is_confirmed():
    Q, rate = water_filled(0.05, 2)
    assert np.linalg.eigvalsh(Q)[1] > 0 > np.linalg.eigvalsh(water_filled(0.05, 3)[0])[0]
    (best,) = find_optima(covariance(0.05), starts=3)["optima"]
    assert (best["verdict"], best["objective"]) == (YES, pytest.approx(rate))
    for digits in (17, 8):
        assert check_point(covariance(0.05), {"Q": rounded(Q, digits)})["verdict"] == YES


def test_a_secrecy_rate_is_confirmed_though_its_pivots_cancel():
    Q = cp.Variable((4, 4), hermitian=True, name="Q")
    to_user, to_spy = (
        cp.log_det(np.eye(len(G)) + G @ Q @ G.conj().T)
        for G in (30 * fading(5, 4, 4), 30 * fading(6, 2, 4))
    )
    model = cp.Problem(cp.Maximize(to_user - to_spy), [Q >> 0, cp.real(cp.trace(Q)) <= 1])
    assert find_optima(model, starts=2)["optima"][0]["verdict"] == YES


def test_a_covariance_of_too_low_a_rank_is_refuted():
    found = check_point(covariance(0.05), {"Q": water_filled(0.05, 1)[0]})
    assert found["verdict"] == NO
    assert check_point(covariance(0.05), found["witnesses"][0]["values"])["max_violation"] < 1e-12


def test_an_indefinite_matrix_is_infeasible():
    Q = water_filled(0.05, 3)[0]
    found = check_point(covariance(0.05), {"Q": Q})
    share = -np.linalg.eigvalsh(Q)[0] / Q.diagonal().real.max()
    assert found["verdict"] == "infeasible"
    assert found["max_violation"] == pytest.approx(share / (1 + share))


@pytest.mark.parametrize(("t", "verdict"), [(4e-14, YES), (5e-14, NO), (0, "infeasible")])
def test_a_matrix_inequality_is_judged_in_the_units_of_its_entries(t, verdict):
    level = cp.Variable(name="t")
    model = cp.Problem(cp.Minimize(level), [cp.bmat([[level, 2e-7], [2e-7, 1]]) >> 0])
    assert check_point(model, {"t": t})["verdict"] == verdict


def test_a_matrix_that_is_too_large_is_refused():
    Q = cp.Variable((40, 40), PSD=True)
    with pytest.raises(InputError, match="up to 24 rows"):
        find_optima(cp.Problem(cp.Minimize(cp.trace(Q))))
