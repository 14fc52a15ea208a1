"""A user's cvxpy step, from the function that builds it to the matrices that Clarabel solves.

Four files rely on cvxpy's internals, and need a look when its version changes: `expressions`,
`coordinates` and `rescale` walk, evaluate and copy its trees, and `conic` reads its compiled data.
"""
