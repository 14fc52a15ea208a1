"""The imports that a user's file sees, and what becomes of its errors."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

from verify.errors import InputError

MODULE = "user_model"  # not __main__, whose block runs only if the model is found nowhere else
_OUR_PACKAGES = ("models", "sca", "verify")
_OUR_ROOT = Path(__file__).resolve().parents[4]
_MEND = "Mend the file so that it runs and builds the model."
_MOVE_THE_EXIT = 'Move that under `if __name__ == "__main__":`.'


@contextmanager
def blaming(path: Path, origin: str, mend: str = _MEND) -> Iterator[None]:
    """Turn whatever the user's code raises into a message with its file and line.

    `path` is the file as the user named it, and `origin` its `__file__`.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
        what = f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
            what = f"{type(error).__name__}: {error.msg}"
        lines = [line for file, line in places if file == origin]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        file, line = places[-1]
        if Path(file).is_relative_to(Path(origin).parent) and file != origin:
            what += f" (in {Path(file).name}, line {line})" if lines else ""
        if isinstance(error, SystemExit):
            what = f"the file exits with sys.exit({error.code!r})"
            mend = _MOVE_THE_EXIT if mend == _MEND else mend
        raise InputError(f"{where}: {what[:500].rstrip('.')}. {mend}") from error


@contextmanager
def as_a_script(
    module: ModuleType, folder: Path, own: dict[str, ModuleType], hides_ours: bool
) -> Iterator[None]:
    """Let the file import its siblings, even a `models` of its own, and then forget them.

    They are kept in `own`, from which they return if it is passed again. Without `hides_ours`,
    our packages keep their names, as our own code needs them to.
    """
    before, settings = dict(sys.modules), (sys.path[:], sys.argv, sys.dont_write_bytecode)
    sys.path.insert(0, str(folder))
    sys.argv, sys.dont_write_bytecode = [str(module.__file__)], True
    sys.modules[MODULE] = module
    PathFinder.invalidate_caches()
    theirs = {MODULE}
    for package in _OUR_PACKAGES if hides_ours and folder != _OUR_ROOT else ():
        spec = PathFinder.find_spec(package, [str(folder)])
        if spec and (spec.origin or any((folder / package).rglob("*.py"))):
            theirs.add(package)
            for name in [name for name in before if name.partition(".")[0] == package]:
                del sys.modules[name]
            if spec.origin is None:  # with no __init__.py, it would lose to ours on the path
                sys.modules[package] = module_from_spec(spec)
    for name, sibling in own.items():
        if hides_ours or name.partition(".")[0] not in _OUR_PACKAGES:
            sys.modules[name] = sibling
            theirs.add(name)
    try:
        yield
    finally:
        for name in sys.modules.keys() - before.keys():
            origin = Path(str(getattr(sys.modules[name], "__file__", "")))
            if name not in _OUR_PACKAGES and origin in (
                folder / f"{name}.py",
                folder / name / "__init__.py",
            ):
                theirs.add(name)
        for name in [name for name in sys.modules if name.partition(".")[0] in theirs]:
            own[name] = sys.modules.pop(name)
        sys.modules.update(before)
        sys.path[:], sys.argv, sys.dont_write_bytecode = settings
