"""What the projection is for: one epidemic with either drift, with and without it."""

from typing import Any

import numpy as np
from findings import Findings, main, panels
from setups import OUTBREAK, mobile, well_mixed

import spimex_fem as sf

RUNS: dict[str, dict[str, Any]] = {
    "Galerkin, not projected": {"drift": "galerkin", "projection": False},
    "Galerkin, projected": {"drift": "galerkin", "projection": True},
    "edge, not projected": {"drift": "edge", "projection": False},
}


def watch(found: Findings, name: str, space: sf.Space, end: float) -> dict[str, Any]:
    """Each step's lowest value, mass drift, Newton iterations, and largest share in one node."""
    model = sf.epidemic(D=0.00035, eta=0.03125)
    (people,), folder = model.conserved, found.folder / name.replace(", ", "_").replace(" ", "_")
    simulation = sf.Simulation(model, space, OUTBREAK, step=0.1, guard=False, **RUNS[name])
    try:
        # The series has 50 rows a frame, and so one for each step.
        sf.run(simulation, folder, end=end, every=5, resume=True, quiet=True)
    except sf.RunError as error:
        if "the run failed" not in str(error):  # A blow-up is a finding, and Ctrl-C is not.
            raise
    result = sf.load(folder)
    series = result.series
    mass = np.sum([series[f"{field}.mass"] for field in people], axis=0)
    return {
        **series,
        "lowest": np.min([series[f"{field}.min"] for field in people], axis=0),
        "drift": abs(mass / mass[0] - 1),
        "newton": np.diff(series["l2_iterations"], prepend=0),
        "peak": np.max([series[f"{field}.max"] for field in people], axis=0) / space.size / mass,
        "result": result,
    }


def projection(found: Findings) -> None:
    """The need for projection"""
    cells, end = (48, 120) if found.quick else (128, 300)
    found.text(
        f"D = 0.00035, η = 0.03125 and SPIMEX at the paper's step 0.1, to T = {end} on {cells}² "
        "cells, with the instability guard off. The paper gives neither its grid nor its drift's "
        "edge values. The Galerkin drift does not keep signs, and shows the paper's failure. The "
        "projection restores sign and mass, and cannot make up for a mesh or a step that does not "
        "resolve the peaks. The edge drift is our default."
    )
    space = sf.box([1, 1], cells)
    runs = {name: watch(found, name, space, end) for name in RUNS}
    bare, projected, edge = runs.values()
    negative = bare["time"][bare["lowest"] < 0]
    since = f"negative from t = {negative[0]:.1f}" if len(negative) else "never negative"
    found.check(
        "Galerkin drift, no projection",
        "goes negative, then blows up",
        f"{since}; ends at t = {bare['time'][-1]:.1f}",
        "negative, and fails before the end",
        len(negative) and bare["time"][-1] < end,
    )
    found.check(
        "Galerkin drift, projected",
        "non-negative, with mass held to machine accuracy",
        f"reaches t = {projected['time'][-1]:g}; lowest value {projected['lowest'].min():.2g}; "
        f"mass drift {projected['drift'].max():.1e}",
        "reaches the end, none negative, drift below 1e-12",
        projected["time"][-1] == end
        and projected["lowest"].min() >= 0
        and projected["drift"].max() < 1e-12,
    )
    collapsed = projected["time"][projected["peak"] > 0.5]
    found.check(
        "Galerkin drift, projected: the pattern",
        "a stable run with small hotspots",
        f"one node holds {projected['peak'].max():.0%} of the mass"
        + "".join(f", over half from t = {time:.1f}" for time in collapsed[:1])
        + f"; with the edge drift at most {edge['peak'].max():.1%}",
        "no node ever holds half the mass",
        not len(collapsed),
    )
    most = projected["newton"].max()
    ours = f"at most {most:.0f} a step"
    found.check("Semi-smooth Newton", "few iterations", ours, "from 1 to 10", 0 < most <= 10)
    found.check(
        "Edge drift, no projection",
        "goes negative, then blows up",
        f"reaches t = {edge['time'][-1]:g}; lowest value {edge['lowest'].min():.2g}",
        "negative, and fails before the end",
        edge["lowest"].min() < 0 and edge["time"][-1] < end,
    )
    draw(found, runs)


def draw(found: Findings, runs: dict[str, dict[str, Any]]) -> None:
    figure, grid = panels(2, 3, 4.4, 3.6)
    for time, row in zip((80, 90), grid, strict=True):
        for (name, run), axes in zip(runs.items(), row, strict=True):
            result = run["result"]
            sf.plotting.draw_field(axes, result, mobile(result, time), "u")
            axes.set_title(f"{name}, T = {min(time, result.times[-1]):g}")
    found.figure("fields", figure, "The density u of all who move.")
    figure, grid = panels(2, 2, 5.6, 3.3)
    labels = {
        "carriers": "share of carriers",
        "lowest": "lowest value of any compartment",
        "newton": "Newton iterations in a step",
        "drift": "relative drift of the mass",
    }
    for (column, label), axes in zip(labels.items(), grid.flat, strict=True):
        for (name, run), style in zip(runs.items(), ("C3-", "C0-", "C2--"), strict=True):
            axes.plot(run["time"], run[column].clip(-1e3, 1e3), style, label=name)
        axes.set(xlabel="time (days)", ylabel=label)
    ode = well_mixed()
    grid[0, 0].plot(ode["time"], ode["carriers"], "k:", label="ODE")
    grid[0, 0].set_ylim(-0.1, 1.05)
    grid[0, 0].legend(loc="upper right")
    grid[0, 1].set_yscale("symlog", linthresh=1e-6)
    grid[0, 1].set_yticks([-1e2, -1e-1, -1e-4, 0, 1e-4])
    grid[1, 1].set_yscale("symlog", linthresh=1e-16)
    grid[1, 1].set_ylim(0, 1e-8)
    found.figure("series", figure, "Carriers, sign, Newton iterations and mass, at every step.")


if __name__ == "__main__":
    main(projection)
