"""How fast a small wave exp(σt + ik·x) on a uniform state grows."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from spimex_fem.analysis.well_mixed.equilibria import UniformBatch
from spimex_fem.base.arrays import Floats

_DECADES_BEYOND = 5
_SAMPLES_PER_DECADE = 8
_ZOOMS = 10
_MOST_PEAKS = 3
# The best of the fan's directions is turned by this angle, and then by half of it, and so on.
_FIRST_TURN, _TURNS = 0.125, 12


@dataclass(frozen=True)
class Mode:
    """A wave with σ = growth + i frequency. `direction` is None where all directions are alike."""

    k_squared: float
    growth: float
    frequency: float
    direction: tuple[float, ...] | None = None

    @property
    def wavelength(self) -> float:
        return 2 * math.pi / math.sqrt(self.k_squared) if self.k_squared else math.inf


class Dispersion:
    """σ is an eigenvalue of J − |k|² C + T(k).

    J is the reactions' Jacobian, in which a mean only answers to k = 0. C is the diffusion matrix,
    with −d u χ(q) where a species follows a signal. T holds the symbols of the further terms,
    and −i k·velocity for a wind.
    Steady fields are eliminated from that matrix first.

    `typical` is the |k|² at which the fastest transport matches the fastest reaction, and
    `samples` are values of |k|² that reach far beyond that on both sides.
    """

    def __init__(
        self,
        jacobians: tuple[Floats, Floats],
        transport: Floats,
        pairings: dict[tuple[int, int], Floats],
        is_steady: Any,
    ) -> None:
        """`jacobians` has J for k = 0, and J for waves. `pairings` are by equation and field."""
        (self._uniform_jacobian, self._jacobian), self._transport = jacobians, transport
        self._is_steady = is_steady
        # Beside what J holds already, a term's symbol is −i velocity·k − k·tensor k.
        self._velocities = {key: b[1:, 0] - b[0, 1:] for key, b in pairings.items()}
        self._tensors = {key: -(b[1:, 1:] + b[1:, 1:].T) / 2 for key, b in pairings.items()}
        self.has_direction = any(v.any() for v in self._velocities.values()) or any(
            not np.allclose(t, t[0, 0] * np.eye(len(t)), rtol=1e-12, atol=0)
            for t in self._tensors.values()
        )
        rate = float(np.abs(jacobians).max()) or 1.0
        # Growth below this is round-off, as that of a conserved mass is.
        self.noise = 1e-11 * rate
        sizes = np.abs([*transport.ravel(), *np.ravel(list(self._tensors.values()))])
        speeds = np.array([np.linalg.norm(v) for v in self._velocities.values()])
        # The |k|² at which each diffusivity and each wind matches the fastest reaction.
        scales = [*(rate / _significant(sizes)), *(rate / _significant(speeds)) ** 2] or [rate]
        self.typical = float(min(scales))
        low = math.log10(self.typical) - _DECADES_BEYOND
        high = math.log10(max(scales)) + _DECADES_BEYOND - 2
        self.samples = np.logspace(low, high, int((high - low) * _SAMPLES_PER_DECADE))

    def of_waves(self, waves: Floats) -> Any:
        """The σ of largest real part for each wave vector (..., dim), with Im σ ≥ 0."""
        squares = (waves**2).sum(axis=-1)
        jacobian = np.where(squares[..., None, None] > 0, self._jacobian, self._uniform_jacobian)
        matrices: Any = jacobian - squares[..., None, None] * self._transport
        if any(velocity.any() for velocity in self._velocities.values()):
            matrices = matrices.astype(complex)
        for entry, tensor in self._tensors.items():
            matrices[..., *entry] -= ((waves @ tensor) * waves).sum(axis=-1)
            if self._velocities[entry].any():
                matrices[..., *entry] -= 1j * (waves @ self._velocities[entry])
        leading = _leading(np.linalg.eigvals(_eliminated(matrices, self._is_steady)))
        # Round-off can split a double real eigenvalue into a complex pair.
        frequency = np.where(abs(leading.imag) > 1e4 * self.noise, abs(leading.imag), 0)
        return leading.real + 1j * frequency

    def __call__(self, squares: Any) -> Any:
        """The leading σ at each |k|², in the direction in which it is largest."""
        return self._turned(np.sqrt(squares))[0]

    def is_mirrored_along(self, axis: int) -> bool:
        """Whether a wave and its mirror image in this axis grow and move alike."""
        tilts = [np.delete(tensor[axis], axis) for tensor in self._tensors.values()]
        return not (np.any(tilts) or any(v[axis] for v in self._velocities.values()))

    def fastest_of(self, waves: Floats) -> Mode:
        """The fastest of these wave vectors (n, dim)."""
        rates = self.of_waves(waves)
        best = int(rates.real.argmax())
        length = float(np.linalg.norm(waves[best]))
        direction = (
            tuple((waves[best] / length).tolist()) if self.has_direction and length else None
        )
        return Mode(length**2, float(rates[best].real), float(rates[best].imag), direction)

    def mode(self, square: float) -> Mode:
        """The wave of this |k|², in its fastest direction."""
        length = np.sqrt(square)
        return self.fastest_of(length * self._turned(length)[1][None])

    def _turned(self, lengths: Any) -> tuple[Any, Floats]:
        """The leading σ at each |k| in its fastest direction, and that direction."""

        def best_of(directions: Floats) -> tuple[Any, Floats]:
            rates = self.of_waves(lengths[..., None, None] * directions)
            best = rates.real.argmax(axis=-1)[..., None, None]
            directions = np.broadcast_to(directions, (*rates.shape, dim))
            return _leading(rates), np.take_along_axis(directions, best, -2)[..., 0, :]

        dim = self._directions.shape[1]
        rate, direction = best_of(self._directions)
        offsets = np.vstack([np.eye(dim), -np.eye(dim)])
        for turn in range(_TURNS if self.has_direction and dim > 1 else 0):
            nearby = direction[..., None, :] + _FIRST_TURN / 2**turn * offsets
            other, towards = best_of(nearby / np.linalg.norm(nearby, axis=-1, keepdims=True))
            is_faster = other.real > rate.real + self.noise
            rate = np.where(is_faster, other, rate)
            direction = np.where(is_faster[..., None], towards, direction)
        return rate, direction

    @functools.cached_property
    def peaks(self) -> list[Mode]:
        """The highest local maxima over |k|² > 0. A band may be narrower than the sampling."""
        growth = self._sampled
        neighbours = np.maximum(growth[:-2], growth[2:])
        maxima = 1 + np.flatnonzero(growth[1:-1] > neighbours + self.noise)
        found = []
        for index in maxima[np.argsort(-growth[maxima])][:_MOST_PEAKS]:
            centre, reach = self.samples[index], self.samples[1] / self.samples[0]
            # Sample more finely around the best value so far, again and again.
            for _ in range(_ZOOMS):
                nearby = centre * reach ** np.linspace(-1, 1, 9)
                centre, reach = nearby[self(nearby).real.argmax()], reach**0.25
            found.append(self.mode(centre))
        return found

    @functools.cached_property
    def fastest(self) -> Mode:
        """Over all k. |k|² is infinite if growth only levels off as waves get shorter."""
        uniform, sampled = self.mode(0.0), self.mode(self.samples[self._sampled.argmax()])
        best = max([*self.peaks, sampled], key=lambda mode: mode.growth)
        if best.growth <= uniform.growth + self.noise:
            return uniform
        if self._sampled[-1] >= best.growth - self.noise:
            return Mode(math.inf, best.growth, best.frequency, best.direction)
        return best

    @property
    def is_unstable(self) -> bool:
        return self.fastest.growth > self.noise

    def bands(self) -> list[tuple[float, float]]:
        """The intervals of |k|² in which waves grow."""

        def excess(square: float) -> float:
            return float(self(np.array(square)).real) - self.noise

        squares = np.sort([*self.samples, *(mode.k_squared for mode in self.peaks)])
        grows = self(squares).real > self.noise
        ends = [
            scipy.optimize.brentq(excess, *squares[index : index + 2], xtol=1e-300, rtol=1e-12)
            for index in np.flatnonzero(np.diff(grows))
        ]
        if grows[0]:
            ends.insert(0, 0.0)
        if grows[-1]:
            ends.append(math.inf)
        return list(zip(ends[::2], ends[1::2], strict=True))

    @functools.cached_property
    def _sampled(self) -> Floats:
        return self(self.samples).real

    @functools.cached_property
    def _directions(self) -> Floats:
        """The terms' own axes, and a fan of others."""
        dim = max(map(len, self._tensors.values()), default=1)
        if not self.has_direction:
            return np.eye(dim)[:1]
        reach = 8 if dim == 2 else 3
        steps = range(-reach, reach + 1)
        # Vectors of whole numbers: the shortest along each line, and only one of d and −d.
        fan = [
            d for d in itertools.product(steps, repeat=dim) if d > (0,) * dim and math.gcd(*d) == 1
        ]
        axes = [np.linalg.eigh(tensor)[1].T for tensor in self._tensors.values()]
        # Waves across a wind, or across the difference of two, do not feel it, however strong.
        winds = np.unique([np.zeros(dim), *self._velocities.values()], axis=0)
        for first, second in itertools.combinations(winds, 2):
            axes += [first - second, scipy.linalg.null_space([first - second]).T]
        every = np.vstack([*axes, fan])
        every *= np.sign(every[np.arange(len(every)), (every != 0).argmax(axis=1)])[:, None]
        return every / np.linalg.norm(every, axis=1, keepdims=True)


