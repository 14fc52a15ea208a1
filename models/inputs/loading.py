"""One scenario from a file, a device table and `--set` options."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from models.inputs.files import read_mapping
from models.inputs.scenario import Scenario, canonical_keys


def load_scenario(
    path: str | Path | None = None,
    *,
    settings: Sequence[str] | Mapping[str, Any] = (),
    device_table: str | Path | None = None,
) -> Scenario:
    layers = [] if path is None else [(str(path), read_mapping(path, finite=False))]
    if not isinstance(settings, Mapping):
        settings = dict(s.split("=", 1) for s in settings)
    layers.append(("--set", dict(settings)))
    values, sources = {}, {}
    for source, layer in layers:
        layer = canonical_keys(layer, source)
        values |= layer
        sources |= dict.fromkeys(layer, source)
    return Scenario(sources, **values)
