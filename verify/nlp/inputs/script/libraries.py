"""In which modelling library a file's model is looked for. Each is imported only if it is tried."""

import ast
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from verify.nlp.inputs.script.library import Library


def libraries_for(text: str | bytes, origin: str) -> Iterator[Library]:
    """Pyomo comes first if the file imports both, as a study with convex steps does."""
    imported = _imported(text, Path(origin).parent)
    is_cvxpy_first = "cvxpy" in imported and "pyomo" not in imported
    if is_cvxpy_first:
        yield _cvxpy(origin)
    # By now a run of the file may have imported the other library, through a package.
    if not is_cvxpy_first or "pyomo" in sys.modules:
        from verify.nlp.inputs.script.pyomo_library import Pyomo

        yield Pyomo()
    if not is_cvxpy_first and "cvxpy" in sys.modules:
        yield _cvxpy(origin)


def _cvxpy(origin: str) -> Library:
    from verify.nlp.inputs.script.cvxpy_library import Cvxpy

    return Cvxpy(origin)


def _imported(text: str | bytes, folder: Path) -> set[str]:
    """The packages that the file imports, also through the files beside it."""
    seen: set[str] = set()
    waiting = [text]
    while waiting:
        for module in set(_modules_in(waiting.pop())) - seen:
            seen.add(module)
            path = folder.joinpath(*module.split("."))
            for file in (path.with_suffix(".py"), path / "__init__.py"):
                with suppress(OSError):
                    waiting.append(file.read_bytes())
    return {module.partition(".")[0] for module in seen}


def _modules_in(text: str | bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError):  # the run reports it
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield node.module
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
