"""Tables and phrases that more than one command shows."""

from collections.abc import Mapping, Sequence

from models.choices import Access
from verify.output.tables import Table, number
from verify.paper.proof.certificate import Resource, Sensitivity

_RESOURCES: dict[Resource, str] = {
    "power_budget": "more\nP₀",
    "bandwidth": "more\nB",
    "max_transmit_power": "more\np_max",
    "source_energy_limit": "more\nE_max",
    "required_data": "less\nD₀",
    "model_size": "less\ns",
}


def limits_table(gains_by_access: Mapping[Access, Sensitivity]) -> Table:
    return Table(
        "What limits the system: per cent of optimal time gained for a change of one per cent",
        ["access", *_RESOURCES.values()],
        "l" + "r" * len(_RESOURCES),
        [
            [access.upper(), *(number(gains[key], ".3f") for key in _RESOURCES)]
            for access, gains in gains_by_access.items()
        ],
    )


def violation(value: float | None) -> str:
    return "0" if value == 0 else number(value, ".1e")


def rests_on(assumptions: Sequence[str]) -> str:
    return f"This rests on assumptions where the paper is silent: {'; '.join(assumptions)}."
