"""Each analysis tool on a space that is spread over the ranks."""

import json

from mpi4py import MPI

import dolfinx
import numpy as np

import spimex_fem as sf

INITIAL = {"A": "equilibrium + bumps(seed=1, height=1, width=0.05)"}


def answers():
    tools, model, box = sf.analysis, sf.crime(A0="0.03 + 0.02*y"), sf.box([1, 1], 12)
    mesh = sf.from_mesh(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 12, 12))
    x, y = mesh.points.T
    spots = tools.find_hotspots(mesh, (2 + x + y / 3) * (1 + np.sin(9 * x) * np.sin(8 * y)))
    stability = tools.stability(model, mesh)
    particles = tools.run_particles(model, box, INITIAL, end=2, agents=30, seed=1)

    def build(cells):
        return sf.Simulation(model, sf.box([1, 1], cells), INITIAL, step=0.02)

    figures = {
        "hotspots": [*spots.positions.ravel(), *spots.diameters],
        "stability": [*stability.ranges["growth"], stability.nodes_per_wavelength],
        "ode": tools.ode_limit(model, [1, 2], box, INITIAL)["A"],
        "particles": box.gather(particles["rho"]),
        "convergence": tools.convergence_in_space(build, [8, 10], reference=16, end=0.1).h1["A"],
    }
    return {name: list(map(float, values)) for name, values in figures.items()}


if __name__ == "__main__":
    found = answers()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
