"""Two channels share a budget. Water-filling gives each optimum in closed form."""

import numpy as np
import pytest

MODEL = """
import cvxpy as cp
import numpy as np

def draw(rng):
    return {"gain": rng.uniform(1, 3, 2)}

def build(gain, power=2.0):
    p = cp.Variable(2, name="p", nonneg=True)
    return cp.Problem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(gain, p)))), [cp.sum(p) <= power])
"""
METHODS = """
def fill(point, gain, power=2.0):
    return {"p": (power + (1 / gain).sum()) / 2 - 1 / gain}

def first_only(point, power=2.0):
    return {"p": np.array([power, 0.0])}

def greedy(point, gain, power=2.0):
    return fill(point, gain, power * (2 if gain[0] > 2 else 1))

def brittle(point, gain):
    assert gain[0] < 2, "too strong"
    return fill(point, gain)

exact, single, overspent, crashing = [fill], [first_only], [greedy], [brittle]
unclaimed = {"first_only": ["descends"]}
"""


class Channels:
    @staticmethod
    def gains(count, seed=0):
        return np.array([np.random.default_rng(seed + k).uniform(1, 3, 2) for k in range(count)])

    @staticmethod
    def optimum(gain, power=2.0):
        return (power + (1 / gain).sum(axis=-1, keepdims=True)) / 2 - 1 / gain

    @staticmethod
    def rate(gain, p):
        return np.log1p(gain * p).sum(axis=-1)


@pytest.fixture
def channels():
    return Channels


@pytest.fixture
def study(write):
    return write("study.py", MODEL + METHODS)


@pytest.fixture
def saved(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "theirs.npz", **arrays)
        return tmp_path / "theirs.npz"

    return save
