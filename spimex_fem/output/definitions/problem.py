"""The definitions of all parts of a problem, under the labels by which messages name them."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.models.model import Model, equations_of
from spimex_fem.models.parts import TypedField
from spimex_fem.output.definitions.formula_text import form_text, formula_text
from spimex_fem.output.definitions.inputs import (
    Definition,
    define,
    define_fixed,
    define_text,
    same_input,
)
from spimex_fem.output.definitions.same_formula import same_fluxes, same_formula
from spimex_fem.space.perturbations import hashed
from spimex_fem.space.quantity import Quantity
from spimex_fem.stepping.trajectory import Trajectory

EQUATIONS, BOUNDARIES = "the equations", "the boundaries"
_LONGEST_QUOTE = 200


def define_model(
    trajectory: Trajectory, model: Model, quantities: Mapping[str, Quantity], span: Sequence[float]
) -> dict[str, Definition]:
    """The equations, the parameters and the terms."""
    definitions = {EQUATIONS: _define_equations(model)}
    for name, given in model.values.items():
        definitions[f"model.{name}"] = define(trajectory.space, given, quantities[name], span)
    # Once a term's Constants have been changed, its form no longer shows what they were.
    for row, term in () if trajectory.ledger.has_other_terms else trajectory.system.terms.items():
        if text := form_text(term.form, {*model.names, *model.parameters}):
            definitions[f"the term for {model.names[row]}"] = {"form": text}
    return definitions


def define_problem(trajectory: Trajectory, span: Sequence[float]) -> dict[str, Definition]:
    """The model, the boundaries, and the initial values if they are still on show."""
    system, space = trajectory.system, trajectory.space
    definitions = define_model(trajectory, system.model, system.parameters.quantities, span)
    definitions[BOUNDARIES] = {"parts": _define_boundaries(trajectory, span)}
    if trajectory.time == trajectory.start and not trajectory.ledger.count:
        for row, name in enumerate(system.model.names):
            if row not in system.steady_rows:  # Their initial values are only a first guess.
                given = trajectory.initial.get(name, "equilibrium")
                values = trajectory.shown.rows[row].view
                definitions[f"initial.{name}"] = define_fixed(space, given, values)
    return definitions


def compare(label: str, a: Definition | None, b: Definition | None) -> bool | str | None:
    """True if they are the same, None if they cannot tell, and else the difference in words."""
    if not (a and b):
        return None
    if label == EQUATIONS:
        return _difference_of_equations(a, b) or True
    if label == BOUNDARIES:
        return _compare_boundaries(a["parts"], b["parts"])
    if "form" in a:
        return same_formula(a["form"], b["form"]) or label
    verdict = same_input(a, b)
    return label + _both(a.get("formula"), b.get("formula")) if verdict is False else verdict


def sampled_functions(definitions: Mapping[str, Definition]) -> list[str]:
    """The labels of the functions of time that have no formula."""
    parts = definitions.get(BOUNDARIES, {}).get("parts", [])
    labelled = [*definitions.items(), *((part["label"], part) for part in parts)]
    return [label for label, definition in labelled if "samples" in definition]


def _define_equations(model: Model) -> Definition:
    """As the model gives them. How a scheme sorts and discretises the fluxes has no part in it."""
    equations = equations_of(model)
    means = {name: sympy.Function("mean")(formula) for name, formula in equations.means.items()}
    fields = {}
    for part, rate, fluxes, rules in zip(
        model.fields, equations.rates, equations.fluxes, equations.rules, strict=True
    ):
        fields[part.name] = {
            "typed": part.text if isinstance(part, TypedField) else None,
            "rate": formula_text(rate.xreplace(means)),
            "fluxes": [[formula_text(f.coefficient), formula_text(f.potential)] for f in fluxes],
            "minimum": f"{rules.minimum + 0.0:.13g}",
            "maximum": f"{rules.maximum + 0.0:.13g}",
            "projection": rules.projection,
            "steady": rules.steady,
        }
    return {
        "fields": fields,
        "declared": list(model.parameters),
        "others": list(equations.implicit),
    }


def _difference_of_equations(a: Definition, b: Definition) -> str | None:
    if a["fields"].keys() != b["fields"].keys():
        return f"{EQUATIONS}' fields"
    for name in sorted(set(a["others"]) & set(b["declared"])):
        return f"{EQUATIONS}: {name} is a parameter here, and was none there"
    for name, there in a["fields"].items():
        here = b["fields"][name]
        for key in ("steady", "minimum", "maximum", "projection"):
            if there[key] != here[key]:
                return f"{EQUATIONS}, in `{key}` of {name}{_both(there[key], here[key])}"
        # Another version may read the same text into other formulas.
        if there["typed"] and there["typed"] == here["typed"]:
            continue
        for key, is_same in (("rate", same_formula), ("fluxes", same_fluxes)):
            if not is_same(there[key], here[key]):
                return f"{EQUATIONS}, in the {key} of {name}{_both(there['typed'], here['typed'])}"
    return None


def _define_boundaries(trajectory: Trajectory, span: Sequence[float]) -> list[Definition]:
    system, space, parts = trajectory.system, trajectory.space, []
    for opening in system.openings.all:
        kind = "value" if opening.boundary.inflow is None else "inflow"
        given, is_on = getattr(opening.boundary, kind), opening.measure > 0
        if isinstance(given, str):
            definition = define_text(given)
            definition["reads_fields"] = not set(definition["names"]).isdisjoint(system.model.names)
        else:
            quantity = system.parameters.quantities[f"{opening.label}.{kind}"]
            definition = define(space, given, quantity, span, is_on)
        # A sum of whole numbers, which is exact on any ranks.
        nodes = space.comm.allreduce(int((hashed(space.ids[is_on]) * 2**31).astype(np.int64).sum()))
        label = f"the boundary {kind} of {opening.boundary.field}"
        parts.append({"label": label, "nodes": nodes, **definition})
    return parts


def _compare_boundaries(there: list[Definition], here: list[Definition]) -> bool | str | None:
    """In any order. Parts that have other nodes are left to their fingerprints."""
    unmatched, is_proved = list(here), len(there) == len(here)
    for part in there:
        alike = [p for p in unmatched if (p["label"], p["nodes"]) == (part["label"], part["nodes"])]
        verdicts = [same_input(part, other) for other in alike]
        if True in verdicts:
            unmatched.remove(alike[verdicts.index(True)])
        elif alike and None not in verdicts:
            return part["label"] + _both(part.get("formula"), alike[0].get("formula"))
        else:
            is_proved = False
    return is_proved or None


def _both(there: Any, here: Any) -> str:
    if there is None or here is None:
        return ""
    there, here = (textwrap.shorten(str(text), _LONGEST_QUOTE) for text in (there, here))
    return f": {there} there, {here} here"
