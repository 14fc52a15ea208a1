"""The semidefinite relaxation's bound, against values that are found without it."""

import copy
import itertools
import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import linalg

from verify.nlp import certify, find_optima, recheck
from verify.nlp.proof import prove, tree
from verify.nlp.proof.semidefinite import bound
from verify.nlp.views.conclusion import conclusion

NOISE = 1e-13
# Three antennas. The channels are equally strong, so that no single user decides the beam.
_FADING = np.random.default_rng(3).normal(size=(6, 3))
SIX_USERS = 1e-6 * _FADING / np.linalg.norm(_FADING, axis=1, keepdims=True)


@pytest.fixture(autouse=True)
def _relaxation_alone(request, monkeypatch):
    """Models this small would mostly be closed by convexity or by a tree."""
    if "tree" not in request.node.name:
        monkeypatch.setattr(prove.Prove, "_try_convexity", lambda *_: None)
        monkeypatch.setattr(prove, "MAX_COUPLING", 0)


def proof_of(model, starts=3, **options):
    proof = find_optima(model, prove=True, starts=starts, jobs=1, **options)["proof"]
    assert proof["kind"] == "semidefinite", proof["reason"]
    return proof


def dot(weights, x):
    return sum(float(weight) * entry for weight, entry in zip(weights, x, strict=True))


def power(x):
    return sum(entry**2 for entry in x)


def form(matrix, x):
    return sum(entry * dot(row, x) for row, entry in zip(matrix, x, strict=True))


def snrs(x):
    return [dot(channel, x) ** 2 / NOISE for channel in SIX_USERS]


@pytest.fixture(scope="module")
def least_power():
    """The relaxation's, for an SNR of 1 at each of the six users, by Clarabel."""
    matrix = cp.Variable((3, 3), PSD=True)
    gains = cp.diag(SIX_USERS @ matrix @ SIX_USERS.T / NOISE)
    return cp.Problem(cp.Minimize(cp.trace(matrix)), [gains >= 1]).solve(solver="CLARABEL")


@pytest.fixture
def multicast(build):
    return build(lambda *x: power(x), [1, 2, 3], lambda *x: [snr >= 1 for snr in snrs(x)])


def test_a_relaxation_that_is_not_tight_gives_its_bound_and_leads_the_output(
    multicast, least_power
):
    result = find_optima(multicast, prove=True, starts=8, jobs=1)
    proof = result["proof"]
    assert proof["bound"] == pytest.approx(least_power, rel=1e-5)
    assert proof["gap"] > 0.01 and not proof["closed"]
    opening = next(conclusion(result))
    assert opening.startswith("It is proved that no") and "Nothing here shows" not in opening


def _gains_in_moduli(*x):
    return [abs(dot(channel, x)) >= NOISE**0.5 for channel in SIX_USERS]


def _rates(*x):
    return [pyo.log(1 + snr) >= math.log(2) for snr in snrs(x)]


@pytest.mark.parametrize(
    ("cost", "rows", "of_power"),
    [
        (lambda *x: pyo.sqrt(power(x)), _rates, math.sqrt),
        (lambda *x: pyo.sqrt(power(x)) ** 2, _gains_in_moduli, float),
        (lambda *x: 10 * pyo.log10(power(x)) + 30, _rates, lambda p: 10 * math.log10(p) + 30),
    ],
)
def test_norms_moduli_and_logarithms(build, least_power, cost, rows, of_power):
    proof = proof_of(build(cost, [1, 2, 3], rows))
    assert proof["bound"] == pytest.approx(of_power(least_power), rel=1e-5)


def test_a_level_that_every_snr_must_reach(build, least_power):
    def rows(level, *x):
        return [pyo.sqrt(power(x)) <= 2, *(snr >= level for snr in snrs(x))]

    proof = proof_of(build(lambda level, *_: level, [0, 1, 1, 1], rows, sense=pyo.maximize))
    assert proof["bound"] == pytest.approx(4 / least_power, rel=1e-5)


def _signals_and_disturbances(x):
    """Of two users, each with a beam of three antennas."""
    beams = x[:3], x[3:]
    for user, channel in enumerate(SIX_USERS[:2]):
        yield dot(channel, beams[user]), dot(channel, beams[1 - user]) ** 2 + NOISE


@pytest.mark.parametrize(
    "reaches",
    [
        lambda signal, disturbance, level: signal**2 / disturbance >= level,
        lambda signal, disturbance, level: signal**2 >= level * disturbance,
        lambda signal, disturbance, level: pyo.log(1 + signal**2 / disturbance) >= level,
    ],
)
def test_max_min_fair_beams_with_a_limit_on_each_antenna(build, reaches):
    def rows(level, *x):
        antennas = [x[n] ** 2 + x[n + 3] ** 2 <= 0.5 for n in range(3)]
        return antennas + [reaches(*user, level) for user in _signals_and_disturbances(x)]

    start = [0.1, 0.3, 0.2, 0.1, -0.2, 0.1, 0.3]
    assert proof_of(build(lambda level, *_: level, start, rows, sense=pyo.maximize))["closed"]


