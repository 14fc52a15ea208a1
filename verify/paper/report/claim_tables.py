"""The claims with their verdicts. No verdict is shown without what it rests on."""

from verify.output.tables import MISSING, Table, counted, number
from verify.paper.report.measured import BASELINES
from verify.paper.report.plan import BEST_FIT
from verify.paper.report.report_records import (
    MeasuredClaim,
    Report,
    SettledClaim,
    Solved,
    measured_claims,
)
from verify.paper.report.rules import FEWEST_DRAWS, ClaimVerdict, FindingRecord
from verify.paper.views.sweep_tables import with_interval


def counted_claims(record: Report) -> list[SettledClaim | MeasuredClaim]:
    """Without the slips, which count among the corrections."""
    return [claim for claim in record["claims"] if not claim["slip"]]


def gains(record: Report) -> Table:
    """The opening's table: the paper's main percentages."""
    rivals = {f"gain-{key}-power-budget": f"S2FL over {name}" for key, name in BASELINES.items()}
    rivals["noma-gain"] = "A shared band (NOMA) over a divided one (FDMA)"
    claims = measured_claims(record)
    fitted = [choice["claims"] for choice in record["choices"] if choice["setting"] == BEST_FIT][:1]
    rows = [
        [
            rival,
            number(claims[key]["stated"], ".2f"),
            number(claims[key]["by_method"]["value"], ".1f"),
            _relative(claims[key]),
            *(number(each[key]["by_method"]["value"], ".1f") for each in fitted),
            _verdict_in_brief(claims[key]),
        ]
        for key, rival in rivals.items()
    ]
    headers = ["gain of", "paper", "our\ndefaults", "off by", *["our best\nfit"] * len(fitted)]
    title = "Time saved by the paper's method, in per cent, as a mean over the power budgets"
    return Table(title, [*headers, "verdict"], "l" + "r" * (len(headers) - 1) + "l", rows)


def _verdict_in_brief(claim: MeasuredClaim) -> str:
    """Any verdict short of "reproduced" comes with its reason."""
    if claim["verdict"] == ClaimVerdict.REPRODUCED:
        return claim["verdict"]
    return f"{claim['verdict']}. {_undecided_defaults(claim) or _brief_reason(claim)}"


def _undecided_defaults(claim: MeasuredClaim) -> str | None:
    """Why the runs under our defaults leave the claim open, if they do."""
    found = claim["by_method"]
    if found["draws"] < FEWEST_DRAWS:
        return "Too few networks."
    if claim["verdict"] == ClaimVerdict.UNTESTABLE and found["agrees"] is None:
        return f"{'It fits, but our' if found['close'] else 'Our'} interval is too wide to decide."
    return None


def _brief_reason(claim: MeasuredClaim) -> str:
    if claim["verdict"] == ClaimVerdict.UNTESTABLE:
        return "Our defaults miss it, and another choice is too uncertain to decide."
    if claim["verdict"] == ClaimVerdict.NOT_REPRODUCED:
        return "No choice that we tried agrees with it."
    if claim["by_method"]["agrees"]:
        return "It agrees under a default that we picked for being nearest to the paper."
    return f"It agrees under: {claim['reproduced_under']}."


def statements(record: Report, kind: str) -> Table:
    rows = [
        [claim["text"], claim["where"], claim["evidence"], _verdict(claim)]
        for claim in counted_claims(record)
        if claim["kind"] != "measured" and claim["kind"] == kind
    ]
    title = "Claims about the method" if kind == "method" else "Mathematical statements"
    return Table(title, ["claim", "where", "evidence", "verdict"], "llll", rows)


def numbers(record: Report) -> Table:
    rows = [
        [
            f"{claim['text']} ({claim['where']})",
            claim["paper"],
            _estimate(claim, "by_method"),
            _difference(claim),
            _estimate(claim, "at_optimum"),
            _verdict(claim),
        ]
        for claim in record["claims"]
        if claim["kind"] == "measured" and _is_number(claim)
    ]
    headers = ["claim", "paper", "its method,\nrun by us", "difference", "at the\noptimum"]
    return Table("The paper's numbers", [*headers, "verdict"], "llllll", rows)


def trends(record: Report) -> Table:
    rows = [
        [
            f"{claim['text']} ({claim['where']})",
            claim["measure"],
            _estimate(claim, "by_method"),
            _estimate(claim, "at_optimum"),
            _verdict(claim),
        ]
        for claim in record["claims"]
        if claim["kind"] == "measured" and not _is_number(claim)
    ]
    headers = ["claim", "what we measure", "its method,\nrun by us", "at the\noptimum", "verdict"]
    return Table("The paper's trends and orderings", headers, "lllll", rows)


def _is_number(claim: MeasuredClaim) -> bool:
    return claim["paper"][0].isdigit()


def _estimate(claim: MeasuredClaim, way: Solved) -> str:
    if (found := claim[way]) is None:
        return MISSING
    if found["value"] is None:
        return "no complete network"
    notes = [claim["measure"]] * bool(_is_number(claim) and claim["measure"])
    notes += [f"{counted(found['excluded'], 'network')} left out"] * bool(found["excluded"])
    return ", ".join([_with_unit(found, claim), *notes])


def _with_unit(found: FindingRecord, claim: MeasuredClaim) -> str:
    size = abs(found["value"] or 0)
    return (
        with_interval(found, ".1f" if size >= 5 else ".2f" if size >= 0.2 else ".3f")
        + claim["unit"]
    )


def _relative(claim: MeasuredClaim) -> str:
    difference, value = claim["by_method"]["difference"], claim["by_method"]["value"]
    if difference is None or value is None:
        return MISSING
    return f"{100 * difference / (value - difference):+.0f} %"


def _difference(claim: MeasuredClaim) -> str:
    if (difference := claim["by_method"]["difference"]) is None:
        return MISSING
    unit = " points" if claim["unit"] == " %" else claim["unit"]
    return f"{difference:+.2f}{unit} ({_relative(claim)})"


def _verdict(claim: SettledClaim | MeasuredClaim) -> str:
    notes = [*(_reasons(claim) if claim["kind"] == "measured" else ()), claim["caveat"]]
    note = " ".join(filter(None, notes))
    return f"{claim['verdict']}. {note}" if note else claim["verdict"]


def _reasons(claim: MeasuredClaim) -> list[str]:
    found, verdict = claim["by_method"], claim["verdict"]
    if undecided := _undecided_defaults(claim):
        return [undecided]
    reasons = []
    if example := claim["example"]:
        lead = {
            True: "For example",
            None: "Our defaults miss it, and this choice is too uncertain to decide",
            False: "The nearest choice",
        }[example["agrees"]]
        reasons.append(
            f"{lead}: {example['choice']} gives {_with_unit(example, claim)} on "
            f"{counted(example['draws'], 'network')}."
        )
    if not found["agrees"] and found["within_error"]:
        reasons.append("The miss under our defaults may be sampling error.")
    if verdict == ClaimVerdict.NOT_REPRODUCED and claim["crossed_in_scan"]:
        reasons.append("Our scan of ν gives less and more, so a ν that it skips may match.")
    return reasons
