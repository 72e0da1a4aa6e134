"""The listing's integral by the bridge and by vegas, each on one thread."""

import gvar
import numpy as np
import vegas
from timing import timed

import pcdmx

T = 0.2
EVERY = 8  # vegas takes every eighth distance, and is charged eight times its time


def integrand(theta: float, n: int) -> vegas.LBatchIntegrand:
    """The interacting and free weights, less the end points' potential."""
    tau = T / n

    @vegas.lbatchintegrand
    def weights(x: np.ndarray) -> np.ndarray:
        polar, azimuth = x.T.reshape(2, 2, n - 1, -1)  # [particle, slice, point]
        turn, sine, cosine = np.exp(1j * azimuth), np.sin(polar), np.cos(polar)
        ends = np.broadcast_to(np.array([theta, 0])[:, None, None], (2, 1, len(x)))
        links = np.diff(np.concatenate([ends, polar * turn, ends], axis=1), axis=1)
        safe = np.maximum(polar, 0.01)
        curvature = np.maximum(-(1 + 1 / np.sin(safe) ** 2 - 1 / safe**2) / 8, -10)
        free = np.sum(np.abs(links) ** 2, axis=(0, 1)) / (2 * tau) + tau * curvature.sum(
            axis=(0, 1)
        )
        between = cosine[0] * cosine[1] + sine[0] * sine[1] * (turn[0] * turn[1].conj()).real
        potential = np.sum(1 / np.arccos(np.clip(between, -1, 1 - 1e-13)), axis=0)
        return np.exp(-np.c_[free + tau * potential, free])

    return weights


def by_vegas(theta: float, n: int) -> tuple[float, float]:
    """Centring the azimuths on the end points suits vegas's map."""
    integrator = vegas.Integrator([(0, np.pi)] * (2 * n - 2) + [(-np.pi, np.pi)] * (2 * n - 2))
    weights = integrand(theta, n)
    integrator(weights, nitn=12, neval=50_000)
    interacting, free = integrator(weights, nitn=10, neval=150_000, adapt=False)
    action = T / n / theta - gvar.log(interacting / free)
    return action.mean, action.sdev


def main() -> None:
    gvar.ranseed(1)
    pcdmx.tabulate(T, 2, theta=1)  # imports
    for n, tol in ((2, 1e-4), (4, 2e-3), (7, 1e-2)):
        seconds, table = timed(pcdmx.tabulate, T, n, model="listing", tol=tol, threads=1, rng=1)
        chosen = slice(EVERY // 2 - 1, None, EVERY)
        runs = [timed(by_vegas, theta, n) for theta in table.theta[chosen]]
        their_seconds = EVERY * sum(taken for taken, _ in runs)
        action, error = np.transpose([result for _, result in runs])
        ours, theirs = np.mean(table.error**2), np.mean(error**2)
        apart = np.abs(action - table.action[chosen]) / np.hypot(error, table.error[chosen])
        print(
            f"n = {n}: pcdmx RMS error {ours**0.5:.1e} in {seconds:.1f} s, "
            f"vegas {theirs**0.5:.1e} in {their_seconds:.0f} s; "
            f"{theirs * their_seconds / (ours * seconds):.3g} times ahead; "
            f"they differ by {np.median(apart):.1f} errors (median)"
        )
