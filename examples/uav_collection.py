"""A study of C. Zhan, Y. Zeng and R. Zhang, "Energy-Efficient Data Collection in UAV Enabled
Wireless Sensor Network" (doi:10.1109/LWC.2017.2776922): Algorithm 1, on problem (P3).

With the sensors' wake-up schedule given, a UAV's path is to maximise the least share η of its data
that any sensor delivers. Section III says that the method converges to at least a local optimum.
Section IV gives the constants. README.md says what we assumed; we have not seen their code.

    python -m verify audit examples/uav_collection.py
"""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from scipy.stats import ncx2

T, H, V_MAX, BAND, BITS, ENDS = 50, 100, 50, 1e6, 1e7, np.array([[-800.0, 0], [800, 0]])
FADE = ncx2.ppf(1e-2, 2, 2 * 10) / (2 * 11)  # F⁻¹(ε) for a Rician factor of 10
SNR = FADE * 0.1 * 1e-6 / (1e-14 * 10**0.7)  # at 1 m, in (4)

# Ours: 14 slots where the letter has 100, the sensors' places, and the schedule.
M = 14
w = np.array([[-600.0, 400], [-200, -500], [250, 450], [600, -350]])
straight = np.linspace(*ENDS, M)
nearest = abs(straight[:, 0] - w[:, :1]).argmin(axis=0)
awake = nearest == np.arange(len(w))[:, None]  # in each slot, the sensor that is abreast
need, reach = BITS / (BAND * T / M), V_MAX * T / M  # r_k and D_max

model = m = pyo.ConcreteModel()
m.q, m.eta = pyo.Var(range(M), range(2)), pyo.Var()
m.share = pyo.Objective(expr=m.eta, sense=pyo.maximize)
m.data, m.speed = pyo.Constraint(range(len(w))), pyo.Constraint(range(1, M))
for k, sensor in enumerate(w):  # (12)
    squares = [sum((m.q[t, i] - sensor[i]) ** 2 for i in (0, 1)) for t in range(M) if awake[k, t]]
    m.data[k] = sum(pyo.log(1 + SNR / (H**2 + d)) for d in squares) / np.log(2) / need >= m.eta
for t in range(1, M):  # (9)
    m.speed[t] = sum((m.q[t, i] - m.q[t - 1, i]) ** 2 for i in (0, 1)) <= reach**2
for i in (0, 1):  # (10)
    m.q[0, i].fix(ENDS[0, i])
    m.q[M - 1, i].fix(ENDS[1, i])


def start(rng):
    """The letter starts from the straight flight. We bend it at random."""
    bend = np.sin(np.outer(np.linspace(0, np.pi, M), [1, 2])) @ rng.uniform(-150, 150, (2, 2))
    return {"q": straight + bend, "eta": 0}


def trajectory_step(point):
    """(P4)"""
    q, eta = cp.Variable((M, 2), name="q"), cp.Variable(name="eta")
    limits = [cp.norm(q[1:] - q[:-1], axis=1) <= reach, q[0] == ENDS[0], q[-1] == ENDS[1]]
    for sensor, slots in zip(w, awake, strict=True):
        before = ((point["q"] - sensor) ** 2).sum(axis=1)
        J = H**2 + before  # (16)
        rate, slope = np.log2(1 + SNR / J), SNR / np.log(2) / (J * (J + SNR))  # (14), (15)
        now = cp.sum(cp.square(q - np.tile(sensor, (M, 1))), axis=1)
        limits.append(slots @ (rate - cp.multiply(slope, now - before)) / need >= eta)  # (17)
    return cp.Problem(cp.Maximize(eta), limits)


steps = [trajectory_step]
