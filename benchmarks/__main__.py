"""Print times as ratios within one run, and the outcome of the wild scenarios."""

import argparse
import os
import platform
import sys
from pathlib import Path

from verify import process


def main() -> None:
    process.tune()  # before NumPy loads
    from benchmarks import (
        audit,
        commands,
        dependability,
        draws,
        growth,
        interrupts,
        ipopt,
        nl_folder,
        path_following,
        proofs,
        surface,
    )
    from verify.output.tables import Table, render

    speed = {
        "scip": ipopt.certified_beside_scip,
        "path": path_following.ratios,
        "starts": ipopt.multi_start,
        "proofs": proofs.ratios,
        "surface": surface.ratios,
        "audit": audit.ratios,
        "draws": draws.ratios,
        "growth": growth.ratios,
        "cores": commands.two_cores,
        "start-up": commands.start_up,
    }
    known = [*speed, "interrupts", "dependability"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(known)} (default: all)"
    )
    parser.add_argument("--scenarios", type=int, default=1000, help="for dependability")
    parser.add_argument("--tries", type=int, default=100, help="for interrupts, with each build")
    parser.add_argument("--nl", type=Path, metavar="FOLDER", help="run nlp on its .nl files")
    parser.add_argument("--format", choices=("table", "markdown"), default="table")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(known):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(known)}")
    parts = options.parts or ([] if options.nl else known)

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    rows = []
    for part in filter(speed.__contains__, parts):
        print(f"measuring {part}", file=sys.stderr)
        rows += [ratio.cells() for ratio in speed[part]()]
    if rows:
        headers = ["work", "s", "beside", "s", "ratio"]
        print(render([Table("", headers, "lrlrr", rows)], options.format), flush=True)
    if options.nl:
        print(render(nl_folder.blocks(options.nl), options.format), flush=True)
    if "interrupts" in parts:
        print(render([interrupts.table(options.tries)], options.format), flush=True)
    if "dependability" in parts:
        print(
            render(dependability.blocks(dependability.measure(options.scenarios)), options.format)
        )


if __name__ == "__main__":
    main()
