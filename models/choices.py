"""Accesses, schemes and rules by name. This loads no NumPy, so the command line may use it."""

from typing import Literal

from verify.errors import InputError

Access = Literal["fdma", "noma"]
Scheme = Literal["s2fl", "ftd", "fla", "ppt", "eba"]
PptRule = Literal["inverse-gain", "gain", "equal"]
BlockingKey = Literal["source_energy_limit", "ftd_sensing_time"]  # can leave no feasible point
ACCESSES: tuple[Access, ...] = ("fdma", "noma")
SCHEMES: tuple[Scheme, ...] = ("s2fl", "ftd", "fla", "ppt", "eba")


def exists(access: str, scheme: str) -> bool:
    """Whether the scheme has a meaning under this access."""
    return (access, scheme) != ("noma", "eba")


def accesses_for(choice: str, scheme: Scheme) -> list[Access]:
    """`choice` is an access, or "both" for those under which the scheme exists."""
    if choice == "both":
        require_known("fdma", scheme)
        return [access for access in ACCESSES if exists(access, scheme)]
    require_known(choice, scheme)
    return [access for access in ACCESSES if access == choice]


def require_known(access: str, scheme: str) -> None:
    if access not in ACCESSES:
        raise InputError(f"access: {access!r} is unknown. Use fdma or noma.")
    if scheme not in SCHEMES:
        raise InputError(f"scheme: {scheme!r} is unknown. Use {', '.join(SCHEMES)}.")
    if not exists(access, scheme):
        raise InputError("scheme: eba divides the band, which NOMA does not. Use access fdma.")
