"""One beam carries the same message to several users, with the least power.

    minimise ‖w‖²  subject to  |hₖᴴw|²/noise ≥ snr for every user k

`sca` is successive convex approximation, and `slipped` the same with a lost conjugate.
`randomised` is semidefinite relaxation with Gaussian randomisation. docs/walkthrough.md goes
through this file.
"""

import cvxpy as cp
import numpy as np

ANTENNAS, PATH_GAIN, NOISE, SNR = 4, 1e-11, 1e-13, 10.0  # the noise in W
CANDIDATES = 1000


def draw(rng, users=6):
    """Row k is hₖᴴ over the noise's amplitude, so that |H @ w|² holds the users' SNRs."""
    fading = rng.normal(size=(users, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)
    return {"H": np.sqrt(PATH_GAIN / NOISE) * fading}


def build(H):
    w = cp.Variable(ANTENNAS, complex=True, name="w")
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.abs(H @ w) ** 2 >= SNR])


def scaled(w, H):
    """The beam in this direction that just serves the weakest user."""
    return w * np.sqrt(SNR) / abs(H @ w).min()


def start(rng, H):
    return {"w": scaled(rng.normal(size=(ANTENNAS, 2)) @ [1, 1j], H)}


def tangent_step(point, H, conjugate=np.conj):
    """|z|² is convex, so it lies above its tangent at z₀."""
    w = cp.Variable(ANTENNAS, complex=True, name="w")
    z0 = H @ point["w"]
    tangent = abs(z0) ** 2 + 2 * cp.real(cp.multiply(conjugate(z0), H @ w - z0))
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), [tangent >= SNR])


def slipped_step(point, H):
    """The slip: the tangent has lost its conjugate."""
    return tangent_step(point, H, conjugate=lambda z: z)


def relax_and_randomise(point, H):
    """Replace w·wᴴ by any W ⪰ 0, draw beams with that covariance, and keep the best."""
    W = cp.Variable((ANTENNAS, ANTENNAS), hermitian=True)
    limits = [W >> 0, cp.real(cp.diag(H @ W @ H.conj().T)) >= SNR]

    def after():
        eigenvalues, vectors = np.linalg.eigh(W.value)
        root = vectors * np.sqrt(eigenvalues.clip(0))
        noise = np.random.default_rng(0).normal(size=(CANDIDATES, ANTENNAS, 2)) @ [1, 1j]
        return {"w": min((scaled(root @ each, H) for each in noise), key=np.linalg.norm)}

    return cp.Problem(cp.Minimize(cp.real(cp.trace(W))), limits), after


steps = sca = [tangent_step]
slipped = [slipped_step]
randomised = [relax_and_randomise]
unclaimed = {"relax_and_randomise": ["descends"]}
