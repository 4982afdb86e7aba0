"""The symbols in which kernels are written."""

from typing import Any

import sympy


class Entry(sympy.Symbol):
    """A row of an array argument at a node, or `step` nodes away along `axis`."""

    @property
    def parts(self) -> tuple[str, int, int, int]:
        """Array, row, axis and step."""
        array, row, axis, step = self.name.rsplit("_", 3)
        return array, int(row), int(axis), {"at": 0, "before": -1, "after": 1}[step]


class Constant(sympy.Symbol):
    """An element of an argument that holds one number per row, the same at every node."""

    @property
    def parts(self) -> tuple[str, int]:
        """Array and index."""
        array, index = self.name.rsplit("_", 1)
        return array, int(index)


class Rows:
    """An array argument of shape (rows, nodes), or (nodes,) for row 0 alone."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __getitem__(self, row: int) -> Entry:
        return Entry(f"{self.name}_{row}_0_at", real=True)


class larger(sympy.Function):
    """max(a, b), which is a if that is NaN. SymPy's own Max is slow to build."""

    nargs = 2


class above(sympy.Function):
    """1 where a > b, else 0."""

    nargs = 2


class usable_rate(sympy.Function):
    """a where it is positive and finite, else 0. The derivative of u**n is 0/0 at u = 0."""

    nargs = 1


class finite_or_zero(sympy.Function):
    """a where it is finite, else 0. The slope of a root is infinite at zero."""

    nargs = 1

    @classmethod
    def eval(cls, a: sympy.Expr) -> sympy.Expr | None:
        return a if a.is_Rational else None


class root_mean_square(sympy.Function):
    """√((a² + b²)/2)."""

    nargs = 2

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return finite_or_zero(self.args[argindex - 1] / (2 * self))


class secant(sympy.Function):
    """secant(rise, run, slope, size) is rise/run. It is `slope` instead where the rise is lost in
    the round-off of terms of that size.
    """

    nargs = 4

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        by_rise = secant_by_rise(*self.args)
        return (by_rise, -self * by_rise, is_tangent(*self.args), sympy.S.Zero)[argindex - 1]


class secant_by_rise(sympy.Function):
    nargs = 4


class is_tangent(sympy.Function):
    nargs = 4


class upwind(sympy.Function):
    """d B(v/d), with Bernoulli's B(x) = x/(eˣ − 1). It is d at v = 0, and max(−v, 0) at d = 0."""

    nargs = 2

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return (upwind_by_diffusion, upwind_by_velocity)[argindex - 1](*self.args)


class upwind_by_diffusion(sympy.Function):
    nargs = 2


class upwind_by_velocity(sympy.Function):
    nargs = 2


class grouped(sympy.Function):
    """Brackets that SymPy does not multiply out, so that the compiler can reuse their value."""

    nargs = 1


FUNCTIONS = (
    *(larger, above, usable_rate, finite_or_zero, root_mean_square),
    *(secant, secant_by_rise, is_tangent),
    *(upwind, upwind_by_diffusion, upwind_by_velocity),
)


def scalars(names: str) -> Any:
    """Arguments that are single numbers."""
    return sympy.symbols(names, real=True)


def shifted(expression: sympy.Expr, axis: int, step: int) -> sympy.Expr:
    """The expression at the next (+1) or previous (−1) node along an axis of a slab."""
    side = "after" if step > 0 else "before"
    return expression.xreplace(
        {
            entry: Entry(f"{entry.parts[0]}_{entry.parts[1]}_{axis}_{side}", real=True)
            for entry in expression.atoms(Entry)
        }
    )
