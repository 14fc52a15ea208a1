"""Confirm a model's certificate. Only a model to compare it with loads Pyomo or NumPy."""

import os
from collections.abc import Mapping

from verify.errors import InputError
from verify.files.text import FORMAT, check_format, read_json
from verify.nlp.model.constants import constant_violations
from verify.nlp.proof.checker.confirm import ModelRecheck, confirm
from verify.nlp.proof.checker.reading import INTEGER_FORMAT
from verify.nlp.proof.checker.statement import statement_of

Certificate = Mapping[str, object] | str | os.PathLike[str]


def content_of(certificate: Certificate) -> tuple[Mapping[str, object], str]:
    """And what messages call it."""
    if isinstance(certificate, Mapping):
        return certificate, "certificate"
    if not isinstance(certificate, str | os.PathLike):
        raise InputError("certificate: give what certify returned, or the name of its file.")
    content = read_json(source := os.fspath(certificate))
    if not isinstance(content, dict):
        raise InputError(f"{source}: holds no JSON object. Give a file that certify wrote.")
    check_format(content, source, INTEGER_FORMAT if "proof" in content else FORMAT)
    return content, source


def recheck(
    certificate: Certificate,
    model: object = None,
    *,
    data: object = None,
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
) -> ModelRecheck:
    """`confirmed` says if its claims hold, and `reason` why not. With `model`, as `certify` takes
    it, it must also be about that model."""
    return recheck_content(*content_of(certificate), model, data, settings, seed)


def recheck_content(
    content: Mapping[str, object],
    source: str,
    model: object,
    data: object,
    settings: Mapping[str, object] | None,
    seed: int,
) -> ModelRecheck:
    if model is None:
        if data is not None or settings:
            flag = "--set" if settings else "--data"
            raise InputError(f"{flag}: there is no model to fill. Give one with --model.")
        return confirm(content, source, None)
    from verify.nlp.inputs.loading import load
    from verify.nlp.judge import require_defined_terms

    given = load(model, data, settings, seed)
    require_defined_terms(given)
    return confirm(content, source, statement_of(given), list(constant_violations(given)))
