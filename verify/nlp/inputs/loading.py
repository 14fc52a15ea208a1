"""Whatever a user names as a model, as plain data."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from verify.nlp.inputs.instance import Function, Given, Instance, given_by, require_taken
from verify.nlp.model.model import Model

_MODEL_FILE = re.compile(r"\.(nl|ipynb|py(:[^/\\.]*)?)\Z", re.IGNORECASE)


def is_model_file(reference: str | os.PathLike[str]) -> bool:
    """By its name alone: FILE.py[:NAME], FILE.nl or FILE.ipynb."""
    return bool(_MODEL_FILE.search(os.fspath(reference)))


def load(model: object, data: object = None, settings: object = None, seed: object = 0) -> Model:
    """From a Pyomo model, a cvxpy problem, FILE.py[:NAME] or FILE.nl.

    `data`, `settings` and `seed` give the instance. A library is imported only if it is needed.
    """
    found, _ = load_with_instance(model, given_by(data, settings, seed), ())
    return found


def load_with_instance(
    model: object, given: Given, others: Sequence[Function]
) -> tuple[Model, Instance]:
    """The model, and the instance for the `others`: functions that take parameters too."""
    if isinstance(model, str | os.PathLike) and Path(model).suffix.lower() != ".nl":
        from verify.nlp.inputs.model_file import running, split_reference

        with running(*split_reference(os.fspath(model)), given) as script:
            script.require_all_taken(others)
        return script.model, script.instance
    if given.data is not None and _is_template(model):
        from verify.nlp.inputs.abstract import instance

        model = instance(model, given.data)
        given = given._replace(data=None)
    require_taken(
        given, others, str(model) if isinstance(model, str | os.PathLike) else "the model"
    )
    return _plain(model), given.instance()


def _is_template(model: Any) -> bool:
    pyomo = sys.modules.get("pyomo.core.base.block")
    return bool(pyomo and isinstance(model, pyomo.BlockData) and not model.is_constructed())


def _plain(model: object) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, str | os.PathLike):
        from verify.nlp.inputs.nl import read_nl

        return read_nl(Path(model))
    cvxpy = sys.modules.get("cvxpy")
    if cvxpy and isinstance(model, cvxpy.Problem):
        from verify.nlp.inputs.cvxpy.reader import from_cvxpy

        return from_cvxpy(model)
    from verify.nlp.inputs.pyomo_model import from_pyomo

    return from_pyomo(model)
