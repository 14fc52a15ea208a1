"""One scenario from a file, a device table and `--set` options."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from models.inputs.device_table import read_device_table
from models.inputs.scenario import Scenario, canonical_key, canonical_keys
from verify.errors import InputError
from verify.files.sheets import TABLE_SUFFIXES
from verify.files.text import Parsed, check_format, quoted, read_mapping, warn


def load_scenario(
    path: str | Path | None = None,
    *,
    settings: Sequence[str] | Mapping[str, Parsed] = (),
    device_table: str | Path | None = None,
) -> Scenario:
    """The file, then the table, then the settings, each overriding what came before.

    Only the merged result is validated, so one layer may mend another.
    """
    layers = [] if path is None else [(str(path), _read_scenario(path))]
    if device_table is not None:
        if layers and layers[0][1].get("device"):
            warn(f"{device_table}: its devices replace those in {path}.")
        layers.append((str(device_table), {"device": read_device_table(device_table)}))
    layers.append(("--set", _read_settings(settings)))
    values = {key: value for _, layer in layers for key, value in layer.items()}
    sources = {key: source for source, layer in layers for key in layer}
    return Scenario(sources, **values)


def _read_scenario(path: str | Path) -> dict[str, Parsed]:
    if Path(path).suffix.lower() in TABLE_SUFFIXES:
        return {"device": read_device_table(path)}
    # Each field judges infinity itself: as an energy limit it is valid.
    content = read_mapping(path, finite=False)
    if not content:
        warn(f"{path}: sets nothing, so every setting has its default.")
    if "format" in content and isinstance(content.get("scenario"), dict):
        check_format(content, path)
        content = content["scenario"]  # one of our results
    return canonical_keys(content, str(path))


def _read_settings(settings: Sequence[str] | Mapping[str, Parsed]) -> dict[str, Parsed]:
    """As usual on a command line, the last of a repeated option counts."""
    if isinstance(settings, Mapping):
        return canonical_keys(settings, "--set")
    values = {}
    for setting in [settings] if isinstance(settings, str) else settings:
        key, _, value = setting.partition("=")
        if not key.strip() or not value.strip():
            raise InputError(
                f"--set: {quoted(setting)} is not KEY=VALUE. "
                'Write it as one word, such as --set "bandwidth=1 MHz".'
            )
        # Quotes that a shell left in place are not part of the value.
        values[canonical_key(key, "--set")] = value.strip().strip("\"'")
    return values