@pytest.mark.parametrize(
    "is_served",
    [
        lambda signal, disturbance: signal**2 / disturbance >= 9,
        lambda signal, disturbance: 3 * pyo.sqrt(disturbance) <= signal,
        lambda signal, disturbance: abs(signal) / pyo.sqrt(disturbance) >= 3,
    ],
)
def test_ratios_and_cones_with_an_interference_cap(build, is_served):
    def rows(*x):
        cap = dot(SIX_USERS[2], x[:3]) ** 2 + dot(SIX_USERS[2], x[3:]) ** 2 <= NOISE
        return [cap, *(is_served(*user) for user in _signals_and_disturbances(x))]

    assert proof_of(build(lambda *x: power(x), [1, -1, 1, 1, 2, 1], rows))["closed"]


def test_a_beam_that_must_null_a_user(build):
    wanted, nulled = SIX_USERS[:2]
    rows = lambda *x: [power(x) <= 1, dot(nulled, x) == 0]  # noqa: E731
    model = build(lambda *x: dot(wanted, x) ** 2, [1, 0, 0], rows, sense=pyo.maximize)
    largest = wanted @ wanted - (wanted @ nulled) ** 2 / (nulled @ nulled)
    assert proof_of(model)["bound"] == pytest.approx(largest, rel=1e-5, abs=0)


@pytest.mark.parametrize("rows", [None, lambda *x: [power(x) <= 1], lambda *x: [power(x) == 1]])
@pytest.mark.parametrize("as_squares", [True, False])
def test_a_rayleigh_quotient(build, rows, as_squares):
    above, below = SIX_USERS[:2], SIX_USERS[2:]

    def quadratic(channels, x):
        return (
            power([dot(h, x) for h in channels]) if as_squares else form(channels.T @ channels, x)
        )

    quotient = lambda *x: quadratic(above, x) / quadratic(below, x)  # noqa: E731
    proof = proof_of(build(quotient, [0.5, 0.2, 0.1], rows, sense=pyo.maximize), starts=1)
    largest = linalg.eigvalsh(above.T @ above, below.T @ below)[-1]
    assert largest <= proof["bound"] <= largest * (1 + 1e-5)


@pytest.mark.parametrize("relation", [lambda size: size == 1, lambda size: size <= 1])
def test_the_rate_through_a_surface(build, relation):
    rng = np.random.default_rng(8)
    channels = rng.normal(size=(3, 7)) + 1j * rng.normal(size=(3, 7))  # the last is the direct one
    lifted = cp.Variable((7, 7), hermitian=True)
    gain = cp.Maximize(cp.real(cp.trace(channels @ lifted @ channels.conj().T)))
    largest = cp.Problem(gain, [lifted >> 0, cp.diag(lifted) == 1]).solve(solver="CLARABEL")
    parts = 1e-7 * np.block([[channels.real, -channels.imag], [channels.imag, channels.real]])

    def rate(*x):
        entries = [*x[:6], 1, *x[6:], 0]
        return pyo.log(1 + power([dot(row, entries) for row in parts]) / NOISE)

    moduli = lambda *x: [relation(pyo.sqrt(power(x[n::6]))) for n in range(6)]  # noqa: E731
    proof = proof_of(build(rate, [0.7] * 12, moduli, sense=pyo.maximize))
    assert proof["bound"] == pytest.approx(math.log(1 + largest * 1e-14 / NOISE), rel=1e-5)


def test_targets_that_no_beam_reaches(build, least_power):
    rows = lambda *x: [power(x) <= 0.99 * least_power, *(snr >= 1 for snr in snrs(x))]  # noqa: E731
    assert proof_of(build(lambda *x: x[0], [1, 1, 1], rows), starts=1)["infeasible"]


def _forgeries(certificate):
    yield certificate | {"bound": certificate["bound"] * 1.001}
    forged = copy.deepcopy(certificate)
    forged["bound"] = forged["proof"]["cutoff"] = certificate["bound"] * 1.001
    yield forged
    steps = certificate["proof"]["boxes"][0][0]
    limits = [count for count, step in enumerate(steps) if step[0] == "limit"]
    largest = sorted(limits, key=lambda count: -abs(steps[count][2]))[:3]
    for count, factor in itertools.product(largest, (1.01, 0.99, -1.0)):
        forged = copy.deepcopy(certificate)
        forged["proof"]["boxes"][0][0][count][2] *= factor
        yield forged


