"""The model in ball arithmetic: an evaluation that shares nothing with CasADi or IPOPT."""
