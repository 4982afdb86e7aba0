"""Regions that rest at an unstable state other than zero, where the run's own errors grow.

There a wave of number k grows by the eigenvalues of J − k² C, with J the reactions' Jacobian and C
the matrix of diffusion. The errors of the solves are such waves. Only zero has none.
"""

import functools
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.problem.system import System
from spimex_fem.stepping.sample import Mask, Sample

# What the solves leave in a field: shares of its range, and of its value.
_ERROR_OF_RANGE, _ERROR_OF_VALUE = 1e-7, 1e-12
# An error shows once it is this share of the state.
_VISIBLE = 1e-2
# A plateau covers this share of the sample, which is more than the zeros of a resolved wave do.
_EXTENT = 0.1
_WAVE_NUMBERS = 24


class Plateaus:
    """`memory` has the e-foldings by which errors have grown at each node of the sample."""

    def __init__(self, system: System, sample: Sample) -> None:
        self._system, self._sample = system, sample
        self.memory: dict[str, Any] = {"growth": np.zeros(sample.count)}

    def look(self, fields: Floats, time: float, duration: float) -> str | None:
        """A warning, if those errors may now show. `duration` is the time since the last look."""
        ranges, sizes = np.ptp(fields, axis=1, keepdims=True), np.abs(fields)
        before, growth = self.memory["growth"], np.zeros(self._sample.count)
        self.memory["growth"] = growth
        errors = (_ERROR_OF_RANGE * ranges + _ERROR_OF_VALUE * sizes) * np.exp(before)
        errors = np.minimum(errors, _VISIBLE * sizes.max(axis=1, keepdims=True))
        for node, members in _level_regions(fields, errors):
            # What is no larger than its error may be an empty tail, which has none.
            state = np.where(sizes[:, node] > errors[:, node], fields[:, node], 0)
            rate = self._growth_rate(state, errors[:, node], node) if state.any() else 0.0
            growth[members] = np.clip(before[members] + rate * duration, 0, -np.log(1e-16))
            grown = errors[:, node] * np.exp(growth[node] - before[node])
            # A field that is uniform everywhere shows no error.
            shows = (np.minimum(grown, ranges[:, 0]) > _VISIBLE * np.abs(state)) & (state != 0)
            if rate > 0 and shows.any():
                return self._warning(int(shows.argmax()), state, time)
        return None

    def _warning(self, row: int, state: Floats, time: float) -> str:
        name = self._system.model.names[row]
        return (
            f"by t = {time:.6g} a region has rested at the unstable state {name} = "
            f"{state[row]:.3g} for so long that round-off can set it off. A front into it may then "
            "be far too fast. Write the model in the distance from that state, or perturb it on "
            "purpose with noise."
        )

    def _growth_rate(self, state: Floats, errors: Floats, node: int) -> float:
        """Of the fastest wave that errors can start, or 0 if the state is not at rest."""
        equations = self._system.equations
        parameters = {k: v[node] if v.ndim else v for k, v in self._sample.parameters.items()}
        slopes = _finite(equations.jacobian(state, parameters, wave=True))
        # Beside a tall peak, errors are as large as the state, and would excuse any rate.
        errors = np.where(state, np.minimum(errors, _VISIBLE * np.abs(state)), errors)
        if (np.abs(equations.reactions(state, parameters)) > np.abs(slopes) @ errors).any():
            return 0.0
        spreading = _finite(equations.evaluate(self._diffusion, state, parameters))
        matrices = slopes - self._squared_wave_numbers * spreading.reshape(slopes.shape)
        has_errors = state != 0
        for _ in state:  # A zero has only the errors that other fields feed it.
            has_errors |= matrices.any(axis=0) @ has_errors
        is_steady = np.isin(self._system.rows, self._system.steady_rows)
        moving, steady = has_errors & ~is_steady, has_errors & is_steady
        own = matrices[:, moving][..., moving]
        if steady.any():
            inverse = np.linalg.pinv(matrices[:, steady][..., steady])
            own -= matrices[:, moving][..., steady] @ inverse @ matrices[:, steady][..., moving]
        return float(np.linalg.eigvals(own).real.max()) if moving.any() else 0.0

    @functools.cached_property
    def _diffusion(self) -> list[sympy.Expr]:
        return list(self._system.equations.diffusion_matrix())

    @functools.cached_property
    def _squared_wave_numbers(self) -> Floats:
        """From the domain's size down to a cell's: (waves, 1, 1)."""
        space = self._system.space
        volumes = np.geomspace(space.volume, space.volume / space.size, _WAVE_NUMBERS)
        return (np.pi / volumes[:, None, None] ** (1 / space.dim)) ** 2


def _level_regions(fields: Floats, errors: Floats) -> list[tuple[int, Mask]]:
    """Large sets of nodes whose fields differ by less than their errors, each with its middle."""
    distances = np.abs(fields[:, :, None] - fields[:, None, :])
    are_alike = (distances <= errors[:, :, None]).all(axis=0)
    regions = []
    while (counts := are_alike.sum(axis=1)).max() >= max(_EXTENT * len(counts), 3):
        members = are_alike[counts.argmax()].copy()
        spreads = distances[:, members][..., members].sum(axis=2) / (errors[:, members] + 1e-300)
        regions.append((int(np.flatnonzero(members)[spreads.sum(axis=0).argmin()]), members))
        are_alike[members], are_alike[:, members] = False, False
    return regions


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=0, neginf=0)