def test_forged_multipliers_and_bounds_are_rejected(multicast):
    certificate = certify(multicast, starts=3)
    assert certificate["kind"] == "semidefinite"
    assert recheck(certificate, model=multicast)["confirmed"]
    for forged in _forgeries(certificate):
        assert not recheck(forged)["confirmed"]


def test_a_quotient_is_not_bounded_without_its_strict_step(build):
    quotient = lambda x, y: (x**2 + 3 * x * y) / (x**2 + y**2)  # noqa: E731
    certificate = certify(build(quotient, [1, 0.5]), starts=1)
    assert recheck(certificate)["bound"] == pytest.approx((1 - 10**0.5) / 2, rel=1e-5)
    steps = certificate["proof"]["boxes"][0][0]
    steps[:] = [step for step in steps if step[0] != "strict"]
    assert not recheck(certificate)["confirmed"]


def test_no_bound_cuts_off_a_feasible_point_of_a_random_quadratic_program(build, cases=range(8)):
    relaxed = 0
    for seed in cases:
        rng = np.random.default_rng(seed)
        units = 10.0 ** rng.integers(-6, 7, size=3)
        matrices = rng.normal(size=(4, 4, 4))
        points = np.c_[np.ones(4000), rng.uniform(-1, 1, size=(4000, 3))]
        values = np.einsum("pi,kij,pj->kp", points, matrices, points)
        limits = np.quantile(values[1:], 0.7, axis=1)
        is_feasible = (values[1:] <= limits[:, None]).all(axis=0)

        def quadratic(k, x, matrices=matrices, units=units):
            return form(matrices[k], [1, *(x[j] / units[j] for j in range(3))])

        model = build(
            lambda *x: quadratic(0, x),
            (points[is_feasible][0, 1:] * units).tolist(),
            lambda *x, limits=limits: [quadratic(k + 1, x) <= limits[k] for k in range(3)],
            [(-unit, unit) for unit in units],
        )
        checked = recheck(certify(model, starts=1))  # one start often misses the optimum
        assert checked["confirmed"] and checked["bound"] <= values[0, is_feasible].min(), seed
        relaxed += checked["kind"] == "semidefinite"
    assert relaxed > 0.8 * len(cases)


def test_past_the_size_limit_nothing_is_solved_or_split(multicast, monkeypatch):
    monkeypatch.setattr(bound, "MAX_VARIABLES", 2)
    monkeypatch.setattr(bound, "contradiction", None)
    monkeypatch.setattr(prove, "Tree", None)
    proof = find_optima(multicast, prove=True, starts=1, jobs=1)["proof"]
    assert proof["kind"] == "tree" and "past 2 real variables" in proof["reason"]


def test_a_tree_that_overtakes_the_relaxation_is_kept(multicast, least_power):
    proof = find_optima(multicast, prove=True, starts=8, jobs=1)["proof"]
    assert proof["kind"] == "tree" and proof["closed"] and proof["bound"] > 1.01 * least_power


def test_no_tree_is_grown_for_a_large_dense_form(build, monkeypatch):
    monkeypatch.setattr(prove, "Tree", None)
    weights = np.random.default_rng(0).normal(size=(6, 20))
    gain = lambda *x: power([dot(row, x) for row in weights])  # noqa: E731
    model = build(gain, [0.1] * 20, None, (-1, 1), pyo.maximize)
    assert 0.01 < proof_of(model, starts=2)["gap"] < 0.5


def test_a_tree_that_stays_behind_is_stopped(build, monkeypatch):
    monkeypatch.setattr(tree, "_TRIAL_SECONDS", 0.2)
    endings = []
    grow = prove.Tree.grow
    monkeypatch.setattr(prove.Tree, "grow", lambda own: (grow(own), endings.append(own.ending))[0])
    channels = np.random.default_rng(0).normal(size=(24, 12))
    rows = lambda *x: [dot(channel, x) ** 2 >= 1 for channel in channels]  # noqa: E731
    proof = proof_of(build(lambda *x: power(x), [1] * 12, rows), starts=4, time_limit=60)
    assert endings[-1] == "behind"
    # So weak a relaxation is left rough for the tree's sake, and then solved in full.
    assert proof["gap"] > 0.25 and "not tight" in proof["reason"]


def test_one_variable_with_many_partners_does_not_keep_the_tree_away(build):
    def cost(t, *x):  # once t is split, the products are nearly linear
        return sum((t - j / 24) * v * (-1) ** j for j, v in enumerate(x)) + 20 * (t - 0.4) ** 2

    proof = find_optima(build(cost, [0.5] * 25, None, (0, 1)), prove=True, starts=2)["proof"]
    assert proof["kind"] == "tree" and proof["closed"]
