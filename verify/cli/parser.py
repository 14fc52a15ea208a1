"""The commands and their options. Standard library only, so that --help is instant."""

import argparse
import re
import sys
import textwrap
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from models.choices import SCHEMES
from verify import __version__, arguments, limits
from verify.errors import InputError
from verify.paper.method_options import (
    DEFAULT_ITERATIONS,
    EPSILONS,
    METHODS,
    PAPER_EPSILON,
    SCHEDULES,
    START_RULES,
)
from verify.solver import DEFAULT_STARTS
from verify.verdicts import GAP_TOLERANCE, VIOLATION_TOLERANCE

_HELP_WIDTH = 79
# Otherwise argparse takes a value such as -174dBm/Hz or -1e-3 for an option.
_NEGATIVE_VALUE = re.compile(r"-\.?\d")
# argparse cannot group commands, so this text lists them. A test keeps the list whole.
_OVERVIEW = """\
Tells whether an optimisation result can be believed. It has two uses.

Check your own model or method (a cvxpy or Pyomo script, or an AMPL .nl file):
  nlp       find the model's optima from many starts, or judge a point
  audit     run a method, check its steps, and judge its end, on one instance
            or many; or judge iterates and results that were stored
  certify   prove the model's global optimum, and write the certificate
  recheck   confirm a certificate, with no solver

Check one paper: Le et al., "Wirelessly Powered Federated Learning Networks"
(arXiv:2308.04953), whose scheme is called S2FL:
  compare   hold the paper's method against IPOPT and the certified optimum
  check     judge an allocation that someone else computed
  sweep     run schemes and methods over one setting, with a plot
  report    test the paper's claims one by one, and write the report
  certify and recheck also take a scenario of the paper, and its certificate.

COMMAND --help lists a command's options. It also runs as python -m verify."""
_EXIT_STATUS = (
    "Exit status: 0 it ran and the claim holds; 1 the claim does not hold or is unconfirmed, or "
    "the paper's scenario is infeasible; 2 bad input, or the output cannot be written; 3 there is "
    "no result, as when nlp finds no optimum; 4 a fault of this program; 130 interrupted."
)


class GivenOptions(set[str]):
    """The names of the options that were typed, which their values do not tell from defaults."""

    def refuse(self, names: Iterable[str], why: str) -> None:
        for name in filter(self.__contains__, names):
            raise InputError(f"--{name.replace('_', '-')}: {why}")


class _Parser(argparse.ArgumentParser):
    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else args
        options = super().parse_args(words, namespace)
        flags = (word.partition("=")[0] for word in words if word.startswith("--"))
        options.given = GivenOptions(flag[2:].replace("-", "_") for flag in flags)
        return options

    def _print_message(self, message: str, file: Any = None) -> None:
        """argparse's own passes over a failed write, and exits with 0."""
        (file or sys.stderr).write(message)


def _checked(convert: Callable[[str], Any], check: Callable[..., Any], *rule: Any) -> Any:
    """An argparse type that applies the same check as the Python API."""

    def parse(text: str) -> Any:
        try:
            value = convert(text)
        except ValueError:
            value = text
        try:
            return check("", value, *rule)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error).removeprefix(": ")) from None

    return parse


_whole = partial(_checked, int, arguments.whole)
_real = partial(_checked, float, arguments.real)
_list_of = partial(_checked, str, arguments.names)


def _start(text: str) -> str | Path:
    return text.lower() if text.lower() in START_RULES else Path(text)


def _choice(help: str, *choices: str) -> dict[str, Any]:
    return {"choices": choices, "type": str.lower, "help": help}


def _value(metavar: str, kind: Callable[[str], Any], help: str) -> dict[str, Any]:
    return {"metavar": metavar, "type": kind, "help": help}


