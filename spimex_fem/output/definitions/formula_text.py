"""SymPy's formulas and UFL's forms as expressions, which any later version can read."""

from collections.abc import Collection
from typing import Any

import sympy
import ufl
from sympy.printing.str import StrPrinter

from spimex_fem.base.expressions import MAX_LENGTH
from spimex_fem.models.rounding import without_rounding


def formula_text(formula: sympy.Expr) -> str:
    return _Printer({"order": "none"}).doprint(without_rounding(formula))


class _Printer(StrPrinter):
    def _print_Piecewise(self, choice: Any) -> str:
        *cases, (otherwise, _) = choice.args
        opened = "".join(f"where({self._print(c)}, {self._print(value)}, " for value, c in cases)
        return opened + self._print(otherwise) + ")" * len(cases)

    def _print_ITE(self, choice: Any) -> str:
        return f"where({', '.join(map(self._print, choice.args))})"

    def _print_Relational(self, test: Any) -> str:
        return f"({self._print(test.lhs)} {test.rel_op} {self._print(test.rhs)})"

    def _print_Not(self, test: Any) -> str:
        return f"(1 - ({self._print(test.args[0])}))"

    def _print_Abs(self, size: Any) -> str:
        return f"abs({self._print(size.args[0])})"

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def doprint(self, formula: Any) -> str:
        # The parser reads floats, and the two parts of a long fraction may exceed their range.
        long = [n for n in formula.atoms(sympy.Rational) if max(abs(n.p), n.q) > 2**53]
        return super().doprint(formula.xreplace({n: sympy.Float(n, 17) for n in long}))


_UFL_OPERATIONS = {
    "Sum": "({} + {})",
    "Product": "({} * {})",
    "Division": "({} / {})",
    "Power": "({} ** {})",
    "Conditional": "where({}, {}, {})",
    "LT": "({} < {})",
    "LE": "({} <= {})",
    "GT": "({} > {})",
    "GE": "({} >= {})",
    "EQ": "({} == {})",
    "NE": "({} != {})",
    "AndCondition": "({} & {})",
    "OrCondition": "({} | {})",
    "NotCondition": "(1 - {})",
    "MinValue": "min({}, {})",
    "MaxValue": "max({}, {})",
    "Ln": "log({})",
    "Conj": "{}",
}


def form_text(form: Any, names: Collection[str]) -> str | None:
    """The sum of its integrands, each times its kind of integral. None if that is too long.

    Functions of other `names` than these are the user's own, and are all called `given`.
    """

    def text(node: Any) -> str:
        kind, operands = type(node).__name__, node.ufl_operands
        if isinstance(node, ufl.Argument):
            return "test"
        if isinstance(node, ufl.Coefficient):
            return f"f_{node}" if str(node) in names else "given"
        if isinstance(node, ufl.Constant):
            return f"Constant({', '.join(map(repr, node.value.ravel().tolist()))})"
        if isinstance(node, ufl.classes.ScalarValue | ufl.classes.Zero):
            return f"({float(node)!r})"
        if kind == "MultiIndex":
            return ", ".join(str(int(index)) for index in node)
        parts = [f"({float(o.value)!r})" if _is_scalar_constant(o) else text(o) for o in operands]
        if sum(map(len, parts)) > MAX_LENGTH:
            raise ValueError
        if kind in _UFL_OPERATIONS:
            return _UFL_OPERATIONS[kind].format(*parts)
        return f"{kind.lower()}({', '.join(parts)})"

    try:
        plain = ufl.algorithms.expand_indices(ufl.algorithms.expand_derivatives(form))
        terms = [f"{i.integral_type()}*{text(i.integrand())}" for i in plain.integrals()]
    except (ValueError, TypeError, RecursionError):  # UFL cannot write out every operator.
        return None
    return " + ".join(terms) or "0"


def _is_scalar_constant(node: Any) -> bool:
    return isinstance(node, ufl.Constant) and not node.ufl_shape
