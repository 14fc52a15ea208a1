"""Tells whether an optimisation result can be believed. docs/python.md describes this API."""

import importlib
from typing import TYPE_CHECKING

from verify.siblings import import_siblings

import_siblings()

if TYPE_CHECKING:
    from models.inputs.loading import load_scenario
    from verify.certificates import recheck
    from verify.errors import InputError, S2flError
    from verify.paper.api import CheckResult, CompareResult, certify, check, compare
    from verify.paper.proof.certificate import Certificate
    from verify.paper.proof.recheck import RecheckResult

__version__ = "0.1.0"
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
_HOMES = {
    "Certificate": "verify.paper.proof.certificate",
    "RecheckResult": "verify.paper.proof.recheck",
    "InputError": "verify.errors",
    "S2flError": "verify.errors",
    "load_scenario": "models.inputs.loading",
    "recheck": "verify.certificates",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'verify' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "verify.paper.api")), name)
