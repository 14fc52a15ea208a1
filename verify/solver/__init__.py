"""The way from any continuous Pyomo model to IPOPT."""

from typing import Literal

BuildName = Literal["auto", "cyipopt", "casadi"]
DEFAULT_STARTS = 32
