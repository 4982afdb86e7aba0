"""Runs that are compared with the finite-difference reference, on any number of ranks."""

from dataclasses import dataclass, field

import numpy as np
import reference

import spimex_fem as sf

BOXES = {1: ([1.3], [24]), 2: ([1.0, 1.5], [14, 17]), 3: ([1.0, 0.8, 1.2], [6, 5, 7])}


@dataclass
class Scenario:
    model: str
    dim: int
    parameters: dict = field(default_factory=dict)
    step: float = 2e-3
    steps: int = 30
    rough: bool = False

    def initial(self, names, lengths, cells):
        axes = np.meshgrid(*(np.arange(n) / n for n in cells), indexing="ij")
        fields = []
        for index, _ in enumerate(names):
            wave = np.prod([np.sin(2 * np.pi * x + index + k) for k, x in enumerate(axes)], axis=0)
            fields.append(0.3 + 0.2 * wave)
        if self.rough:
            # Crank–Nicolson turns a spike in the signal over, and the drift empties its neighbours.
            fields = [np.where(f > 0.3, f, 0.0) for f in fields[:-1]] + [np.zeros(cells)]
            fields[-1][(2,) * self.dim] = 4.0**self.dim / 16
        return np.array(fields)

    def compare(self, **settings):
        """The largest difference from the reference, the simulation and the reference."""
        lengths, cells = BOXES[self.dim]
        problem = getattr(reference, self.model)(**self.parameters)
        start = self.initial(problem.names, lengths, cells)
        expected = reference.Stepper(problem, lengths, start, self.step)
        expected.run(self.steps)
        space = sf.box(lengths, cells)
        nodes = tuple(np.rint(space.points / lengths * cells).astype(int).T)
        simulation = sf.Simulation(
            getattr(sf, self.model)(**self.parameters),
            space,
            {name: values[nodes] for name, values in zip(problem.names, start, strict=True)},
            step=self.step,
            **settings,
        )
        simulation.run(self.step * self.steps)
        pairs = zip(problem.names, expected.u, strict=True)
        error = max(np.abs(simulation.field(name) - u[nodes]).max() for name, u in pairs)
        return max(space.comm.allgather(error)), simulation, expected


SMOOTH = {
    f"{model}-{dim}d": Scenario(model, dim, parameters)
    for model, parameters in [
        ("chemotaxis", {"gamma": 0.1}),
        ("crime", {"D": 0.5, "eta": 0.001}),  # One field by FFT, the other by sweeps.
        ("epidemic", {"D": 0.05, "eta": 1.0}),
    ]
    for dim in BOXES
}
ROUGH = {
    f"rough-{model}-{dim}d": Scenario(model, dim, parameters, step=0.02, steps=8, rough=True)
    for model, parameters in [
        ("chemotaxis", {"D": 0.04, "eta": 50.0}),
        ("crime", {"D": 0.01, "eta": 200.0}),
        ("epidemic", {"D": 0.04, "eta": 50.0}),
    ]
    for dim in BOXES
}
