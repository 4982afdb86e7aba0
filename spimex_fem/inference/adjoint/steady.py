"""The transpose of solving for the steady fields, once the others are known."""

from spimex_fem.base.arrays import Floats
from spimex_fem.inference.adjoint.converged import Converged
from spimex_fem.inference.inputs import Inputs
from spimex_fem.kernels.calculus import derivative
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import Rows
from spimex_fem.problem.system import System
from spimex_fem.schemes.extrapolation import NEW
from spimex_fem.schemes.implicit import Implicit


class SteadyAdjoint:
    def __init__(self, system: System, inputs: Inputs) -> None:
        self._system, self._inputs = system, inputs
        self._converged = Converged(Implicit(system, system.steady_rows), inputs)
        self._seen_slope = system.layout.zeros(len(system.rows))
        slope, seen_slope, stores = Rows("slope"), Rows("seen_slope"), {}
        for row in system.rows:
            gate = derivative(system.bounded(row, NEW[row]), NEW[row])
            is_steady = row in system.steady_rows
            stores[slope[row]] = 0 if is_steady else slope[row] + gate * seen_slope[row]
        self._pass_on = Kernel(system.layout, stores)

    def reverse(self, fields: Floats, slope: Floats, time: float) -> None:
        """Turn the slopes by the steady fields into slopes by the others."""
        self._inputs.move_to(time)
        self._seen_slope[:] = 0
        arguments = {**self._system.arguments, "seen_slope": self._seen_slope, "new": fields}
        self._converged.reverse(fields, slope, arguments, time)
        self._pass_on(slope=slope, **arguments)
