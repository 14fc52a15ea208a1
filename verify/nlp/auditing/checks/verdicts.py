"""Put the checks to one step, whatever its form, at one point after another."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from verify.errors import InputError
from verify.nlp.auditing.checks.causes import explain
from verify.nlp.auditing.checks.counterexamples import entries_that_matter
from verify.nlp.auditing.checks.orbit import subproblem_at
from verify.nlp.auditing.checks.outcomes import returns_feasible, returns_no_worse
from verify.nlp.auditing.checks.safety import descends, feasible
from verify.nlp.auditing.checks.subproblem import Subproblem
from verify.nlp.auditing.checks.tangent import tangent
from verify.nlp.auditing.checks.touches import touches
from verify.nlp.auditing.evidence import Evidence
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import (
    CHECKS,
    Check,
    CheckName,
    Counterexample,
    is_relaxation,
    untested,
)
from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.call import StepCall, StepFailed, StepInput
from verify.nlp.auditing.step.stepper import Stepper
from verify.nlp.auditing.study import UserFunction

_STREAM = 3  # keeps these random numbers apart from those of the starts and the points
_FEWEST_POINTS = 3  # at which a search must get through, so that a pass is no accident
_OF_THE_PROBLEM: tuple[CheckName, ...] = ("touches", "tangent")
_NO_POINT = "No feasible point was found."

Search = Callable[[Subproblem, np.random.Generator], Counterexample | None]


def checked(
    step: UserFunction, numeric: NumericModel, evidence: Evidence, seed: int
) -> list[Check]:
    checker = _Checker(step, numeric, evidence, seed)
    call = checker.first_call()
    if call is None:
        return list(checker.checks.values())
    # A state that follows the point means nothing at a point that no run gave it with.
    inputs = evidence.visited if call.state_read & evidence.tied_state else evidence.sampled
    if checker.relaxes_integers(call):
        checker.check_outcomes()
        checker.leave_out_slopes()
    elif not call.is_update:
        checker.check_problem(CHECKS, inputs)
    else:
        checker.check_outcomes()
        if checker.has_problem_in_models_variables:
            checker.check_problem(_OF_THE_PROBLEM, inputs)
        else:
            checker.leave_out_problem(has_one=call.problem is not None)
    is_judged_by_outcome = call.is_update or checker.relaxes_integers(call)
    explain(checker.checks, numeric, evidence, call.state_read, is_judged_by_outcome)
    return list(checker.checks.values())


class _Checker:
    def __init__(
        self, step: UserFunction, numeric: NumericModel, evidence: Evidence, seed: int
    ) -> None:
        self._step = step
        self._numeric = numeric
        self._evidence = evidence
        self._seed = seed
        self._reads_state = False
        self.has_problem_in_models_variables = False
        self.checks: dict[CheckName, Check] = {}
        self._reset(CHECKS)

    def _reset(self, names: Sequence[CheckName]) -> None:
        for name in names:
            self.checks[name] = untested(self._step.name, name, _NO_POINT)
            self.checks[name]["claimed"] = name not in self._step.unclaimed

    def _call(self, given: StepInput) -> StepCall:
        return StepCall(self._step, self._numeric.indexing, given)

    def first_call(self) -> StepCall | None:
        """It shows the step's form, and what it reads."""
        for given in [*self._evidence.visited, *self._evidence.sampled]:
            try:
                call = self._call(given)
            except (StepFailed, InputError) as error:
                self._note(CHECKS, error)
                continue
            if call.is_update or self.relaxes_integers(call):
                self._probe_update(call)
            return call
        return None

    def _probe_update(self, call: StepCall) -> None:
        stepper = Stepper(self._numeric)
        with suppress(StepFailed, InputError):
            can_move = stepper.take(call).can_move
            # With lifted matrices, the problem has no slopes by the variables that `after` sets.
            if stepper.built and stepper.built.places.size:
                unnamed = np.delete(can_move, stepper.built.places)
                self.has_problem_in_models_variables = not unnamed.any()
        self._reads_state = bool(call.point.read & call.given.state.keys())

    def relaxes_integers(self, call: StepCall) -> bool:
        integers = self._numeric.problem.integers
        if call.problem is None or not len(integers):
            return False
        with suppress(StepFailed, InputError):
            return bool(np.isin(integers, BuiltStep(call).places).any())
        return False

    def leave_out_slopes(self) -> None:
        """Between whole values, a relaxation may take any shape."""
        for name in _OF_THE_PROBLEM:
            self.checks[name]["applies"] = False
            self.checks[name]["note"] = "Its problem relaxes integers, which have no slopes."

    def leave_out_problem(self, has_one: bool) -> None:
        for name in _OF_THE_PROBLEM:
            self.checks[name]["applies"] = False
            self.checks[name]["note"] = "A plain update has no convex problem to compare."
            if has_one:
                self.checks[name]["note"] = "Its problem is not in the variables that `after` sets."

    def check_outcomes(self) -> None:
        """`feasible` and `descends`, of what the step returns."""
        numeric, evidence = self._numeric, self._evidence
        names: tuple[CheckName, ...] = ("feasible", "descends")
        optima = [] if self._reads_state else evidence.optima
        sampled = [] if self._reads_state else evidence.sampled
        inputs = [*optima, *evidence.visited, *sampled]
        for place, given in enumerate(inputs):
            waiting = [name for name in names if self.checks[name]["holds"] is None]
            if not waiting:
                break
            try:
                after = Stepper(numeric).take(self._call(given)).full_x
            except (StepFailed, InputError) as error:
                self._note(waiting, error)
                continue
            if "feasible" in waiting:
                self._count("feasible", returns_feasible(numeric, given.full_x, after))
            if "descends" in waiting:
                is_optimum = place < len(optima)
                self._count("descends", returns_no_worse(numeric, given.full_x, after, is_optimum))
        self._conclude(names, len(inputs))

    def check_problem(self, names: Sequence[CheckName], inputs: Sequence[StepInput]) -> None:
        """If a check fails where the model has free phases, the step may only have fixed them."""
        self._search_problem(names, inputs, turns=False)
        if self._may_fix_phases(names):
            self._reset(names)
            self._search_problem(names, inputs, turns=True)

    def _may_fix_phases(self, names: Sequence[CheckName]) -> bool:
        """What a step allows breaks the model at any phase. Its other failures are in doubt."""
        examples = [self.checks[name]["counterexample"] for name in names if name != "feasible"]
        is_in_doubt = not all(map(is_relaxation, filter(None, examples)))
        return is_in_doubt and bool(self._numeric.unboxed.symmetry)

    def _search_problem(
        self, names: Sequence[CheckName], inputs: Sequence[StepInput], turns: bool
    ) -> None:
        for place, given in enumerate(inputs):
            waiting = [name for name in names if self._is_open(name)]
            if not waiting:
                break
            try:
                subproblem = subproblem_at(self._call(given), self._numeric, turns)
            except (StepFailed, InputError) as error:
                self._note(waiting, error)
                continue
            subproblem.place, subproblem.count = place, len(inputs)
            for name in waiting:
                generator = np.random.default_rng([self._seed, _STREAM, place, CHECKS.index(name)])
                self._search(name, subproblem, generator)
                if not turns and self._may_fix_phases(names):
                    return
        self._conclude(names, len(inputs))

    def _is_open(self, name: CheckName) -> bool:
        """A step that allows too much may have a wrong slope as well, which would be a slip."""
        example = self.checks[name]["counterexample"]
        return example is None or is_relaxation(example)

    def _search(
        self, name: CheckName, subproblem: Subproblem, generator: np.random.Generator
    ) -> None:
        # Where `after` follows, it alone must keep the model's limits.
        seeks_relaxation = self.checks[name]["holds"] is None and not subproblem.built.call.after
        searches: dict[CheckName, Search] = {
            "touches": touches,
            "feasible": feasible,
            "descends": descends,
            "tangent": partial(tangent, seeks_relaxation=seeks_relaxation),
        }
        subproblem.solves = subproblem.answers = 0
        try:
            found = searches[name](subproblem, generator)
            if not found and subproblem.answers < subproblem.solves / 2:
                raise StepFailed("Clarabel failed on most probes")
        except (StepFailed, InputError) as error:
            self._note([name], error)
            return
        self.checks[name]["probes"] += subproblem.answers
        self._count(name, found)

    def _count(self, name: CheckName, found: Counterexample | None) -> None:
        check = self.checks[name]
        check["points"] += 1
        if found:
            if "entries" not in found:
                found["entries"] = entries_that_matter(self._numeric, found)
            check["holds"] = False
            check["counterexample"] = found

    def _note(self, names: Sequence[CheckName], error: Exception) -> None:
        is_sentence = isinstance(error, InputError)
        for name in names:
            self.checks[name]["note"] = (
                str(error) if is_sentence else f"At the points tried, {error}."
            )

    def _conclude(self, names: Sequence[CheckName], tried: int) -> None:
        needed = max(min(_FEWEST_POINTS, tried), 1)
        for check in (self.checks[name] for name in names):
            if check["holds"] is None and check["points"] >= needed:
                check["holds"] = True
                check["note"] = ""
