"""From parsed options to the arguments of the Python API."""

from argparse import Namespace

from models.inputs.loading import load_scenario
from models.inputs.scenario import Scenario
from verify.files.text import Parsed


def scenario_of(options: Namespace) -> Scenario:
    return load_scenario(
        getattr(options, "scenario", None),
        settings=options.settings or (),
        device_table=getattr(options, "device_table", None),
    )


def picked(options: Namespace, names: str) -> dict[str, Parsed]:
    return {name: getattr(options, name) for name in names.split()}
