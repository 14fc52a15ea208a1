"""What the problem is, and its reference solution. Internal: the public API is in `verify`."""

__all__: list[str] = []
