"""The size that a field's own equation suggests for it, in that field's own unit.

A field that starts from nothing, or is zero by symmetry, has no size against which to measure an
error. Another field's size cannot stand in, as it may be in any unit. So the scale is

    (size of the terms that feed the field) × (time for which they act).

Terms that cancel still count, since their round-off does not cancel. Only the order of magnitude
matters: each field is taken to be uniform at its root mean square.
"""

import functools
import math

from mpi4py import MPI

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.parallel import reduced
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State

# A field below this share of its scale may be nothing but the errors of other fields.
NOISE = 1e-6
# The parameters are read at about this many nodes.
_SAMPLES = 200
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Scales:
    """All sizes are L² norms. Every method must be called on every rank."""

    def __init__(self, system: System, start: float = 0.0) -> None:
        self._system, self._start = system, start
        self._latest, self._due = np.zeros(len(system.rows)), 0

    def near(self, state: State) -> Floats:
        """The scales of a recent state. They are found anew whenever the steps have doubled."""
        if state.steps >= self._due:
            self._latest, self._due = self.at(state, state.time - self._start), 2 * state.steps
        return self._latest

    def at(self, state: State, duration: float) -> Floats:
        space = self._system.space
        squares = reduced(space.comm, [row**2 @ space.weights for row in state.rows])
        return self.of(np.sqrt(squares), duration)

    def forget(self) -> None:
        self._due = 0

    def of(self, norms: Floats, duration: float) -> Floats:
        """The scales beside fields of these norms, in a run of this duration."""
        unit = math.sqrt(self._system.space.volume)
        sizes = norms / unit
        # An empty field takes its scale for a size, and passes that on to those that it feeds.
        while True:
            scales = self._scales(sizes, duration)
            is_filled = (sizes == 0) & (scales > 0)
            if not is_filled.any():
                return unit * scales
            sizes = np.where(is_filled, scales, sizes)

    def _scales(self, sizes: Floats, duration: float) -> Floats:
        with np.errstate(all="ignore"):
            rates, responses = self._responses(sizes, sizes / 2)
            gains = rates + responses.sum(axis=1) - responses.diagonal()
            # A term acts until the run ends, a field that it reads changes, or a loss balances it.
            turnovers = np.where(sizes > 0, 2 * responses.diagonal() / sizes, 0)
            paces = np.where(responses > 0, turnovers, 0).max(axis=1) + np.divide(1, duration)
            probes = _finite(gains / paces)
            losses = _finite(self._responses(sizes, sizes + probes)[1].diagonal() / probes)
            paces[self._system.steady_rows] = 0
            return _finite(gains / (paces + losses))

    def _responses(self, sizes: Floats, others: Floats) -> tuple[Floats, Floats]:
        """The size of each rate i, and of its change (i, j) if field j alone has its other size."""
        system, nodes = self._system, self._nodes
        states = np.column_stack([sizes, np.where(np.eye(len(sizes)), others, sizes[:, None])])
        values = {k: v[nodes] if v.ndim else v for k, v in system.parameters.values.items()}
        rates = system.equations.evaluate(self._rates, states[..., None], values)
        rates[:, 1:] -= rates[:, :1]
        largest = np.abs(_finite(rates)).max(axis=2, initial=0)
        largest = reduced(system.space.comm, largest, MPI.MAX)
        return largest[:, 0], largest[:, 1:]

    @functools.cached_property
    def _rates(self) -> list[sympy.Expr]:
        """With the transport as it acts on the longest wave.

        Means are halved, or u − mean(u) would vanish in every uniform state.
        """
        equations, space = self._system.equations, self._system.space
        wave_number_squared = space.volume ** (-2 / space.dim)
        halves = {mean: mean / 2 for mean in equations.means}
        return [
            rate.xreplace(halves)
            - wave_number_squared * sum(flux.coefficient * flux.potential for flux in fluxes)
            for rate, fluxes in zip(equations.rates, equations.fluxes, strict=True)
        ]

    @functools.cached_property
    def _nodes(self) -> Ints:
        """The same on any number of ranks. A fixed stride could fall on one line of a box."""
        space = self._system.space
        return np.flatnonzero(space.ids * _GOLDEN_RATIO % 1 < _SAMPLES / space.size)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
