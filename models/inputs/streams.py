"""The random numbers of one draw: a stream of its own for each quantity."""

import numpy as np

from verify.vector import Vector

# A quantity's place here names its random stream, so moving one would change every draw.
_QUANTITIES = (
    "fading",
    "distance",
    "sensing_rate",
    "cycles_per_bit",
    "sensing_energy",
    "reward_energy",
)


class Streams:
    def __init__(self, seed: int, draw: int) -> None:
        self._bits = np.random.Philox(np.random.SeedSequence(seed, spawn_key=(draw,)))
        self._generator, self._start = np.random.Generator(self._bits), self._bits.state

    def of(self, quantity: str, antenna: int = 0) -> np.random.Generator:
        """Philox gives independent streams at distant counters, far cheaper than seeding anew."""
        self._start["state"]["counter"][2:] = antenna, _QUANTITIES.index(quantity)
        self._bits.state = self._start
        return self._generator

    def uniform(self, quantity: str, interval: tuple[float, float], size: int) -> Vector:
        low, high = interval
        return low + (high - low) * self.of(quantity).random(size)
