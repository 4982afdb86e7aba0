"""Neighbourhoods that differ: η in four strips, and A0 in two halves."""

import numpy as np
from findings import Findings, listed, main, panels
from setups import crime_box, crime_method, crime_run, hotspots

import spimex_fem as sf


def snapshots(found: Findings, name: str, result: sf.Result, times: tuple[int, ...]) -> None:
    figure, grid = panels(2, len(times))
    for field, label, row in (("A", "A", grid[0]), ("rho", "ρ", grid[1])):
        for time, axes in zip(times, row, strict=True):
            values = result.field(field, result.times.tolist().index(time))
            sf.plotting.draw_field(axes, result, values, label)
            axes.set_title(f"T = {time}")
    found.figure(name, figure, f"Piecewise {name}. Each panel has its own colour scale.")


def piecewise(found: Findings) -> None:
    """Piecewise η and piecewise A0"""
    found.text(
        f"{crime_method(found)} Where η varies we solve ∇·(ηD∇A), which conserves A. The paper "
        "still writes ηDΔA."
    )
    strip = crime_box(found)[0] / 4
    eta = f"where(x < {strip}, 0.2, where(x < 2*{strip}, 0.1, where(x < 3*{strip}, 0.06, 0.03)))"
    result = crime_run(found, "eta", every=50, eta=eta)
    snapshots(found, "eta", result, (50, 200, 400, 800))
    spots = hotspots(result)
    strips = [spots.diameters[spots.positions[:, 0] // strip == number] for number in range(4)]
    counts, sizes = [len(d) for d in strips], [d.mean() for d in strips[1:]]
    found.check(
        "Piecewise η = 0.2, 0.1, 0.06, 0.03",
        "fewer and larger hotspots where η is larger",
        f"counts {listed(counts, 'd')}; diameters {listed(sizes)} in the three unstable strips",
        "both monotone",
        (np.diff(counts) >= 0).all() and (np.diff(sizes) < 0).all(),
    )

    result = crime_run(found, "A0", every=50, A0=f"where(x < 2*{strip}, 1/7.5, 1/30)")
    snapshots(found, "A0", result, (50, 100, 200, 800))
    spots = hotspots(result)
    halves = [spots.heights[spots.positions[:, 0] // (2 * strip) == number] for number in range(2)]
    heights = [half.mean() if len(half) else 0.0 for half in halves]
    found.check(
        "Piecewise A0 = 1/7.5, 1/30",
        "stronger hotspots where A0 is smaller",
        f"{listed(map(len, halves), 'd')} hotspots, of mean height {listed(heights)}",
        "higher in the second half",
        heights[1] > heights[0],
    )


if __name__ == "__main__":
    main(piecewise)
