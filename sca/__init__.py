"""The paper's path-following method in cvxpy. Internal: the public API is in `verify`."""

__all__: list[str] = []
