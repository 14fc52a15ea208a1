"""The way from any continuous Pyomo model to IPOPT."""
