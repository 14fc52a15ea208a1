"""What the search for a proof learnt on its way, and the `reason` that says so."""

from dataclasses import dataclass

from verify.nlp.proof.record import ProofRecord

# Outcomes of the local search after which no proof is looked for.
HOPELESS = {
    "unbounded": "The model is unbounded, or appears so, and then it has no bound.",
    "broken": "The model is infeasible whatever the point: its fixed values break a limit.",
}
_TREE_ENDINGS = {
    "time": "The time ran out",
    "size": "The tree reached the size limit of a certificate",
    "behind": "The tree was stopped, since it gained too slowly,",
    "narrow": "A box could not be split any further",
}


@dataclass
class Findings:
    structure: str | None = None  # the convexity that was found, as a clause
    obstacle: str | None = None  # the term that stands in the way of convexity
    passed_limit: str | None = None  # the size limit of the semidefinite relaxation, if passed
    is_relaxation_solved: bool = False
    # That of the tree; `dense` if none was begun, since too many variables are coupled; or
    # `inexact` if no exactly feasible point is as good as the best one.
    ending: str = "time"
    rejection: str | None = None  # why the checker rejected the proof

    def reason(self, record: ProofRecord, outcome: str, is_bound_close: bool) -> str:
        """`is_bound_close` if the bound is within the tolerance of the best point's objective."""
        boxes = f"{record['boxes']:,} boxes" if record["boxes"] > 1 else "one box"
        if self.rejection:
            return (
                f"A proof was found, but our checker rejected it ({self.rejection}), so it was "
                "dropped. The local results do not rest on it."
            )
        if record["infeasible"] and record["kind"] == "semidefinite":
            return "No point is feasible: even the model's semidefinite relaxation has none."
        if record["infeasible"]:
            return f"No point is feasible: enclosures over {boxes} show it."
        if outcome in HOPELESS:
            return HOPELESS[outcome]
        if self.ending == "inexact":
            return (
                "With its constants taken exactly, the model has no feasible point as good as the "
                "best one found, which therefore rests on the tolerance."
            )
        said = self._origin_of_bound(record["kind"], boxes)
        if not record["closed"]:
            said += self._cause_of_gap(record, is_bound_close)
        return " ".join(said)

    def _origin_of_bound(self, kind: str | None, boxes: str) -> list[str]:
        if kind == "semidefinite":
            return ["The bound comes from the model's semidefinite relaxation."]
        said = []
        if self.structure:
            where = "Within the ranges that its constraints and the best objective leave"
            said.append(f"{where}, {self.structure}.")
        if self.obstacle:
            said.append(f"No convexity was found: {self.obstacle} stands in the way.")
        if kind == "tree":
            said.append(f"The bound comes from branch and bound, over {boxes}.")
        return said

    def _cause_of_gap(self, record: ProofRecord, is_bound_close: bool) -> list[str]:
        if is_bound_close:
            return ["The best point's objective could not be confirmed at a feasible point."]
        if record["kind"] == "semidefinite" and self.is_relaxation_solved:
            return [
                "Either that relaxation is not tight, or a better point exists. Branch and bound "
                "is not expected to improve on it in the time allowed."
            ]
        if record["kind"] == "semidefinite":
            return ["The time ran out before it was solved in full, so more may be provable."]
        said = []
        if self.ending in _TREE_ENDINGS:
            lack = "a finite bound was proved" if record["bound"] is None else "the gap was closed"
            said.append(f"{_TREE_ENDINGS[self.ending]} before {lack}.")
            said.append("Finite, tight bounds on the variables help most.")
        if self.passed_limit:
            said.append(f"No semidefinite relaxation is tried past {self.passed_limit}.")
        if self.ending == "dense":
            said.append("Too many variables are multiplied with each other for a tree to help.")
        return said
