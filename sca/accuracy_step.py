"""The accuracy step (18): choose η and τˡ with everything else held. It minimises."""

import math
from dataclasses import replace

import cvxpy as cp

from models import formulas
from models.allocation import Allocation
from models.problem import Problem
from sca import bounds
from sca.step import Built, Numbers, Terms
from verify.vector import Numeric

NAME = "accuracy step"


def shape(_problem: Problem) -> None:
    """(14b) and (14c) bound ln(1/η) alone, so the tightest device speaks for all N."""


def coefficients(problem: Problem, at: Allocation) -> dict[str, Numeric]:
    network = problem.network
    cycles = formulas.training_cycles(network, at.eta, at.sensing_time)
    harvested = network.harvest_efficiency * at.harvest_time * at.beam_power * network.channel_gain
    psi = harvested - at.transmit_power * at.upload_time
    psi -= formulas.data_energy(network, at.sensing_time)
    room = float((psi / formulas.training_energy(network, at)).min())
    return {
        "training_share": at.training_time / at.round_time,
        "other_share": 1 - at.training_time / at.round_time,
        # The current point is feasible; where ψ is a tiny difference, rounding may say otherwise.
        "energy_use": 1 / max(room, 1.0),
        "time_use": float((cycles / at.cpu_frequency).max()) / at.training_time,
        "odds": at.eta / (1 - at.eta),
        "log_unit": -1 / math.log(at.eta),
    }


def build(_shape: None, c: Terms) -> Built:
    """The variables are ratios to the current η, 1 − η, ln(1/η) and τˡ."""
    eta, complement, rounds = cp.Variable(), cp.Variable(), cp.Variable()
    training_time = cp.Variable(nonneg=True)
    objective = (  # (17)
        c["other_share"] * cp.inv_pos(complement)
        + c["training_share"] * bounds.quotient_above(training_time, complement)
    )
    constraints = [
        complement == 1 + c["odds"] * (1 - eta),
        rounds >= 1 - c["log_unit"] * cp.log(eta),
        c["energy_use"] * rounds <= 1,  # (14b)
        c["time_use"] * rounds <= training_time,  # (14c)
    ]
    return cp.Problem(cp.Minimize(objective), constraints), {"rounds": rounds}


def moved(at: Allocation, ratios: Numbers, c: Numbers) -> Allocation:
    rounds = min(ratios["rounds"], 1 / c["energy_use"])
    # (17) grows with τˡ, so (14c) is tight; the solver cannot tell where τˡ is a tiny share.
    training_time = at.training_time * c["time_use"] * rounds
    return replace(at, eta=float(at.eta**rounds), training_time=float(training_time))
