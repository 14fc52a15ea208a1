"""The report's opening. Every result in it is read from the record."""

from collections import Counter
from collections.abc import Iterator

from models.inputs.scenario import Scenario
from verify.output.tables import Block, counted
from verify.paper.report import claim_tables, findings, gap_dependence, misprints
from verify.paper.report.plan import BEST_FIT
from verify.paper.report.report_records import (
    Report,
    measured_claims,
)
from verify.paper.report.rules import FEWEST_DRAWS, ClaimVerdict

PREVIEW = (
    "This is a preview from very few networks. Its numbers are rough, and no measured claim is "
    f"reproduced on fewer than {FEWEST_DRAWS}. Run without --quick or --draws for the report."
)
_PROBLEM = (
    "The paper asks how a wireless network should divide power, bandwidth and time so that "
    "devices, which run on energy beamed to them, finish training a shared model as soon as "
    "possible. It proposes an iterative method for this design (S2FL), states that the method "
    "converges to a local optimum, and reports the time that it saves against four simpler schemes."
)
_PROVED = (
    "We prove that the problem has a convex form, so every local optimum is the true optimum, "
    "which we can compute."
)
_REFUTED = {
    "locally-optimal-fdma": "local optimality of Algorithm 1",
    "locally-optimal-noma": "the same argument for Algorithm 2",
    "no-global-method": "a remark that no efficient global method exists",
    "source-energy-convex": "the convexity of (12e), which changes no optimum",
}


def blocks(record: Report) -> Iterator[Block]:
    yield from conclusion(record)
    yield from main_gains(record)


def conclusion(record: Report) -> Iterator[str]:
    """The problem in two sentences, and what we found in three."""
    yield _PROBLEM
    yield " ".join([_PROVED, _stalling(record), _figures(record)])


def main_gains(record: Report) -> Iterator[Block]:
    yield claim_tables.gains(record)
    yield _how_to_read_gains(record)


def _how_to_read_gains(record: Report) -> str:
    sentences = [
        "A negative gain means that the simpler scheme was faster. Our defaults are a random start "
        "and assumed values where the paper gives none, among them FTD's sensing time and one of "
        "three rules for PPT's shares; the gains over these two follow those presets."
    ]
    if any(choice["setting"] == BEST_FIT for choice in record["choices"]):
        sentences.append(
            f"Our best fit ({BEST_FIT}) has a heavier training load and a start that spends little "
            "energy; we found it afterwards, by looking for the paper's numbers."
        )
    if record["scenario"] != Scenario().to_json():
        sentences.append("In this run, the defaults include the changes made with --set.")
    return " ".join(sentences)


def _stalling(record: Report) -> str:
    cells = findings.printed_runs(record)
    return (
        f"Run by us, the paper's method ended short of it in {gap_dependence.stalled(cells)} runs, "
        f"typically by {gap_dependence.span(cells)}, depending on the start, the number of "
        "devices, and two values that the paper leaves out: the energy limit E_max and the "
        "training load ν."
    )


def _figures(record: Report) -> str:
    gains = [measured_claims(record)[key] for key in findings.percentage_gains(record)]
    if all(claim["by_method"]["draws"] < FEWEST_DRAWS for claim in gains):
        return "Our runs are too few to judge the gains that the paper reports."
    return (
        f"Its {len(gains)} reported gains also rest on values that it leaves out: our best choice "
        f"comes close to {findings.most_at_once(record)[0]} of the {len(gains)}, and a miss does "
        "not show that the paper is wrong."
    )


def tally(record: Report) -> str:
    """A fault that is both a claim and a correction is counted once."""
    claims = claim_tables.counted_claims(record)
    counts = Counter(claim["verdict"] for claim in claims)
    kinds = Counter(row["kind"] for row in record["misprints"])
    verdicts = [f"{counts[verdict]} {verdict}" for verdict in ClaimVerdict]
    refuted = [
        _REFUTED.get(c["key"], c["text"]) for c in claims if c["verdict"] == ClaimVerdict.REFUTED
    ]
    simple = sum(
        (c["kind"], c["verdict"]) == ("mathematical", ClaimVerdict.REPRODUCED) for c in claims
    )
    return (
        f"Of {len(claims)} claims: {', '.join(verdicts)}. Counted apart are "
        f"{counted(kinds[misprints.FORMULA], misprints.FORMULA)} and "
        f"{counted(kinds[misprints.SLIP], misprints.SLIP)} that change nothing. The claims do not "
        f"weigh alike: {simple} of those reproduced are checks of inequalities and curvature."
        + f" Refuted are: {'; '.join(refuted)}."
        * bool(refuted)
    )
