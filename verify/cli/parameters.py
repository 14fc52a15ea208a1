"""The values of --set, for the parameters of a user's functions."""

import ast
from collections.abc import Sequence
from contextlib import suppress

from verify.errors import InputError
from verify.files.complex_numbers import parse_complex
from verify.files.text import quoted

_WORDS = {"true": True, "false": False}


def parameters(settings: Sequence[str] | None) -> dict[str, object]:
    """Of NAME=VALUE, where the last of one name counts."""
    found = {}
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        if not (name.isidentifier() and text):
            raise InputError(f"--set {quoted(setting)}: write NAME=VALUE, as in --set power=0.1.")
        found[name] = parameter_value(text, f"--set {name}")
    return found


def parameter_value(text: str, where: str) -> object:
    """A number, true or false, an array such as [1, 2], or else the text itself."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    if (number := parse_complex(text)) is not None:
        return number
    if not text.startswith("["):
        return _WORDS.get(text.lower(), text)
    import numpy as np

    try:
        return np.array(ast.literal_eval(text))
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"{where}: {quoted(text)} is no array. Write one as in [[1, 2], [3, 4]]."
        ) from None
