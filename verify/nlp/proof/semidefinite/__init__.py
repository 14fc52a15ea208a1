"""The bound of the semidefinite (Shor) relaxation, for a model that is quadratic."""
