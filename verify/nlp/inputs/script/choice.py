"""Which model of a user's file is judged. The rules hold for any modelling library.

1. The file runs with stand-ins, up to its first solve call. Nothing that is installed matters.
2. If that call may only prepare another model, the file runs again with real solvers.
3. In either run, a model that was solved is taken as it was at its last solve call.
4. Whenever the installed solvers have a part in the choice, a warning says so.
"""

from pathlib import Path
from typing import NamedTuple

from verify.errors import InputError
from verify.files.text import warn
from verify.nlp.inputs.script.blame import what_failed, without_logging
from verify.nlp.inputs.script.calls import SolveCall
from verify.nlp.inputs.script.run import Request, ScriptRun, Taken


class Choice(NamedTuple):
    run: ScriptRun
    taken: Taken


def choose(request: Request, folder: Path) -> Choice:
    """`folder` is the working folder in which the file runs."""
    first = ScriptRun(request, folder, has_real_solvers=False)
    second = ScriptRun(request, folder, has_real_solvers=True)
    try:
        taken = first.take_model()
    except InputError:
        # The file may need more of a solver than a stand-in offers.
        may_use_solvers = request.outline.may_use_solvers(first.namespace)
        later = _attempt(second, request) if may_use_solvers else None
        if later is None:
            raise
        _warn_of_real_solvers(request, second, later)
        return Choice(second, later)
    choice = Choice(first, taken)
    if not first.log.calls:
        return choice

    call = first.log.calls[0]
    if _may_prepare_another(request, first, call):
        later = _attempt(second, request)
        if later is not None and not _is_at_first_call(second, later, call):
            _warn_of_real_solvers(request, second, later)
            return Choice(second, later)
        if later is not None:
            choice = Choice(second, later)  # the same model, and the names that follow it
    _require_names(request, choice.run, call)
    if second.failure or any(request.outline.rest_after(call.lines, first.namespace)):
        _warn_of_the_rest(request, second, choice.taken)
    return choice


def _may_prepare_another(request: Request, run: ScriptRun, call: SolveCall) -> bool:
    """As when a linear programme supplies a parameter of the model that is meant."""
    if call.has_other_models or request.needs - run.namespace.keys():
        return True
    rest = request.outline.rest_after(call.lines, run.namespace)
    return rest.makes_a_model or (rest.changes_a_model and rest.solves)


def _is_at_first_call(run: ScriptRun, taken: Taken, with_stand_ins: SolveCall) -> bool:
    """A test for a solver can send the two runs to different calls."""
    call = taken.call
    return call is not None and call is run.log.calls[0] and call.lines == with_stand_ins.lines


def _attempt(run: ScriptRun, request: Request) -> Taken | None:
    """The model from a run with real solvers, if that gives all that is asked for."""
    try:
        with without_logging():
            taken = run.take_model()
    except InputError:
        return None
    if _unreached_names(request, run):
        return None
    return taken if request.has_data or request.library.has_data(taken.model) else None


def _unreached_names(request: Request, run: ScriptRun) -> list[str]:
    return sorted(filter(request.outline.binds, request.needs - run.namespace.keys()))


def _require_names(request: Request, run: ScriptRun, call: SolveCall) -> None:
    if unreached := _unreached_names(request, run):
        raise InputError(
            f"{_place(request, call)}: the file does not get past this solve call, and defines "
            f'{unreached[0]} only later. Move the call under `if __name__ == "__main__":`.'
        )


def _warn_of_real_solvers(request: Request, run: ScriptRun, taken: Taken) -> None:
    warn(
        f"{request.path}: the file was run with the solvers that are installed here, and the model "
        f"is taken {taken.where}. Other solvers may give another model.{_broken_off(run)}"
    )


def _warn_of_the_rest(request: Request, with_real_solvers: ScriptRun, taken: Taken) -> None:
    if taken.call is None:
        how = f"{request.path}: the model is taken {taken.where}, before the first solve call."
    else:
        how = (
            f"{_place(request, taken.call)}: the model is taken as it is at this solve call, "
            "the first that the file reaches."
        )
    warn(f"{how} Later changes and solve calls are left out.{_broken_off(with_real_solvers)}")


def _broken_off(run: ScriptRun) -> str:
    if run.failure is None:
        return ""
    return (
        " With the installed solvers the file breaks off, and where it runs on, a later model may "
        f"be taken: {what_failed(run.failure)}."
    )


def _place(request: Request, call: SolveCall) -> str:
    return f"{request.path}, line {call.lines[-1]}" if call.lines else str(request.path)
