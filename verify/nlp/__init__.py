"""Optima, proofs and audits for any model. docs/python.md describes this API."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from verify.nlp.api import certify, check_point, find_optima
    from verify.nlp.auditing.api import audit
    from verify.nlp.auditing.record import AuditResult
    from verify.nlp.draws.api import audit_draws, audit_results, find_optima_of_draws
    from verify.nlp.draws.record import DrawsResult
    from verify.nlp.local.record import JudgedPoint
    from verify.nlp.proof.certificate import ModelCertificate
    from verify.nlp.proof.checker.confirm import ModelRecheck
    from verify.nlp.proof.recheck import recheck
    from verify.nlp.result import NlpResult

__all__ = [
    "AuditResult",
    "DrawsResult",
    "JudgedPoint",
    "ModelCertificate",
    "ModelRecheck",
    "NlpResult",
    "audit",
    "audit_draws",
    "audit_results",
    "certify",
    "check_point",
    "find_optima",
    "find_optima_of_draws",
    "recheck",
]

# Imported on first use, so that reading a model loads no solver and no NumPy.
_HOMES = {
    "ModelCertificate": "proof.certificate",
    "ModelRecheck": "proof.checker.confirm",
    "recheck": "proof.recheck",
    "AuditResult": "auditing.record",
    "audit": "auditing.api",
    "DrawsResult": "draws.record",
    "audit_draws": "draws.api",
    "audit_results": "draws.api",
    "find_optima_of_draws": "draws.api",
    "JudgedPoint": "local.record",
    "NlpResult": "result",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'verify.nlp' has no attribute {name!r}")
    return getattr(importlib.import_module(f"verify.nlp.{_HOMES.get(name, 'api')}"), name)
