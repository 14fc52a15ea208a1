"""A network, the way it uploads, and the variables that a baseline fixes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.choices import Access, Scheme, require_known
from models.network import Network
from verify.vector import Numeric

_PPT_EXPONENT = {"inverse-gain": -1.0, "equal": 0.0, "gain": 1.0}


@dataclass(frozen=True, eq=False)
class Problem:
    """Problem (12) under FDMA or (45) under NOMA, restricted by a scheme of section V-B."""

    network: Network
    access: Access = "fdma"
    scheme: Scheme = "s2fl"

    def __post_init__(self) -> None:
        require_known(self.access, self.scheme)

    @cached_property
    def fixed(self) -> dict[str, Numeric]:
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
