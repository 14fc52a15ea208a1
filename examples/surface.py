"""A reflecting surface helps a base station to reach one user. Which phases give the best rate?

    maximise log₂(1 + power·‖direct + cascade·θ‖²/noise)  subject to  |θₙ| = 1

The base station's beam is matched to the whole channel, and so is no variable. `steps` alternates
between that beam and the phases. `two_bits` then rounds each phase to a quarter turn.
"""

import cvxpy as cp
import numpy as np

ANTENNAS, NOISE = 2, 1e-12  # W
DIRECT_GAIN, CASCADE_GAIN = 1e-11, 2e-12  # the second is through one element


def draw(rng, elements=12):
    def fading(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    return {
        "direct": np.sqrt(DIRECT_GAIN) * fading(ANTENNAS),
        "cascade": np.sqrt(CASCADE_GAIN) * fading(ANTENNAS, elements) * fading(elements),
    }


def build(direct, cascade, power=0.5):
    theta = cp.Variable(cascade.shape[1], complex=True, name="theta")
    snr = power * cp.sum_squares(direct + cascade @ theta) / NOISE
    rate = cp.log(1 + snr) / np.log(2)  # bit/s/Hz
    return cp.Problem(cp.Maximize(rate), [cp.abs(theta) == 1])


def start(rng, cascade):
    return {"theta": np.exp(2j * np.pi * rng.random(cascade.shape[1]))}


def align(point, direct, cascade):
    """Match the beam to the channel, and turn each reflection into phase with the direct path."""
    beam = (direct + cascade @ point["theta"]).conj()
    return {"theta": np.exp(1j * (np.angle(beam @ direct) - np.angle(beam @ cascade)))}


def align_and_round(point, direct, cascade):
    quarters = np.angle(align(point, direct, cascade)["theta"]) / (np.pi / 2)
    return {"theta": 1j ** np.round(quarters)}


steps = [align]
two_bits = [align_and_round]
unclaimed = {"align_and_round": ["descends"]}
