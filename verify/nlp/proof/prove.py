"""Look for the best proof that the time allows, have it checked, and hold the points against it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from verify.nlp.exact.jet import precise
from verify.nlp.local.incumbent import hold_against_bound, incumbent_of
from verify.nlp.local.record import JudgedPoint, is_feasible
from verify.nlp.model.intervals import Empty
from verify.nlp.proof import words
from verify.nlp.proof.budget import OutOfTime, TimeBudget
from verify.nlp.proof.certificate import ModelCertificate, certificate_of
from verify.nlp.proof.checker.boxes import Box, Proof, Prover
from verify.nlp.proof.checker.confirm import ModelRecheck, confirm
from verify.nlp.proof.checker.forms import PRECISION
from verify.nlp.proof.checker.statement import Statement, model_of_rows
from verify.nlp.proof.context import Context, UncheckedProof
from verify.nlp.proof.convex import Convexity
from verify.nlp.proof.record import ProofRecord
from verify.nlp.proof.tree import Tree
from verify.nlp.search.optima import Search
from verify.nlp.search.symbolic import program_of
from verify.precision import precision
from verify.progress import Progress
from verify.vector import Vector

_NOTHING = UncheckedProof(Proof(math.inf, 0, [Box()]), -math.inf, "tree", 0.0)
# Each constraint need not be convex for this, so it is not said of the model.
_QUADRATIC = "the Lagrangian lies above a convex quadratic that touches it at the best point"
_HOPELESS = {
    "unbounded": "The model is unbounded, or appears so, and then it has no bound.",
    "broken": "The model is infeasible whatever the point: its fixed values break a limit.",
}
_ENDINGS = {
    "time": "The time ran out",
    "size": "The tree reached the size limit of a certificate",
    "narrow": "A box could not be split any further",
}


class Proved(NamedTuple):
    record: ProofRecord
    certificate: ModelCertificate
    checked: ModelRecheck


class Prove:
    """`run` once. Then `judge` may raise the verdict of any point of the same model."""

    def __init__(
        self, statement: Statement, search: Search, tolerance: float, point: JudgedPoint | None
    ) -> None:
        self.statement, self.search, self.tolerance = statement, search, tolerance
        self.problem, self._given = search.problem, [point] if point else []
        is_restated = self.problem.given is not self.problem.model
        given = model_of_rows(self.problem.given)
        is_same = not is_restated and given is self.problem.given
        self._program = search.solver.program if is_same else program_of(given)
        self._found, self._ending = _NOTHING, "time"
        self._structure: str | None = None
        self._obstacle: str | None = None
        self._rejection: str | None = None
        self._take_stock()

    @precise
    def _take_stock(self) -> None:
        found = self.search.found()
        self._outcome, stray = found["outcome"], found["unconverged"]["best"]
        if any(limit.violation > self.search.solver.tolerance for limit in self.problem.broken):
            self._outcome = "broken"
        self._points = [*found["optima"], *filter(None, [stray]), *self._given]
        self._incumbent = incumbent_of(self.problem, self._points)
        self._best = self._incumbent.point if self._incumbent else None
        if self._incumbent:
            self._cost = self.problem.sense * self._incumbent.point["objective"]
            self._size = self._incumbent.reference.size_for_a_bound
        else:
            self._cost, self._size = math.inf, self.search.solver.scaling.objective

    @np.errstate(all="ignore")
    def run(self, seconds: float, progress: Progress | None) -> Proved:
        # Whatever the proof, the model is written, read, and evaluated at the point.
        overhead = 2e-5 * sum(1 + len(node.arguments) for node in self.statement.nodes)
        budget = TimeBudget(seconds - min(overhead, seconds / 2), progress)
        with precision(PRECISION):
            with suppress(OutOfTime):
                prover = Prover(self.statement, budget.spend)
                while self._outcome not in _HOPELESS and self._attempt(prover, budget):
                    self._take_stock()
            x = self._best and list(self._best["values"].values())
            certificate = certificate_of(self.statement, self._found, x or None)
        checked = confirm(certificate, "the certificate", None)
        if not checked["confirmed"]:
            self._rejection = checked["reason"]
            with precision(PRECISION):
                certificate = certificate_of(self.statement, _NOTHING, None)
            checked = confirm(certificate, "the certificate", None)
        self._bound = checked["bound"]
        closed = [self.judge(point) for point in self._points]
        record = ProofRecord(
            kind=checked["kind"],
            bound=self._bound,
            gap=self._best.get("gap") if self._best and self._bound is not None else None,
            reason="",
            closed=any(closed),
            infeasible=checked["status"] == "infeasible",
            obstacle=self._obstacle,
            boxes=checked["boxes"],
            seconds=budget.used,
        )
        record["reason"] = self._reason(record)
        return Proved(record, certificate, checked)

    def _attempt(self, prover: Prover, budget: TimeBudget) -> bool:
        """True if a better point turned up, so that all must begin again."""
        context, x = self._context(prover, budget)
        self._structure, self._obstacle, self._ending = None, None, "time"
        try:
            began = budget.used
            self._keep(
                context, Proof(math.inf, 0, [Box()]), prover.root(math.inf, 0).ranges[-1][0], began
            )
            # A round takes about three times as long. Several roots and the check must fit in.
            context.rounds = min(
                context.rounds, int(budget.left / (25 * (budget.used - began) + 1e-9))
            )
            began = budget.used
            region = prover.root(context.cutoff_above_best, context.rounds)
            context.root_seconds = budget.used - began
            self._keep(
                context,
                Proof(context.cutoff_above_best, context.rounds, [Box()]),
                region.ranges[-1][0],
                began,
            )
        except Empty:
            # Every cutoff would do as a bound, and say nothing about the point.
            self._ending = "inexact"
            if self._best is None:
                self._found = UncheckedProof(
                    Proof(math.inf, context.rounds, [Box()]), math.inf, "tree", 0.0
                )
            return False
        if self._best:
            self._try_convexity(context, Convexity(context, x, region))
        if self._is_within(self.tolerance / 2):
            return False
        tree = Tree(context, x, self._search_locally)
        if found := tree.grow():
            self._offer(context, found)
        self._ending = tree.ending
        return tree.ending == "better"

    def _context(self, prover: Prover, budget: TimeBudget) -> tuple[Context, Vector]:
        problem, count = self.problem, len(self.statement.variables)
        x = np.clip(np.nan_to_num(problem.initial), problem.lower, problem.upper)
        x = problem.vector(self._best["values"]) if self._best else x
        unit = problem.scales(x)[:count]
        context = Context(
            prover, self._program, budget, self._cost, self._size, self.tolerance, unit, 15
        )
        return context, x[:count]

    def _try_convexity(self, context: Context, convexity: Convexity) -> None:
        """A quadratic form is known to be convex only once a proof has come of it."""
        for structure in convexity.structures():
            is_closed = False
            for found in convexity.proofs(structure):
                if found.least >= self._cost - self.tolerance / 2 * self._size:
                    is_closed = True
                    self._found = _NOTHING if self._found.kind == "tree" else self._found
                if is_closed or not structure.is_quadratic:
                    self._offer(context, found)
            if is_closed or not (structure.is_quadratic or self._structure):
                said = structure.said.clause("is", is_proved=is_closed)
                self._structure = _QUADRATIC if structure.is_quadratic else said
            if is_closed:
                return
        if not self._structure and (obstacle := convexity.obstacle()):
            row, key, _ = obstacle
            owner = self.problem.given.objective if row is None else self.statement.constraints[row]
            self._obstacle = f"{words.term(self.statement, key)} in {owner.name}"

    def _keep(self, context: Context, proof: Proof, least: float, began: float) -> None:
        self._offer(context, UncheckedProof(proof, least, "tree", context.budget.used - began))

    def _offer(self, context: Context, found: UncheckedProof) -> None:
        if found.least > self._found.least:
            self._found = found
            context.budget.reserved = 1.15 * found.seconds

    def _is_within(self, gap: float) -> bool:
        return self._found.least >= self._cost - gap * self._size

    @precise
    def _search_locally(self, x: Vector, box: tuple[Vector, Vector], is_due: bool) -> bool:
        solver, problem, count = self.search.solver, self.problem, len(x)
        wanted = self._cost - self.tolerance / 4 * self._size
        if not (is_due or self._program.cost(x) < wanted):
            return False
        end = solver.end(problem.lifted(x))
        if is_due and not (end.cost < wanted and end.violation <= solver.tolerance):
            lower, upper = (
                np.r_[box[0], problem.lower[count:]],
                np.r_[box[1], problem.upper[count:]],
            )
            end = solver.within(end.x, (lower, upper))
        if not (end.cost < wanted and end.violation <= solver.tolerance * (is_due or 1e-6)):
            return False
        before = self._cost
        self.search.join(end.x)
        self._take_stock()
        return self._cost < before

    def judge(self, point: JudgedPoint) -> bool:
        """Gives a feasible point its gap, and calls it globally optimal if that is small enough."""
        if self._bound is None or self._incumbent is None or not is_feasible(point):
            return False
        return hold_against_bound(
            point,
            self._incumbent.reference,
            self.problem.sense * self._bound,
            self.tolerance,
            "A proved bound",
            may_raise=self._ending != "inexact",
        )

    def _reason(self, record: ProofRecord) -> str:
        boxes = f"{record['boxes']:,} boxes" if record["boxes"] > 1 else "one box"
        if self._rejection:
            return (
                f"A proof was found, but our checker rejected it ({self._rejection}), so it was "
                "dropped. The local results do not rest on it."
            )
        if record["infeasible"]:
            return f"No point is feasible: enclosures over {boxes} show it."
        if self._outcome in _HOPELESS:
            return _HOPELESS[self._outcome]
        if self._ending == "inexact":
            return (
                "With its constants taken exactly, the model has no feasible point as good as the "
                "best one found, which therefore rests on the tolerance."
            )
        where = "Within the ranges that its constraints and the best objective leave"
        said = [f"{where}, {self._structure}."] if self._structure else []
        if self._obstacle:
            said.append(f"No convexity was found: {self._obstacle} stands in the way.")
        if record["kind"] == "tree":
            said.append(f"The bound comes from branch and bound, over {boxes}.")
        if record["closed"]:
            return " ".join(said)
        if self._best and self._is_within(self.tolerance):
            said.append("The best point's objective could not be confirmed at a feasible point.")
        elif self._ending in _ENDINGS:
            lack = "a finite bound was proved" if self._bound is None else "the gap was closed"
            said.append(f"{_ENDINGS[self._ending]} before {lack}.")
            said.append("Finite, tight bounds on the variables help most.")
        return " ".join(said)
