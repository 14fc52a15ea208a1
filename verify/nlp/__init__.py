"""Multi-start and the local-optimality check for any smooth, continuous Pyomo model."""

from verify.nlp.api import check_point, find_optima

__all__ = ["check_point", "find_optima"]
