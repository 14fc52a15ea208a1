"""What `recheck` prints, and `certify` after it has rechecked its own work."""

from collections.abc import Iterator

from verify.output.tables import Block, Table, counted, percent
from verify.paper.proof.certificate import Sensitivity
from verify.paper.proof.recheck import RecheckResult
from verify.paper.views.shared import limits_table, rests_on


class Shown(RecheckResult, total=False):
    """`certify` adds these from the certificate that it has just made."""

    sensitivity: Sensitivity | None
    ipopt: str | None
    assumptions: list[str]


def blocks(record: Shown) -> Iterator[Block]:
    problem = (
        f"{counted(record['devices'], 'device')} under {record['access'].upper()}, "
        f"scheme {record['scheme']}"
    )
    if not record["confirmed"]:
        yield f"Rejected ({problem}): {record['reason']}."
    elif record["status"] == "infeasible":
        is_time = record["limit"] == "ftd_sensing_time"
        unit, rule = ("s", "be at least") if is_time else ("J", "exceed")
        yield (
            f"Confirmed in ball arithmetic: no point is feasible for {problem}. {record['limit']} "
            f"is {record['given']:.10g} {unit}, and must {rule} "
            f"{record['least_limit']:.10g} {unit}."
        )
    else:
        bounds = [repr(record["lower_bound"]), repr(record["upper_bound"])]
        yield Table(
            f"The optimal completion time for {problem}",
            ["lower bound (s)", "upper bound (s)", "relative gap"],
            "rrr",
            [[*bounds, percent(record["gap"])]],
        )
        if gains := record.get("sensitivity"):
            yield limits_table({record["access"]: gains})
        yield (
            "Confirmed in ball arithmetic: no feasible point lies below the lower bound, and the "
            "certificate's point is feasible and no worse than the upper bound."
        )
    yield f"Digest of the problem: {record['digest']}"
    if "assumptions" in record:
        yield rests_on(record["assumptions"])


def csv_rows(record: Shown) -> list[dict[str, object]]:
    flat = {key: value for key, value in record.items() if not isinstance(value, dict | list)}
    gains = record.get("sensitivity") or {}
    return [flat | {f"gain_{key}": value for key, value in gains.items()}]
