"""The `recheck` command."""

from argparse import Namespace
from typing import cast

from verify.certificates import recheck
from verify.cli.emit import check_output, emit
from verify.cli.parameters import parameters
from verify.nlp.views import proof
from verify.paper.views import certificate


def run(options: Namespace) -> int:
    check_output(options)
    if options.model is None:
        record = recheck(
            options.certificate, data=options.data, settings=parameters(options.settings)
        )
    else:
        from verify.cli.user_code import model_of

        record = recheck(options.certificate, model_of(options))
    if "devices" in record:
        emit(options, cast(certificate.Shown, record), certificate.blocks, certificate.csv_rows)
    else:
        emit(options, record, proof.blocks, proof.csv_rows)
    return 0 if record["confirmed"] else 1
