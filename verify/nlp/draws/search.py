"""The best point and the bound of one instance."""

from verify.errors import InputError
from verify.nlp.draws.job import Work
from verify.nlp.draws.record import Draw, failed
from verify.nlp.inputs.script.blame import lacks_a_file
from verify.nlp.result import NlpResult
from verify.verdicts import Verdict

METHOD = "ipopt"


def search_draw(work: Work) -> None:
    try:
        model = work.model()
    except InputError as error:
        note_unbuilt(work, error)
        return
    work.finished["draws"].append(_record(work.job.options.search(model, work.case.seed)))


def note_unbuilt(work: Work, error: InputError) -> None:
    """The draw fails for every method. A missing file ends the run, since it may come back."""
    if lacks_a_file(error):
        raise InputError(work.place.as_at_home(str(error)))
    work.finished["errors"].append(str(error))
    reason = f"The model could not be built. {error}"
    work.finished["draws"] += [failed(method, reason) for method in work.job.methods]


def _record(search: NlpResult) -> Draw:
    record = failed(METHOD, "No start reached an optimum.")
    proof = search.get("proof")
    record["instance"] = search["outcome"]
    record["best"] = None
    record["bound"] = proof["bound"] if proof else None
    record["values"] = None
    if "infeasible" in search:
        record["outcome"] = record["verdict"] = Verdict.INFEASIBLE.value
        record["reason"] = search["infeasible"]["reason"]
    elif "unbounded" in search:
        record["reason"] = search["unbounded"]["reason"]
    elif search["optima"]:
        best = search["optima"][0]
        record["outcome"] = record["verdict"] = best["verdict"]
        record["reason"] = best["reason"]
        record["objective"] = record["best"] = best["objective"]
        record["max_violation"] = best["max_violation"]
        record["values"] = best["values"]
        record["reference"] = {"kind": "best-found", "objective": best["objective"]}
        record["gap"] = 0.0
        record["gap_to_bound"] = best.get("gap")
        if proof and proof["closed"] and proof["bound"] is not None:
            record["gap"] = best.get("gap")
            record["reference"] = {"kind": "proved-bound", "objective": proof["bound"]}
    return record
