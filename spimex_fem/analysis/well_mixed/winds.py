"""Drifts that are the same everywhere: those up a potential that is linear in the coordinates.

For the flux c(u) ∇φ with ∇φ = W, a wave on a uniform state feels i (k·W) ∂c/∂u.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.models.equations import Equations

# Of a potential's largest value: the round-off by which it may miss a plane.
_FLATNESS = 1e-11


class Planes:
    """Fits a plane to values at these `points`, (nodes, dim)."""

    def __init__(self, points: Floats) -> None:
        self._offsets = points - points.mean(axis=0)
        self._fit = np.linalg.pinv(self._offsets)

    def fits(self, values: Floats) -> Any:
        """Whether the values, with the nodes along their last axis, lie on a plane."""
        centred = values - values.mean(axis=-1, keepdims=True)
        misfit = np.abs(centred - centred @ self._fit.T @ self._offsets.T).max(axis=-1)
        return misfit <= _FLATNESS * np.abs(values).max(axis=-1)

    def gradient(self, values: Any) -> Floats:
        """(dim, ...), and zero for values that are uniform or lie on no plane."""
        values = np.atleast_1d(values)
        if values.shape[-1] == 1:
            return np.zeros((len(self._fit), *values.shape[:-1]))
        slopes = (values - values.mean(axis=-1, keepdims=True)) @ self._fit.T
        rises = np.abs(slopes) * np.ptp(self._offsets, axis=0)
        counts = rises > _FLATNESS * np.abs(values).max(axis=-1, keepdims=True)
        return np.moveaxis(np.where(counts & self.fits(values)[..., None], slopes, 0.0), -1, 0)


class Winds:
    """Sorts the drifts up the parameters that are `varying`, of which some are `planar`.

    `gradients` names the components of ∇p, which are further parameters, for each p that makes a
    wind. `fluxes` has each row's wind as a vector. `left_out` are the rows with other such drifts.
    """

    def __init__(
        self, equations: Equations, varying: Collection[str], planar: Collection[str], dim: int
    ) -> None:
        self.gradients: dict[str, list[str]] = {}
        self.symbols: dict[str, sympy.Symbol] = {}
        self.fluxes: dict[int, sympy.Matrix] = {}
        self.left_out: set[int] = set()
        in_space = [equations.parameters[name] for name in varying]
        for row, fluxes in enumerate(equations.fluxes):
            for flux in fluxes:
                for name in equations.parameters_in(flux.potential):
                    if name not in varying:
                        continue
                    slope = flux.potential.diff(equations.parameters[name])
                    is_plane = name in planar and not equations.rows_in(slope)
                    if is_plane and not (flux.coefficient * slope).has(*in_space):
                        wind = flux.coefficient * slope * self._gradient(name, dim)
                        self.fluxes[row] = self.fluxes.get(row, sympy.zeros(dim, 1)) + wind
                    elif not equations.rows_in(slope):
                        self.left_out.add(row)

    def pairings(
        self, equations: Equations, state: Floats, parameters: Any
    ) -> dict[tuple[int, int], Floats]:
        """By equation and field, as a UFL term's are: ∇·(W δu) is −∫ ∇v·W δu."""
        found = {}
        for row, flux in self.fluxes.items():
            for column in sorted(equations.rows_in(*flux)):
                slopes = list(flux.diff(equations.fields[column]))
                found[row, column] = np.zeros((state.shape[1], len(slopes) + 1, len(slopes) + 1))
                found[row, column][:, 1:, 0] = -equations.evaluate(slopes, state, parameters).T
        return found

    def _gradient(self, name: str, dim: int) -> sympy.Matrix:
        components = self.gradients.setdefault(name, [f"∂{name}/∂{axis}" for axis in "xyz"[:dim]])
        for component in components:
            self.symbols.setdefault(component, sympy.Symbol(f"wind_{len(self.symbols)}", real=True))
        return sympy.Matrix([self.symbols[component] for component in components])
