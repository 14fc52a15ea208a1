"""Import our own `models` and `sca`, even from a folder that has a `models` of its own.

`python -m verify` searches the working folder first, and many research projects use that name.
"""

import importlib.util
import sys
from pathlib import Path


def import_siblings() -> None:
    for name in ("models", "sca"):
        ours = Path(__file__).parents[1] / name / "__init__.py"
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None)
            if found is None or not ours.samefile(found):
                raise ImportError(
                    f"s2fl-verify needs the name {name!r} for its own package, but this program "
                    f"has already imported another ({found or 'a folder'}). Rename that one, or "
                    "use the s2fl-verify command."
                )
            continue
        spec = importlib.util.spec_from_file_location(name, ours)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
