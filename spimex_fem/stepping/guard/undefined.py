"""Which term of the model has no value, where a step has failed."""

from collections.abc import Sequence

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.stepping.guard.nodes import Node, top_node


def undefined_term(system: System, states: Sequence[State]) -> str | None:
    """A sentence on it, if there is one at the newest state or a step beyond."""
    now, last = states[0].array, states[:2][-1].array
    ahead = np.array(
        [
            np.clip(2 * now[row] - last[row], rules.minimum, rules.maximum)
            for row, rules in enumerate(system.rules)
        ]
    )
    return _undefined_at(system, now) or _undefined_at(system, ahead)


def _undefined_at(system: System, fields: Floats) -> str | None:
    equations, names = system.equations, system.model.names
    for name, rate, fluxes in zip(names, equations.rates, equations.fluxes, strict=True):
        terms = [("reactions", rate)]
        terms += [("fluxes", part) for f in fluxes for part in (f.coefficient, f.potential)]
        values = equations.evaluate([term for _, term in terms], fields, system.parameters.values)
        for (kind, term), value in zip(terms, values, strict=True):
            node = top_node(system, ~np.isfinite(value), fields)
            if node.score > 0:
                rows = sorted(equations.rows_in(_innermost_undefined(system, term, node)))
                place = " and ".join(f"{names[row]} = {node.values[row]:.3g}" for row in rows)
                place = f"where {place}" if rows else "there"
                return (
                    f"The {kind} of {name} are not a number {place}: "
                    "look for a division by zero, a logarithm, a root or an overflow."
                )
    return None


def _innermost_undefined(system: System, formula: sympy.Expr, node: Node) -> sympy.Expr:
    for part in formula.args:
        if isinstance(part, sympy.Expr) and part.args:
            value = system.equations.evaluate([part], node.values, node.parameters)
            if not np.isfinite(value).all():
                return _innermost_undefined(system, part, node)
    return formula
