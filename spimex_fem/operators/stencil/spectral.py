"""A direct solve on a box, with no transposition between ranks.

An FFT within each layer leaves, for every wave, a cyclic tridiagonal system across the layers:

    g − c (S − 2 + S⁻¹) = g (1 − rS)(1 − rS⁻¹)/(1 − r)²,

with S the shift by one layer. Each factor is a recurrence y_j = (1 − r) b_j + r y_{j−1}. Ranks
pass on one layer, and only as far round the ring as r^layers is above round-off.

Along a closed axis within the layers, a cosine transform takes the FFT's place. Walls across the
layers are mirrors, whose images `Walls` turns into sources in the two end layers.
"""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ducc0.fft import dct, r2r_fftpack

from spimex_fem.base.arrays import Floats
from spimex_fem.kernels.compiler import library
from spimex_fem.kernels.halo import pass_on
from spimex_fem.kernels.kernel import Layout, pointer
from spimex_fem.operators.stencil.walls import Reflections, Walls

_RECURRENCE = """
#define CARRY(count, store) \\
  for (; k + count <= layers; k += count) { \\
    double *first = x + (direction > 0 ? k : layers - 1 - k) * plane; \\
    _Pragma("omp simd") for (long i = 0; i < plane; i++) { \\
      double y = flow[i]; \\
      _Pragma("GCC unroll 4") for (long j = 0; j < count; j++) { \\
        y = first[j * direction * plane + i] + ratio[i] * y; \\
        if (store) first[j * direction * plane + i] = gain[i] * y; \\
      } \\
      flow[i] = y; \\
    } \\
  }
/* Carry `flow` through the layers, four at a time so that it stays in a register.
   Without `gain`, only find what comes out at the far end. */
void recur(double *restrict x, double *restrict flow, const double *restrict ratio,
           const double *restrict gain, long layers, long plane, long reach, long direction) {
  long k = gain || reach > layers ? 0 : layers - reach;
  if (gain) {
    CARRY(4, 1) CARRY(1, 1)
  } else {
    for (long i = 0; i < plane; i++) flow[i] = 0;
    CARRY(4, 0) CARRY(1, 0)
  }
}
"""


@dataclass(frozen=True)
class _Factors:
    ratio: Floats
    gain: Floats
    # The number of layers over which every wave decays to round-off.
    reach: int
    # For each direction, the decay across the 1, 2, 4, ... ranks whose outflow has been summed.
    decays: dict[int, list[Floats]]
    reflections: Reflections | None


class Spectral:
    """Solves (shift − Δ) x = b. `couplings` are the stencil's, along the slab's three axes."""

    def __init__(self, layout: Layout, couplings: Floats) -> None:
        self._layout, self._across = layout, float(couplings[0])
        _, lines, width = layout.slab
        self._closed = tuple(axis for axis in (1, 2) if layout.closed[axis])
        self._periodic = tuple(
            axis for axis in (1, 2) if layout.slab[axis] > 1 and not layout.closed[axis]
        )
        eigenvalues, self._normalisation = [], 1
        for axis in (1, 2):
            n = layout.slab[axis]
            # FFTPACK's order is the constant, then the cosine and sine of each wave.
            waves, period = (np.arange(n) + 1) // 2, n
            if layout.closed[axis]:
                waves, period = np.arange(n), 2 * (n - 1)
            eigenvalues.append(4 * couplings[axis] * np.sin(np.pi * waves / period) ** 2)
            self._normalisation *= period
        self._eigenvalues = np.add.outer(*eigenvalues).ravel()
        self._walls = Walls(layout) if layout.closed[0] else None
        self._layers = np.array(layout.layers_of_ranks)
        self._flow, self._received = np.zeros((2, lines * width))
        self._recur = library(_RECURRENCE).recur
        self._factors: dict[float, _Factors] = {}

    def bind(self, shift: float, b: Floats, x: Floats) -> Callable[[], object]:
        """The solve, ready to be run. x may be b."""
        factors = self._factors.get(shift) or self._factorise(shift)
        given, waves = b.reshape(self._layout.slab), x.reshape(self._layout.slab)
        arrays = (pointer(x), pointer(self._flow), pointer(factors.ratio))
        sizes = [ctypes.c_long(size) for size in (len(waves), len(self._flow), factors.reach)]
        gain, ways = pointer(factors.gain), {way: ctypes.c_long(way) for way in (+1, -1)}

        layers, walls = x.reshape(len(waves), -1), self._walls
        is_alone_between_walls = all(self._layout.walls)

        def outflow(direction: int) -> Floats:
            self._recur(*arrays, None, *sizes, ways[direction])
            return self._flow

        def run() -> None:
            self._transform(given, waves, forward=True)
            if walls and factors.reflections:
                walls.add_images(layers, outflow, factors.reflections)
            for direction, way in ways.items():
                if direction < 0 and factors.reflections and self._layout.walls[1]:
                    layers[-1] *= factors.reflections.beyond
                if is_alone_between_walls:
                    self._flow[:] = 0
                else:
                    outflow(direction)
                    self._turn_outflow_into_inflow(factors.decays[direction], direction)
                self._recur(*arrays, gain, *sizes, way)
            self._transform(waves, waves, forward=False)

        return run

    def _transform(self, given: Floats, result: Floats, *, forward: bool) -> None:
        if self._periodic:
            given = r2r_fftpack(given, self._periodic, forward, forward, out=result)
        if self._closed:
            dct(given, 1, self._closed, out=result)
        elif not self._periodic:
            result[:] = given

    def _turn_outflow_into_inflow(self, decays: list[Floats], direction: int) -> None:
        if len(self._layers) == 1:
            self._flow *= decays[0]
            return
        for doubling, decay in enumerate(decays):
            self._flow += decay * self._passed_on(direction * 2**doubling)
        self._flow[:] = self._passed_on(direction)

    def _passed_on(self, distance: int) -> Floats:
        """The flow of the rank that lies `distance` behind. None comes through a wall."""
        comm = self._layout.comm
        pass_on(comm, self._flow, self._received, distance)
        if self._walls and not 0 <= comm.rank - distance < comm.size:
            self._received[:] = 0
        return self._received

    def _factorise(self, shift: float) -> _Factors:
        g, c = shift + self._eigenvalues, self._across
        root = np.sqrt(g * (g + 4 * c))
        ratio, rest = 2 * c / (g + 2 * c + root), (g + root) / (g + 2 * c + root)
        # Each of the two recurrences takes half of 1/g and of the transforms' normalisation.
        # Between walls, 1 − r keeps its digits even for a tiny shift. On a ring it must match r.
        gain = (rest if self._walls else 1 - ratio) / np.sqrt(g * self._normalisation)
        reach = math.ceil(40 / max(-math.log(max(ratio[0], 1e-300)), 1e-12))
        decays: dict[int, list[Floats]] = {+1: [], -1: []}
        for direction, stages in decays.items():
            spans = self._layers
            if len(spans) == 1:
                stages.append(1 / (1 - ratio ** spans[0]))
            while len(spans) > 1 and spans.min() < reach:
                if self._walls and 2 ** len(stages) >= len(spans):
                    break
                distance = direction * 2 ** len(stages) % len(spans)
                stages.append(ratio ** spans[self._layout.comm.rank])
                spans = spans + np.roll(spans, distance)
        if len(self._factors) > 3:
            self._factors.clear()
        reflections = self._walls.reflections(ratio, rest) if self._walls else None
        self._factors[shift] = _Factors(ratio, gain, reach, decays, reflections)
        return self._factors[shift]
