"""Uniform problems side by side, what their reactions conserve, and their equilibria."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.integrate
import scipy.linalg
import sympy

from spimex_fem.analysis.well_mixed.frozen_term import FrozenTerm
from spimex_fem.analysis.well_mixed.winds import Winds
from spimex_fem.base.arrays import Floats
from spimex_fem.models.equations import Equations
from spimex_fem.models.equilibrium import relax

_MOST_STEPS = 3000
_RUNAWAY = 1e25
# Newton's method can leave a field that has died out at the round-off of a round-off.
_EXTINCT = 1e-26
# Shares of a field's own largest value, so that its units do not matter.
_RESOLVED, _DIED_OUT = 1e-15, 1e-12


class UniformBatch:
    """Uniform problems, along the last axis of `start` (fields, n) and of each parameter.

    The rates of `equations` include what the further `terms`, by row, do to a uniform state.
    `present` lists the fields that are not zero for ever. Each row of `invariants` is a
    combination of fields that the reactions conserve.
    """

    def __init__(
        self,
        equations: Equations,
        parameters: dict[str, Floats],
        terms: Mapping[int, FrozenTerm],
        winds: Winds,
        start: Floats,
    ) -> None:
        self.equations, self.parameters, self.terms = equations, parameters, terms
        self.winds, self.start = winds, start
        present = start[:, 0] != 0
        # A field that starts at zero appears if those that are present feed it.
        while (fed := self._probe(present).any(axis=1) & ~present).any():
            present = present | fed
        self.present = np.flatnonzero(present)
        self.invariants = self._find_invariants(self._probe(present)[present])

    def equilibrium(self) -> Floats:
        """The state with no net reactions that the start leads to, (fields, n), or NaN.

        For each invariant L·u = m, adding L_i u_i (m − L·u) to the rates leaves one member of the
        family of equilibria, and takes no field below zero.
        One that may go there gets L_i (m − L·u).
        """
        equations, values = self.equations, dict(self.parameters)
        for number, weights in enumerate(self.invariants):
            size = float(np.abs(weights) @ np.abs(self.start[:, 0])) or 1.0
            parts = [float(w) / size * u for w, u in zip(weights, equations.fields, strict=True)]
            name = f"_mass{number}"
            values[name] = weights @ self.start / size
            for row in np.flatnonzero(weights).tolist():
                pull = parts[row] if equations.rules[row].minimum >= 0 else float(weights[row])
                equations = with_term(equations, row, name, pull, -pull * sum(parts))
        state = self.start.copy()
        if len(self.present):
            relax(equations, state, self.present.tolist(), values)
        # Long implicit steps lose the path, which matters where equilibria form a continuum.
        for place in np.flatnonzero(np.isnan(state).any(axis=0) | self.is_degenerate(state)):
            own = {name: value[place : place + 1] for name, value in values.items()}
            state[:, place] = _come_to_rest(equations, self.start[:, place], own)
        return self._without_traces(state)

    def _without_traces(self, state: Floats) -> Floats:
        """Set to zero what is left of extinct fields, where nothing would feed them then."""
        is_trace = np.abs(state) < _EXTINCT * np.abs(state).max(axis=0)
        cleared = np.where(is_trace, 0.0, state)
        is_fed = is_trace & (self.equations.reactions(cleared, self.parameters) != 0)
        return np.where(is_fed.any(axis=0), state, cleared)

    def is_degenerate(self, state: Floats) -> Any:
        """Whether more directions are neutral at each state than the invariants account for."""
        jacobians = self.equations.jacobian(state, self.parameters)
        active = np.nan_to_num(jacobians[:, self.present][:, :, self.present], posinf=0, neginf=0)
        sizes = np.abs(np.linalg.eigvals(active))
        neutral = sizes <= 1e-11 * sizes.max(axis=1, keepdims=True, initial=0)
        return neutral.sum(axis=1) > len(self.invariants)

    def _probe(self, present: Any) -> Floats:
        """The rates at arbitrary states in which only these fields are positive."""
        fields, count = self.start.shape
        samples = 3 * fields + count
        state = np.random.default_rng(0).uniform(0.1, 2, (fields, samples)) * present[:, None]
        values = {name: np.resize(value, samples) for name, value in self.parameters.items()}
        return np.nan_to_num(self.equations.reactions(state, values), posinf=0, neginf=0)

    def _find_invariants(self, rates: Floats) -> Floats:
        """Each has the weight 1 on a field that the others lack, so separate groups stay apart."""
        scales = np.abs(rates).max(axis=1, initial=0)
        scales[scales == 0] = 1
        # The weights that annul the rates at every sampled state. Rows are scaled alike first.
        basis = scipy.linalg.null_space((rates / scales[:, None]).T, 1e-11).T / scales
        invariants = np.zeros((len(basis), len(self.start)))
        if not len(basis):
            return invariants
        # Choose one field for each invariant, and make the weights on those the identity.
        pivots = scipy.linalg.qr(basis, pivoting=True)[2][: len(basis)]
        invariants[:, self.present] = np.linalg.solve(basis[:, pivots], basis).round(12)
        # A steady field's rate is zero anyway, so the others conserve their sum without it.
        invariants[:, [rules.steady for rules in self.equations.rules]] = 0
        return invariants[invariants.any(axis=1)]


def _come_to_rest(equations: Equations, start: Floats, parameters: Mapping[str, Floats]) -> Floats:
    """Follow the ODE, drop the fields that have died out, and settle the rest."""
    numbers = {name: value[0] for name, value in parameters.items()}

    def rates(_: float, state: Floats) -> Floats:
        return equations.reactions(state, numbers)

    is_signed = np.array([rules.minimum < 0 for rules in equations.rules])
    jacobian = np.nan_to_num(equations.jacobian(start, numbers), posinf=0, neginf=0)
    pace = np.abs(np.linalg.eigvals(jacobian)).max()

    def follow(sizes: Floats) -> tuple[Floats, Floats, bool]:
        """The last state without the dead, each field's peak, and whether the state is at rest."""
        path = scipy.integrate.LSODA(rates, 0, start, 1e12, rtol=1e-8, atol=_RESOLVED * sizes)
        peaks = np.abs(start)
        for _ in range(_MOST_STEPS):
            peaks, speeds = np.fmax(peaks, np.abs(path.y)), np.abs(rates(0, path.y))
            dead = np.where(is_signed, np.abs(path.y), path.y) <= _DIED_OUT * peaks
            state = np.where(dead, 0, path.y)
            is_dying = ~dead & (speeds * path.t > np.abs(path.y))
            is_slow = (speeds <= _RESOLVED * pace * peaks).all() and not is_dying.any()
            if is_slow and not rates(0, state)[dead].any():
                return state, peaks, True
            if path.status != "running" or not np.abs(path.y).max() < _RUNAWAY * sizes.max():
                break
            path.step()
        return state, peaks, False

    scale = np.abs(start).max() or 1.0
    state, peaks, is_at_rest = follow(np.full_like(start, scale))
    sizes = np.where(peaks > 0, np.minimum(peaks, scale), scale)
    if (_DIED_OUT * sizes < _RESOLVED * scale).any():  # The end of a small field was not resolved.
        state, _, is_at_rest = follow(sizes)
    alive = state != 0
    if alive.any() and not is_at_rest:
        relax(equations, state[:, None], np.flatnonzero(alive).tolist(), parameters)
    speeds = rates(0, state)
    return state if np.isfinite(speeds).all() and not speeds[~alive].any() else np.nan * start


def with_term(equations: Equations, row: int, name: str, factor: Any, rest: Any = 0) -> Equations:
    """Add `factor` times a further parameter, and `rest`, to one rate."""
    symbol, rates = sympy.Symbol(f"p_{name}", real=True), list(equations.rates)
    rates[row] += symbol * factor + rest
    return dataclasses.replace(equations, rates=tuple(rates)).with_parameters({name: symbol})
