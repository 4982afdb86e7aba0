"""What cannot be differentiated, each refused by its name."""

from collections.abc import Collection, Iterable

import sympy

from spimex_fem.base.errors import InputError
from spimex_fem.inference.inputs import Inputs
from spimex_fem.models.kinetics import conserved_totals, with_switches_read_from
from spimex_fem.problem.system import System
from spimex_fem.simulation import Simulation, callbacks_of, trajectory_of


def refuse_foreign_code(simulation: Simulation) -> None:
    """The derivative comes from formulas, and these have none."""
    if actions := callbacks_of(simulation).actions:
        name = getattr(actions[0], "__name__", type(actions[0]).__name__)
        raise InputError(
            f"the callback {name} cannot be differentiated: it may set a field or a parameter. "
            "Use a Simulation without callbacks, and a Control for what changes in time."
        )
    if terms := list(simulation.model.terms):
        raise InputError(
            f"the UFL term for {terms[0]} cannot be differentiated. Type it into the equations, "
            "or give it as a Boundary."
        )
    if trajectory_of(simulation).settings.drift == "galerkin":
        raise InputError('drift = "galerkin" cannot be differentiated. Use the default, "edge".')


def refuse_jumps(system: System, inputs: Inputs, what: str, formulas: Iterable[sympy.Expr]) -> None:
    """A jump that moves with a field or an input adds a term that no step can see."""
    equations = system.equations
    names = dict(zip(equations.fields, system.model.names, strict=True))
    names |= {equations.parameters[name]: min(read) for name, read in inputs.depends.items()}
    formulas = [sympy.sympify(formula) for formula in formulas]
    others = set().union(*(formula.free_symbols for formula in formulas)) - set(names)
    names |= dict.fromkeys(others - set(equations.parameters.values()), "a mean")
    stand_ins = {symbol: sympy.Dummy(real=True) for symbol in names}
    for formula in formulas:
        decided = with_switches_read_from(formula, stand_ins)
        for symbol, name in names.items():
            if stand_ins[symbol] in decided.free_symbols:
                raise InputError(
                    f"{what} jumps with {name}, so the run cannot be differentiated. Write the "
                    "jump with a smooth function, such as tanh, or a kink with max or min."
                )


def refuse_moving_boundaries(system: System, inputs: Inputs) -> None:
    for row, held in system.held.items():
        if held.reads:
            raise InputError(
                f"the boundary value of {system.model.names[row]} reads a field, which cannot be "
                'differentiated. An exchange can: inflow = "k*(value - field)", with a large k.'
            )
    for name in sorted(system.openings.read):
        if read := inputs.depends.get(name) or {name}.intersection(inputs.names):
            raise InputError(
                f"a boundary's `where` jumps with {min(read)}, so that cannot be differentiated."
            )


def refuse_special_values(system: System, inputs: Inputs) -> None:
    """Some values, such as zero, make another scheme of the equations than those beside them."""
    equations, constants = system.equations, _other_constants(system, inputs)
    for row, field in enumerate(system.model.names):
        transport, rate = system.transports[row], equations.rates[row].xreplace(equations.means)
        if row in inputs.weighted_rows and not system.space.extremes(system.diffusivities[row])[1]:
            _refuse_value(system, inputs, [transport.weight], f"{field} does not move at all")
        if row in system.floating_rows and row in equations.rows_in(rate.xreplace(constants)):
            _refuse_value(system, inputs, [rate], f"nothing fixes the level of {field}")


def release_chance_totals(system: System, inputs: Inputs) -> None:
    """Stop holding the totals that are only conserved for the inputs' present values."""
    named, found = system.totals[: len(system.groups)], system.totals[len(system.groups) :]
    if rows := sorted({row for total in found for row in total}):
        constants = _other_constants(system, inputs)
        system.totals = [*named, *conserved_totals(system.equations, rows, constants)]


def refuse_unread(inputs: Inputs, read: Collection[str]) -> None:
    for name in inputs.names:
        if name not in read:
            raise InputError(
                f"by: nothing reads {name}: no equation, boundary, initial value or objective."
            )


def _other_constants(system: System, inputs: Inputs) -> dict[sympy.Symbol, sympy.Expr]:
    varied = {system.equations.parameters[name] for name in inputs.depends}
    return {key: value for key, value in system.kinds.constants.items() if key not in varied}


def _refuse_value(system: System, inputs: Inputs, formulas: list[sympy.Expr], why: str) -> None:
    read = [inputs.depends.get(name, ()) for name in system.equations.parameters_in(*formulas)]
    names = ", ".join(sorted(set().union(*read)))
    raise InputError(
        f"the run cannot be differentiated by {names} at the present values, where {why}. "
        "Take a value close by."
    )
