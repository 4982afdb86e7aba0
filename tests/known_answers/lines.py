"""The method of lines with NumPy and SciPy alone. Nothing here uses the package's numerics."""

import functools
import itertools

import numpy as np
import scipy.integrate
import scipy.sparse
import scipy.sparse.linalg


class Grid:
    """Finite differences on a box. A field is a flat array, with the last axis fastest."""

    def __init__(self, lengths, cells, periodic):
        self.lengths, self.cells, self.periodic = list(lengths), list(cells), periodic
        self.spacings = np.divide(lengths, cells)
        self.shape = [n + (not periodic) for n in cells]
        axes = [h * np.arange(n) for h, n in zip(self.spacings, self.shape, strict=True)]
        self.x = np.array([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
        widths = [np.full(n, h) for h, n in zip(self.spacings, self.shape, strict=True)]
        for width in widths if not periodic else ():
            width[[0, -1]] /= 2
        self.weights = functools.reduce(np.multiply.outer, widths).ravel()

        numbers = np.arange(self.weights.size).reshape(self.shape)
        edges = []
        for axis, h in enumerate(self.spacings):
            along = range(cells[axis])
            near = numbers.take(along, axis).ravel()
            far = np.roll(numbers, -1, axis).take(along, axis).ravel()
            own_width = widths[axis][np.unravel_index(near, self.shape)[axis]]
            edges.append((near, far, self.weights[near] / own_width / h, 0 * near + axis))
        columns = map(np.concatenate, zip(*edges, strict=True))
        self.near, self.far, self.conductances, self._axes = columns

    def nodes(self, space, unit=1):
        """The place here of each of a space's points, whose lengths are in this unit."""
        indices = np.rint(space.points / unit / self.spacings).astype(int)
        return np.ravel_multi_index(indices.T, self.shape)

    def lengths_along(self, axis):
        """Of each edge, and zero for those along other axes."""
        return np.where(self._axes == axis, self.spacings[self._axes], 0)

    def divergence(self, flux):
        """Of a flux from each edge's far end to its near end, times the edge's length."""
        size, flow = self.weights.size, self.conductances * flux
        return (
            np.bincount(self.near, flow, size) - np.bincount(self.far, flow, size)
        ) / self.weights

    def rise(self, u):
        return u[self.far] - u[self.near]

    def middle(self, u):
        return (u[self.far] + u[self.near]) / 2

    def laplace(self, u):
        return self.divergence(self.rise(u))

    def fitted_flux(self, u, diffusivity, velocity):
        """Scharfetter and Gummel's d ∇u − v u, which is exact for constant d and v."""
        peclet = velocity / diffusivity
        safe = np.where(np.abs(peclet) < 1e-8, 1, peclet)
        central = np.where(np.abs(peclet) < 1e-8, 1, safe / 2 / np.tanh(safe / 2))
        return diffusivity * central * self.rise(u) - velocity * self.middle(u)

    def secant(self, f, u, first=0.0, last=1.0):
        """The slope of f over this part of the way along each edge."""
        start, end = (u[self.near] + share * self.rise(u) for share in (first, last))
        half = np.maximum(np.abs(end - start) / 2, 1e-6)
        return (f((start + end) / 2 + half) - f((start + end) / 2 - half)) / (2 * half)

    def drift_flux(self, u, diffusivity, drifts):
        """Σ −m(u) ∇φ with its fitted diffusion, for pairs of m and the rise of φ."""

        def carried(values):
            return sum(mobility(values) * rise for mobility, rise in drifts)

        s = np.hypot(self.secant(carried, u, 0, 0.5), self.secant(carried, u, 0.5, 1)) / 8**0.5
        s += 1e-200
        added = s / np.tanh(s / np.maximum(diffusivity, s / 100)) - diffusivity
        return added * self.rise(u) - (carried(u[self.near]) + carried(u[self.far])) / 2

    @property
    def stiffness(self):
        return stiffness_of(self.near, self.far, self.conductances, self.weights.size)


def stiffness_of(near, far, conductances, size):
    links = scipy.sparse.coo_array((conductances, (near, far)), shape=(size, size))
    links = (links + links.T).tocsr()
    return scipy.sparse.diags_array(links.sum(axis=1)) - links


def on_triangles(points, triangles):
    """The cotangent formula's stiffness matrix, and a third of the area around each point."""
    weights, edges = np.zeros(len(points)), []
    for shift in range(3):
        apex, near, far = np.roll(triangles, shift, axis=1).T
        a, b = points[near] - points[apex], points[far] - points[apex]
        doubled_area = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
        weights += np.bincount(apex, doubled_area / 6, len(points))
        edges.append((near, far, (a * b).sum(axis=1) / doubled_area / 2))
    return stiffness_of(*map(np.concatenate, zip(*edges, strict=True)), len(points)), weights


def by_direct_solves(stiffness, weights, reactions, start, step, times):
    """u_t = Δu + reactions(u) for (fields, nodes), by semi-implicit BDF2 with an LU factorisation.

    That is right in a front's tail, however small the values are there.
    """

    def solver(inertia):
        matrix = scipy.sparse.diags_array(inertia * weights) + stiffness
        return scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    last, last_rates = np.array(start, dtype=float), np.array(reactions(start))
    now = solver(1 / step)((weights * (last / step + last_rates)).T).T
    solve, taken, frames = solver(1.5 / step), 1, []
    for time in times:
        while taken < round(time / step):
            rates = np.array(reactions(now))
            known = (2 * now - last / 2) / step + 2 * rates - last_rates
            # Numbers near the smallest float are slow to compute with.
            last, last_rates, now = now, rates, solve((weights * known + 1e-250).T).T
            taken += 1
        frames.append(now)
    return frames


def by_radau(rates, start, times, *, breaks=(), rtol=1e-9, atol=1e-14, **options):
    """u′ = rates(t, u) from t = 0, at each of `times`. `breaks` are where the rates jump."""
    u, frames = np.array(start, dtype=float), []
    edges = sorted({0, *times, *(time for time in breaks if 0 < time < times[-1])})
    for begin, end in itertools.pairwise(edges):
        margin = 1e-12 * end if len(breaks) else 0

        def flat_rates(t, y, first=begin + margin, last=end - margin, shape=u.shape):
            return np.ravel(rates(min(max(t, first), last), y.reshape(shape)))

        solution = scipy.integrate.solve_ivp(
            flat_rates, (begin, end), u.ravel(), "Radau", rtol=rtol, atol=atol, **options
        )
        assert solution.success, solution.message
        u = solution.y[:, -1].reshape(u.shape)
        if end in times:
            frames.append(u)
    return frames
