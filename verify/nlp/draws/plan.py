"""A run over many draws: its cases, their work on the workers, and the result that they make."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from verify.errors import InputWarning
from verify.files.text import FORMAT
from verify.nlp.auditing.record import counts
from verify.nlp.draws import commands
from verify.nlp.draws.accuracy import in_words
from verify.nlp.draws.job import Case, Finished, Job, Work, digest_of_values, is_current, run_case
from verify.nlp.draws.record import (
    FEASIBLE,
    OPTIMAL,
    Draw,
    DrawsResult,
    Kind,
    StepCheck,
    WorstDraw,
)
from verify.nlp.draws.summary import pairs_of, summary_of, worst_first
from verify.nlp.inputs.instance import Instance
from verify.nlp.model.model import Model
from verify.nlp.provenance import InputFile, described, provenance
from verify.nlp.result import summary_of_model
from verify.output.files import strict
from verify.progress import Progress
from verify.workers.parallel import Workers, run_cases

_WORST_DRAWS = 3  # that are named for each method


@dataclass(frozen=True)
class Where:
    """Where the work runs and is kept. None of it changes a result."""

    workers: Workers
    store: Path | None
    progress: Progress


@dataclass
class Plan:
    kind: Kind
    job: Job
    model: Model  # of the first draw
    taken: str | None
    head: list[str]  # of the command line: the command, the model, and what it is run on
    seed: int
    draws: range
    vary: str | None
    values: Sequence[object]  # [None] if nothing is varied
    inputs: list[InputFile] = field(default_factory=list)  # as they were when the run began
    also_read: list[Path] = field(default_factory=list)  # by single draws
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def varied(self, place: int) -> Instance:
        return {self.vary: self.values[place]} if self.vary else {}

    def case(self, draw: int, place: int, label: str = "", **more: Any) -> Case:
        varied = self.varied(place)
        return Case(self.seed + draw, varied, label + digest_of_values(varied), **more)

    def run(
        self, task: Callable[[Work], None], cases: Sequence[Case], where: Where
    ) -> list[Finished]:
        whole = partial(run_case, self.job, task)
        finished = run_cases(whole, cases, where.workers, where.progress, where.store, is_current)
        for message in dict.fromkeys(each for one in finished for each in one["warnings"]):
            warnings.warn(message, InputWarning, stacklevel=4)
        self.notes += (note for one in finished for note in one["notes"])
        self.errors += (error for one in finished for error in one["errors"])
        self.also_read += (Path(path) for one in finished for path in one["files"])
        return finished

    def numbered(self, by_value: Sequence[Iterable[Finished]]) -> list[list[Draw]]:
        """For each value, the records in the order of the draws and then of the methods."""
        records = [[draw for one in finished for draw in one["draws"]] for finished in by_value]
        for value, own in zip(self.values, records, strict=True):
            for position, record in enumerate(own):
                record["draw"] = self.draws[position // len(self.job.methods)]
                record["value"] = _plain(value)
        return records

    def result(self, by_value: list[list[Draw]], checks: list[StepCheck]) -> DrawsResult:
        methods = self.job.methods
        options = self.job.options
        groups = [[own[k :: len(methods)] for k in range(len(methods))] for own in by_value]
        sense = self.model.objective.sense
        draws = [record for across in zip(*by_value, strict=True) for record in across]
        holds = all(map(self._holds, draws)) and not any(map(is_fault, checks))
        files = self.inputs + described(dict.fromkeys(self.also_read))
        return {
            "format": FORMAT,
            "command": self.head[0],
            "kind": self.kind,
            "passed": holds and not self.errors,
            "model": summary_of_model(self.model),
            "methods": list(methods),
            "count": len(self.draws),
            "vary": self.vary,
            "values": list(map(_plain, self.values)),
            "accuracy": options.accuracy,
            "seed": self.seed,
            "tolerances": options.tolerances._asdict(),
            "effort": options.effort,
            "summary": [summary_of(own[k]) for k in range(len(methods)) for own in groups],
            "pairs": [p for own in groups for p in pairs_of(own, sense, options.tolerances.gap)],
            "checks": checks,
            "worst": [each for method in methods for each in self._worst(draws, method)],
            "notes": list(dict.fromkeys(self.notes)),
            "errors": list(dict.fromkeys(self.errors)),
            "provenance": provenance(self._command(), files, self.taken),
            "draws": draws,
        }

    def _holds(self, draw: Draw) -> bool:
        """A claimed accuracy takes the place of optimality."""
        if not draw.get("agrees", True):
            return False
        if self.kind == "search":
            return draw["objective"] is not None
        if self.job.options.accuracy:
            return draw.get("claim") == "proved"
        return draw["outcome"] in (*OPTIMAL, FEASIBLE)

    def _worst(self, draws: Sequence[Draw], method: str) -> list[WorstDraw]:
        own = (draw for draw in draws if draw["method"] == method)
        return [
            {"record": draw, "command": self._rerun(draw["draw"], self.place_of(draw))}
            for draw in worst_first(own, self.job.options.tolerances.gap)[:_WORST_DRAWS]
        ]

    def place_of(self, draw: Draw) -> int:
        return list(map(_plain, self.values)).index(draw["value"])

    @property
    def _is_stored(self) -> bool:
        return self.kind in ("results", "quick")

    def _command(self) -> list[str]:
        if self._is_stored and self.draws.start:
            chosen = commands.flags(draw=self.draws.start)
        else:
            chosen = commands.flags(draws=len(self.draws))
        words = [*self.head, *chosen, *commands.flags(seed=self.seed or None), *self._effort({})]
        if self.vary:
            words += ["--vary", self.vary, *map(commands.text_of, self.values)]
        return words

    def _rerun(self, draw: int, place: int) -> list[str]:
        if self._is_stored:
            chosen = commands.flags(draw=draw, seed=self.seed or None)
        else:
            chosen = commands.flags(draws=1, seed=self.seed + draw)
        return [*self.head, *chosen, *self._effort(self.varied(place))]

    def instance_flags(self, varied: Instance) -> list[str]:
        options = self.job.options
        data = self.job.data if isinstance(self.job.data, Path) else None
        return [
            *commands.flags(data=data, ipopt=None if options.ipopt == "auto" else options.ipopt),
            *commands.set_flags({**self.job.settings, **varied}),
            *commands.tolerance_flags(options.tolerances),
        ]

    def _effort(self, varied: Instance) -> list[str]:
        effort = self.job.options.effort
        accuracy = self.job.options.accuracy
        if self.kind == "quick":
            return [*self.instance_flags(varied), "--quick"]
        chosen: Mapping[str, object] = {
            "accuracy": accuracy and in_words(accuracy),
            "starts": effort["starts"],
            "time_limit": effort["time_limit"] and f"{effort['time_limit']:g}",
            "no_proof": effort["time_limit"] is None,
            "max_iterations": effort["max_iterations"] if self.kind == "methods" else None,
        }
        return [*self.instance_flags(varied), *commands.flags(**chosen)]


def is_fault(check: StepCheck) -> bool:
    return check["holds"] is False and counts(check)


def _plain(value: Any) -> Any:
    """As JSON holds it."""
    is_text = np.iscomplexobj(value) or (isinstance(value, float) and not np.isfinite(value))
    return commands.text_of(value) if is_text else strict(value)
