"""Beams and a reflecting surface together, beside L-BFGS with a gradient written for this model.

Times are processor times. Each size runs in a fresh process, after its imports.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

from benchmarks.ratio import Ratio
from verify.errors import InputError
from verify.nlp import find_optima
from verify.output.tables import counted
from verify.vector import Vector

_USERS = 4
_ANTENNAS = 4
_POWER = 0.01  # W
_NOISE = 1e-12  # W
_STARTS_BY_SIZE = {100: 32, 500: 1, 1000: 1}
_TOO_MANY = 1100  # elements


class Channels(NamedTuple):
    direct: Any  # users × antennas
    incident: Any  # elements × antennas
    reflected: Any  # users × elements


def channels(elements: int) -> Channels:
    """Rayleigh fading. The direct path loses 102 dB, and each hop by the surface 59 dB."""
    generator = np.random.default_rng(1)

    def fading(loss_db: float, *shape: int) -> Any:
        parts = generator.normal(scale=10 ** (-loss_db / 20) / np.sqrt(2), size=(2, *shape))
        return parts[0] + 1j * parts[1]

    return Channels(
        fading(102, _USERS, _ANTENNAS),
        fading(59, elements, _ANTENNAS),
        fading(59, _USERS, elements),
    )


def sum_rate(links: Channels) -> Any:
    beams = cp.Variable((_ANTENNAS, _USERS), complex=True, name="beams")
    phases = cp.Variable(len(links.incident), complex=True, name="phases")
    channel = links.direct + links.reflected @ cp.diag(phases) @ links.incident
    received = cp.abs(channel @ beams) ** 2
    interference = cp.sum(cp.multiply(received, 1 - np.eye(_USERS)), axis=1)
    rate = cp.sum(cp.log1p(cp.diag(received) / (interference + _NOISE))) / np.log(2)
    return cp.Problem(cp.Maximize(rate), [cp.sum_squares(beams) <= _POWER, cp.abs(phases) == 1])


def _loss_and_gradient(z: Vector, links: Channels) -> tuple[float, Vector]:
    """z holds the beams' real and imaginary parts, scaled to full power, and then the angles."""
    parts, angles = np.split(z, [2 * _ANTENNAS * _USERS])
    gain = np.sqrt(_POWER) / np.linalg.norm(parts)
    beams = gain * parts.view(complex).reshape(_ANTENNAS, _USERS)
    phases = np.exp(1j * angles)
    channel = links.direct + (links.reflected * phases) @ links.incident
    amplitudes = channel @ beams
    powers = abs(amplitudes) ** 2
    total = _NOISE + powers.sum(axis=1)
    disturbance = total - powers.diagonal()
    # The slopes of the rate in nats, as 2·∂/∂conj.
    in_amplitudes = (
        2 * amplitudes * (1 / total[:, None] - (1 - np.eye(_USERS)) / disturbance[:, None])
    )
    in_beams = gain * (channel.conj().T @ in_amplitudes).ravel().view(float)
    in_parts = in_beams - parts * (parts @ in_beams) / (parts @ parts)
    in_phases = (links.reflected.conj().T @ in_amplitudes * (links.incident @ beams).conj()).sum(1)
    in_angles = (in_phases * phases.conj()).imag
    return -np.log2(total / disturbance).sum(), -np.r_[in_parts, in_angles] / np.log(2)


def by_hand(links: Channels, starts: int) -> tuple[float, float]:
    """The seconds and the best rate of SciPy's L-BFGS, with its default tolerances."""
    generator = np.random.default_rng(0)
    rates = []
    began = time.process_time()
    for _ in range(starts):
        parts = generator.normal(size=2 * _ANTENNAS * _USERS)
        angles = generator.uniform(0, 2 * np.pi, len(links.incident))
        found = minimize(
            _loss_and_gradient, np.r_[parts, angles], (links,), jac=True, method="L-BFGS-B"
        )
        rates.append(-found.fun)
    return time.process_time() - began, max(rates)


def measure(elements: int, starts: int) -> Ratio:
    links = channels(elements)
    beside_seconds, beside_rate = by_hand(links, starts)
    began = time.process_time()
    optima = find_optima(sum_rate(links), starts=starts)["optima"]
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    confirmed = sum(optimum["verdict"] == "locally-optimal" for optimum in optima)
    return Ratio(
        f"{elements:,} elements, {counted(starts, 'start')}",
        seconds,
        f"L-BFGS, best {beside_rate:.3f}",
        beside_seconds,
        f"best {optima[0]['objective']:.3f}; {confirmed} of {len(optima)} optima confirmed; "
        f"{gigabytes:.2f} GB",
        is_valid=optima[0]["verdict"] == "locally-optimal",
    )


def refusal() -> Ratio:
    links = channels(_TOO_MANY)
    began = time.process_time()
    is_refused = False
    try:
        find_optima(sum_rate(links), starts=1)
    except InputError:
        is_refused = True
    seconds = time.process_time() - began
    work = f"Refusing {_TOO_MANY:,} elements"
    return Ratio(work, seconds, "one run of L-BFGS", by_hand(links, 1)[0], is_valid=is_refused)


def ratios() -> Iterator[Ratio]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in _STARTS_BY_SIZE.items():
            yield pool.apply(measure, case)
        yield pool.apply(refusal)
