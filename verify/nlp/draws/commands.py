"""The command lines that repeat a run, or one draw of it. Each is the list of its words."""

from collections.abc import Mapping

import numpy as np

from verify.verdicts import DEFAULT_TOLERANCES, Tolerances


def text_of(value: object) -> str:
    """As --set and --vary read it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).strip("()") if isinstance(value, complex) else str(value)


def flags(**options: object) -> list[str]:
    """None and False are left out, and True is the flag alone."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words += [flag, str(value)]
    return words


def set_flags(settings: Mapping[str, object]) -> list[str]:
    return [word for name in settings for word in flags(set=f"{name}={text_of(settings[name])}")]


def tolerance_flags(tolerances: Tolerances) -> list[str]:
    if tolerances == DEFAULT_TOLERANCES:
        return []
    return flags(tolerance=tolerances.violation, gap_tolerance=tolerances.gap)
