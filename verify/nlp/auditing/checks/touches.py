"""`touches`: the expansion point itself is feasible for the step."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.checks.probe import Probe
from verify.nlp.auditing.points import is_off_bounds, off_bounds, restored
from verify.nlp.auditing.record import Counterexample
from verify.nlp.auditing.step.built import StepFailed
from verify.vector import Vector

_CLEAR = 1e-5  # far above a solver's error, and above a margin such as x ≤ 1 − 1e-6


def touches(probe: Probe, generator: np.random.Generator) -> Counterexample | None:
    if found := _cut_off(probe):
        return found
    if probe.turn[0] % 2:  # each costs another call of the step
        return None
    for x in islice(_just_beyond(probe, generator), 1 if probe.has_auxiliaries else 3):
        with suppress(StepFailed, InputError):
            if found := _cut_off(Probe(probe.built.step, probe.gauge, x)):
                return found
    return None


def _just_beyond(probe: Probe, generator: np.random.Generator) -> Iterator[Vector]:
    """Feasible points past the step's edge. A limit that is too tight is still there for them."""
    gauge, count = probe.gauge, len(probe.columns)
    for column in generator.permutation(count)[:2]:
        for sign in generator.permutation([-1, 1]):
            if (z := probe.farthest(sign * np.eye(1, count, column)[0], 10)) is not None:
                x = off_bounds(gauge, probe.x + 1.05 * (probe.point(z) - probe.x))
                gain = sign * ((x - probe.point(z)) / probe.scales)[probe.columns[column]]
                inside = restored(gauge, x) if gain > 1e-3 else None
                if inside is not None and is_off_bounds(gauge, inside):
                    yield inside


def _cut_off(probe: Probe) -> Counterexample | None:
    built, at = probe.built, probe.gauge.layout.named(probe.x)
    if probe.anchor.miss > _CLEAR:
        finding = "No values of the step's variables stand for the point."
        return {"at": at, "point": at, "finding": finding, "violation": probe.anchor.miss}
    fit = probe.here
    if probe.has_auxiliaries and not (fit.is_accurate and fit.give <= _CLEAR):
        fit = probe.fit(rates=False)
    residuals = built.residuals(fit.z, probe.anchor.scales)
    if residuals.max(initial=0) <= _CLEAR:
        return None
    # A constraint with no auxiliary variable in it needs no solver's word.
    is_plain = [
        not probe.anchor.is_auxiliary[built.coordinates.places(each)].any()
        for each in built.conditions
    ]
    plain = built.residuals(probe.anchor.z, probe.anchor.scales) * np.array(is_plain)[built.owners]
    is_unique = np.linalg.matrix_rank(probe.freedom) == probe.freedom.shape[1]
    if is_unique and plain.max() > _CLEAR:
        residuals = plain
    elif not (fit.is_accurate and probe.is_fully_known):
        raise StepFailed("Clarabel could not settle the step's auxiliary variables")
    elif fit.give <= _CLEAR:
        return None
    name, size = built.described_entry(int(residuals.argmax())), float(residuals.max())
    return {
        "at": at,
        "point": at,
        "finding": f"The point is feasible for the model, but in the step {name} cuts it off, "
        f"by {size:.2g} (relative).",
        "constraint": name,
        "step_constraint": name,
        "violation": size,
    }
