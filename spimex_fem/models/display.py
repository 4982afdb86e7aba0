"""A model's equations for the eye: as plain text, and as LaTeX."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import sympy
from sympy.core.alphabets import greeks
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from spimex_fem.models.equations import Equations, Flux, Rules
from spimex_fem.models.rounding import without_rounding

# div takes a coefficient and a potential.
_CALCULUS = _div, _laplace, _mean = sympy.symbols("div laplace mean", cls=sympy.Function)


def as_text(equations: Equations, typed: Mapping[str, str], with_terms: Sequence[str]) -> list[str]:
    """One line for each field, in the syntax of typed equations. `typed` are shown as they are."""
    lines = []
    for name, terms, rules in _sides(equations):
        side = " ".join(typed[name].split()) if name in typed else _sum(terms, plain_text)
        left = "0" if rules.steady else f"{name}_t"
        notes = [f"for {name}"] * rules.steady + _bounds(name, rules, "<=")
        remark = f"    ({', '.join(notes)})" if notes else ""
        lines.append(f"{left} = {side}{' + a UFL term' * (name in with_terms)}{remark}")
    return lines


def as_latex(equations: Equations, with_terms: Sequence[str]) -> str:
    """An aligned block, for a notebook."""
    lines = []
    for name, terms, rules in _sides(equations):
        show = _Latex().doprint
        u = show(sympy.Symbol(name))
        left = "0" if rules.steady else rf"\partial_t {u}"
        side = _sum(terms, show) + r" + \text{a UFL term}" * (name in with_terms)
        bounds = "".join(rf", \qquad {bound}" for bound in _bounds(u, rules, r"\le"))
        lines.append(f"{left} &= {side}{bounds}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def plain_text(formula: sympy.Expr) -> str:
    """In the syntax of expressions."""
    return _Plain().doprint(_readable(formula))


def flux_text(fluxes: Sequence[Flux], rate: sympy.Expr) -> str:
    """A right-hand side in the syntax of typed equations."""
    return _sum([term for term in (*map(_transport, fluxes), rate) if term != 0], plain_text)


def shown_value(value: Any) -> str:
    """A parameter's value in a few characters."""
    if isinstance(value, Real):
        return f"{float(value):.6g}"
    return repr(value) if isinstance(value, str) else f"<{type(value).__name__}>"


def users_names(equations: Equations) -> dict[sympy.Symbol, Any]:
    """What to show for each symbol."""
    names = {u: sympy.Symbol(u.name.removeprefix("u_")) for u in equations.fields}
    names |= {symbol: sympy.Symbol(name) for name, symbol in equations.parameters.items()}
    return names | {mean: _mean(part.xreplace(names)) for mean, part in equations.means.items()}


def _sides(equations: Equations) -> list[tuple[str, list[sympy.Expr], Rules]]:
    """Each field's name, the terms of its right-hand side in the user's names, and its rules."""
    names, sides = users_names(equations), []
    for row, u in enumerate(equations.fields):
        terms = [*map(_transport, equations.fluxes[row]), equations.rates[row]]
        terms = [_readable(term.xreplace(names)) for term in terms if term != 0]
        sides.append((names[u].name, terms, equations.rules[row]))
    return sides


def _transport(flux: Flux) -> sympy.Expr:
    if flux.coefficient.is_number:
        return flux.coefficient * _laplace(flux.potential)
    sign = -1 if flux.coefficient.could_extract_minus_sign() else 1
    return sign * _div(sign * flux.coefficient, flux.potential)


def _readable(formula: sympy.Expr) -> sympy.Expr:
    """Decimals were made fractions to keep their digits. Most read better as they were typed."""
    formula = without_rounding(formula)
    numbers = formula.atoms(sympy.Rational, sympy.Float)
    long = [n for n in numbers if n.is_Float or n.q > 4 or abs(n.p) > 1e6]
    return formula.xreplace({n: sympy.pi if float(n) == math.pi else sympy.Float(n) for n in long})


def _sum(terms: Sequence[sympy.Expr], show: Callable[[sympy.Expr], str]) -> str:
    first, *others = [show(term) for term in terms] or ["0"]
    return first + "".join(f" - {t[1:].lstrip()}" if t[0] == "-" else f" + {t}" for t in others)


def _bounds(name: str, rules: Rules, at_most: str) -> list[str]:
    """Those that are not the usual ones."""
    low = [f"{rules.minimum:g}"] * math.isfinite(rules.minimum)
    high = [f"{rules.maximum:g}"] * math.isfinite(rules.maximum)
    is_notable = bool(high) or (bool(low) and rules.minimum != 0)
    return [f" {at_most} ".join([*low, name, *high])] * is_notable


class _Plain(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.15g}"

    def _print_Piecewise(self, choice: Any) -> str:
        *cases, (text, _) = [(self._print(value), self._print(test)) for value, test in choice.args]
        for value, test in reversed(cases):
            text = f"where({test}, {value}, {text})"
        return text

    def _print_Function(self, call: Any) -> str:
        if call.func != _div:
            return super()._print_Function(call)
        coefficient, potential = call.args
        factor = f"({self._print(coefficient)})" if coefficient.is_Add else self._print(coefficient)
        return f"div({factor}*grad({self._print(potential)}))"


class _Latex(LatexPrinter):
    def _print_Float(self, number: Any) -> str:
        digits, _, exponent = f"{float(number):.6g}".partition("e")
        return (
            rf"{digits} \cdot 10^{{{int(exponent)}}}".removeprefix(r"1 \cdot ")
            if exponent
            else digits
        )

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        """SymPy would read a name such as `threshold_abs` or `Ebar` as markup."""
        head, _, subscripts = split_super_sub(symbol.name)
        below = ",".join(map(_word, subscripts))
        return (
            f"{_word(head)}_{{{below}}}"
            if below and "__" not in symbol.name
            else _word(symbol.name)
        )

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        if call.func not in _CALCULUS:
            return super()._print_Function(call, exp)
        *coefficient, operand = call.args
        shown = self._print(operand)
        if call.func == _mean:
            return rf"\langle {shown} \rangle" + (f"^{{{exp}}}" if exp else "")
        shown = shown if operand.is_Atom else rf"\left({shown}\right)"
        if call.func == _laplace:
            return rf"\Delta {shown}"
        factor = self._print(coefficient[0])
        factor = rf"\left({factor}\right)" if coefficient[0].is_Add else factor
        return rf"\nabla \cdot \left({factor} \, \nabla {shown}\right)"


def _word(name: str) -> str:
    if name[:1].lower() + name[1:] in greeks:
        return sympy.latex(sympy.Symbol(name))
    return name if len(name) == 1 or name.isdigit() else rf"\mathrm{{{name.replace('_', r'\_')}}}"
