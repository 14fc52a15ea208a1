"""A network, the way it uploads, and the variables that a baseline fixes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from models.errors import InputError
from models.network import Network

Access = Literal["fdma", "noma"]
Scheme = Literal["s2fl", "ftd", "fla", "ppt", "eba"]
ACCESSES: tuple[Access, ...] = ("fdma", "noma")
SCHEMES: tuple[Scheme, ...] = ("s2fl", "ftd", "fla", "ppt", "eba")

_PPT_EXPONENT = {"inverse-gain": -1.0, "equal": 0.0, "gain": 1.0}


@dataclass(frozen=True, eq=False)
class Problem:
    """Problem (12) under FDMA or (45) under NOMA, restricted by a scheme of section V-B."""

    network: Network
    access: Access = "fdma"
    scheme: Scheme = "s2fl"

    def __post_init__(self) -> None:
        _require_known(self.access, self.scheme)

    @cached_property
    def fixed(self) -> dict[str, Any]:
        """The allocation's fields that the scheme fixes, with their values."""
        network = self.network
        if self.scheme == "ftd":
            return {"sensing_time": network.ftd_sensing_time}
        if self.scheme == "fla":
            return {"eta": network.fla_accuracy}
        if self.scheme == "ppt":
            weights = network.channel_gain ** _PPT_EXPONENT[network.ppt_rule]
            return {"beam_power": network.power_budget * weights / weights.sum()}
        if self.scheme == "eba":
            return {"bandwidth": np.full(network.size, network.bandwidth / network.size)}
        return {}


def exists(access: str, scheme: str) -> bool:
    """Whether the scheme has a meaning under this access."""
    return (access, scheme) != ("noma", "eba")


def accesses_for(choice: str, scheme: Scheme) -> list[Access]:
    """`choice` is an access, or "both" for those under which the scheme exists."""
    if choice == "both":
        _require_known("fdma", scheme)
        return [access for access in ACCESSES if exists(access, scheme)]
    _require_known(choice, scheme)
    return [access for access in ACCESSES if access == choice]


def _require_known(access: str, scheme: str) -> None:
    if access not in ACCESSES:
        raise InputError(f"access: {access!r} is unknown. Use fdma or noma.")
    if scheme not in SCHEMES:
        raise InputError(f"scheme: {scheme!r} is unknown. Use {', '.join(SCHEMES)}.")
    if not exists(access, scheme):
        raise InputError("scheme: eba divides the band, which NOMA does not. Use access fdma.")
