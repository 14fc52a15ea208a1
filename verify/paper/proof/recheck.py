"""Confirm what a certificate claims. Nothing here imports a solver, a modelling tool or NumPy."""

import math
import os
from collections.abc import Mapping
from typing import NotRequired

from flint import arb

from models.choices import BlockingKey
from verify.files.text import FORMAT, read_json
from verify.paper.proof.balls import Instance, Rejected, require
from verify.paper.proof.certificate import (
    SHARED_MULTIPLIERS,
    Certificate,
    Header,
    digest,
    numbers,
    validated,
)
from verify.precision import precision

PRECISION = 128  # bits; enough to multiply two floats exactly


class RecheckResult(Header):
    """What `recheck` returns."""

    confirmed: bool
    reason: str | None  # why it was rejected
    devices: int
    digest: str
    # If confirmed and solved:
    lower_bound: NotRequired[float]
    upper_bound: NotRequired[float]
    gap: NotRequired[float | None]
    # If confirmed and infeasible:
    limit: NotRequired[BlockingKey]
    given: NotRequired[float | None]
    least_limit: NotRequired[float]


def recheck(certificate: Mapping[str, object] | str | os.PathLike[str]) -> RecheckResult:
    """Confirm a certificate or its file. `confirmed` says if its claims hold, `reason` why not."""
    if isinstance(certificate, Mapping):
        return _recheck(validated(certificate, "certificate"))
    return _recheck(validated(read_json(os.fspath(certificate)), os.fspath(certificate)))


def _recheck(certificate: Certificate) -> RecheckResult:
    network, access, scheme = certificate["network"], certificate["access"], certificate["scheme"]
    record = RecheckResult(
        format=FORMAT,
        confirmed=True,
        reason=None,
        status=certificate["status"],
        access=access,
        scheme=scheme,
        devices=len(network["device"]),
        digest=digest(network, access, scheme),
    )
    try:
        for key, value in numbers(network):
            may_be_zero = key in ("sensing_energy", "reward_energy")
            require(
                value > 0 or (may_be_zero and value == 0), f"the network's {key} is not positive"
            )
        confirm = _confirm_bounds if certificate["status"] == "solved" else _confirm_infeasible
        with_claims = confirm(certificate, record)
        require(
            certificate.get("digest") == record["digest"],
            "the network, access or scheme is not the one that was certified (the digest differs)",
        )
    except Rejected as fault:
        return record | {"confirmed": False, "reason": str(fault)}
    return with_claims


def proven_bounds(certificate: Certificate) -> tuple[float, float]:
    """What the point and the multipliers prove, rounded outward. Raises Rejected."""
    with precision(PRECISION):
        instance = _instance(certificate)
        point = instance.point(certificate["point"])
        upper = instance.upper_bound(point)
        lower = instance.lower_bound(point, certificate["multipliers"], upper)
        require(lower.is_finite() and upper.is_finite(), "the bounds cannot be evaluated")
        return (
            math.nextafter(float(lower.lower()), -math.inf),
            math.nextafter(float(upper.upper()), math.inf),
        )


def _instance(certificate: Certificate) -> Instance:
    return Instance(certificate["network"], certificate["access"], certificate["scheme"])


def _confirm_bounds(certificate: Certificate, record: RecheckResult) -> RecheckResult:
    for name in SHARED_MULTIPLIERS:  # also those of constraints that this problem lacks
        require(certificate["multipliers"][name] >= 0, f"the multiplier of {name} is negative")
    lower, upper = certificate["lower_bound"], certificate["upper_bound"]
    proven_lower, proven_upper = proven_bounds(certificate)
    require(
        lower <= proven_lower,
        f"lower_bound is {lower!r}, but the multipliers prove only {proven_lower!r}",
    )
    require(
        proven_upper <= upper <= proven_upper * (1 + 1e-12),
        f"upper_bound is {upper!r}, but the point's completion time is {proven_upper!r}",
    )
    gap = upper / lower - 1 if lower > 0 else None
    return record | {"lower_bound": lower, "upper_bound": upper, "gap": gap}


def _confirm_infeasible(certificate: Certificate, record: RecheckResult) -> RecheckResult:
    key, least = certificate["limit"], certificate["least_limit"]
    given = certificate["network"][key]
    with precision(PRECISION):
        instance = _instance(certificate)
        if key == "ftd_sensing_time":
            threshold = instance.shortest_sensing
            is_short = "tau_s" in instance.fixed and arb(given) < threshold
        else:
            threshold = instance.energy_threshold()
            is_short = given is not None and arb(given) <= threshold
        require(is_short, f"{key} does not make this problem infeasible")
        require(abs(least / threshold - 1) < 1e-12, f"least_limit should be {float(threshold)!r}")
    return record | {"limit": key, "given": given, "least_limit": least}
