"""The crime model in py-pde, with its compiled explicit Euler stepper."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pde


class Crime(pde.PDEBase):
    """Written as qΔw − wΔq with w = ρ/q, which takes three Laplacians and no gradient."""

    def __init__(self, D: float) -> None:
        super().__init__()
        self.D = D

    def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:
        rates = state.copy()
        rates.data = self.make_evolution_rate(state, "numba")(state.data, t)
        return rates

    def make_evolution_rate(self, state: pde.FieldCollection, backend: Any) -> Callable[..., Any]:
        D, eta, A0, omega, kappa, gamma = self.D, 0.03, 1 / 30, 1 / 15, 0.56, 0.019
        laplace = state.grid.make_operator("laplace", bc="periodic", backend=backend)

        def rates(data: np.ndarray, t: float = 0) -> np.ndarray:
            rho, A = data[0], data[1]
            q = A + A0
            w = rho / q
            curvature = laplace(q)
            result = np.empty_like(data)
            result[0] = D * (q * laplace(w) - w * curvature) - q * rho + gamma
            result[1] = eta * D * curvature + kappa * q * rho - omega * A
            return result

        return rates


class Euler:
    def __init__(self, D: float, side: float, start: np.ndarray, step: float) -> None:
        grid = pde.CartesianGrid([(0, side)] * 2, start.shape[1:], periodic=True)
        self._state = pde.FieldCollection([pde.ScalarField(grid, field) for field in start])
        self._stepper = pde.EulerSolver(Crime(D), backend="numba").make_stepper(self._state, step)
        self.step = step
        self.run(1)  # Compiles.
        self.restart(start)

    def restart(self, start: np.ndarray) -> None:
        self._state.data[:] = start

    def run(self, steps: int) -> np.ndarray:
        self._stepper(self._state, 0.0, steps * self.step)
        return self._state.data


def fastest_stable(D: float, side: float, grown: np.ndarray, end: float) -> Euler:
    """The stepper with the longest step that keeps these hotspots positive for 5,000 steps.

    The search goes down from just above the diffusion limit h²/4D, by 2% of it at a time.
    """
    limit = (side / grown.shape[1]) ** 2 / (4 * D)
    for share in np.arange(1.02, 0.5, -0.02):
        euler = Euler(D, side, grown, end / math.ceil(end / (share * limit)))
        if all(euler.run(500).min() > 0 for _ in range(10)):
            return euler
    raise SystemExit("py-pde has no stable step")
