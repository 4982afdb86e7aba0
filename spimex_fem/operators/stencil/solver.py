"""Solves with the stencil of a box."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import StepFailure
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel, in_turn
from spimex_fem.kernels.symbols import Rows
from spimex_fem.operators.assembled.solver import MatrixSolver
from spimex_fem.operators.edges import Edges
from spimex_fem.operators.matrix_free import OwnKSP, ShellKSP, own_methods_apply
from spimex_fem.operators.solver import Solve
from spimex_fem.operators.stencil.chebyshev import Chebyshev
from spimex_fem.operators.stencil.flexible_cg import FlexibleCG
from spimex_fem.operators.stencil.spectral import Spectral
from spimex_fem.operators.stencil.stencil import Stencil
from spimex_fem.operators.stencil.wavefront import Pass, Wavefront
from spimex_fem.operators.tails import Tails

# Stiffness is measured in Chebyshev sweeps. Without a wavefront, an FFT beats this many.
_PLAIN_SWEEPS_PER_FFT = 4
# Beyond this many, an FFT preconditions CG better than the diagonal does.
_SWEEPS_FOR_FFT = 25
# Beyond this many, it is also better than the polynomial. And an FFT spreads round-off over the
# whole box, so gaps take it several rounds, while sweeps act only locally and need none.
_MOST_LOCAL_SWEEPS = 300
# Where the diffusivity varies there is no FFT. Multigrid beats the diagonal, and the polynomial.
_SWEEPS_FOR_MULTIGRID = {False: 500, True: 4000}
# A polynomial with fewer stages does not repay its pass.
_FEWEST_STAGES = 4
_LOOSE = 1e-9

type _Action = Callable[[], object]


class StencilSolver:
    """(shift − Δ) x = b behind a KSP: direct where it can be, and else by CG."""

    needs_guess = False

    def __init__(self, stencil: Stencil, wavefront: Wavefront, edges: Edges) -> None:
        self._stencil, self._wavefront, self._edges = stencil, wavefront, edges
        self._space, self._layout = edges.space, stencil.layout
        self._chebyshev = Chebyshev(stencil)
        self.works_in_place = own_methods_apply()
        self.ksp = OwnKSP(self._layout) if self.works_in_place else ShellKSP(self._layout)
        self._preconditioners: dict[tuple[object, ...], _Action] = {}

    def one_pass(self, shift: float, b: Floats, x: Floats) -> Pass | None:
        """The solve, if a wavefront can do it."""
        sweeps = self._chebyshev.sweeps(shift)
        if sweeps >= self._wavefront.deepest:
            return None
        return Pass(self._stencil, shift, self._chebyshev.polynomial(shift, sweeps), b, x)

    def bind(self, solve: Solve) -> _Action:
        if solve.has_gaps:
            solve = replace(solve, accuracy=solve.accuracy_for_gaps)
        is_local = self._is_direct(solve) and self._sweeps_suffice(solve)
        if is_local or not solve.has_gaps:
            return self._bind_once(solve)

        def multiply(x: Floats, result: Floats) -> None:
            self._use(solve.shift)
            self._multiply(x, result)

        def method(one_round: Solve) -> None:
            self._bind_once(one_round)()

        return functools.partial(self._tails.solve, solve, method, multiply, self._rates)

    def _is_direct(self, solve: Solve) -> bool:
        if not (isinstance(solve.shift, float) and self.ksp.is_direct):
            return False
        sweeps = self._chebyshev.sweeps(solve.shift)
        if sweeps < self._wavefront.deepest:
            return True
        # From a guess, CG reaches a loose accuracy in a pass or two.
        is_loose = solve.accuracy > _LOOSE and self._has_guess(solve)
        if is_loose and self._method(solve.shift, solve) == "polynomial":
            return False
        return not self._stencil.is_per_edge or self._sweeps_suffice(solve)

    def _has_guess(self, solve: Solve) -> bool:
        """A caller that could have solved in place, and does not, keeps a guess in x."""
        return not isinstance(solve.shift, float) or (
            self.works_in_place and solve.x is not solve.b
        )

    def _sweeps_suffice(self, solve: Solve) -> bool:
        most = _SWEEPS_FOR_FFT if self._stencil.is_per_edge else _PLAIN_SWEEPS_PER_FFT
        most = _MOST_LOCAL_SWEEPS if solve.has_gaps else most
        return self._chebyshev.sweeps(float(solve.shift)) <= most

    def _bind_once(self, solve: Solve) -> _Action:
        if not self._is_direct(solve):
            return functools.partial(self._iterate, solve)
        ksp, shift, b, x = self.ksp, float(solve.shift), solve.b, solve.x
        if (one_pass := self.one_pass(shift, b, x)) is not None:
            inverse = in_turn(*self._wavefront.bind([one_pass]))
        else:
            method = self._chebyshev if self._sweeps_suffice(solve) else self._spectral
            inverse = method.bind(shift, b, x)
        if isinstance(ksp, OwnKSP):
            return ksp.bind_direct(inverse, b, x)

        def run() -> None:
            self._use(shift)
            ksp.solve_directly(self._multiply, inverse, b, x)

        return run

    def _iterate(self, solve: Solve) -> None:
        typical = float(reduced(self._layout.comm, self._use(solve.shift))) / self._space.size
        if not 0 < typical < math.inf:
            raise StepFailure("the predictor's matrix is not finite and positive")
        typical = float(f"{typical:.2g}")  # Near enough to precondition, and seldom a new one.
        if not self._has_guess(solve):
            self._b[:] = solve.b  # x may be b.
            solve.x[:] = 0
            solve = replace(solve, b=self._b)
        method = self._method(typical, solve)
        if method == "multigrid":
            self._assembled.bind(replace(solve, has_gaps=False))()
        elif isinstance(self.ksp, OwnKSP):
            cg = self._conjugate_gradients
            precondition = self._preconditioner(method, typical, cg.residual, cg.preconditioned)
            cg.solve(solve.b, solve.x, solve.accuracy, precondition, is_jacobi=method == "jacobi")
        else:
            self._iterate_by_petsc(self.ksp, solve, method, typical)

    def _iterate_by_petsc(self, ksp: ShellKSP, solve: Solve, method: str, typical: float) -> None:
        """PETSc's methods want symmetry in the plain inner product, so each row takes its mass."""
        masses, (b, r, z) = 1.0 if self._masses is None else self._masses, self._for_petsc
        inverse = self._preconditioner(method, typical, r, z)

        def multiply(given: Floats, result: Floats) -> None:
            self._multiply(given, result)
            result *= masses

        def precondition(given: Floats, result: Floats) -> None:
            np.divide(given, masses, out=r)
            inverse()
            result[:] = z

        np.multiply(solve.b, masses, out=b)
        ksp.iterate(multiply, precondition, b, solve.x, solve.accuracy)

    def _method(self, typical: float, solve: Solve) -> str:
        """What preconditions CG."""
        sweeps, has_wavefront = (
            self._chebyshev.sweeps(typical),
            self._wavefront.deepest >= _FEWEST_STAGES,
        )
        if self._stencil.is_per_edge:
            if sweeps > _SWEEPS_FOR_MULTIGRID[has_wavefront or solve.has_gaps]:
                return "multigrid"
        elif sweeps > (_MOST_LOCAL_SWEEPS if has_wavefront or solve.has_gaps else _SWEEPS_FOR_FFT):
            return "spectral"
        return "polynomial" if has_wavefront else "jacobi"

    def _preconditioner(self, method: str, typical: float, r: Floats, z: Floats) -> _Action:
        """z ≈ (shifts − Δ)⁻¹ r, for the one pair of arrays that this solver's CG has."""
        if (method, typical) not in self._preconditioners:
            if len(self._preconditioners) > 15:
                self._preconditioners.clear()
            self._preconditioners[method, typical] = self._bind_inverse(method, typical, r, z)
        return self._preconditioners[method, typical]

    def _bind_inverse(self, method: str, typical: float, r: Floats, z: Floats) -> _Action:
        stencil = self._stencil
        if method == "polynomial":
            stages = min(self._chebyshev.sweeps(typical) + 2, self._wavefront.deepest) // 2 * 2
            polynomial = self._chebyshev.polynomial(typical, stages - 1)
            return in_turn(*self._wavefront.bind([Pass(stencil, self._shifts, polynomial, r, z)]))
        if method == "jacobi":
            return self._jacobi.bind(r=r, z=z, shifts=self._shifts, **stencil.arguments())
        return self._spectral.bind(typical, r, z)

    def _use(self, shift: float | Floats) -> float:
        """Set the shifts, and return their sum on this rank."""
        self._shifts[:] = shift
        return float(self._shifts.sum())

    def _multiply(self, given: Floats, result: Floats) -> None:
        self._product(z=given, w=result, shifts=self._shifts, **self._stencil.arguments())

    @functools.cached_property
    def _product(self) -> Kernel:
        z, w, shifts = (Rows(name)[0] for name in ("z", "w", "shifts"))
        return Kernel(self._layout, {w: shifts * z - self._stencil.laplacian(z)})

    @functools.cached_property
    def _jacobi(self) -> Kernel:
        r, z, shifts = (Rows(name)[0] for name in ("r", "z", "shifts"))
        return Kernel(self._layout, {z: r / (shifts + self._stencil.rate)})

    @functools.cached_property
    def _spectral(self) -> Spectral:
        return Spectral(self._layout, self._stencil.couplings)

    @functools.cached_property
    def _conjugate_gradients(self) -> FlexibleCG:
        return FlexibleCG(self._stencil, self._shifts, self._masses)

    @functools.cached_property
    def _assembled(self) -> MatrixSolver:
        return MatrixSolver(self._space, self._edges.stiffness, symmetric=True)

    @functools.cached_property
    def _masses(self) -> Floats | None:
        weights = self._space.weights
        return weights / self._space.extremes(weights)[1] if any(self._layout.closed) else None

    @functools.cached_property
    def _rates(self) -> float | Floats:
        return self._stencil.rates

    @functools.cached_property
    def _tails(self) -> Tails:
        return Tails(self._layout)

    @functools.cached_property
    def _shifts(self) -> Floats:
        return self._layout.zeros(1)[0]

    @functools.cached_property
    def _b(self) -> Floats:
        return self._layout.zeros(1)[0]

    @functools.cached_property
    def _for_petsc(self) -> list[Floats]:
        return list(self._layout.zeros(3))
