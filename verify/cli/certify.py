"""The `certify` command, for a scenario of the paper or for any model."""

from argparse import Namespace

from verify.errors import InputError
from verify.nlp.inputs.loading import is_model_file

_FOR_SCENARIOS = "access scheme draw device_table"
_FOR_MODELS = "data starts time_limit tolerance jobs"


def run(options: Namespace) -> int:
    is_model = options.scenario is not None and is_model_file(options.scenario)
    for name in (_FOR_SCENARIOS if is_model else _FOR_MODELS).split():
        if getattr(options, name) is not None:
            flag = "--" + name.replace("_", "-")
            home = "a scenario" if is_model else "a model (FILE.py or FILE.nl)"
            raise InputError(f"{flag}: is only for {home}. Leave it out.")
    if is_model:
        from verify.cli.certify_model import certify
    else:
        from verify.cli.certify_scenario import certify
    return certify(options)
