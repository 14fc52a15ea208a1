"""Whatever a user names as a model, as plain data."""

import os
import re
from pathlib import Path
from typing import Any

from verify.errors import InputError
from verify.nlp.model.model import Model

_MODEL_FILE = re.compile(r"\.(nl|ipynb|py(:[^/\\.]*)?)\Z", re.IGNORECASE)


def is_model_file(reference: str | os.PathLike[str]) -> bool:
    """By its name alone: FILE.py[:NAME], FILE.nl or FILE.ipynb."""
    return bool(_MODEL_FILE.search(os.fspath(reference)))


def load(model: object, data: object = None) -> Model:
    """From a Pyomo model, FILE.py[:NAME] or FILE.nl. Pyomo is imported only if it is needed.

    `data` is for an AbstractModel: a file's name, or whatever else `create_instance` takes.
    """
    is_nl = isinstance(model, str | os.PathLike) and Path(model).suffix.lower() == ".nl"
    if data is not None and (is_nl or isinstance(model, Model)):
        raise InputError("--data: is only for a Pyomo AbstractModel. Leave it out.")
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        from verify.nlp.inputs.pyomo_model import from_pyomo

        if data is not None:
            from verify.nlp.inputs.abstract import instance

            model = instance(model, data)
        return from_pyomo(model)
    if is_nl:
        from verify.nlp.inputs.nl import read_nl

        return read_nl(Path(model))
    from verify.nlp.inputs.model_file import running, split_reference

    with running(*split_reference(os.fspath(model)), data) as script:
        return plain(script.model, script.path)


def plain(model: Any, path: Path) -> Model:
    """The Pyomo model from a file, which a refusal names."""
    if isinstance(model, Model):
        return model
    from verify.nlp.inputs.pyomo_model import from_pyomo

    try:
        return from_pyomo(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
