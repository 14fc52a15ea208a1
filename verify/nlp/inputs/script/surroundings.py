"""The imports that a user's file sees."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

from verify.siblings import SIBLINGS

MODULE = "user_model"  # not __main__, whose block runs only if the model is found nowhere else
_OUR_ROOT = Path(__file__).resolve().parents[4]


@contextmanager
def as_a_script(
    module: ModuleType, folder: Path, own: dict[str, ModuleType], hides_verify: bool
) -> Iterator[None]:
    """Let the file import from its folder, even a `models` of its own, and then forget all that.

    Its modules are kept in `own`, from which they return if it is passed again. Without
    `hides_verify`, a `verify` in its folder gives way to ours, so that our own code can run.
    """
    before = dict(sys.modules)
    settings = (sys.path[:], sys.argv, sys.dont_write_bytecode)
    sys.path.insert(0, str(folder))
    sys.argv = [str(module.__file__)]
    sys.dont_write_bytecode = True
    PathFinder.invalidate_caches()
    ours = [*SIBLINGS, "verify"] if hides_verify else SIBLINGS
    theirs = {package for package in ours if _give_way(package, folder)}
    returning = {name: own[name] for name in own if hides_verify or _top(name) != "verify"}
    sys.modules.update(returning | {MODULE: module})
    theirs.update(returning, [MODULE])
    try:
        yield
    finally:
        theirs.update(name for name in sys.modules.keys() - before.keys() if _is_in(folder, name))
        for name in [name for name in sys.modules if _top(name) in theirs]:
            own[name] = sys.modules.pop(name)
        sys.modules.update(before)
        sys.path[:], sys.argv, sys.dont_write_bytecode = settings


def _give_way(package: str, folder: Path) -> bool:
    """Free the name of one of our packages, if the folder has Python code of that name."""
    spec = PathFinder.find_spec(package, [str(folder)])
    if folder == _OUR_ROOT or spec is None:
        return False
    if spec.origin is None and not any((folder / package).rglob("*.py")):
        return False
    for name in [name for name in sys.modules if _top(name) == package]:
        del sys.modules[name]
    if spec.origin is None:  # with no __init__.py, it would lose to a clone of ours on the path
        sys.modules[package] = module_from_spec(spec)
    return True


def _is_in(folder: Path, name: str) -> bool:
    if folder == _OUR_ROOT and name in SIBLINGS:
        return False
    file = Path(str(getattr(sys.modules[name], "__file__", "")))
    return file in (folder / f"{name}.py", folder / name / "__init__.py")


def _top(module_name: str) -> str:
    return module_name.partition(".")[0]
