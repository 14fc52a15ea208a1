"""The claims of section V that are numbers, trends or orderings, each with its test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from models.choices import SCHEMES
from verify.estimates import estimate, mean, reduction, saving
from verify.paper.experiments.grid import Grid, RowFigure
from verify.paper.report.rules import Finding, number_agrees, ordering_agrees, trend_agrees
from verify.vector import Vector

BASELINES = {
    "ftd": "fixed training data (FTD)",
    "ppt": "proportional power transfer (PPT)",
    "fla": "fixed local accuracy (FLA)",
    "eba": "equal bandwidth allocation (EBA)",
}
_FOLLOWS = {
    "ftd": "The gain follows the sensing time that we preset; the paper gives none.",
    "ppt": "The paper gives no formula for the shares. Of three rules we made the default the one "
    "that comes nearest to its figures, so a match says little.",
    "fla": "The gain follows the assumed ν and the start.",
}
_SCALES = (
    "Seconds scale with the assumed constant a, so neither a match nor a miss says much; the "
    "ratio below is free of it."
)
_ONLY_SCALES = "It follows from (10) alone: ε₀ only scales every time."
_FALLS, _RISES = -1, 1
ITERATIONS = (8, 15)
_SAVING_RATIO = 18.8618 / 6.0910
_FIRST, _LAST, _EVERY = slice(0, 1), slice(-1, None), slice(None)


@dataclass(frozen=True)
class Evidence:
    """One method's runs under one choice of assumptions. `rules` picks FTD's and PPT's variant."""

    grids: Mapping[str, Grid]
    method: str
    rules: Mapping[str, str] = field(default_factory=dict)

    def of(
        self, sweep: str, scheme: str = "s2fl", access: str = "fdma", key: RowFigure = "objective"
    ) -> Vector:
        return self.grids[sweep].matrix(
            self.method, access, scheme, self.rules.get(scheme, ""), key
        )

    def schemes(self, sweep: str) -> list[str]:
        return [s for s in SCHEMES if (self.method, "fdma", s, "") in self.grids[sweep].curves()]

    def noma_and_fdma(self, sweep: str) -> tuple[Vector, Vector]:
        return self.of(sweep, access="noma"), self.of(sweep)


@dataclass(frozen=True)
class Claim:
    """`measure` says what the test's estimate is, and `unit` follows its number."""

    key: str
    where: str
    text: str
    paper: str
    test: Callable[[Evidence], Finding]
    unit: str
    measure: str = ""
    at_optimum: bool = True  # it has a meaning at the certified optimum too
    varies: bool = True  # an assumption can move it
    rules: tuple[str, ...] = ()  # the baselines whose rule it depends on
    stated: float | None = None  # the paper's number, if it gives a single one
    between: tuple[float, ...] = ()  # or the ends of its range
    caveat: str = ""  # it goes with the verdict, whichever that is


def _gain(sweep: str, scheme: str, paper: float, columns: slice, runs: Evidence) -> Finding:
    pair = (runs.of(sweep, each)[:, columns] for each in ("s2fl", scheme))
    return number_agrees(estimate(reduction, *pair), paper)


def _noma_saving(paper: float, columns: slice, runs: Evidence) -> Finding:
    pair = (matrix[:, columns] for matrix in runs.noma_and_fdma("bandwidth"))
    return number_agrees(estimate(saving, *pair), paper)


def _noma_saving_ratio(runs: Evidence) -> Finding:
    def ratio(noma: Vector, fdma: Vector) -> Vector:
        return (fdma - noma)[:, 0] / (fdma - noma)[:, -1]

    return number_agrees(estimate(ratio, *runs.noma_and_fdma("bandwidth")), _SAVING_RATIO)


def _lead(ours: Vector, theirs: Vector) -> Vector:
    return 100 * (1 - ours / theirs)


