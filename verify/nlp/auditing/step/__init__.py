"""A user's step, from the call of its function to the next point.

Five files rely on cvxpy's internals, and need a look when its version changes: `expressions`,
`coordinates` and `rescale` walk, evaluate and copy its trees, `conic` reads its compiled data,
and `stepper` leaves a solution in a problem.
"""
