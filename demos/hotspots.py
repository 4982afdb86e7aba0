"""Case B from Python, with automatic steps. Runs under mpirun unchanged."""

import numpy as np

import spimex_fem as sf

space = sf.box([2 * np.pi, 2 * np.pi], cells=[256, 256])
start = "equilibrium + bumps(seed=1, height=0.02, width=0.005)"
simulation = sf.Simulation(sf.crime(eta=0.03), space, {"rho": start, "A": start})
sf.run(simulation, "out/hotspots", end=800, every=50, overwrite=True)
