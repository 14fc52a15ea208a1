"""Which devices should send their task to an edge server, so that the total delay is least?

A device computes its task itself, or uploads it on a channel of its own. Those that upload share
the server's processor. `steps` lets one device at a time change its mind while that helps.
`by_channel` is a baseline in which the half with the fastest uploads offload.
"""

import cvxpy as cp
import numpy as np

BAND, MEAN_SNR = 1e6, 20.0  # Hz for each device
LOCAL, SERVER, LEAST_SHARE = 8e8, 6e9, 1e8  # cycles/s


def draw(rng, devices=6):
    bits = rng.uniform(2e5, 1e6, devices)
    rate = BAND * np.log2(1 + MEAN_SNR * rng.exponential(size=devices))
    return {"upload": bits / rate, "cycles": bits * rng.uniform(300, 1200, devices)}


def build(upload, cycles):
    offloads = cp.Variable(len(cycles), boolean=True, name="offloads")
    speed = cp.Variable(len(cycles), bounds=[LEAST_SHARE, SERVER], name="speed")
    delay = (1 - offloads) @ (cycles / LOCAL) + offloads @ (upload + cycles / speed)  # s
    return cp.Problem(cp.Minimize(delay), [offloads @ speed <= SERVER])


def shared(offloads, cycles):
    """The point with the best speeds for this choice, which go with the root of the cycles."""
    speed = np.full(len(cycles), LEAST_SHARE)
    roots = np.sqrt(cycles[offloads == 1])
    speed[offloads == 1] = SERVER * (roots / roots.sum())
    return {"offloads": offloads, "speed": speed}


def start(rng, cycles):
    return shared(rng.integers(2, size=len(cycles)), cycles)


def change_one(point, upload, cycles):
    def delay(offloads):
        remote = upload + cycles / shared(offloads, cycles)["speed"]
        return np.where(offloads, remote, cycles / LOCAL).sum()

    choices = [abs(point["offloads"] - unit) for unit in np.eye(len(cycles))]
    return shared(min([point["offloads"], *choices], key=delay), cycles)


def fastest_half(point, upload, cycles):
    return shared(np.where(upload < np.median(upload), 1, 0), cycles)


steps = [change_one]
by_channel = [fastest_half]
unclaimed = {"fastest_half": ["descends"]}
