"""The report's first screen. Every sentence is computed from the results."""

from collections import Counter
from collections.abc import Iterator

from verify.output.tables import percent
from verify.records import Record
from verify.report.rules import ClaimVerdict
from verify.views.shared import counted

PREVIEW = (
    "This is a preview from very few draws. Its intervals are not reliable, and neither are the "
    "verdicts on measured claims. Run without --quick for the report."
)


def tally(record: Record) -> str:
    counts = Counter(claim["verdict"] for claim in record["claims"])
    parts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ClaimVerdict)
    return f"Of {len(record['claims'])} claims: {parts}."


def points(record: Record) -> Iterator[str]:
    claims = {claim["key"]: claim for claim in record["claims"]}

    def holds(key: str) -> bool:
        return claims[key]["verdict"] == ClaimVerdict.REPRODUCED

    def share(prefix: str) -> str:
        keys = [key for key in claims if key.startswith(prefix)]
        return f"{sum(map(holds, keys))} of {len(keys)}"

    lemmas = sum(holds(f"lemma-{number}") for number in (1, 2, 3))
    credits = [f"the inequalities of {lemmas} of its 3 lemmas hold"]
    credits += ["with misprints corrected, the objective never rises"] * holds("objective-falls")
    credits += [f"{share('time-')} stated trends of the completion time are reproduced"]
    credits += ["NOMA beats FDMA in its setting"] * holds("noma-faster")
    yield f"Where the paper is right: {'; '.join(credits)}."

    local = claims["locally-optimal-fdma"]
    yield f"Local optimality of Algorithm 1: {local['verdict']}. {_sentence(local['evidence'])}"
    efficient = claims["no-global-method"]
    yield (
        f"That the problem has no efficient global method: {efficient['verdict']}. "
        f"{_sentence(efficient['evidence'])}"
    )

    gains = [
        f"{scheme.upper()} {_pair(claims[f'gain-{scheme}-power-budget'])}"
        for scheme in ("ftd", "ppt", "fla", "eba")
    ]
    yield (
        f"{share('gain-')} gains over the baselines are reproduced under our default assumptions. "
        f"Across P₀, as paper / its method here / certified optimum: {'; '.join(gains)}; and NOMA "
        f"over FDMA {_pair(claims['noma-gain'])}."
    )
    yield all_at_once(record)


def all_at_once(record: Record) -> str:
    """Whether one choice of assumptions reproduces every claim that assumptions can move."""
    best = max(record["choices"], key=agreeing)
    total, tried = len(best["claims"]), counted(len(record["choices"]), "choice")
    verdict = "One" if agreeing(best) == total else "None"
    return (
        f"{verdict} of the {tried} of assumptions tried reproduces all {total} measured claims "
        f"that depend on them. The best ({choice_name(best)}) reproduces {agreeing(best)}."
    )


def agreeing(choice: Record, way: str = "by_method") -> int:
    return sum(bool(found[way] and found[way]["agrees"]) for found in choice["claims"].values())


def choice_name(choice: Record) -> str:
    rules = [f"{scheme.upper()} {choice[scheme]}" for scheme in ("ftd", "ppt") if choice[scheme]]
    return ", ".join([choice["setting"], *rules])


def luck_of_the_start(record: Record) -> str:
    starts, plan = record["starts"], record["plan"]
    if starts is None:
        return "No run from other starts finished."
    return (
        "The paper gives no distribution for its start; another could stall elsewhere. With "
        f"{plan['starts']} of our starts on each of {counted(plan['gap_draws'], 'network')} of "
        f"{record['scenario']['devices']} devices, the best, median and worst limit lie "
        f"{', '.join(percent(starts[key]) for key in ('best', 'median', 'worst'))} % above the "
        f"optimum (medians over the networks). Of these {starts['runs']} runs, {starts['optimal']} "
        f"reached the optimum and {starts['failed']} did not finish."
    )


def _pair(claim: Record) -> str:
    ours = (claim[way]["value"] for way in ("by_method", "at_optimum"))
    figures = ["none" if value is None else f"{value:.1f}" for value in ours]
    return " / ".join([claim["paper"].removesuffix(" %"), *figures]) + " %"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
