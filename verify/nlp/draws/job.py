"""What all draws of one run share, and how one case of it runs in a worker."""

import hashlib
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from verify.errors import InputError, InputWarning
from verify.nlp.api import find_optima
from verify.nlp.auditing.partial_result import AuditOptions
from verify.nlp.auditing.record import Check
from verify.nlp.draws.record import Accuracy, Draw, Effort
from verify.nlp.draws.study_files import Place, StudyFiles
from verify.nlp.inputs.instance import Given, Instance
from verify.nlp.inputs.loading import load_with_instance
from verify.nlp.inputs.results.reading import StoredDraw, StoredResults
from verify.nlp.inputs.sources import digest_of, watching
from verify.nlp.local.record import Values
from verify.nlp.model.model import Model
from verify.nlp.model.operations.operation import precise
from verify.nlp.result import NlpResult
from verify.solver import BuildName
from verify.verdicts import Tolerances


@dataclass(frozen=True)
class Options:
    effort: Effort
    tolerances: Tolerances
    ipopt: BuildName
    accuracy: Accuracy | None

    def of_audit(self, seed: int) -> AuditOptions:
        return AuditOptions(seed, self.effort["max_iterations"], self.tolerances, self.ipopt)

    def search(
        self,
        model: Model,
        seed: int,
        point: Values | None = None,
        *,
        may_prove: bool = True,
        gap_tolerance: float | None = None,
    ) -> NlpResult:
        """The descent from `point` joins the optima, so that a proof begins with the best known."""
        time_limit = self.effort["time_limit"] if may_prove else None
        proving: dict[str, Any] = {"prove": True, "time_limit": time_limit} if time_limit else {}
        return find_optima(
            model,
            point=point,
            starts=self.effort["starts"],
            seed=seed,
            tolerance=self.tolerances.violation,
            gap_tolerance=gap_tolerance or self.tolerances.gap,
            ipopt=self.ipopt,
            **proving,
        )


@dataclass(frozen=True)
class Slices:
    """Draws of a file of results. They are cut out only on their way to a worker."""

    results: StoredResults
    draws: range

    def __iter__(self) -> Iterator[StoredDraw]:
        return (self.results[draw] for draw in self.draws)

    def __reduce__(self) -> tuple[type, tuple[list[StoredDraw]]]:
        return list, (list(self),)


@dataclass(frozen=True)
class Case:
    """One draw at one value; in a quick check, several. Its repr is its key in the store."""

    seed: int
    varied: Instance = field(repr=False)  # the parameter that is varied, with its value
    label: str  # tells it from any other case of its seed
    stored: Iterable[StoredDraw] = field(default=(), repr=False)
    method: str = ""  # whose steps are checked


@dataclass(frozen=True)
class Job:
    """Its repr changes with anything that could change a result."""

    path: Path
    model_name: str | None
    methods: tuple[str, ...]
    options: Options
    digest: str  # of the files, the settings and the first model
    data: object = field(repr=False)
    settings: Instance = field(repr=False)
    files: StudyFiles = field(repr=False)


class Finished(TypedDict):
    """What a case leaves in the store."""

    draws: list[Draw]
    checks: list[Check]
    notes: list[str]
    errors: list[str]  # of the user's code
    warnings: list[str]
    files: dict[str, str | None]  # the digests of those that this case read, beside the job's


@dataclass
class Work:
    """A case in the process that runs it."""

    job: Job
    case: Case
    place: Place
    finished: Finished

    @property
    def path(self) -> Path:
        return self.place.of(self.job.path)

    def given(self, instance: Instance | None = None) -> Given:
        """A stored `instance` takes the place of the data."""
        data = self.job.data if instance is None else instance or None
        data = self.place.of(data) if isinstance(data, Path) else data
        return Given(data, {**self.job.settings, **self.case.varied}, self.case.seed)

    def model(self, instance: Instance | None = None) -> Model:
        return model_of(self.path, self.job.model_name, self.given(instance))


def model_of(path: Path, name: str | None, given: Given) -> Model:
    model, _ = load_with_instance(f"{path}:{name}" if name else path, given, ())
    return model


@precise
@np.errstate(all="ignore")
def run_case(job: Job, task: Callable[[Work], None], case: Case) -> Finished:
    """The file runs afresh for each case, so that none depends on what its worker did before."""
    finished: Finished = {
        "draws": [],
        "checks": [],
        "notes": [],
        "errors": [],
        "warnings": [],
        "files": {},
    }
    with job.files.in_place() as place, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", InputWarning)
        with watching(is_quiet=True) as sources:
            task(Work(job, case, place, finished))
    shared = {place.of(path) for path in job.files.digests}
    finished["files"] = {str(p): digest_of(p) for p in sources.files() if p not in shared}
    finished["warnings"] = list(dict.fromkeys(place.as_at_home(str(w.message)) for w in caught))
    finished["notes"] = list(map(place.as_at_home, finished["notes"]))
    finished["errors"] = list(map(place.as_at_home, finished["errors"]))
    for draw in finished["draws"]:
        draw["reason"] = place.as_at_home(draw["reason"])
    return finished


def is_current(finished: Finished) -> bool:
    return all(digest_of(Path(path)) == digest for path, digest in finished["files"].items())


def digest_of_model(model: Model) -> str:
    stated = (model.tape.nodes, model.variables, model.objective, model.constraints)
    return hashlib.sha256(repr(stated).encode()).hexdigest()


def digest_of_values(*values: object) -> str:
    try:
        return hashlib.sha256(pickle.dumps(values)).hexdigest()
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"settings: cannot be sent to a worker ({error}). Give numbers, arrays and text."
        ) from None
