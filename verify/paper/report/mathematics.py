"""The paper's lemmas and convexity statements, in its own printed form, put to a search."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from verify.paper.report.counterexamples import SAMPLES, chord_in_words, violate, violate_convexity
from verify.paper.report.rules import ClaimVerdict
from verify.vector import Numeric, Vector

Sides = tuple[Vector, Vector]
_SLIPS = ("accuracy-bound-concave", "rate-convex")


@dataclass(frozen=True)
class Statement:
    """A claim that is settled by evidence other than an average.

    A `slip` is one of wording that changes nothing. It is counted with the misprints only.
    """

    key: str
    where: str
    text: str
    paper: str
    verdict: ClaimVerdict
    evidence: str
    caveat: str = ""
    slip: bool = False


def _lemma_1(x: Vector, y: Vector, x0: Vector, y0: Vector) -> Sides:
    """(20)"""
    return np.sqrt(x * y), (np.sqrt(y0 / x0) * x + np.sqrt(x0 / y0) * y) / 2


def _lemma_2(t: Vector, z: Vector, t0: Vector, z0: Vector) -> Sides:
    """(27), with the negative term moved across, so that no digits cancel."""
    return 2 * z0 * np.sqrt(t0 * t), t * z + t0 * z0**2 / z


def _lemma_3(x: Vector, y: Vector, z: Vector, x0: Vector, y0: Vector, z0: Vector) -> Sides:
    """(33), likewise."""
    rate, slope = np.log1p(1 / (x0 * y0)), z0 / (1 + x0 * y0)
    falling = slope * (x / x0 + y / y0) + z0**2 * rate / z
    return 2 * z0 * rate + 2 * slope, z * np.log1p(1 / (x * y)) + falling


def _j(time: Numeric, eta: Numeric) -> Vector:
    """(16) with a = 1, expanded at τˡ = 1 and η = 1/2."""
    return (time + 0.5 / (1 - eta)) ** 2 / 2


def accuracy_bound(time: Numeric, eta: Numeric) -> Vector:
    """(17) with ι = 1."""
    return 1 / (1 - eta) + _j(time, eta)


def _rate(b: Vector, p: Vector) -> Vector:
    return b * np.log1p(p / b)


def inequality(
    key: str, where: str, text: str, sides: Callable[..., Sides], names: str
) -> Statement:
    if (found := violate(sides, names)) is None:
        evidence = f"no counterexample at {SAMPLES:,} random points"
        return Statement(key, where, text, "holds", ClaimVerdict.REPRODUCED, evidence)
    evidence = f"at {found.point}, {found.smaller:.4g} exceeds {found.larger:.4g}"
    return Statement(key, where, text, "holds", ClaimVerdict.REFUTED, evidence)


def curvature(
    key: str, where: str, subject: str, said: str, function: Callable[..., Vector], names: str
) -> Statement:
    """`said` is convex, concave or non-convex. `names` lists the function's arguments."""
    concave = said == "concave"
    found = violate_convexity(function, names, concave=concave)
    if said == "non-convex":  # a search can show this, but not refute it
        verdict = ClaimVerdict.REPRODUCED if found else ClaimVerdict.NOT_REPRODUCED
    else:
        verdict = ClaimVerdict.REFUTED if found else ClaimVerdict.REPRODUCED
    evidence = chord_in_words(found, names, concave=concave)
    return Statement(key, where, f"{subject} is {said}", said, verdict, evidence)


def statements() -> Iterator[Statement]:
    """Positive constants are set to 1, which changes no curvature."""
    yield inequality(
        "lemma-1", "Lemma 1, (20)", "√(xy) lies below its tangent", _lemma_1, "x, y, x̄, ȳ"
    )
    yield inequality(
        "lemma-2", "Lemma 2, (27)", "The concave bound below tz", _lemma_2, "t, z, t̄, z̄"
    )
    yield inequality(
        "lemma-3", "Lemma 3, (33)", "The bound below z·log(1 + 1/xy)", _lemma_3, "x, y, z, x̄, ȳ, z̄"
    )
    for row in (
        ("lemma-1-concave", "Lemma 1", "√(xy)", "concave", lambda x, y: np.sqrt(x * y), "x, y"),
        ("lemma-3-proof", "Lemma 3, proof", "The proof's own f, log(1 + 1/xy)/t,", "convex",
         lambda x, y, t: np.log1p(1 / (x * y)) / t, "x, y, t"),
        ("problem-non-convex", "II-E", "In its own variables, the objective of (12)", "non-convex",
         lambda time, eta: time / (1 - eta), "τ, η"),
        ("accuracy-bound-convex", "after (16)", "The bound j", "convex", _j, "τˡ, η"),
        ("accuracy-bound-concave", "after (17)", "The bound f", "concave",
         accuracy_bound, "τˡ, η"),
        ("energy-step-convex", "(30)", "The energy constraint's approximation", "convex",
         lambda s, f, p, c, h, P: s + (s**2 + f**4 + p**2 + c**2) / 2 - 2 * np.sqrt(h) + 1 / P,
         "τˢ, f, p, τᶜ, τʰ, P"),
        ("training-step-convex", "(31)", "The bound g", "convex",
         lambda time, f: (time + 1 / f) ** 2, "τˢ, f"),
        ("rate-convex", "after (35)", "The left side of (35), b·log(1 + p/b),", "convex",
         _rate, "b, p"),
        ("rate-step-concave", "after (39)", "The bound R", "concave",
         lambda b, p: -(1 / p + b) - 1 / b, "b, p"),
    ):  # fmt: skip
        yield replace(curvature(*row), slip=row[0] in _SLIPS)
    yield _undefined_function()
    yield _source_energy()


def _undefined_function() -> Statement:
    """To refute one reading of an undefined symbol would refute only our own guess."""
    evidence = "none: the lemma does not define f, and we take it to be the function of the proof"
    text, verdict = "f(x, y, z) is convex", ClaimVerdict.UNTESTABLE
    return Statement("lemma-3-convex", "Lemma 3", text, "convex", verdict, evidence, slip=True)


def _source_energy() -> Statement:
    """A convex constraint keeps the midpoint of two points that meet it."""

    def sides(time: Vector, power: Vector, other_time: Vector, other_power: Vector) -> Sides:
        limit = np.maximum(time * power, other_time * other_power)
        return (time + other_time) * (power + other_power) / 4, limit

    verdict, evidence = ClaimVerdict.REPRODUCED, chord_in_words(None, "")
    if found := violate(sides, "τʰ, ΣP, τʰ, ΣP"):
        verdict = ClaimVerdict.REFUTED
        evidence = "(τʰ, ΣP) = ({:g}, {:g}) and ({:g}, {:g}) meet ".format(*found.point)
        evidence += f"E_max = {found.larger:.4g}, but their midpoint needs {found.smaller:.4g}"
    text = "The constraint (12e) is convex"
    caveat = (
        "It changes no optimum, and the paper's own bound (23) mends the step. It has no part in "
        "runs without such a limit, as ours are by default."
    )
    return Statement(
        "source-energy-convex", "after (19)", text, "convex", verdict, evidence, caveat
    )
