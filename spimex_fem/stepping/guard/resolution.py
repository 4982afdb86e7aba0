"""Whether the mesh resolves the fields' peaks, and whether one has collapsed onto a node.

A narrow peak alone proves nothing: a narrow source makes one too. A collapse is a peak that its own
attraction holds together, and would hold together on any finer mesh. Near a state with the
reactions' Jacobian J and the diffusion matrix C, a wave of number k grows if det(k²C − J) < 0. For
Keller–Segel that is u > k², so with k² = 8π/h² it says that one cell holds the critical mass.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.operators.peaks import diagonal_rates, drop_finder
from spimex_fem.problem.system import System
from spimex_fem.schemes.scales import NOISE, Scales
from spimex_fem.schemes.state import State
from spimex_fem.stepping.guard.nodes import top_node

# A Gaussian peak falls by this share of its height in one cell if it is 2.3 cells wide.
_NARROW = 0.4
# k², in units of the diagonal of −Δ, which is 4/h² on squares. First for the critical mass in one
# cell, and then for a collapse that has just become narrow.
_CRITICAL, _INCIPIENT = 2 * math.pi, 0.25
# The peak is also judged as if its mass were in a cell that is this many times narrower.
_REFINEMENT = 100.0


class Resolution:
    def __init__(self, system: System, scales: Scales) -> None:
        self._system, self._scales = system, scales
        self._loops = {row: loop for row in system.rows if (loop := self._attracting_loop(row))}

    def too_narrow(self, state: State) -> list[str]:
        """The fields with a peak that stands far above its neighbouring nodes."""
        system = self._system
        rows = [r for r in system.rows if state.masses[r] > 0 and self._drop(state, r) > _NARROW]
        return [system.model.names[row] for row in rows if not self._is_noise(state, row)]

    def collapse(self, state: State, *, has_failed: bool = False) -> str | None:
        """What has happened, if a field has collapsed. To explain a failure, its onset will do."""
        for row in self._loops:
            threshold = _INCIPIENT if has_failed else _CRITICAL
            if self._drop(state, row) > _NARROW and self._holds_itself(state, row, threshold):
                return (
                    f"{self._system.model.names[row]} has collapsed to about the width of one cell "
                    "by its own attraction, and the mesh cannot follow it further. The model may "
                    "blow up, as Keller–Segel does above its critical mass. This time does not "
                    "date that: it is when the mesh gave out, and it can be far off even where "
                    "two meshes agree"
                )
        return None

    def _attracting_loop(self, row: int) -> list[int]:
        """If the field drifts along something that it makes, all the fields that take part.

        The paper's drift stays bounded, and so does any drift on a line.
        """
        system, equations = self._system, self._system.equations
        if system.space.dim == 1 or system.transports[row].attractiveness is not None:
            return []
        causes = equations.rows_in(*(flux.potential for flux in equations.fluxes[row])) - {row}
        for _ in system.rows:
            causes |= equations.rows_in(*(equations.rates[cause] for cause in causes))
        return sorted(causes) if row in causes else []

    def _holds_itself(self, state: State, row: int, threshold: float) -> bool:
        system, equations, count = self._system, self._system.equations, len(state.rows)
        all_drops = [self._find_drops(field).copy() for field in state.rows]
        peak = top_node(system, all_drops[row], [*state.rows, *all_drops, self._diagonal_rates])
        fields, drops, (rate,) = np.split(peak.values, [count, 2 * count])
        # As it is, and on the finer mesh.
        factors = np.array([1, _REFINEMENT])
        both = np.outer(fields, factors**system.space.dim)
        jacobians = equations.jacobian(both, peak.parameters, wave=True)
        diffusions = equations.evaluate(self._diffusion, both, peak.parameters).T
        diffusions = diffusions.reshape(2, count, count)
        transport = threshold * rate * factors[:, None, None] ** 2 * diffusions
        matrices = transport - jacobians
        if not np.isfinite(matrices).all():
            return False
        loop, losses = self._loops[row], -jacobians[:, row, row]
        flows_inwards = diffusions[0, row] @ drops < 0
        # Reactions can make a wave grow too. It must grow without the field's own, and the rest of
        # the loop must be stable.
        by_attraction = np.where(np.arange(count)[:, None] == row, transport, matrices)
        is_unstable = (
            (_determinant_signs(matrices, loop) < 0)
            & (_determinant_signs(by_attraction, loop) < 0)
            & (_determinant_signs(matrices, [cause for cause in loop if cause != row]) > 0)
        ).all()
        # Deaths by crowding, as in logistic growth, can bound the peak after all.
        is_crowded_out = losses[1] > _REFINEMENT * abs(losses[0])
        return bool(flows_inwards and is_unstable and not is_crowded_out)

    def _is_noise(self, state: State, row: int) -> bool:
        """Whether the field is no larger than the errors that others may pass on to it."""
        space = self._system.space
        height = space.extremes(state.rows[row])[1]
        return bool(height * math.sqrt(space.volume) < NOISE * self._scales.near(state)[row])

    def _drop(self, state: State, row: int) -> float:
        """The steepest fall from a node to its neighbours, as a share of the field's range."""
        space = self._system.space
        lowest, highest = space.extremes(state.rows[row])
        if highest <= 2 * state.masses[row] / space.volume or highest == lowest:
            return 0.0
        return space.extremes(self._find_drops(state.rows[row]))[1] / (highest - lowest)

    @functools.cached_property
    def _find_drops(self) -> Callable[[Floats], Floats]:
        return drop_finder(self._system.space, self._system.layout)

    @functools.cached_property
    def _diagonal_rates(self) -> Floats:
        return diagonal_rates(self._system.space)

    @functools.cached_property
    def _diffusion(self) -> list[sympy.Expr]:
        return list(self._system.equations.diffusion_matrix())


def _determinant_signs(matrices: Floats, rows: list[int]) -> Floats:
    return np.linalg.slogdet(matrices[:, rows][:, :, rows]).sign
