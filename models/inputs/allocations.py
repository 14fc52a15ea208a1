"""An allocation that someone else computed, or one out of our own results.

A finite value is never refused for being infeasible: that is for the judge to say.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from models.allocation import PER_DEVICE, Allocation
from models.choices import ACCESSES, SCHEMES, Access, Scheme
from models.inputs.allocation_keys import (
    POINT_KEYS,
    SYMBOLS,
    UNITS,
    FoundVariables,
    Written,
    find_variables,
    read_key,
    settle_access,
    warn_of_unused,
)
from models.inputs.fields import Choice, as_list, explain, fold
from models.inputs.slips import warn_of_allocation_slips
from models.network import Network
from verify.errors import InputError
from verify.files.text import Parsed, check_format, quoted, warn
from verify.files.units import restate, to_si
from verify.files.value_tables import Column
from verify.files.variables import best_reading, listing, read_variables, single


@dataclass(frozen=True, eq=False)
class LoadedAllocation:
    """A point, and what its file says of the problem that it solves."""

    allocation: Allocation
    access: Access
    scheme: Scheme | None = None
    draw: int | None = None
    seed: int | None = None


class _Labels(BaseModel):
    """What stands beside a point in our results."""

    model_config = ConfigDict(defer_build=True)

    access: Annotated[Access, Choice(ACCESSES)] | None = None
    scheme: Annotated[Scheme, Choice(SCHEMES)] | None = None
    draw: Annotated[int, Field(ge=0)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None


def load_allocation(
    path: str | Path,
    network: Network,
    *,
    access: Access | None = None,
    method: str | None = None,
    draw: int | None = None,
    scheme: Scheme | None = None,
) -> LoadedAllocation:
    """Read a file of any kind. The keywords choose among the points of a `compare` result."""
    content = best_reading(read_variables(path), lambda key: read_key(key)[0] is not None)
    return parse_allocation(
        content, network, access=access, method=method, draw=draw, scheme=scheme, source=str(path)
    )


def parse_allocation(
    mapping: Mapping[str, Parsed],
    network: Network,
    *,
    access: Access | None = None,
    method: str | None = None,
    draw: int | None = None,
    scheme: Scheme | None = None,
    source: str = "allocation",
) -> LoadedAllocation:
    if not isinstance(mapping, Mapping):
        raise InputError(f"{source}: {quoted(mapping)} is no allocation. Give keys and values.")
    wanted = {"draw": draw, "access": access, "scheme": scheme, "method": method}
    return _parse(mapping, network, wanted, source)


def _parse(
    content: Mapping[str, Parsed], network: Network, wanted: Mapping[str, Parsed], source: str
) -> LoadedAllocation:
    if isinstance(content.get("format"), int | float):
        check_format(content, source)
    if isinstance(content.get("results"), list):
        content = _choose(content, wanted, source)
    elif isinstance(content.get("methods"), Mapping):  # one entry of such a list
        content = _choose({"results": [content]}, wanted, source)
    found = find_variables(content, network, source)
    labels = {
        fold(str(key)): single(value) for key, value in (found.unused | dict(content)).items()
    }
    if labels.keys().isdisjoint(POINT_KEYS):  # someone else's seed or scheme is not ours
        labels = {"access": labels.get("access")}
    else:
        labels = {"access": labels.get("access")} | {fold(str(k)): v for k, v in content.items()}
    labels |= {"access": wanted["access"]} if wanted["access"] else {}
    try:
        said = _Labels.model_validate(labels)
    except ValidationError as error:
        raise explain(error, lambda _: source) from None
    written = found.variables
    _require([name for name in UNITS if name != "bandwidth"], found, source)
    access = settle_access(found, said.access, network, source)
    if access == "fdma":
        _require(["bandwidth"], found, source)
    elif written.pop("bandwidth", None) is not None:
        warn(f"{source}, bandwidth: is ignored, since under NOMA every device has the whole band.")
    allocation = Allocation(
        **{name: _read(name, each, network, source) for name, each in written.items()}
    )
    warn_of_unused(found, source)
    warn_of_allocation_slips(allocation, network, source)
    return LoadedAllocation(allocation, access, said.scheme, said.draw, said.seed)


def _choose(
    content: Mapping[str, Parsed], wanted: Mapping[str, Parsed], source: str
) -> dict[str, Parsed]:
    """The one point of a `compare` result that is wanted, with its labels."""
    try:
        points = [
            {
                "seed": content.get("seed"),
                **entry,
                "method": method,
                "allocation": run["allocation"],
            }
            for entry in content["results"]
            for method, run in (entry.get("methods") or {}).items()
            if run.get("allocation") is not None
        ]
    except (AttributeError, TypeError):
        raise InputError(f"{source}, results: is not what compare writes. Run it again.") from None
    if not points:
        raise InputError(f"{source}: holds no allocation. Give the result of a solved scenario.")
    flags = {key: value for key, value in wanted.items() if value is not None}
    left = [point for point in points if all(point.get(key) == flags[key] for key in flags)]
    if len(left) == 1:
        return left[0]
    choices = []
    for key in ("draw", "access", "scheme", "method"):
        values = list(dict.fromkeys(str(point.get(key)) for point in left or points))
        if len(values) > 1 or (not left and key in flags):
            shown = values if len(values) <= 8 else [*values[:3], "…", values[-1]]
            choices.append(f"--{key} {'|'.join(shown)}")
    asked = "".join(f" --{key} {value}" for key, value in flags.items())
    found = f"{len(left) or 'no'} allocations{' for' if asked else ''}{asked}"
    mend = f"Choose with {', '.join(choices)}" if choices else "Keep one of them"
    raise InputError(f"{source}: holds {found}. {mend}.")


def _require(names: list[str], found: FoundVariables, source: str) -> None:
    if missing := [name for name in names if name not in found.variables]:
        one = len(missing) == 1
        mend = ", or use --access noma" if missing == ["bandwidth"] else ""
        if one and missing[0].endswith("power"):
            mend = "; P and p are different variables"
        others = found.outside | found.unused
        holds = f" The file holds{' also' * bool(found.variables)} {listing(others)}."
        if not found.variables:
            raise InputError(
                f"{source}: has none of an allocation's variables.{holds} "
                f"Name them {', '.join(SYMBOLS.values()).replace('η', 'eta')} (b only for FDMA)."
            )
        listed = ", ".join(f"{name} (or {SYMBOLS[name]})" for name in missing)
        fault = "is missing. Add it" if one else "are missing. Add them"
        raise InputError(
            f"{source}, {listed}: {fault} as real numbers{mend}.{holds * bool(others)}"
        )


def _in_device_order(column: Column, network: Network, place: str) -> list[Parsed]:
    """A table that names the devices may list them in any order."""
    names = list(network.names)
    for labels in column.labels if len(column) == network.size else ():
        if sorted(labels) == sorted(names):
            return [column[labels.index(name)] for name in names]
        if all(map(str.isdecimal, labels)):
            if labels != sorted(labels, key=int):
                raise InputError(
                    f"{place}: its entries are numbered {quoted(labels)[1:-1]}. "
                    "Put them in the order of the devices, or give the devices' names."
                )
        elif strangers := [label for label in labels if label not in names]:
            if any(label in names and names.index(label) != at for at, label in enumerate(labels)):
                raise InputError(
                    f"{place}: the scenario has no device {quoted(strangers[0])}. "
                    f"Use its names: {quoted(names)[1:-1]}."
                )
        else:
            raise InputError(f"{place}: names a device twice. Give each once.")
    return list(column)


def _read(name: str, written: Written, network: Network, source: str) -> Parsed:
    value, size = written.value, network.size
    if name not in PER_DEVICE:
        value = single(value)
        if isinstance(value, Column):
            raise InputError(
                f"{source}, {name}: differs from row to row: {quoted(list(value))[1:-1]}. "
                "Give one value, once or in every row."
            )
    elif isinstance(value, Column):
        value = _in_device_order(value, network, f"{source}, {name}")
    items = as_list(value)
    if len(items) == 1:  # a row of a matrix
        items = as_list(items[0])
    if len(items) != (size if name in PER_DEVICE else 1):
        mend = f"Give {size}, one for each device" if name in PER_DEVICE else "Give one"
        raise InputError(f"{source}, {name}: has {len(items)} value(s). {mend}.")
    numbers = []
    for number, item in enumerate(items, 1):
        try:
            in_column = isinstance(item, list) and len(item) == 1
            item = item[0] if in_column else item
            if item is None:
                raise ValueError("has no value. Give a number.")
            item = restate(item, ".", written.unit) if written.unit else item
            numbers.append(to_si(item, UNITS[name]))
        except ValueError as error:
            place = f"{name}, device {number}" if name in PER_DEVICE else name
            raise InputError(f"{source}, {place}: {error}") from None
    return np.array(numbers) if name in PER_DEVICE else numbers[0]
