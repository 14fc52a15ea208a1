"""Misuse raises one of these. Numerical outcomes are data and raise nothing."""


class S2flError(Exception):
    """The root of every error that this project raises on purpose."""


class InputError(S2flError, ValueError):
    """Bad input. The message names the file, the field and the mend."""


class SolverError(S2flError):
    """A solver or a worker failed and left no result at all."""


class InputWarning(UserWarning):
    """Input that is valid but looks like a slip."""
