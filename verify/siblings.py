"""Import the paper's packages, `models` and `sca`, when the paper's wing is first used.

Many research projects have a `models` of their own, so ours is not on Python's path. In a clone the
two lie beside `verify`. A wheel holds them inside it, as `_models` and `_sca`.
"""

import importlib.util
import sys
import warnings
from pathlib import Path

from verify.errors import InputWarning

SIBLINGS = ("models", "sca")
_VERIFY = Path(__file__).parent
_MEND = (
    "Rename yours, or use the s2fl-verify command for the paper's problem. "
    "verify.nlp works beside it as it is."
)


def folder_of(name: str) -> Path:
    installed = _VERIFY / f"_{name}"
    return installed if installed.is_dir() else _VERIFY.parent / name


def import_siblings() -> None:
    """Raises ImportError if the program has imported a package of its own under either name."""
    for name in SIBLINGS:
        if name in sys.modules:
            _require_ours(name)
    for name in SIBLINGS:
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, folder_of(name) / "__init__.py")
            assert spec is not None and spec.loader is not None
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])


def import_siblings_for_a_program() -> None:
    """A user's program, unlike a command or a worker, may go on to import its own `models`."""
    hidden = {name: _foreign_code(name) for name in SIBLINGS if name not in sys.modules}
    import_siblings()
    for name, place in hidden.items():
        if place is not None:
            warnings.warn(
                f"The paper's functions of s2fl-verify have taken the name {name!r}, so this "
                f"program can no longer import {place}. {_MEND}",
                InputWarning,
                stacklevel=3,
            )


def _require_ours(name: str) -> None:
    file = getattr(sys.modules[name], "__file__", None)
    if not _is_ours(name, file):
        raise ImportError(
            f"The paper's functions of s2fl-verify need the name {name!r}, but this program has "
            f"already imported another package of that name ({file or 'a folder'}). {_MEND}"
        )


def _foreign_code(name: str) -> str | None:
    """Where `import name` would find Python code that is not ours."""
    spec = importlib.util.find_spec(name)
    if spec is None or _is_ours(name, spec.origin):
        return None
    folders = spec.submodule_search_locations or ()
    with_code = (folder for folder in folders if any(Path(folder).rglob("*.py")))
    return spec.origin or next(with_code, None)


def _is_ours(name: str, file: str | None) -> bool:
    return file is not None and Path(file).resolve() == (folder_of(name) / "__init__.py").resolve()
