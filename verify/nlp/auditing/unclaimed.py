"""Read a study's `unclaimed`: the checks that its method does not claim for a step."""

from collections.abc import Collection, Mapping, Sequence

from verify.errors import InputError
from verify.files.text import quoted
from verify.nlp.auditing.record import CHECKS
from verify.nlp.inputs.names import closest

_EXAMPLE = '{"phase_step": ["feasible", "tangent"]}'


def unclaimed_by_step(
    unclaimed: object, steps: Sequence[str], others: Collection[str], where: str
) -> dict[str, set[str]]:
    """For each of the `steps`. It may also name `others`, which belong to other methods."""
    by_step: dict[str, set[str]] = {step: set() for step in steps}
    if unclaimed is None:
        return by_step
    if not isinstance(unclaimed, Mapping):
        raise InputError(f"{where}: is no dict. Write one such as {_EXAMPLE}.")
    for key, listed in unclaimed.items():
        name = str(getattr(key, "__name__", key))
        named = [step for step in steps if name in (step, _function_of(step))]
        if not named and _function_of(name) not in others:
            guess = closest(name, steps, cutoff=0)
            raise InputError(f"{where}: there is no step {quoted(name)}. Did you mean {guess}?")
        checks = _checks(listed, f"{where}, {name}")
        for step in named:
            by_step[step] |= checks
    return by_step


def _function_of(step: str) -> str:
    """The steps from one factory are `step`, `step (2)` and so on."""
    return step.partition(" (")[0]


def _checks(listed: object, where: str) -> set[str]:
    checks = [listed] if isinstance(listed, str) else listed
    if not isinstance(checks, list | tuple | set | frozenset):
        raise InputError(f"{where}: is no list of checks. Write it as in {_EXAMPLE}.")
    for check in checks:
        if not (isinstance(check, str) and check in CHECKS):
            raise InputError(f"{where}: {quoted(check)} is no check. Use {', '.join(CHECKS)}.")
    return set(checks)
