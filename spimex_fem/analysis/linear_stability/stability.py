"""The linear stability of a model's uniform equilibrium, from the model's own definition."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spimex_fem.analysis.linear_stability.box_modes import BoxModes
from spimex_fem.analysis.linear_stability.dispersion import Mode, linearise
from spimex_fem.analysis.well_mixed.equilibria import UniformBatch
from spimex_fem.analysis.well_mixed.mean_problem import MeanProblem
from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.models.model import Model, rows_of
from spimex_fem.models.reproduction import NO_END, NO_NUMBER, new_infections, reproduction_number
from spimex_fem.output.totals import in_words
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.space import Space

_SAMPLES_PER_PARAMETER = 41
_COMFORTABLE_NODES = 10
_CURVE_POINTS = 401
# An edge of the regular simplices that give each node a unit weight, by dimension.
_EDGE = {1: 1.0, 2: (4 / 3) ** 0.25, 3: 2 ** (1 / 6)}


def stability(
    model: Model, space: Space | None = None, initial: Mapping[str, Any] | None = None
) -> "Stability":
    """Linearise about the uniform equilibrium that the mean of the initial values leads to.

    A `space` is needed where something varies over it, and adds what depends on the mesh.
    Printing the result gives the text of `spimex stability`.
    """
    problem = MeanProblem(model, space, initial)
    return Stability(problem, problem.space if space else None)


@dataclass(frozen=True, eq=False)
class Curve:
    """What a picture or a table of growth against |k|² shows.

    `squares` are values of |k|² that cover the band, or else the scale at which diffusion takes
    over. `in_box` are those in that range that fit the box, if |k|² alone sets a wave's growth.
    """

    title: str
    squares: Floats
    in_box: Floats


class Stability:
    """Made by `stability`.

    `equilibrium` gives each field's value, and `branch` says which equilibrium that is.
    `fastest` is the Mode of largest growth, and `bands` the intervals of |k|² that grow.
    `fastest_in_box` is the fastest that fits a box, and `nodes_per_wavelength` resolve `fastest`.
    `reproduction_number` is R₀ at the start. Each of these three is None where it does not apply.
    Where parameters vary in space, `ranges` bounds the local "growth" and unstable "wavelength".
    `notes` says what the analysis leaves out.
    """

    def __init__(self, problem: MeanProblem, space: Discretisation | None) -> None:
        self._model = model = problem.model
        batch = problem.batch({})
        state = batch.equilibrium()
        (dispersion,) = linearise(batch, state)
        if dispersion is None:
            raise InputError(
                f"the {model.name} model has no smooth uniform equilibrium within reach of the "
                "mean initial values. Check that every source is balanced by a loss."
            )
        self._dispersion = dispersion
        self.equilibrium = dict(zip(model.names, state[:, 0].tolist(), strict=True))
        self.branch = _branch(model, batch, state[:, 0])
        self.is_unstable, self.fastest = dispersion.is_unstable, dispersion.fastest
        self.bands = dispersion.bands()
        self.notes = list(problem.notes)
        self._modes = BoxModes(space.grid) if space and space.grid else None
        self.fastest_in_box = self._modes.fastest(dispersion) if self._modes else None
        self.nodes_per_wavelength: float | None = None
        if space and self.is_unstable and 0 < self.fastest.k_squared < math.inf:
            self.nodes_per_wavelength = self.fastest.wavelength / _spacing(space)
        self.reproduction_number: float | None = None
        if model.infected:
            rows = rows_of(model, model.infected)
            number = reproduction_number(problem.equations, rows, problem.start, problem.parameters)
            if np.isnan(number):
                self.notes.append(NO_NUMBER)
            else:
                self.reproduction_number = float(number)
                self._new_infections = new_infections(problem.equations, rows)
                self.notes += [NO_END] * math.isinf(number)
        self.ranges = _local_ranges(problem, self.notes) if problem.varying else {}
        meets_wall = bool(space and batch.winds.fluxes and dispersion.has_direction)
        meets_wall &= self.fastest_in_box is None
        self._add_notes(bool(batch.is_degenerate(state)[0]), meets_wall)

    def eigenvalue(self, k_squared: Any) -> Any:
        """The complex σ of largest real part at each |k|², in its fastest direction."""
        squares = np.asarray(k_squared, dtype=float)
        if not (np.isfinite(squares) & (squares >= 0)).all():
            raise InputError("|k|² must be finite and not negative.")
        return self._dispersion(squares)

    def __str__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.equilibrium.items())
        rows = [("Equilibrium", values), ("Branch", self.branch)]
        if self.reproduction_number is not None:
            rows.append(("R0", f"{self.reproduction_number:.4g} at the mean initial state"))
            rows.append(("New infections", self._new_infections))
        rows.append(("Verdict", self._verdict))
        rows += [("Unstable band", f"|k|² from {a:.6g} to {b:.6g}") for a, b in self.bands]
        rows.append(("Fastest mode", self._describe(self.fastest)))
        if (mode := self.fastest_in_box) is not None:
            is_damped = self.is_unstable and mode.growth <= self._dispersion.noise
            remark = "; no growing wave fits this box and mesh" if is_damped else ""
            rows.append(("Fastest in the box", self._describe(mode) + remark))
        if (nodes := self.nodes_per_wavelength) is not None:
            are_too_few = nodes < _COMFORTABLE_NODES
            advice = f": too few, refine to {_COMFORTABLE_NODES} or more" if are_too_few else ""
            rows.append(("Resolution", f"{nodes:.1f} nodes per wavelength{advice}"))
        for name, (low, high) in self.ranges.items():
            rows.append((f"Local {name}", f"from {low:.6g} to {high:.6g} over the domain"))
        rows += [("Note", note) for note in self.notes]
        return "\n".join(f"{label:20}{text}" for label, text in rows)

    @property
    def _verdict(self) -> str:
        if not self.is_unstable:
            is_patchy = "wavelength" in self.ranges
            return (
                "stable at the mean parameters, but unstable in places" if is_patchy else "stable"
            )
        kind = "oscillations" if self.fastest.frequency else "stationary growth"
        where = " at k = 0" if self.fastest.k_squared == 0 else ""
        return f"unstable, with {kind}{where}"

    def _curve(self) -> Curve:
        ends = [end for band in self.bands for end in band if 0 < end < math.inf]
        peaks = [mode.k_squared for mode in self._dispersion.peaks]
        reach = 1.3 * max(ends) if ends else 4 * min(peaks, default=self._dispersion.typical)
        in_box = np.empty(0)
        if self._modes is not None and not self._dispersion.has_direction:
            in_box = self._modes.squares[self._modes.squares <= reach]
        title = f"{self._model.name}: {self._verdict}"
        return Curve(title, np.linspace(0, reach, _CURVE_POINTS), in_box)

    def _describe(self, mode: Mode) -> str:
        growth = mode.growth if abs(mode.growth) > self._dispersion.noise else 0.0
        parts = [f"growth {growth:.6g} at |k|² = {mode.k_squared:.6g}"]
        if 0 < mode.k_squared < math.inf:
            parts.append(f"wavelength {mode.wavelength:.6g}")
        if mode.frequency:
            parts.append(f"period {2 * math.pi / mode.frequency:.6g}")
        if mode.direction:
            components = (f"{x + 0:.3g}" for x in mode.direction)  # Adding 0 turns −0 into 0.
            parts.append(f"along ({', '.join(components)})")
        return ", ".join(parts)

    def _add_notes(self, is_degenerate: bool, meets_wall: bool) -> None:
        if self.is_unstable and self.fastest.k_squared == math.inf:
            self.notes.append("Growth does not fall for short waves: the mesh sets the pattern.")
        if self._modes and self.fastest_in_box is None:
            self.notes.append("A term has a direction, so cosines are no modes of a closed box.")
        if meets_wall:
            self.notes.append(
                "A wind piles a field up at a closed boundary. These rates hold away from it."
            )
        if is_degenerate:
            self.notes.append(
                "The conserved masses do not single out this equilibrium. It is where the ODE "
                "limit comes to rest, and a run in space may end at another."
            )


def curve_of(stability: Stability) -> Curve:
    """The package's own view of a Stability. As a method, this would be public."""
    return stability._curve()


