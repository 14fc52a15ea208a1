"""Tells whether an optimisation result can be believed. docs/python.md describes this API."""

import importlib
from typing import TYPE_CHECKING

from verify.siblings import import_siblings_for_a_program
from verify.version import VERSION

if TYPE_CHECKING:
    from models.inputs.loading import load_scenario
    from verify.certificates import recheck
    from verify.errors import InputError, S2flError
    from verify.paper.api import CheckResult, CompareResult, certify, check, compare
    from verify.paper.proof.certificate import Certificate
    from verify.paper.proof.recheck import RecheckResult

__version__ = VERSION
__all__ = [
    "Certificate",
    "CheckResult",
    "CompareResult",
    "InputError",
    "RecheckResult",
    "S2flError",
    "certify",
    "check",
    "compare",
    "load_scenario",
    "recheck",
]

# Imported on first use, so that `recheck` and --help load no solver.
_SHARED_HOMES = {
    "InputError": "verify.errors",
    "S2flError": "verify.errors",
    "recheck": "verify.certificates",
}
_PAPER_HOMES = {
    "Certificate": "verify.paper.proof.certificate",
    "RecheckResult": "verify.paper.proof.recheck",
    "load_scenario": "models.inputs.loading",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'verify' has no attribute {name!r}")
    if name in _SHARED_HOMES:
        return getattr(importlib.import_module(_SHARED_HOMES[name]), name)
    import_siblings_for_a_program()
    return getattr(importlib.import_module(_PAPER_HOMES.get(name, "verify.paper.api")), name)
