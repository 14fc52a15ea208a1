"""Give an AbstractModel its data."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyomo.environ as pyo

from verify.errors import InputError
from verify.files.text import decode, quoted, read_bytes, warn
from verify.nlp.inputs.script.blame import without_logging

_LONGEST_QUOTE = 500  # characters; an error of Pyomo's can print a whole set


def instance(model: Any, data: object, source: str = "the model") -> Any:
    """Of an AbstractModel. `data` is a file's name, or whatever else `create_instance` takes."""
    is_file = isinstance(data, str | os.PathLike)
    where = f"--data {data}" if is_file else "data"
    content = read_bytes(str(data)) if is_file else b""
    text = decode(content, str(data))
    try:
        with without_logging():
            if is_file:
                data = _portal(model, Path(str(data)), text, text.encode() == content)
            built = model.create_instance(data)
    except Exception as error:
        what = " ".join(str(error).split())[:_LONGEST_QUOTE].rstrip(".")
        raise InputError(
            f"{where}: does not fit {source}: {type(error).__name__}: {what}. Give each set and "
            "parameter of the model its values, in Pyomo's .dat form."
        ) from None
    if isinstance(data, pyo.DataPortal):
        _check_names(built, set(data.keys()) if None in data.namespaces() else set(), where, source)
    return built


def _portal(model: Any, path: Path, text: str, is_plain: bool) -> Any:
    if is_plain:
        return pyo.DataPortal(model=model, filename=str(path))
    with TemporaryDirectory() as folder:  # Pyomo knows no byte-order mark, and no UTF-16
        copy = Path(folder, path.name)
        copy.write_text(text, encoding="utf-8")
        return pyo.DataPortal(model=model, filename=str(copy))


def _check_names(model: Any, given: set[str], where: str, source: str) -> None:
    """Pyomo passes over a misspelt name, and leaves a default or an empty set in its place."""
    known = {each.local_name for each in model.component_objects(descend_into=True)}
    if unknown := [name for name in sorted(given - known) if model.find_component(name) is None]:
        warn(f"{where}: {source} has no {quoted(unknown)[1:-1]}, so that is not used.")
    for each in model.component_objects(pyo.Set, descend_into=False):
        if each.name not in given and (each.is_indexed() or each.isfinite()) and not len(each):
            warn(f"{where}: has nothing for the set {each.name}, which stays empty.")
