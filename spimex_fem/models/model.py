"""The definition of a model. Kernels, the ODE limit and stability analysis all derive from it."""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from spimex_fem.base.errors import InputError, about, unknown
from spimex_fem.models import display
from spimex_fem.models.equations import Equations
from spimex_fem.models.from_parts import equations_from_parts
from spimex_fem.models.parts import Field, Parameter, Share, Signal, Species, Spread, TypedField
from spimex_fem.models.text.reader import equations_from_text


def _no_reactions(u: Any, p: Any) -> dict[str, Any]:
    return {}


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Species u and signals s with

        u_t = ∇·(d (∇u − u χ(q) ∇q)) + reactions + terms,    q = s + baseline,
        s_t = ∇·(d ∇s) + reactions + terms.

    `reactions(u, p)` returns the rate of each field from the fields `u.name` and the parameters
    `p.name`, by arithmetic and NumPy's elementary functions. A field left out has rate 0.
    `parameters` gives each parameter's value, or a `Parameter` that also bounds it.
    `conserved` lists groups of species whose total mass is held.
    `terms[name](u, v, p)` returns a UFL form, linear in v, that is added to the right-hand side
    of ∫ u_t v dx for that field. There `p` also holds every field.
    `observables` become columns of the series. `infected` names the compartments that define R₀.
    `rate` and `free` are what a fit takes the records to follow, and fits, unless told otherwise.
    `from_equations` makes a model from text instead.
    """

    name: str
    fields: Sequence[Species | Signal | TypedField]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    reactions: Callable[[Any, Any], Mapping[str, Any]] = _no_reactions
    conserved: Sequence[Sequence[str]] = ()
    terms: Mapping[str, Callable[[Any, Any, Any], Any]] = field(default_factory=dict)
    observables: Mapping[str, Share | Spread] = field(default_factory=dict)
    infected: Sequence[str] = ()
    rate: str | None = None
    free: Sequence[str] = ()
    _equations: Equations = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._check_names()
        equations = self._build_equations()
        for group in self.conserved:
            if not equations.conserves(rows_of(self, group)):
                raise InputError(
                    f"the mass of {' + '.join(group)} cannot be held: their reactions do not sum "
                    "to zero. Make every loss another's gain, or take them out of `conserved`."
                )
        object.__setattr__(self, "_equations", equations)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the fields, in order."""
        return tuple(part.name for part in self.fields)

    @property
    def values(self) -> dict[str, Any]:
        """The value of each parameter."""
        return {name: parameter_of(self, name).value for name in self.parameters}

    def with_parameters(self, values: Mapping[str, Any]) -> "Model":
        """The same model with other values for some parameters."""
        return replace(self, parameters=with_values(self, values).parameters)

    def __repr__(self) -> str:
        typed = {part.name: part.text for part in self.fields if isinstance(part, TypedField)}
        lines = display.as_text(self._equations, typed, list(self.terms))
        if self.parameters:
            values = (f"{k} = {display.shown_value(v)}" for k, v in self.values.items())
            lines.append(f"with {', '.join(values)}")
        return "\n  ".join([f"Model {self.name!r}:", *lines])

    def _repr_latex_(self) -> str:
        return display.as_latex(self._equations, list(self.terms))

    def __copy__(self) -> "Model":
        return replace(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Python's own pickle cannot store a lambda, or a function of a script or a notebook."""
        import cloudpickle

        for name, value in self.values.items():
            if hasattr(value, "function_space"):
                raise pickle.PicklingError(
                    f"the parameter {name} is a DOLFINx Function, which belongs to one mesh in "
                    "one process. Give it as an array or an expression."
                )
        arguments = {key: value for key, value in vars(self).items() if key != "_equations"}
        return _unpickled, (cloudpickle.dumps(arguments),)

    def _build_equations(self) -> Equations:
        typed = tuple(part for part in self.fields if isinstance(part, TypedField))
        parts = [part for part in self.fields if not isinstance(part, TypedField)]
        if not typed:
            return equations_from_parts(parts, list(self.parameters), self.reactions)
        if parts or self.reactions is not _no_reactions:
            raise InputError("a typed model takes no Species, Signal or `reactions`: type those.")
        return equations_from_text(typed, tuple(self.parameters))

    def _check_names(self) -> None:
        kinds = Species | Signal | TypedField
        if not self.fields or not all(isinstance(part, kinds) for part in self.fields):
            raise InputError("`fields` must be a list of Species and Signal objects.")
        if not all(isinstance(part.initial, Real | None) for part in self.fields):
            raise InputError("a field's `initial` is one number. Give others as initial values.")
        if not all(isinstance(item, Share | Spread) for item in self.observables.values()):
            raise InputError("`observables` maps names to Share and Spread objects.")
        if "name" in self.parameters:
            raise InputError("no parameter can be called 'name': a case file's [model] uses that.")
        for names in (self.names, list(self.parameters), list(self.observables)):
            for name in names:
                if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
                    raise InputError(f"{name!r} is no name: use letters, digits and underscores.")
                if names.count(name) > 1:
                    raise InputError(f"two fields are called {name!r}.")
        if taken := {"time", "step", "l2_iterations", "h1_iterations"} & set(self.observables):
            raise InputError(f"the series has a column {taken.pop()!r}: rename the observable.")
        if any(isinstance(group, str) for group in self.conserved):
            raise InputError("`conserved` is a list of groups, such as [('S', 'I')].")
        held = [name for group in self.conserved for name in group]
        for row in rows_of(self, held):
            if not _is_species(self.fields[row]) or held.count(self.names[row]) > 1:
                raise InputError(f"{self.names[row]!r} must be a species, and in one group only.")
        observed = [name for item in self.observables.values() for name in item.names]
        rows_of(self, [*self.terms, *self.infected, *observed])


def _unpickled(arguments: bytes) -> Model:
    return Model(**pickle.loads(arguments))


def _is_species(part: Species | Signal | TypedField) -> bool:
    if isinstance(part, TypedField):
        return not part.options.steady
    return isinstance(part, Species)


def from_equations(
    equations: Mapping[str, str],
    parameters: Mapping[str, Any] | None = None,
    fields: Mapping[str, Field] | None = None,
    *,
    name: str = "equations",
    conserved: Sequence[Sequence[str]] = (),
    terms: Mapping[str, Callable[[Any, Any, Any], Any]] | None = None,
    observables: Mapping[str, Share | Spread] | None = None,
    infected: Sequence[str] = (),
    rate: str | None = None,
    free: Sequence[str] = (),
) -> Model:
    """A model from the right-hand side of each field's u_t, as text, which is never run as code.

    A right-hand side is a sum of pointwise terms, `laplace(f)`, and `div` of a sum of
    `coefficient*grad(f)`. `mean(f)` may stand in a pointwise term. Any name that is not a field or
    one of `parameters` must be x, y, z, t, a layer or a series. `fields` gives a `Field` for those
    that need one. The other arguments are those of `Model`.
    """
    if not isinstance(equations, Mapping) or not equations:
        raise InputError('give each field its equation, as in {"u": "laplace(u) + u*(1 - u)"}.')
    if not isinstance(parameters or {}, Mapping) or not isinstance(fields or {}, Mapping):
        raise InputError("`parameters` and `fields` are dictionaries, by name.")
    options = dict.fromkeys(equations, Field())
    for key, given in (fields or {}).items():
        if key not in equations:
            with about("fields"):
                raise unknown("field", key, map(str, equations))
        if not isinstance(given, Field):
            raise InputError(f"fields.{key} must be a Field, such as Field(maximum=1).")
        options[key] = given
    return Model(
        name,
        [TypedField(key, _as_text(key, text), options[key]) for key, text in equations.items()],
        dict(parameters or {}),
        conserved=conserved,
        terms=terms or {},
        observables=observables or {},
        infected=infected,
        rate=rate,
        free=free,
    )


def _as_text(name: str, equation: object) -> str:
    if isinstance(equation, bool) or not isinstance(equation, str | Real):
        raise InputError(f'equations.{name}: expected text such as "laplace({name}) - {name}".')
    return str(equation)


# The package's own view of a model. As methods, these would be public.


def equations_of(model: Model) -> Equations:
    """The model in its internal form."""
    return model._equations


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """Like `with_parameters`, but it keeps the equations, and so takes no time."""
    for name in values:
        if name not in model.parameters:
            raise unknown(f"parameter of the {model.name} model", name, model.parameters)
    changed = {name: replace(parameter_of(model, name), value=v) for name, v in values.items()}
    twin = object.__new__(type(model))
    vars(twin).update(vars(model), parameters={**model.parameters, **changed})
    return twin


def parameter_of(model: Model, name: str) -> Parameter:
    """A parameter's value with its bounds. One that was given as a bare value has none."""
    given = model.parameters[name]
    return given if isinstance(given, Parameter) else Parameter(given, minimum=-math.inf)


def rows_of(model: Model, names: Sequence[str]) -> list[int]:
    """Where each of these fields stands among the model's."""
    for name in names:
        if name not in model.names:
            raise unknown("field", name, model.names)
    return [model.names.index(name) for name in names]
