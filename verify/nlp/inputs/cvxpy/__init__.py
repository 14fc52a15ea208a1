"""A cvxpy problem, convex or not, as a real model. `reader.from_cvxpy` is the way in."""
