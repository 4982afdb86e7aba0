"""Runs of the random models, each judged by Radau's answer or by a twin that must agree with it.

`python random_draws.py FIRST LAST DRAWS` counts the verdicts on the structures FIRST to LAST.
"""

import math
import sys
from collections import Counter
from typing import NamedTuple

import lines
import numpy as np
from random_models import UNITS, Structure
from runs import frames_of

import spimex_fem as sf

TIMES = [0.3, 1.0]
# A run is right if it ends within this multiple of tolerance^(2/3).
MULTIPLE = 50
MOST_STEPS, MOST_RATES = 20_000, 30_000
CHECKS = ["Radau", "units", "mirror", "Radau", "shift", "far bound"]


class Verdict(NamedTuple):
    word: str
    check: str
    details: str


class Stalled(Exception):
    pass


def log_uniform(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def schedule(random):
    """A factor on one rate: as text, as a function, and the times that Radau must stop at."""
    at, width = round(random.uniform(0.05, 0.8), 3), float(f"{log_uniform(random, 1e-3, 0.3):.2g}")
    height, period = min(0.2 / width, 50), round(random.uniform(0.3, 0.9), 2)
    starts = period * np.arange(8)
    return [
        ("1", lambda t: 1, []),
        (f"t > {at}", lambda t: t > at, [at]),
        (
            f"{height}*(t > {at})*(t < {at + width})",
            lambda t: height * (at < t < at + width),
            [at, at + width],
        ),
        (
            f"{height}*exp(-((t - {at})/{width})**2)",
            lambda t: height * math.exp(-(((t - at) / width) ** 2)),
            [at - 5 * width, at, at + 5 * width],
        ),
        (
            f"{height}*exp(-(t % {period})/{width})",
            lambda t: height * math.exp(-(t % period) / width),
            list(starts),
        ),
        (f"1 + sin(t/{period}*9)", lambda t: 1 + math.sin(t / period * 9), []),
    ][random.choice(6, p=[0.5, 0.1, 0.1, 0.1, 0.1, 0.1])]


def profile(random, x):
    """Smooth, rough, empty in places, a tiny seed, or empty."""
    wave = np.cos(2 * np.pi * (random.integers(1, 3) * x.sum(axis=0) + random.uniform()))
    rough = random.uniform(size=len(wave))
    shapes = [1 + 0.8 * wave, rough, 1.0 * (wave > 0.3), 1e-6 * (wave > 0.8), 0 * wave]
    return shapes[random.choice(5, p=[0.3, 0.2, 0.3, 0.1, 0.1])] * random.uniform(0.2, 1)


class Draw:
    """One problem of a structure. Frames are (times, fields, the grid's nodes), in units of 1."""

    def __init__(self, structure, number):
        self.structure, self.check = structure, CHECKS[number % len(CHECKS)]
        random = np.random.default_rng([structure.seed, number])
        cells = random.integers(7, 13, 1) if structure.dim == 1 else random.integers(3, 5, 2)
        self.grid = grid = lines.Grid([1] * structure.dim, cells.tolist(), structure.is_periodic)
        self.values = {k: log_uniform(random, *limits) for k, limits in structure.ranges.items()}
        is_stiff = max(self.values.values()) > 100
        self.values |= {"phase": random.uniform()} if structure.wind else {}
        self.start = np.array([profile(random, grid.x) for _ in structure.names]).clip(max=1)
        if structure.extra == "either sign":
            self.start[3] -= self.start[3].mean()
        self.schedule, self.factor, self.breaks = schedule(random)
        self.settings = {
            "tolerance": float(random.choice([1e-4, 1e-6, 1e-8], p=[0.15, 0.75, 0.1])),
            "scheme": "implicit" if is_stiff or random.uniform() < 0.8 else "spimex",
            "path": "assembled" if random.uniform() < 0.2 else "auto",
            # The guard would rightly say that a cap which acts changes the equations.
            "guard": not structure.capped,
        }
        if self.settings["scheme"] == "spimex":  # At second order, 1e-8 takes too many steps.
            self.settings["tolerance"] = max(self.settings["tolerance"], 1e-6)
        self.units = {**structure.units, "x": random.choice(UNITS), "t": random.choice(UNITS)}
        self.shift = int(random.integers(1, cells[0]))

    def verdict(self):
        """One of right, wrong, stopped and stalled."""
        check, expected = self.check, None
        if check == "Radau" and not self.structure.capped:
            expected = self.by_radau()
        if expected is None and check == "Radau":
            check = "units"
        if check == "shift" and not self.structure.is_periodic:
            check = "mirror"
        try:
            found = self.run(self.units, check)
            if expected is None:
                expected = self.run(
                    dict.fromkeys(self.units, 1) if check == "units" else self.units
                )
        except (sf.RunError, sf.InputError) as error:
            return Verdict("stopped", check, str(error))
        except Stalled as error:
            return Verdict("stalled", check, str(error))
        errors, sizes = (np.sqrt(f**2 @ self.grid.weights) for f in (found - expected, expected))
        error = (errors / (sizes + 1e-3 * sizes.max(axis=0) + 1e-9)).max()
        multiple = error / self.settings["tolerance"] ** (2 / 3)
        is_right = multiple < MULTIPLE and self.keeps_bounds_and_total(found)
        return Verdict("right" if is_right else "wrong", check, f"{multiple:.3g}")

    def keeps_bounds_and_total(self, frames):
        structure, totals = self.structure, frames[:, :3].sum(axis=1) @ self.grid.weights
        if structure.capped and frames[:, "abc".index(structure.capped)].max() > 1 + 1e-15:
            return False
        is_held = not structure.is_conserved or np.ptp(totals) <= 1e-11 * totals[0]
        return is_held and frames[:, :3].min() >= 0

    def run(self, units, change=None):
        """The problem is changed before the run, and the frames are changed back after it."""
        structure, grid, values = self.structure, self.grid, dict(self.values)
        values["k0"] = f"{values['k0']!r}*({self.schedule})"
        # The node of the original problem that each node of the changed one stands for.
        origins = np.arange(grid.weights.size).reshape(grid.shape)
        if change == "shift":
            origins = np.roll(origins, self.shift, axis=0)
        elif change == "mirror":
            origins = np.roll(origins[::-1], structure.is_periodic, axis=0)
        if structure.wind and change == "shift":
            values["phase"] += self.shift * grid.spacings[0]
        elif structure.wind and change == "mirror":
            values["speed"], values["phase"] = -values["speed"], -values["phase"]

        space = sf.box([units["x"]] * structure.dim, grid.cells, grid.periodic)
        nodes = origins.ravel()[grid.nodes(space, units["x"])]
        sizes = np.array([units[name] for name in structure.names])[:, None]
        initial = dict(zip(structure.names, sizes * self.start[:, nodes], strict=True))
        if structure.extra == "steady":
            del initial["w"]
        model = structure.model(values, units, 1e6 if change == "far bound" else math.inf)
        boundaries = structure.boundaries(is_mirrored=change == "mirror")
        simulation = sf.Simulation(model, space, initial, boundaries=boundaries, **self.settings)

        def give_up(simulation):
            if simulation.steps:
                raise Stalled(f"t = {simulation.time / units['t']:.3g} after {MOST_STEPS} steps")

        simulation.add_callback(give_up, sf.Every(steps=MOST_STEPS))
        frames = frames_of(simulation, [units["t"] * time for time in (0, *TIMES)]) / sizes
        return frames[..., np.argsort(nodes)]

    def by_radau(self):
        """None if that takes too long, as where the rates have many kinks."""
        structure, grid, p, calls = self.structure, self.grid, dict(self.values), Counter()
        if structure.extra == "steady":
            diffusion = p["dw"] * grid.stiffness.toarray() / grid.weights[:, None]
            p["response"] = np.linalg.inv(diffusion + p["r"] * np.eye(len(diffusion)))

        def rates(t, u):
            calls["rates"] += 1
            if calls["rates"] > MOST_RATES:
                raise Stalled
            return structure.rates(grid, {**p, "k0": p["k0"] * self.factor(t)}, t, u)

        options = {"rtol": min(self.settings["tolerance"], 1e-5), "atol": 1e-13}
        try:
            frames = lines.by_radau(rates, self.start, TIMES, breaks=self.breaks, **options)
        except Stalled:
            return None
        pairs = zip([0, *TIMES], [self.start, *frames], strict=True)
        return np.array([list(structure.completed(grid, p, *pair).values()) for pair in pairs])


if __name__ == "__main__":
    first, last, draws = map(int, sys.argv[1:])
    counts = Counter()
    for seed in range(first, last + 1):
        for number in range(draws):
            draw = Draw(Structure(seed), number)
            verdict = draw.verdict()
            counts[verdict.word] += 1
            print(seed, number, *verdict, draw.settings["tolerance"], sep="\t", flush=True)
    print(dict(counts))
