"""Confirm a certificate of either wing: of the paper's problem, or of any model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from verify.errors import InputError
from verify.nlp.proof.checker.confirm import ModelRecheck
from verify.nlp.proof.recheck import Certificate, content_of, recheck_content
from verify.siblings import import_siblings_for_a_program

if TYPE_CHECKING:
    from verify.paper.proof.recheck import RecheckResult


def recheck(
    certificate: Certificate,
    model: object = None,
    *,
    data: object = None,
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
) -> "RecheckResult | ModelRecheck":
    """Confirm a certificate or its file. `confirmed` says if its claims hold, `reason` why not.

    A model's certificate must also be about `model`, if that is given.
    """
    content, source = content_of(certificate)
    if _is_of_a_model(content):
        return recheck_content(content, source, model, data, settings, seed)
    if model is not None or data is not None or settings:
        raise InputError(
            f"{source}: is a scenario's certificate, and holds no model to compare. "
            "Leave out --model, --data and --set."
        )
    import_siblings_for_a_program()
    from verify.paper.proof import recheck as paper

    return paper.recheck(content if source == "certificate" else certificate)


def _is_of_a_model(content: Mapping[str, object]) -> bool:
    return "network" not in content and not {"model", "proof", "sense"}.isdisjoint(content)
