"""`certify` for any model."""

from argparse import Namespace
from typing import cast

from verify.arguments import DEFAULT_TIME_LIMIT
from verify.cli.emit import formatted, note
from verify.cli.nlp import progress_bars
from verify.cli.user_code import model_of
from verify.errors import InputError
from verify.limits import MAX_FILE_BYTES
from verify.nlp.api import proved
from verify.nlp.proof.certificate import as_text
from verify.nlp.views import proof as view
from verify.output import files
from verify.solver import DEFAULT_STARTS
from verify.verdicts import VIOLATION_TOLERANCE, Tolerances


def certify(options: Namespace) -> int:
    options.model = str(options.scenario)
    model, starts = model_of(options), options.starts or DEFAULT_STARTS
    seconds = options.time_limit or DEFAULT_TIME_LIMIT
    violation = VIOLATION_TOLERANCE if options.tolerance is None else options.tolerance
    tolerances = Tolerances(violation, options.gap_tolerance)
    with progress_bars() as bars:
        proof, certificate, checked = proved(
            model,
            starts,
            options.seed,
            seconds,
            tolerances,
            options.ipopt,
            options.jobs,
            *bars,
        )
    if len(text := as_text(certificate)) > MAX_FILE_BYTES:
        raise InputError(
            f"{options.model}: its certificate would pass the {MAX_FILE_BYTES / 1e6:g} MB that "
            "recheck reads. Use nlp --prove, or certify a smaller instance."
        )
    files.write_whole(options.output, text)
    note(f"wrote {options.output}")
    record = cast(view.Certified, files.strict({**checked, "proof": proof}))
    print(formatted(options.format, record, view.certified_blocks, view.csv_rows), end="")
    return 0 if proof["closed"] else 1