def _branch(model: Model, batch: UniformBatch, state: Floats) -> str:
    """Words that say which of the model's equilibria this state is."""
    parts = []
    if model.infected:
        parts.append("endemic" if state[rows_of(model, model.infected)].any() else "disease-free")
    elif absent := [
        name
        for name, value, rules in zip(model.names, state, batch.equations.rules, strict=True)
        if value == rules.minimum == 0 and not rules.steady
    ]:
        parts.append(f"without {', '.join(absent)}")
    for weights in batch.invariants:
        total = in_words({name: w for name, w in zip(model.names, weights, strict=True) if w})
        parts.append(f"with the initial mean of {total}, {weights @ batch.start[:, 0]:.6g}")
    return ", ".join(parts) or "the one that the mean initial values lead to"


def _spacing(space: Discretisation) -> float:
    """A box's coarsest spacing, or the typical length of an edge."""
    if space.grid:
        return float(space.grid.spacing.max())
    dim = space.mesh.topology.dim
    return _EDGE[dim] * (space.volume / space.size) ** (1 / dim)


def _local_ranges(problem: MeanProblem, notes: list[str]) -> dict[str, tuple[float, float]]:
    """Freeze the parameters at nodes that span the values of each, extremes included."""
    table = np.unique(np.column_stack(list(problem.varying.values())), axis=0)
    places = np.linspace(0, len(table) - 1, _SAMPLES_PER_PARAMETER).round().astype(int)
    # For each parameter, the rows at which it has evenly spaced quantiles.
    chosen = table[np.unique(np.argsort(table, axis=0)[places])]
    batch = problem.batch(dict(zip(problem.varying, chosen.T, strict=True)))
    local = [d for d in linearise(batch, batch.equilibrium()) if d is not None]
    if len(local) < len(chosen):
        notes.append("Some places have no equilibrium of their own, and are not in the range.")
    figures = {
        "growth": [d.fastest.growth for d in local],
        "wavelength": [d.fastest.wavelength for d in local if d.is_unstable],
    }
    return {name: (min(values), max(values)) for name, values in figures.items() if values}
