"""Send a command's result to standard output or a file, and its progress to standard error."""

import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from models.errors import InputError
from verify.output import files
from verify.records import Progress, Record

if TYPE_CHECKING:
    from verify.output.tables import Block


FORMATS_BY_SUFFIX = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}
_INPUT_OPTIONS = ("scenario", "allocation", "device_table", "certificate", "point")


def check_output(options: Namespace) -> None:
    """Call before the work."""
    if options.output is None:
        return
    files.require_writable(options.output)
    for source in (getattr(options, name, None) for name in _INPUT_OPTIONS):
        if source is not None and source.resolve() == options.output.resolve():
            raise InputError(f"--output {options.output}: this is an input. Name another file.")


def formatted(
    style: str,
    record: Record,
    blocks: Callable[[Record], Iterable["Block"]],
    csv_rows: Callable[[Record], Sequence[Mapping[str, Any]]],
) -> str:
    if style == "json":
        return files.to_json(record)
    from verify.output import tables

    if style == "csv":
        return tables.render_csv(csv_rows(record))
    return tables.render(blocks(record), style)


def emit(
    options: Namespace,
    record: Record,
    blocks: Callable[[Record], Iterable["Block"]],
    csv_rows: Callable[[Record], Sequence[Mapping[str, Any]]],
) -> None:
    """Without --format, the ending of the output file chooses it."""
    suffix = options.output.suffix.lower() if options.output else ""
    text = formatted(
        options.format or FORMATS_BY_SUFFIX.get(suffix, "table"), record, blocks, csv_rows
    )
    if options.output:
        files.write_whole(options.output, text)
        note(f"wrote {options.output}")
    else:
        print(text, end="", flush=True)


def note(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def progress_bar(unit: str) -> Iterator[Progress]:
    """Yields a function of (done, total). The bar appears only once a run proves long."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 15
    bar = tqdm(unit=unit, delay=3, mininterval=interval, miniters=0, smoothing=0, ncols=80)
    finished = threading.Event()

    def show(done: int, total: int) -> None:
        bar.total, bar.n = total, done

    def redraw() -> None:
        """On a clock, so that the time moves on while one long case runs."""
        while not finished.wait(0.2):
            bar.update(0)

    threading.Thread(target=redraw, daemon=True).start()
    try:
        yield show
    finally:
        finished.set()
        bar.close()
