"""A higher baseline attractiveness A0 suppresses hotspots."""

from findings import Findings, main, panels
from setups import crime_method, crime_run, hotspots

import spimex_fem as sf

# Whether the paper finds hotspots, by 1/A0.
PAPER = {3.75: False, 7.5: False, 15: True, 30: True}


def baselines(found: Findings) -> None:
    """Four values of the baseline attractiveness A0"""
    found.text(crime_method(found) + " The other parameters are Case B's.")
    figure, grid = panels(2, 4)
    results = [crime_run(found, f"A0=1_{inverse}", A0=1 / inverse) for inverse in PAPER]
    for name, label, row in (("A", "A", grid[0]), ("rho", "ρ", grid[1])):
        limits = 0, max(result.field(name).max() for result in results)
        for inverse, result, axes in zip(PAPER, results, row, strict=True):
            sf.plotting.draw_field(axes, result, result.field(name), label, limits)
            axes.set_title(f"A0 = 1/{inverse}")
    found.figure("fields", figure, "Attractiveness (top) and density (bottom) at T = 800.")
    for (inverse, has_hotspots), result in zip(PAPER.items(), results, strict=True):
        count = len(hotspots(result))
        growth = sf.analysis.stability(sf.crime(A0=1 / inverse)).fastest.growth
        found.check(
            f"A0 = 1/{inverse}",
            "hotspots" if has_hotspots else "no hotspots",
            f"{count} hotspots, max A = {result.field('A').max():.3g}, linear growth {growth:.2g}",
            "any peak 1% above the mean",
            (count > 0) == has_hotspots,
        )


if __name__ == "__main__":
    main(baselines)