def _always_ahead(pairs: list[tuple[Vector, Vector]]) -> Finding:
    ours, theirs = (np.hstack(side) for side in zip(*pairs, strict=True))
    return ordering_agrees(estimate(lambda a, b: _lead(a, b).min(axis=1), ours, theirs))


def _best_scheme(runs: Evidence) -> Finding:
    return _always_ahead(
        [
            (runs.of(sweep), runs.of(sweep, scheme))
            for sweep in ("power_budget", "required_data", "bandwidth")
            for scheme in runs.schemes(sweep)[1:]
        ]
    )


def _time_trend(sweep: str, direction: int, runs: Evidence) -> Finding:
    """It must hold under every scheme that ran; the estimate is S2FL's."""
    findings = [
        trend_agrees(lambda times: 100 * times / times[:, :1], direction, runs.of(sweep, scheme))
        for scheme in runs.schemes(sweep)
    ]
    answers = [finding.agrees for finding in findings]
    return Finding(findings[0].estimate, None if None in answers else all(answers))


def _iterations(runs: Evidence) -> Finding:
    """Every size must agree; the estimate is that of the size furthest outside the range."""
    counts = runs.of("convergence", key="iterations")
    findings = [number_agrees(estimate(mean, column[:, None]), *ITERATIONS) for column in counts.T]
    middle = sum(ITERATIONS) / 2

    def misfit(found: Finding) -> tuple[float, ...]:
        distance = abs((found.estimate.value or 0) - middle)
        return found.agrees is False, not found.close, not found.agrees, distance

    return max(findings, key=misfit)


def _baseline_gap_trend(runs: Evidence) -> Finding:
    def seconds(ours: Vector, *theirs: Vector) -> Vector:
        return np.mean(theirs, axis=0) - ours

    return trend_agrees(seconds, _FALLS, *(runs.of("global_accuracy", s) for s in SCHEMES))


def _gain_claim(sweep: str, scheme: str, paper: float, columns: slice = _EVERY) -> Claim:
    span = {"power_budget": "across P₀", "bandwidth": "across B"}[sweep]
    key = f"gain-{scheme}-{sweep.replace('_', '-')}"
    if columns != _EVERY:
        band = "0.5" if columns == _FIRST else "2.5"
        span, key = f"at B = {band} MHz", f"gain-{scheme}-{band}-mhz"
    test = partial(_gain, sweep, scheme, paper, columns)
    return Claim(
        key,
        "V-B",
        f"Gain over {BASELINES[scheme]} {span}",
        f"{paper:.2f} %",
        test,
        " %",
        rules=tuple({scheme} & {"ftd", "ppt"}),
        stated=paper,
        caveat=_FOLLOWS.get(scheme, ""),
    )


def _trend_claim(sweep: str, direction: int, cause: str) -> Claim:
    verb = "rises" if direction == _RISES else "falls"
    return Claim(
        f"time-{'devices' if sweep == 'convergence' else sweep.replace('_', '-')}",
        "V-B",
        f"Completion time {verb} with {cause}",
        verb,
        partial(_time_trend, sweep, direction),
        " %",
        "change over the sweep",
        varies=sweep != "global_accuracy",
        caveat=_ONLY_SCALES * (sweep == "global_accuracy"),
    )