_OPTIONS: dict[str, dict[str, Any]] = {
    "--set": {
        "action": "append",
        "dest": "settings",
        "metavar": "KEY=VALUE",
        "help": "override a scenario key, as in --set 'power_budget=40 dBm'; may be repeated",
    },
    "--device-table": _value("FILE", Path, "devices from a CSV, TSV or xlsx file"),
    "--access": _choice("how devices upload", "fdma", "noma", "both"),
    "--scheme": _choice("the free problem s2fl, or a baseline", *SCHEMES),
    "--methods": _value("LIST", _list_of(METHODS), f"any of {','.join(METHODS)}"),
    "--starts": _value("K", _whole(1, limits.MAX_STARTS), "starts for IPOPT"),
    "--start": _value(
        "random|frugal|FILE",
        _start,
        "where sca and joint-sca begin; FILE is an allocation, as check reads it",
    ),
    "--schedule": _choice(
        "two-timescale repeats sca's resource step to convergence between accuracy steps",
        *SCHEDULES,
    ),
    "--draws": _value("M", _whole(1, limits.MAX_DRAWS), "networks to draw"),
    "--draw": _value("K", _whole(0, limits.MAX_DRAWS - 1), "which drawn network, counted from 0"),
    "--seed": _value("S", _whole(*arguments.SEEDS), "seed of the draws and the starts"),
    "--jobs": _value("J", _whole(1, limits.MAX_JOBS), "processes (default: every core)"),
    "--scheduler": _value("ADDRESS", str, "run on this Dask scheduler (needs the dask extra)"),
    "--ipopt": _choice("which build of IPOPT runs", "auto", "cyipopt", "casadi"),
    "--epsilon": _value("E", _real(*EPSILONS), "ε of the stopping rule (43)"),
    "--max-iterations": _value("K", _whole(1, limits.MAX_ITERATIONS), "of sca and joint-sca"),
    "--tolerance": _value(
        "T", _real(*arguments.VIOLATION_TOLERANCES), "largest relative violation accepted"
    ),
    "--gap-tolerance": _value(
        "G", _real(*arguments.GAP_TOLERANCES), "largest gap that counts as optimal"
    ),
    "--rounded": {
        "action": "store_true",
        "help": "the claim is only that these are the digits of an optimum; exit 0 if so",
    },
    "--time-limit": _value(
        "SECONDS", _real(*arguments.TIME_LIMITS), "for a global proof, and for SCIP"
    ),
    "--data": _value(
        "FILE", Path, "a model's parameters: .mat, .npz or JSON, or .dat for an AbstractModel"
    ),
    "--max-gap": _value("G", _real(0, 1e9), "exit 1 if a gap exceeds G; 0.05 is five per cent"),
    "--format": _choice(
        "default: table, or by the ending of --output", "table", "markdown", "latex", "csv", "json"
    ),
    "--output": _value("FILE", Path, "write here, not to standard output"),
}
_SET_PARAMETER: dict[str, Any] = _OPTIONS["--set"] | {
    "metavar": "NAME=VALUE",
    "help": "override a parameter of the file's functions, as in --set power=0.1; may be repeated",
}
_FORMAT_OF_SUMMARY: dict[str, Any] = _OPTIONS["--format"] | {
    "default": "table",
    "help": "of what is printed (default: table)",
}
_SCENARIO = {"set": None, "device_table": None, "seed": 0, "ipopt": "auto"}
_PATHS = {
    "start": "random",
    "schedule": "alternating",
    "epsilon": PAPER_EPSILON,
    "max_iterations": DEFAULT_ITERATIONS,
}
_PARALLEL = {"jobs": None, "scheduler": None}
_TOLERANCES = {"tolerance": VIOLATION_TOLERANCE, "gap_tolerance": GAP_TOLERANCE}
_RESULT = {"format": None, "output": None}
_SCENARIO_HELP = "a TOML or JSON scenario (default: the paper's setting)"


def _add(parser: argparse.ArgumentParser, **defaults: Any) -> None:
    for name, default in defaults.items():
        flag = "--" + name.replace("_", "-")
        spec = dict(_OPTIONS[flag], default=default)
        if default is not None and default is not False:
            spec["help"] += f" (default: {default})"
        parser.add_argument(flag, **spec)