def _significant(sizes: Floats) -> Floats:
    return sizes[sizes > 1e-9 * sizes.max(initial=0)]


def _eliminated(matrices: Any, is_steady: Any) -> Any:
    """The Schur complement. At k = 0, a steady field with no level of its own does not change."""
    if not is_steady.any():
        return matrices
    of_others, of_steady = matrices[..., ~is_steady, :], matrices[..., is_steady, :]
    answer = np.linalg.pinv(of_steady[..., is_steady], rcond=1e-30) @ of_steady[..., ~is_steady]
    return of_others[..., ~is_steady] - of_others[..., is_steady] @ answer


def _leading(rates: Any) -> Any:
    """Along the last axis, the entry of largest real part."""
    return np.take_along_axis(rates, rates.real.argmax(axis=-1)[..., None], -1)[..., 0]


def linearise(batch: UniformBatch, state: Floats) -> list[Dispersion | None]:
    """About each column of `state`. None stands where the equations have no finite derivative."""
    equations, parameters = batch.equations, batch.parameters
    transport = equations.diffusion_matrix()
    uniform, waves = (equations.jacobian(state, parameters, wave=wave) for wave in (False, True))
    transports = equations.evaluate(list(transport), state, parameters).T.reshape(waves.shape)
    pairings = {
        (row, column): pairing
        for row, term in batch.terms.items()
        for column, pairing in term.pairings(equations, state, parameters).items()
    }
    for entry, pairing in batch.winds.pairings(equations, state, parameters).items():
        pairings[entry] = pairings.get(entry, 0) + pairing
    is_steady = np.array([rules.steady for rules in equations.rules])

    def at(place: int) -> Dispersion | None:
        own = {entry: pairing[place] for entry, pairing in pairings.items()}
        parts = [state[:, place], uniform[place], waves[place], transports[place], *own.values()]
        if not all(np.isfinite(part).all() for part in parts):
            return None
        return Dispersion((uniform[place], waves[place]), transports[place], own, is_steady)

    return [at(place) for place in range(state.shape[1])]
