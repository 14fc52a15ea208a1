"""The weighted sum rate of three transmitter-receiver pairs, by plain updates.

Each transmitter has two antennas and its own power limit. `steps` is the weighted-MMSE method, and
`unweighted` leaves the users' priorities out of it.
"""

import cvxpy as cp
import numpy as np

PAIRS, ANTENNAS = 3, 2
POWER, NOISE = 0.2, 1e-11  # W
PRIORITY = np.array([1.0, 1.5, 2.0])


def draw(rng):
    """H[k, j] is the channel from transmitter j to receiver k."""
    fading = rng.normal(size=(PAIRS, PAIRS, ANTENNAS, 2)) @ [1, 1j]
    return {"H": 5e-6 * fading * (1 + np.eye(PAIRS))[:, :, None]}


def build(H):
    V = cp.Variable((PAIRS, ANTENNAS), complex=True, name="V")
    rates = []
    for k in range(PAIRS):
        heard = [cp.square(cp.abs(H[k, j] @ V[j])) for j in range(PAIRS)]
        interference = sum(heard[j] for j in range(PAIRS) if j != k)
        rates.append(cp.log(1 + heard[k] / (NOISE + interference)) / np.log(2))
    limits = [cp.sum_squares(V[j]) <= POWER for j in range(PAIRS)]
    return cp.Problem(cp.Maximize(PRIORITY @ cp.hstack(rates)), limits)


def within_power(matrix, target):
    """(matrix + price·I)⁻¹·target, at the least price that keeps the limit, by bisection."""
    low, high = 0.0, np.linalg.norm(target) / np.sqrt(POWER)
    for _ in range(50):
        price = (low + high) / 2
        beam = np.linalg.solve(matrix + price * np.eye(ANTENNAS), target)
        if np.linalg.norm(beam) ** 2 > POWER:
            low = price
        else:
            high = price
    return np.linalg.solve(matrix + high * np.eye(ANTENNAS), target)


def wmmse(point, H, priority=PRIORITY):
    heard = np.einsum("kja,ja->kj", H, point["V"])
    total = NOISE + np.sum(abs(heard) ** 2, axis=1)
    receivers = heard.diagonal() / total
    weights = priority * total / (total - abs(heard.diagonal()) ** 2)
    beams = []
    for j in range(PAIRS):
        matrix = H[:, j].conj().T * (weights * abs(receivers) ** 2) @ H[:, j]
        beams.append(within_power(matrix, weights[j] * receivers[j] * H[j, j].conj()))
    return {"V": beams}


def without_priorities(point, H):
    return wmmse(point, H, priority=1.0)


steps = [wmmse]
unweighted = [without_priorities]
