"""The paper's scheme in finite differences, with FFT solves. It shares no code with the package.

Arrays have the shape (fields, nx, ny, nz), on a periodic box.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg


@dataclass
class Problem:
    names: list
    diffusivities: list
    drifting: list
    baseline: object  # of (t); the signal is the last field
    reactions: object  # of (u, t)
    holds_mass: bool = False


def chemotaxis(D=0.1, eta=1.0, p0=1 / 30, gamma=0.0):
    def reactions(u, t):
        phi, p = u
        events = (p + p0) * phi
        return [gamma - events, events - p]

    return Problem(["phi", "p"], [D / 4, eta * D], [0], lambda t: p0, reactions)


def crime(D=0.01, eta=0.03, A0=1 / 30, omega=1 / 15, kappa=0.56, gamma=0.019):
    def at(value, t):
        return value(t) if callable(value) else value

    def reactions(u, t):
        rho, A = u
        events = rho * (A + at(A0, t))
        return [at(gamma, t) - events, kappa * events - omega * A]

    return Problem(["rho", "A"], [D, eta * D], [0], lambda t: at(A0, t), reactions)


PAPER_RATES = {
    "transmission": 1.018,
    "silent_infectivity": 1.0,
    "latent_rate": 1 / 1.2,
    "onset_rate": 1 / 1.8,
    "symptomatic_share": 0.745,
    "hospital_share": 0.0272,
    "admission_rate": 1 / 3.8,
    "mild_recovery": 1 / 7.5,
    "silent_recovery": 1 / 7.5,
    "discharge_rate": 1 / 6,
    "waning_rate": 1 / 268,
    "attraction_gain": 0.3,
    "attraction_decay": 0.36,
}


def epidemic(D=0.0005, eta=0.2, p0=1 / 30, **rates):
    lam, beta, alpha, onset, rho, p_H, d_plus, d_minus, d_A, d_H, d_R, gain, decay = (
        PAPER_RATES | rates
    ).values()

    def reactions(u, t):
        S, E, P, A, I_minus, I_plus, H, R, p = u
        infection = lam * (beta * (P + A) + I_minus + I_plus) * S
        return [
            d_R * R - infection,
            infection - alpha * E,
            alpha * E - onset * P,
            onset * (1 - rho) * P - d_A * A,
            onset * rho * (1 - p_H) * P - d_minus * I_minus,
            onset * rho * p_H * P - d_plus * I_plus,
            d_plus * I_plus - d_H * H,
            d_A * A + d_minus * I_minus + d_H * H - d_R * R,
            gain * (S + E + P + A + R) - decay * p,
        ]

    names = ["S", "E", "P", "A", "I_minus", "I_plus", "H", "R", "p"]
    diffusivities = [D / 4] * 6 + [0, D / 4, eta * D]
    return Problem(names, diffusivities, [0, 1, 2, 3, 4, 5, 7], lambda t: p0, reactions, True)


def helmholtz_matrix(shape, spacing):
    """I − Δ_h."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    identity = scipy.sparse.eye_array(numbers.size, format="csr")
    matrix = identity.copy()
    for axis, h in enumerate(spacing):
        for way in (1, -1):
            matrix += (identity - identity[np.roll(numbers, way, axis).ravel()]) / h**2
    return matrix


def project_h1(values, spacing):
    """Semi-smooth Newton on U − Δ_h U⁺ = (I − Δ_h) p̃, as in the paper's appendix."""
    matrix = helmholtz_matrix(values.shape, spacing)
    identity = scipy.sparse.eye_array(values.size)
    target, iterate = matrix @ values.ravel(), values.ravel()
    for _ in range(500):
        positive = iterate > 0
        jacobian = identity + (matrix - identity) @ scipy.sparse.diags_array(positive * 1.0)
        iterate = scipy.sparse.linalg.spsolve(jacobian.tocsc(), target)
        if ((iterate > 0) == positive).all():
            return np.maximum(iterate, 0).reshape(values.shape)
    raise RuntimeError("no convergence")


def project_mass(values, total):
    """By sorting: the projection onto a simplex."""
    descending = np.sort(values.ravel())[::-1]
    shifts = (np.cumsum(descending) - total) / np.arange(1, values.size + 1)
    return np.maximum(values - max(shifts[descending > shifts][-1], 0), 0)


class Stepper:
    def __init__(self, problem, lengths, fields, step):
        self.problem, self.step, self.count = problem, step, 0
        self.u = np.array(fields, dtype=float)
        self.shape = self.u.shape[1:]
        self.spacing = np.divide(lengths, self.shape)
        self.total = self.u[:-1].sum()
        self.last = None
        self.species_projections = self.signal_projections = 0
        waves = [np.fft.fftfreq(n) for n in self.shape[:-1]] + [np.fft.rfftfreq(self.shape[-1])]
        symbol = sum(
            (2 * np.sin(np.pi * k) / h) ** 2
            for k, h in zip(np.meshgrid(*waves, indexing="ij"), self.spacing, strict=True)
        )
        self.inverses = [1 / (1 + step / 2 * d * symbol) for d in problem.diffusivities]

    def explicit_terms(self):
        problem, u, time = self.problem, self.u, self.count * self.step
        terms = problem.reactions(u, time)
        q = u[-1] + problem.baseline(time)
        slopes = [(np.roll(q, -1, axis) - q) / h**2 for axis, h in enumerate(self.spacing)]
        for row in problem.drifting:
            ratio = problem.diffusivities[row] * u[row] / q
            for axis, slope in enumerate(slopes):
                flux = (ratio + np.roll(ratio, -1, axis)) * slope
                terms[row] -= flux
                terms[row] += np.roll(flux, 1, axis)
        return terms

    def advance(self):
        terms = self.explicit_terms()
        for row, (now, last) in enumerate(zip(terms, self.last or terms, strict=True)):
            # With B = (I − τdΔ/2)⁻¹, Crank–Nicolson is B (2u + τf) − u: one transform each way.
            u = self.u[row]
            right_side = 2 * u + (1.5 * self.step) * now - (0.5 * self.step) * last
            if self.problem.diffusivities[row]:
                waves = scipy.fft.rfftn(right_side)
                waves *= self.inverses[row]
                right_side = scipy.fft.irfftn(waves, self.shape, overwrite_x=True)
            np.subtract(right_side, u, out=u)
        self.last, self.count = terms, self.count + 1
        species = self.u[:-1]
        if species.min() < 0:
            self.species_projections += species.min() < -1e-10
            holds = self.problem.holds_mass
            species[:] = self.hold_mass(species) if holds else np.maximum(species, 0)
        if self.u[-1].min() < -1e-14:
            self.signal_projections += 1
            self.u[-1] = project_h1(self.u[-1], self.spacing)

    def hold_mass(self, species):
        return project_mass(species, self.total)

    def run(self, steps):
        for _ in range(steps):
            self.advance()
        return self.u
