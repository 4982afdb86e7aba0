"""What a run says at its start and its end."""

import numpy as np

from spimex_fem.models.model import equations_of, rows_of
from spimex_fem.models.reproduction import NO_END, NO_NUMBER, new_infections, reproduction_number
from spimex_fem.output import folder as files
from spimex_fem.output.result import Result, mass_drifts_of
from spimex_fem.output.totals import in_words
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.space import discretisation_of

_CHUNK = 50_000


def opening(simulation: Simulation) -> list[str]:
    """The problem and the method. Call it before a checkpoint replaces the initial values."""
    model, space, settings = (
        simulation.model,
        discretisation_of(simulation.space),
        trajectory_of(simulation).settings,
    )
    ranks = f"{space.comm.size} rank{'s' * (space.comm.size > 1)}"
    step = (
        f"tolerance {settings.tolerance:g}" if settings.is_adaptive else f"step {settings.step:g}"
    )
    lines = [
        *space.notes,
        f"{model.name} on {space.size:,} nodes, {ranks}: {settings.scheme} scheme, {step}, "
        f"{simulation.path} path",
    ]
    masses = trajectory_of(simulation).shown.masses
    for total in trajectory_of(simulation).system.totals:
        words = in_words({model.names[row]: weight for row, weight in total.items()})
        value = sum(weight * masses[row] for row, weight in total.items())
        lines.append(f"Conserved: the mass of {words}, {value:.6g}")
    return [*lines, *_reproduction(simulation)] if model.infected else lines


def _reproduction(simulation: Simulation) -> list[str]:
    model, space, fields = (
        simulation.model,
        discretisation_of(simulation.space),
        trajectory_of(simulation).shown.array,
    )
    parameters = trajectory_of(simulation).system.parameters.values
    local, infected = np.zeros(len(space.points)), rows_of(model, model.infected)
    for start in range(0, len(local), _CHUNK):
        nodes = slice(start, start + _CHUNK)
        here = {name: value[nodes] if value.ndim else value for name, value in parameters.items()}
        local[nodes] = reproduction_number(equations_of(model), infected, fields[:, nodes], here)
    if space.mean(1.0 * np.isnan(local)):
        return [NO_NUMBER]
    lowest, highest = space.extremes(local)
    spread = f" on average over the domain, from {lowest:.3g} to {highest:.3g}"
    return [
        f"New infections: {new_infections(equations_of(model), infected)}",
        f"R0 = {space.mean(local):.3g}{spread if highest > 1.02 * lowest else ''}",
        *[NO_END] * bool(np.isinf(highest)),
    ]


def closing(result: Result, reason: str, seconds: float) -> list[str]:
    """Steps, wall time, ranges, mass drift, the projections' work and the files."""
    series = result.series
    width = max(len(name) for name in (*result.names, "field"))
    lines = [
        f"{reason[:1].upper()}{reason[1:]} at t = {series['time'][-1]:g} after "
        f"{int(series['step'][-1]):,} steps, in {seconds:.1f} s of wall time.",
        f"  {'field':{width}}{'min':>13}{'max':>13}{'mass':>13}{'mass change':>13}"
        f"{'projection correction':>23}",
    ]
    for name in result.names:
        low, high, mass, fixed = (
            series[f"{name}.{c}"] for c in ("min", "max", "mass", "correction")
        )
        numbers = f"{low[-1]:13.6g}{high[-1]:13.6g}{mass[-1]:13.6g}{mass[-1] - mass[0]:+13.3g}"
        lines.append(f"  {name:{width}}{numbers}{fixed[-1]:23.3g}")
    for group, drift in mass_drifts_of(result).items():
        lines.append(f"  Relative mass drift of {group}: {drift:.1e}")
    if not mass_drifts_of(result):
        lines.append("  This model holds no mass, so a change of mass is not drift.")
    frames = f"{files.COLLECTION} ({len(result.times)} frames)"
    return [*lines, f"Saved in {result.folder}: {frames}, {files.SERIES}, {files.PICTURE}"]