def _add_many_draws(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of these options."""
    group = parser.add_argument_group(
        "many draws",
        f"Each draw gets {arguments.DRAW_STARTS} starts and {arguments.DRAW_TIME_LIMIT:g} s of "
        "proof, unless --starts and --time-limit say otherwise. --output DIR writes a page for a "
        "reviewer, and keeps finished draws, so that the same command resumes.",
    )
    parser._negative_number_matcher = _NEGATIVE_VALUE
    group.add_argument(
        "--draws", **_value("K", _whole(1, limits.MAX_CASES), "instances from the file's draw(rng)")
    )
    group.add_argument(
        "--vary",
        nargs="+",
        metavar=("NAME", "VALUE"),
        help="the same draws at each value of one parameter, as in --vary power 0.1 1 10",
    )
    group.add_argument("--no-proof", action="store_true", help="prove no global bound")
    group.add_argument("--scheduler", **_OPTIONS["--scheduler"])
    return group


def _add_stored_results(audit: argparse.ArgumentParser) -> None:
    group = audit.add_argument_group(
        "stored results",
        "STUDY is then a model, and --draws K takes the first K. Each draw gets "
        f"{arguments.DEFAULT_TIME_LIMIT:g} s of proof.",
    )
    group.add_argument(
        "--results", **_value("FILE", Path, "parameters and points by name: .mat, .npz or JSON")
    )
    group.add_argument("--reported", **_value("NAME", str, "the file's array of objectives"))
    group.add_argument("--draw-axis", **_choice("where the arrays have the draws", "first", "last"))
    group.add_argument(
        "--draw", **_value("K", _whole(0, limits.MAX_CASES), "only this draw, counted from 0")
    )
    group.add_argument(
        "--quick", action="store_true", help="only feasibility and the reported objectives"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="s2fl-verify",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=_OVERVIEW,
        epilog=textwrap.fill(_EXIT_STATUS, _HELP_WIDTH),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"s2fl-verify {__version__}")
    commands = parser.add_subparsers(
        prog=parser.prog, dest="command", metavar="COMMAND", required=True, help=argparse.SUPPRESS
    )

    def command(name: str, job: str, more: str = "") -> argparse.ArgumentParser:
        about = f"{job[0].upper()}{job[1:]}. {more}"
        return commands.add_parser(name, description=about, epilog=_EXIT_STATUS, allow_abbrev=False)

    compare = command(
        "compare", "run the methods on the problem of arXiv:2308.04953; print gaps and verdicts"
    )
    compare.add_argument("scenario", nargs="?", type=Path, metavar="SCENARIO", help=_SCENARIO_HELP)
    compare.add_argument(
        "--details",
        action="store_true",
        help="also print the points, IPOPT's starts, the witnesses and what limits the system; "
        "formats other than table need no such flag",
    )
    _add(
        compare,
        access="both",
        scheme="s2fl",
        methods=",".join(METHODS),
        starts=DEFAULT_STARTS,
        draws=1,
    )
    _add(
        compare,
        **_PATHS,
        max_gap=None,
        **_SCENARIO,
        **_TOLERANCES,
        **_PARALLEL,
        **_RESULT,
    )

    check = command(
        "check",
        "judge an allocation that someone else computed for the problem of arXiv:2308.04953",
        "Access, scheme, seed and draw are taken from the file where it says them. Otherwise an "
        "allocation with bandwidths is FDMA, and the rest are s2fl, 0 and 0.",
    )
    check.add_argument("scenario", type=Path, metavar="SCENARIO", help="a TOML or JSON scenario")
    check.add_argument(
        "allocation",
        type=Path,
        metavar="ALLOCATION",
        help="JSON, TOML, .mat, .npz, CSV, xlsx, or one of our results",
    )
    check.add_argument("--access", **_choice("how devices upload", "fdma", "noma"))
    check.add_argument("--method", **_choice("whose point to take from a compare result", *METHODS))
    _add(
        check,
        rounded=False,
        scheme=None,
        draw=None,
        **_SCENARIO | {"seed": None},
        **_TOLERANCES,
        **_RESULT,
    )

    certify = command(
        "certify",
        "find the global optimum and write its certificate",
        "--access, --scheme, --draw and --device-table are for a scenario, and the first "
        "three are fdma, s2fl and 0 unless given. --data, --starts, --time-limit, --tolerance and "
        "--jobs are for a model, with the defaults of nlp. There --set overrides a parameter of "
        "the file's functions. A .py file is run as Python.",
    )
    certify.add_argument(
        "scenario",
        nargs="?",
        type=Path,
        metavar="SCENARIO|MODEL",
        help=f"{_SCENARIO_HELP}, or a model: FILE.py[:NAME] or FILE.nl",
    )
    certify.add_argument("--output", required=True, **_value("FILE", Path, "the certificate"))
    certify.add_argument("--access", **_choice("how devices upload", "fdma", "noma"))
    _add(certify, scheme=None, draw=None, **_SCENARIO, gap_tolerance=GAP_TOLERANCE)
    certify.add_argument("--format", **_FORMAT_OF_SUMMARY)
    _add(certify, data=None, starts=None, time_limit=None, tolerance=None, jobs=None)

    recheck = command("recheck", "confirm a certificate in ball arithmetic, with no solver")
    recheck.add_argument("certificate", type=Path, metavar="FILE", help="written by certify")
    recheck.add_argument(
        "--model", metavar="MODEL", help="confirm too that it is about FILE.py[:NAME] or FILE.nl"
    )
    recheck.add_argument("--set", **_SET_PARAMETER)
    _add(recheck, data=None, seed=0, **_RESULT)

    sweep = command(
        "sweep",
        "run the schemes of arXiv:2308.04953 over one setting, with a plot",
        "It draws 20 networks unless --draws says otherwise or the devices are given.",
    )
    sweep._negative_number_matcher = _NEGATIVE_VALUE
    sweep.add_argument("key", metavar="KEY", help="a scenario key, such as power_budget")
    sweep.add_argument("values", nargs="+", metavar="VALUE", help="its values, such as 38dBm 42dBm")
    sweep.add_argument("--scenario", **_value("FILE", Path, _SCENARIO_HELP))
    sweep.add_argument(
        "--scheme",
        default=SCHEMES,
        **_value("LIST", _list_of(SCHEMES), f"any of {','.join(SCHEMES)} (default: all)"),
    )
    _add(
        sweep,
        access="fdma",
        methods="sca,convex",
        starts=DEFAULT_STARTS,
        draws=None,
        **_PATHS,
    )
    _add(sweep, **_SCENARIO, **_PARALLEL, format=None)
    sweep.add_argument(
        "--output",
        **_value(
            "DIR",
            Path,
            "folder for the plot, tables and stored work (default: sweep-KEY); a name ending in "
            ".json, .csv, .md or .tex is a file for the result, with the plot beside it",
        ),
    )

    report = command(
        "report",
        "test the claims of arXiv:2308.04953 one by one, and write the report",
        "The main experiments take 50 draws unless --draws says otherwise. "
        "Finished work is stored in DIR, so the same command resumes an interrupted run.",
    )
    report.add_argument("--output", required=True, **_value("DIR", Path, "the report's folder"))
    report.add_argument("--quick", action="store_true", help="a preview from few draws")
    _add(report, draws=None, set=None, seed=0, ipopt="auto", **_PARALLEL)
    report.add_argument("--format", **_FORMAT_OF_SUMMARY)

    nlp = command(
        "nlp",
        "find the optima of a model in cvxpy, Pyomo or .nl from many starts, or judge a point",
        "A .py file is run as Python, with your rights: use only files that you trust.",
    )
    nlp.add_argument(
        "model",
        metavar="MODEL",
        help="FILE.nl, or FILE.py[:NAME], where NAME is a model or a function that returns one",
    )
    nlp.add_argument(
        "--point",
        **_value("FILE", Path, "judge this point: JSON, TOML, .mat, .npz, .sol, CSV or xlsx"),
    )
    nlp.add_argument(
        "--global-bound", action="store_true", help="add SCIP's bound (needs the scip extra)"
    )
    nlp.add_argument(
        "--prove",
        action="store_true",
        help="prove a global bound, by convexity, semidefinite relaxation or branch and bound",
    )
    nlp.add_argument("--set", **_SET_PARAMETER)
    _add(
        nlp,
        time_limit=arguments.DEFAULT_TIME_LIMIT,
        data=None,
        rounded=False,
        starts=DEFAULT_STARTS,
        seed=0,
        ipopt="auto",
        jobs=None,
        **_TOLERANCES,
        **_RESULT,
    )
    _add_many_draws(nlp)

    audit = command(
        "audit",
        "run a method, check its convex steps or updates, and judge where it ends",
        "With --trace or --results, judge points that another program stored. "
        "A .py file is run as Python, with your rights: use only files that you trust.",
    )
    audit.add_argument(
        "study",
        metavar="STUDY",
        help="FILE.py[:NAME], where NAME is a list of steps (default: steps); with --draws, "
        "several may stand between commas; with --trace or --results, a "
        "model as for nlp",
    )
    audit.add_argument(
        "--trace", **_value("FILE", Path, "judge these iterates: .mat, CSV, xlsx, .npz or JSON")
    )
    audit.add_argument(
        "--runs",
        default=arguments.AUDIT_RUNS,
        **_value("K", _whole(*arguments.AUDIT_RUN_COUNTS), "of the method (default: %(default)d)"),
    )
    audit.add_argument(
        "--max-iterations",
        default=arguments.AUDIT_ITERATIONS,
        **_value("K", _whole(1, limits.MAX_ITERATIONS), "in one run (default: %(default)d)"),
    )
    audit.add_argument(
        "--time-limit",
        default=arguments.AUDIT_TIME_LIMIT,
        **_value(
            "SECONDS", _real(*arguments.TIME_LIMITS), "to prove a bound (default: %(default)g)"
        ),
    )
    _add(audit, data=None)
    audit.add_argument("--set", **_SET_PARAMETER)
    _add(audit, starts=DEFAULT_STARTS, seed=0, ipopt="auto", jobs=None, **_TOLERANCES, format=None)
    audit.add_argument(
        "--output",
        **_value(
            "DIR",
            Path,
            "folder for a one-page report with the convergence plot; a name ending in .json, "
            ".csv, .md or .tex is a file for the result",
        ),
    )
    _add_many_draws(audit).add_argument(
        "--accuracy",
        metavar="A",
        help="the claimed distance from the global optimum, as in 0.01, '0.01 bit' or 1%%; exit 0 "
        "if it is proved for every point",
    )
    _add_stored_results(audit)
    return parser
