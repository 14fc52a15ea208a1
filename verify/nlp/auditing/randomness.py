"""Give a user's function the same random numbers for the same seed, in whichever process."""

import inspect
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

Seed = tuple[int, ...]
Generator = np.random.Generator | np.random.RandomState | random.Random

_SEED_BITS = 32  # the most that NumPy's global generator takes in one number


def generators_of(function: Callable[..., object]) -> list[Generator]:
    """Those that outlive a call: in the function's module, its closure or its arguments."""
    inner = inspect.unwrap(getattr(function, "func", function))  # under functools.partial
    reachable = [
        *getattr(inner, "__globals__", {}).values(),
        *getattr(inner, "__dict__", {}).values(),
        *(getattr(inner, "__defaults__", None) or ()),
        *getattr(function, "args", ()),
        *getattr(function, "keywords", {}).values(),
    ]
    for cell in getattr(inner, "__closure__", None) or ():
        with suppress(ValueError):  # the cell is still empty
            reachable.append(cell.cell_contents)
    found = [each for each in reachable if isinstance(each, Generator)]
    return [each for each in found if not isinstance(each, random.SystemRandom)]


@contextmanager
def seeded(seed: Seed, generators: Sequence[Generator] = ()) -> Iterator[None]:
    """Seeds NumPy's and Python's global generators, the given ones, and any that NumPy makes
    without a seed. All are put back as they were."""
    source = random.Random(repr(seed))
    with ExitStack() as undo:
        every: list[Any] = [np.random, random, *generators]
        for generator in every:
            _reseed(generator, source.getrandbits(_SEED_BITS), undo)
        # default_rng() asks this function for the operating system's entropy.
        module: Any = np.random.bit_generator
        undo.callback(setattr, module, "randbits", module.randbits)
        module.randbits = source.getrandbits
        yield


def _reseed(generator: Any, seed: int, undo: ExitStack) -> None:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        undo.callback(setattr, bits, "state", bits.state)
        bits.state = type(bits)(seed).state
    elif hasattr(generator, "get_state"):
        undo.callback(generator.set_state, generator.get_state())
        generator.seed(seed)
    else:
        undo.callback(generator.setstate, generator.getstate())
        generator.seed(seed)
