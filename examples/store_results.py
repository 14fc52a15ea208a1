"""Write results.mat, a small file of results such as authors publish beside a paper.

It holds five channels of surface.py, the phases after three rounds of that file's method, and the
rates that they give. Is that within 0.01 bit/s/Hz of the optimum?

    python examples/store_results.py
    python -m verify audit examples/surface.py --results results.mat --reported rate --accuracy 0.01
"""

import numpy as np
from scipy.io import savemat
from surface import NOISE, align, draw, start

DRAWS, ROUNDS, POWER = 5, 3, 0.5  # the power in W


def result(rng):
    channels = draw(rng)
    point = start(rng, channels["cascade"])
    for _ in range(ROUNDS):
        point = align(point, **channels)
    gain = np.linalg.norm(channels["direct"] + channels["cascade"] @ point["theta"]) ** 2
    return channels | point | {"rate": np.log2(1 + POWER * gain / NOISE)}


if __name__ == "__main__":
    results = [result(np.random.default_rng(seed)) for seed in range(DRAWS)]
    # The draws go along the last axis, as is usual in MATLAB.
    arrays = {name: np.stack([each[name] for each in results], axis=-1) for name in results[0]}
    savemat("results.mat", arrays | {"power": POWER})
    print(f"Wrote {DRAWS} draws to results.mat.")
