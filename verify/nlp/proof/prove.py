"""Look for the best proof that the time allows, have it checked, and hold the points against it."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from verify.nlp.exact.jet import precise
from verify.nlp.integer.domains import Box as Domain
from verify.nlp.integer.subproblems import Subproblems
from verify.nlp.judge import AnySearch
from verify.nlp.local.incumbent import hold_against_bound, incumbent_of
from verify.nlp.local.record import JudgedPoint, is_feasible
from verify.nlp.model.intervals import Empty
from verify.nlp.proof import words
from verify.nlp.proof.budget import OutOfTime, TimeBudget
from verify.nlp.proof.certificate import ModelCertificate, certificate_of
from verify.nlp.proof.checker.boxes import Box, Proof, Prover
from verify.nlp.proof.checker.confirm import ModelRecheck, confirm
from verify.nlp.proof.checker.forms import PRECISION
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.statement import Statement, model_of_rows
from verify.nlp.proof.context import Context, Rival, UncheckedProof
from verify.nlp.proof.convex import Convexity
from verify.nlp.proof.findings import HOPELESS, Findings
from verify.nlp.proof.pseudocosts import WHOLE
from verify.nlp.proof.record import ProofRecord
from verify.nlp.proof.semidefinite.bound import SemidefiniteBound
from verify.nlp.proof.tree import MAX_COUPLING, Tree
from verify.nlp.search.programs import program_of
from verify.precision import precision
from verify.progress import Progress
from verify.vector import Vector

_NOTHING = UncheckedProof(Proof(math.inf, 0, [Box()]), -math.inf, "tree", 0.0)
# Each constraint need not be convex for this, so it is not said of the model.
_QUADRATIC = "the Lagrangian lies above a convex quadratic that touches it at the best point"

# Whatever the proof, the model is written, read, and evaluated at the point. That takes this long
# for each node and each of its arguments.
_OVERHEAD_SECONDS = 2e-5
_MAX_ROUNDS = 15  # of propagation
# A round takes about three times as long as finding ranges with none, and about eight first boxes
# are needed: for the cutoffs that are tried, and for the check.
_SECONDS_PER_ROUND = 25
_CHECK_ALLOWANCE = 1.15  # the checker may be this much slower than the same steps were here
# A point that no local search was due from must be this much more feasible than the tolerance.
_STRICTER = 1e-6


class Proved(NamedTuple):
    record: ProofRecord
    certificate: ModelCertificate
    checked: ModelRecheck


class Prove:
    """`run` once. Then `judge` may raise the verdict of any point of the same model."""

    def __init__(
        self, statement: Statement, search: AnySearch, tolerance: float, point: JudgedPoint | None
    ) -> None:
        self.statement = statement
        self.search = search
        self.tolerance = tolerance
        self.problem = search.problem
        self._given = [point] if point else []
        is_restated = self.problem.given is not self.problem.model
        given = model_of_rows(self.problem.given)
        is_same = not is_restated and given is self.problem.given
        self._model = given
        self._program = search.solver.program if is_same else program_of(given)
        self._joined_costs: set[float] = set()  # so that the judge refuses no point twice
        self._found = _NOTHING
        self._findings = Findings()
        self._take_stock()

    @precise
    def _take_stock(self) -> None:
        """Of the points known, and the best of them."""
        found = self.search.result()
        self._outcome = found["outcome"]
        if any(limit.violation > self.search.solver.tolerance for limit in self.problem.broken):
            self._outcome = "broken"
        stray = found["unconverged"]["best"]
        self._points = [*found["optima"], *filter(None, [stray]), *self._given]
        self._incumbent = incumbent_of(self.problem, self._points)
        self._best = self._incumbent.point if self._incumbent else None
        if self._incumbent:
            self._cost = self.problem.sense * self._incumbent.point["objective"]
            self._size = self._incumbent.reference.size_for_a_bound
        else:
            self._cost = math.inf
            self._size = self.search.solver.scaling.objective

    @np.errstate(all="ignore")
    def run(self, seconds: float, progress: Progress | None) -> Proved:
        size = sum(1 + len(node.arguments) for node in self.statement.nodes)
        overhead = min(_OVERHEAD_SECONDS * size, seconds / 2)
        budget = TimeBudget(seconds - overhead, progress)
        with precision(PRECISION), suppress(OutOfTime):
            prover = Prover(self.statement, budget.spend)
            while self._outcome not in HOPELESS and self._attempt(prover, budget):
                self._take_stock()
        certificate, checked = self._checked_certificate()
        self._bound = checked["bound"]
        closed = [self.judge(point) for point in self._points]
        record = ProofRecord(
            kind=checked["kind"],
            bound=self._bound,
            gap=self._best.get("gap") if self._best and self._bound is not None else None,
            reason="",
            closed=any(closed),
            infeasible=checked["status"] == "infeasible",
            obstacle=self._findings.obstacle,
            boxes=checked["boxes"],
            seconds=budget.used,
        )
        is_bound_close = self._best is not None and self._is_within(self.tolerance)
        record["reason"] = self._findings.reason(record, self._outcome, is_bound_close)
        return Proved(record, certificate, checked)

    def _checked_certificate(self) -> tuple[ModelCertificate, ModelRecheck]:
        """If the checker rejects the proof, the certificate claims nothing."""
        x = list(self._best["values"].values()) if self._best else None
        with precision(PRECISION):
            certificate = certificate_of(self.statement, self._found, x or None)
        checked = confirm(certificate, "the certificate", None)
        if not checked["confirmed"]:
            self._findings.rejection = checked["reason"]
            certificate = certificate_of(self.statement, _NOTHING, None)
            checked = confirm(certificate, "the certificate", None)
        return certificate, checked

    def _attempt(self, prover: Prover, budget: TimeBudget) -> bool:
        """True if a better point turned up, so that all must begin again."""
        context, x = self._context(prover, budget)
        self._findings = Findings()
        try:
            region = self._propagate(context)
        except Empty:
            # Every cutoff would do as a bound, and say nothing about the point.
            self._findings.ending = "inexact"
            if self._best is None:
                proof = Proof(math.inf, context.rounds, [Box()])
                self._found = UncheckedProof(proof, math.inf, "tree", 0.0)
            return False
        relaxation = SemidefiniteBound(context, x, region)
        if self.statement.integers:
            # Only a tree can use that variables are whole, and it tries convexity box by box.
            if relaxation.coupling > MAX_COUPLING:
                self._try_relaxation(context, relaxation, budget.left / 2)
            return not self._is_settled() and self._grow_tree(context, x, rival=None)
        if self._best:
            self._try_convexity(context, Convexity(context, x, region), relaxation)
        if self._is_within(self.tolerance / 2):
            return False
        self._findings.passed_limit = relaxation.passed_limit
        is_dense = relaxation.coupling > MAX_COUPLING
        spare_seconds = 0.0 if is_dense else budget.left / 2
        self._try_relaxation(context, relaxation, spare_seconds, may_wait=not is_dense)
        is_relaxed = self._found.kind == "semidefinite"
        if self._is_settled():
            return False
        if is_dense and (is_relaxed or relaxation.passed_limit):
            self._findings.ending = "dense"
            return False
        if self._grow_tree(context, x, relaxation.as_rival()):
            return True
        if not (self._is_settled() or relaxation.is_solved):
            self._try_relaxation(context, relaxation, spare_seconds=0.0)
        return False

    def _try_relaxation(
        self,
        context: Context,
        relaxation: SemidefiniteBound,
        spare_seconds: float,
        may_wait: bool = False,
    ) -> None:
        found = relaxation.proof(spare_seconds, may_wait)
        self._findings.is_relaxation_solved = relaxation.is_solved
        if found:
            self._offer(context, found)

    def _grow_tree(self, context: Context, x: Vector, rival: Rival | None) -> bool:
        """True if a better point turned up."""
        search = self._search_assignment if self.statement.integers else self._search_locally
        tree = Tree(context, x, search, rival)
        found = tree.grow()
        if found:
            self._offer(context, found)
        self._findings.ending = tree.ending
        return tree.ending == "better"

    def _context(self, prover: Prover, budget: TimeBudget) -> tuple[Context, Vector]:
        """Also the best point, or else the initial one."""
        problem = self.problem
        if self._best:
            x = problem.vector(self._best["values"])
        else:
            x = np.clip(np.nan_to_num(problem.initial), problem.lower, problem.upper)
        count = len(self.statement.variables)
        context = Context(
            prover,
            self._model,
            self._program,
            budget,
            cost=self._cost,
            cost_scale=self._size,
            tolerance=self.tolerance,
            variable_scales=problem.scales(x)[:count],
            rounds=_MAX_ROUNDS,
            build=self.search.solver.build,
        )
        return context, x[:count]

    def _propagate(self, context: Context) -> Region:
        """The region that holds the best point, after as many rounds as the time allows."""
        _, seconds = self._offer_first_box(context, cutoff=math.inf, rounds=0)
        if seconds > 0:
            affordable = int(context.budget.left / (_SECONDS_PER_ROUND * seconds))
            context.rounds = min(context.rounds, affordable)
        cutoff = context.cutoff_above_best
        region, context.root_seconds = self._offer_first_box(context, cutoff, context.rounds)
        return region

    def _offer_first_box(
        self, context: Context, cutoff: float, rounds: int
    ) -> tuple[Region, float]:
        """The cost's range is a bound already. Returns the region, and the seconds that it took."""
        began = context.budget.used
        region = context.prover.root(cutoff, rounds)
        seconds = context.budget.used - began
        least, _ = region.ranges[context.prover.cost]
        self._offer(context, UncheckedProof(Proof(cutoff, rounds, [Box()]), least, "tree", seconds))
        return region, seconds

    def _try_convexity(
        self, context: Context, convexity: Convexity, relaxation: SemidefiniteBound
    ) -> None:
        """A quadratic form is known to be convex only once a proof has come of it."""
        findings = self._findings
        for structure in convexity.structures():
            # For a large form, convexity is much quicker to rule out than to try.
            is_large_form = structure.is_quadratic and relaxation.coupling > MAX_COUPLING
            if is_large_form and relaxation.rules_out_convex_lagrangian():
                continue
            is_closed = False
            for found in convexity.proofs(structure):
                if found.least >= self._cost - self.tolerance / 2 * self._size:
                    is_closed = True
                    if self._found.kind == "tree":  # convexity says more, even of the same bound
                        self._found = _NOTHING
                if is_closed or not structure.is_quadratic:
                    self._offer(context, found)
            if is_closed and structure.is_quadratic:
                findings.structure = _QUADRATIC
            elif is_closed or not (structure.is_quadratic or findings.structure):
                findings.structure = structure.said.clause("is", is_proved=is_closed)
            if is_closed:
                return
        obstacle = None if findings.structure else convexity.obstacle()
        if obstacle:
            row, key, _ = obstacle
            owner = self.problem.given.objective if row is None else self.statement.constraints[row]
            findings.obstacle = f"{words.term(self.statement, key)} in {owner.name}"

    def _offer(self, context: Context, found: UncheckedProof) -> None:
        if found.least > self._found.least:
            self._found = found
            context.budget.reserved = _CHECK_ALLOWANCE * found.seconds

    def _is_within(self, gap: float) -> bool:
        return self._found.least >= self._cost - gap * self._size

    def _is_settled(self) -> bool:
        return self._is_within(self.tolerance / 2) or self._found.least == math.inf

    @property
    def _wanted_cost(self) -> float:
        """A point must cost less to be worth beginning again."""
        return self._cost - self.tolerance / 4 * self._size

    @precise
    def _search_locally(self, x: Vector, box: tuple[Vector, Vector], is_due: bool) -> bool:
        """See `tree.LocalSearch`."""
        solver = self.search.solver
        problem = self.problem
        wanted = self._wanted_cost
        if not (is_due or self._program.cost(x) < wanted):
            return False
        end = solver.evaluate(problem.lifted(x))
        if is_due and not (end.cost < wanted and end.violation <= solver.tolerance):
            # The solver left the box for a known optimum, so it is held inside.
            lower = np.r_[box[0], problem.lower[len(x) :]]
            upper = np.r_[box[1], problem.upper[len(x) :]]
            end = solver.within(end.x, (lower, upper))
        allowed = solver.tolerance if is_due else _STRICTER * solver.tolerance
        if not (end.cost < wanted and end.violation <= allowed):
            return False
        return self._join(end.x)

    @precise
    def _search_assignment(self, x: Vector, box: tuple[Vector, Vector], is_due: bool) -> bool:
        """See `tree.LocalSearch`. Every assignment that a relaxation ends at is tried once."""
        subproblems = self._subproblems
        integers = subproblems.integers
        whole = np.round(x[integers])
        if not (is_due or np.all(abs(x[integers] - whole) <= WHOLE)):
            return False
        start = self.problem.lifted(x)
        trial = subproblems.held_at(start)
        if is_due and not trial.cost < self._wanted_cost:
            # The continuous part may have another optimum inside the box.
            lower = np.r_[box[0], self.problem.lower[len(x) :]]
            upper = np.r_[box[1], self.problem.upper[len(x) :]]
            lower[integers] = upper[integers] = whole
            trial = subproblems.within(Domain(lower, upper), start)
        if not trial.cost < self._wanted_cost or trial.cost in self._joined_costs:
            return False
        self._joined_costs.add(trial.cost)
        return self._join(trial.x)

    @cached_property
    def _subproblems(self) -> Subproblems:
        return Subproblems(self.search.solver)

    def _join(self, x: Vector) -> bool:
        """Hands the search a point. True if the best point is then a better one."""
        before = self._cost
        self.search.join(x)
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
            may_raise=self._findings.ending != "inexact",
        )
