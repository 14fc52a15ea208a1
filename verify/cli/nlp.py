"""nlp: multi-start and the local-optimality check for a user's model."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from verify import interrupts
from verify.cli import emit
from verify.cli.main import SOLVER_FAILED
from verify.cli.user_code import model_of
from verify.errors import InputError
from verify.nlp.api import find_optima
from verify.nlp.local.record import is_optimal
from verify.nlp.result import NlpResult
from verify.nlp.views import optima as view
from verify.progress import Progress
from verify.verdicts import Verdict

_PASSED_ON = "point starts seed global_bound prove time_limit tolerance gap_tolerance ipopt jobs"


def run(options: Namespace) -> int:
    if options.rounded and options.point is None:
        raise InputError("--rounded: there is no point to judge. Give one with --point.")
    model = model_of(options)
    so_far: list[Callable[[], NlpResult]] = []
    with (
        progress_bars() as (progress, proof_progress),
        interrupts.on_ctrl_c(lambda: _show_unfinished(so_far[0](), options)),
    ):
        chosen = {name: getattr(options, name) for name in _PASSED_ON.split()}
        result = find_optima(
            model, progress=progress, proof_progress=proof_progress, watch=so_far.append, **chosen
        )
    if _could_use_a_proof(result, options):
        from verify.nlp.proof.prospect import prospect

        result["prospect"] = prospect(model, result["optima"][0]) or ""
    emit.emit(options, result, view.blocks, view.csv_rows)
    if point := result.get("point"):
        holds = is_optimal(point) or (options.rounded and point["rounding"]["explains"])
        return 0 if holds else 1
    return 0 if result["optima"] else SOLVER_FAILED


def _could_use_a_proof(result: NlpResult, options: Namespace) -> bool:
    """Whether to tell the reader what `--prove` might add."""
    if options.prove or emit.style_of(options) in ("json", "csv") or result["outcome"] != "solved":
        return False
    return result["optima"][0]["verdict"] != Verdict.GLOBALLY_OPTIMAL


@contextmanager
def progress_bars() -> Iterator[tuple[Progress, Progress]]:
    """One for the starts, which gives way to one for the seconds of a proof."""
    with ExitStack() as bars:

        @cache
        def second_bar() -> Progress:
            bars.close()
            return bars.enter_context(emit.progress_bar("s of proof"))

        first_bar = bars.enter_context(emit.progress_bar("start"))
        yield first_bar, lambda done, total: second_bar()(done, total)


def _show_unfinished(result: NlpResult, options: Namespace) -> None:
    """On standard output even with --output, whose file is for a whole result."""
    if result["optima"]:
        result["interrupted"] = True
        text = emit.formatted(options.format or "table", result, view.blocks, view.csv_rows)
        os.write(2, b"\n")
        print(text, end="", flush=True)
