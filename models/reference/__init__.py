"""The problem in Pyomo, as printed and in convex form, and its solution by IPOPT."""
