"""The paper's two pattern-forming problems, which the experiments vary."""

import math
from typing import Any

import numpy as np
from findings import Findings

import spimex_fem as sf

CARRIERS = ("E", "P", "A", "I_minus", "I_plus")
MOBILE = ("S", *CARRIERS, "R")
_SEEDS = {name: f"bumps({n + 1}, height=0.001, width=0.01)" for n, name in enumerate(CARRIERS)}
OUTBREAK = {"S": " - ".join(["1", *_SEEDS.values()]), **_SEEDS}
PERTURBED = dict.fromkeys(("rho", "A"), "equilibrium + bumps(seed=1, height=0.02, width=0.005)")


def crime_box(found: Findings) -> tuple[float, int, float]:
    """The side, the cells along it, and the step. Quick runs keep a quarter of the area."""
    return (math.pi, 96, 1.0) if found.quick else (2 * math.pi, 256, 0.5)


def crime_method(found: Findings) -> str:
    side, cells, step = crime_box(found)
    return (
        f"Runs are on a periodic square of side {side / math.pi:g}π with {cells}² cells, by the "
        f"implicit scheme at the step {step:g}. The paper uses 2π, 256² and SPIMEX at 0.01."
    )


def crime_simulation(found: Findings, comm: Any = None, **parameters: Any) -> sf.Simulation:
    """Case B, but for `parameters`."""
    side, cells, step = crime_box(found)
    space = sf.box([side, side], cells, comm=comm)
    return sf.Simulation(sf.crime(**parameters), space, PERTURBED, step=step, scheme="implicit")


def crime_run(found: Findings, name: str, every: float = 800, **parameters: Any) -> sf.Result:
    simulation = crime_simulation(found, **parameters)
    return sf.run(simulation, found.folder / name, end=800, every=every, resume=True, quiet=True)


def hotspots(result: sf.Result) -> "sf.analysis.Hotspots":
    """Those of the attractiveness, at the end."""
    return sf.analysis.find_hotspots(result, result.field("A"))


def epidemic_grid(found: Findings) -> tuple[int, float]:
    """The cells along the unit square's side, and the step. The paper states neither."""
    return (48, 0.1) if found.quick else (128, 0.05)


def epidemic_method(found: Findings) -> str:
    cells, step = epidemic_grid(found)
    return (
        f"Runs are on {cells}² cells, by SPIMEX at the step {step:g}, with p starting at its "
        "equilibrium. The paper states none of these."
    )


def epidemic_run(found: Findings, D: float, eta: float, end: float) -> sf.Result:
    cells, step = epidemic_grid(found)
    simulation = sf.Simulation(
        sf.epidemic(D=D, eta=eta), sf.box([1, 1], cells), OUTBREAK, step=step
    )
    folder = found.folder / f"D={D:g}_eta={eta:g}"
    return sf.run(simulation, folder, end=end, every=25, resume=True, quiet=True)


def well_mixed() -> dict[str, Any]:
    """The series of the ODE, from the outbreak's means."""
    times = np.linspace(0, 300, 1201)
    return sf.analysis.ode_limit(sf.epidemic(), times, sf.box([1, 1], 128), OUTBREAK)


def waves(series: dict[str, Any]) -> Any:
    """The time and the share of carriers at the peak of each wave."""
    return sf.analysis.wave_peaks(series["time"], series["carriers"])


def mobile(result: sf.Result, time: float) -> Any:
    """The density of all who move, in the frame nearest to `time`."""
    index = int(np.abs(result.times - time).argmin())
    return sum(result.field(name, index) for name in MOBILE)
