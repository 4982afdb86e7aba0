"""Cases A and B over D, by the PDE and by the particle model."""

import numpy as np
from findings import Findings, listed, main, panels
from setups import PERTURBED, crime_box, crime_method, crime_run, crime_simulation, hotspots

import spimex_fem as sf

ETA = {"A": 0.2, "B": 0.03}
AGENTS = 20
# Lattice sites along 2π, by D. The particles' step, spacing²/4D, forbids one lattice for all.
SITES = {0.001: 256, 0.01: 128, 0.05: 64, 0.1: 48}


def pde(found: Findings) -> None:
    diffusivities = (0.01, 0.1) if found.quick else (0.001, 0.01, 0.1, 1)
    figure, grid = panels(2, len(diffusivities))
    counts: dict[str, list[int]] = {"A": [], "B": []}
    for (case, eta), row in zip(ETA.items(), grid, strict=True):
        for D, axes in zip(diffusivities, row, strict=True):
            result = crime_run(found, f"{case}_D={D}", D=D, eta=eta)
            counts[case].append(len(hotspots(result)))
            sf.plotting.draw_field(
                axes, result, result.field("rho"), "ρ", (0, 0.4) if case == "A" else None
            )
            axes.set_title(f"Case {case}, D = {D}")
    found.figure("pde", figure, "The PDE's density at T = 800.")
    over = f"for D = {listed(diffusivities)}"
    ours = f"{listed(counts['A'], 'd')} hotspots {over}"
    found.check("Case A", "stable", ours, "no hotspots", not any(counts["A"]))
    found.check(
        "Case B",
        "hotspots merge as D grows",
        f"{listed(counts['B'], 'd')} hotspots {over}",
        "ever fewer, and at least one",
        (np.diff(counts["B"]) < 0).all() and counts["B"][-1] > 0,
    )


def at_the_papers_step(found: Findings) -> None:
    """Measures what the longer steps of all the crime experiments cost."""
    ours, step = crime_run(found, "B_D=0.01"), 0.05 if found.quick else 0.01
    start = crime_simulation(found)
    simulation = sf.Simulation(start.model, start.space, PERTURBED, step=step)
    folder = found.folder / "B_spimex"
    fine = sf.run(simulation, folder, end=800, every=800, resume=True, quiet=True)
    gap = np.linalg.norm(ours.field("A") - fine.field("A")) / np.linalg.norm(fine.field("A"))
    counts = len(hotspots(ours)), len(hotspots(fine))
    found.check(
        f"Case B against SPIMEX at the step {step}",
        "(its own method)",
        f"A is off by {gap:.2%}; {counts[0]} and {counts[1]} hotspots",
        "within 2%, and equal counts",
        gap < 0.02 and counts[0] == counts[1],
    )


def particles(found: Findings) -> None:
    side = crime_box(found)[0]
    lattices = {0.01: 48, 0.05: 24} if found.quick else SITES
    figure, grid = panels(2, len(lattices))
    spreads: dict[str, list[float]] = {"A": [], "B": []}
    ratios = []
    for (case, eta), row in zip(ETA.items(), grid, strict=True):
        for (D, sites), axes in zip(lattices.items(), row, strict=True):
            model, space = sf.crime(D=D, eta=eta), sf.box([side, side], sites)
            fields = sf.analysis.run_particles(
                model, space, PERTURBED, end=800, agents=AGENTS, seed=1
            )
            A = space.gather(fields["A"])
            spreads[case].append(A.std() / A.mean())
            if case == "B":
                count = len(sf.analysis.find_hotspots(space, fields["A"], contrast=1))
                ratios.append(count / len(hotspots(crime_run(found, f"B_D={D}", D=D))))
            sf.plotting.draw_field(axes, space, AGENTS * fields["rho"], "burglars per site")
            axes.set_title(f"Case {case}, D = {D}, {sites}² sites")
    found.figure("particles", figure, f"The particles at T = 800, with {AGENTS} a site at ρ = 1.")
    found.check(
        "Particles, Case B",
        "patterns like the PDE's",
        f"{listed(ratios, '.2f')} times the PDE's count for D = {listed(lattices)}",
        "peaks above twice the mean; within a factor of 1.5",
        abs(np.log(ratios)).max() < np.log(1.5),
    )
    found.check(
        "Particles, Case A against B",
        "aggregation takes over as η falls",
        f"A's std/mean is {listed(spreads['A'], '.2f')} against {listed(spreads['B'], '.2f')}",
        "at least doubled, for each D",
        (np.divide(spreads["B"], spreads["A"]) > 2).all(),
    )


def crime_cases(found: Findings) -> None:
    """Cases A and B for four values of D, beside the particle model"""
    found.text(crime_method(found))
    found.text(
        "The paper's caption speaks of points and rings at small D. Case A is linearly stable, so "
        "its PDE ends flat, and only the particles' noise keeps up clusters. The paper gives "
        "neither the lattice nor the number of agents."
    )
    pde(found)
    at_the_papers_step(found)
    particles(found)


if __name__ == "__main__":
    main(crime_cases)
