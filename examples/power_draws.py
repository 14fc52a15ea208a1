"""A study over random channels: power control for links that interfere, and two baselines.

    python -m verify audit examples/power_draws.py:linearised,full_power --draws 20 \\
        --vary power 0.1 1 10 --output review
    python -m verify nlp examples/power_draws.py --draws 20
"""

import cvxpy as cp
import numpy as np


def draw(rng, links=3):
    """Rayleigh fading, over the noise. A link's own gain is ten times the others' on average."""
    return {"gain": rng.exponential(size=(links, links)) * (1 + 9 * np.eye(links))}


def cross(gain):
    return gain - np.diag(np.diag(gain))


def build(gain, power=1.0):
    p = cp.Variable(len(gain), name="p", bounds=[0, power])
    sinr = cp.multiply(np.diag(gain), p) / (1 + cross(gain) @ p)
    return cp.Problem(cp.Maximize(cp.sum(cp.log1p(sinr)) / np.log(2)))


def start(rng, gain, power=1.0):
    return {"p": rng.uniform(0, power, len(gain))}


def tangent_step(point, gain, power=1.0):
    """ln(noise and interference) is concave, so its tangent gives a lower bound on each rate."""
    p = cp.Variable(len(gain), name="p")
    tangent = cross(gain) @ p / (1 + cross(gain) @ point["p"])
    return cp.Problem(cp.Maximize(cp.sum(cp.log1p(gain @ p) - tangent)), [p >= 0, p <= power])


def all_on(point, gain, power=1.0):
    return {"p": np.full(len(gain), power)}


def strongest_on(point, gain, power=1.0):
    return {"p": power * np.eye(len(gain))[np.diag(gain).argmax()]}


linearised = [tangent_step]
full_power = [all_on]
one_link = [strongest_on]
unclaimed = {"all_on": ["descends"], "strongest_on": ["descends"]}