CLAIMS = (
    Claim(
        "iterations",
        "V-B",
        "Algorithm 1 takes around 8 to 15 iterations for N = 6 to 22 (on one network)",
        "8 to 15",
        _iterations,
        "",
        "at the N furthest from the paper's range",
        at_optimum=False,
        between=ITERATIONS,
        caveat="The count follows the start, and the paper shows one network where we average.",
    ),
    Claim(
        "iterations-devices",
        "V-B",
        "More devices typically take more iterations",
        "rises",
        lambda runs: trend_agrees(np.asarray, _RISES, runs.of("convergence", key="iterations")),
        "",
        "change from N = 6 to 22",
        at_optimum=False,
    ),
    _gain_claim("power_budget", "ftd", 21.24),
    _gain_claim("power_budget", "ppt", 18.21),
    _gain_claim("power_budget", "fla", 13.42),
    _gain_claim("power_budget", "eba", 4.03),
    _gain_claim("bandwidth", "ftd", 21.45),
    _gain_claim("bandwidth", "fla", 15.60),
    _gain_claim("bandwidth", "ppt", 20.61),
    _gain_claim("bandwidth", "eba", 3.76, _FIRST),
    _gain_claim("bandwidth", "eba", 1.34, _LAST),
    Claim(
        "best-scheme",
        "V-B",
        "S2FL is the best of all schemes",
        "best",
        _best_scheme,
        " %",
        "least time saved against any scheme",
        rules=("ftd", "ppt"),
        caveat="Other choices are tested on P₀ and B only, most at their ends. At the optimum "
        "S2FL cannot lose, since a baseline only fixes some variables.",
    ),
    _trend_claim("convergence", _RISES, "the devices"),
    _trend_claim("power_budget", _FALLS, "P₀"),
    _trend_claim("antennas", _FALLS, "the antennas"),
    _trend_claim("required_data", _RISES, "D₀"),
    _trend_claim("bandwidth", _FALLS, "B"),
    _trend_claim("global_accuracy", _FALLS, "ε₀"),
    Claim(
        "eta-required-data",
        "V-B",
        "η, and with it the number of global rounds, rises with D₀",
        "rises",
        lambda runs: trend_agrees(np.asarray, _RISES, runs.of("required_data", key="eta")),
        "",
        "change of η",
    ),
    Claim(
        "eba-approaches",
        "V-B",
        "EBA approaches S2FL as B grows (that it does so linearly is not tested)",
        "gain falls",
        lambda runs: trend_agrees(_lead, _FALLS, runs.of("bandwidth"), runs.of("bandwidth", "eba")),
        " points",
        "change of the gain",
    ),
    Claim(
        "baselines-approach",
        "V-B",
        "The gap to the baselines shrinks as ε₀ grows",
        "falls",
        _baseline_gap_trend,
        " s",
        "change of the mean gap",
        caveat=f"{_ONLY_SCALES} The seconds scale with the assumed constant a too.",
        varies=False,
    ),
    Claim(
        "noma-faster",
        "V-C",
        "NOMA is faster than FDMA in the paper's setting",
        "faster",
        lambda runs: _always_ahead([runs.noma_and_fdma(s) for s in ("power_budget", "bandwidth")]),
        " %",
        "least time saved at any P₀ or B",
    ),
    Claim(
        "noma-saving-0.5-mhz",
        "V-C",
        "NOMA's saving at B = 0.5 MHz",
        "18.8618 s",
        partial(_noma_saving, 18.8618, _FIRST),
        " s",
        stated=18.8618,
        caveat=_SCALES,
    ),
    Claim(
        "noma-saving-2.5-mhz",
        "V-C",
        "NOMA's saving at B = 2.5 MHz",
        "6.0910 s",
        partial(_noma_saving, 6.0910, _LAST),
        " s",
        stated=6.0910,
        caveat=_SCALES,
    ),
    Claim(
        "noma-saving-ratio",
        "V-C",
        "The ratio of these two savings",
        "3.10",
        _noma_saving_ratio,
        "",
        stated=_SAVING_RATIO,
        caveat="The paper does not state this ratio; we derive it from its two numbers.",
    ),
    Claim(
        "noma-gain",
        "Abstract, V-C",
        "NOMA's gain over FDMA across P₀",
        "8.36 %",
        lambda runs: number_agrees(estimate(reduction, *runs.noma_and_fdma("power_budget")), 8.36),
        " %",
        stated=8.36,
    ),
    Claim(
        "noma-gain-power",
        "V-C",
        "NOMA's gain, in per cent, grows with P₀",
        "rises",
        lambda runs: trend_agrees(_lead, _RISES, *runs.noma_and_fdma("power_budget")),
        " points",
        "change of the gain",
        caveat="That the gain is meant in per cent is our reading.",
    ),
)
