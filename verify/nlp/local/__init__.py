"""Is this point a local optimum? Sufficient conditions first, then witnesses against it."""
