"""Aggregation over D and η, and what it does to the first and second waves."""

import numpy as np
from findings import Findings, listed, main, panels
from setups import epidemic_method, epidemic_run, mobile, waves, well_mixed

import spimex_fem as sf

# Each doubles, so that every antidiagonal of the diagram has one value of ηD.
DIFFUSIVITIES, ETAS = (0.00025, 0.0005, 0.001, 0.002), (0.125, 0.25, 0.5, 1, 2)


def epidemic_phases(found: Findings) -> None:
    """The epidemic's phase diagram over D and η, and its waves against the ODE"""
    found.text(
        f"{epidemic_method(found)} Of its diagram's values, the paper's text gives only "
        "D = 0.0005, so the others are ours."
    )
    Ds, etas = (DIFFUSIVITIES[1::2], (0.125, 0.25, 1)) if found.quick else (DIFFUSIVITIES, ETAS)
    results = {(D, eta): epidemic_run(found, D, eta, end=200) for D in Ds for eta in etas}
    spread = {key: mobile(result, 100).std() for key, result in results.items()}
    figure, grid = panels(len(Ds), len(etas), 3.3, 2.7)
    for ((D, eta), result), axes in zip(results.items(), grid.flat, strict=True):
        u = mobile(result, 100)
        sf.plotting.draw_field(axes, result, u, "u", (0, max(2, u.max())))
        axes.set_title(f"D = {D}, η = {eta}")
    found.figure("phases", figure, "The density u of all who move, at t = 100.")
    table = np.reshape(list(spread.values()), (len(Ds), len(etas)))
    rows = [[f"D = {D}", *(f"{q:.3g}" for q in row)] for D, row in zip(Ds, table, strict=True)]
    found.table(["Q_std(100)", *(f"η = {eta}" for eta in etas)], rows)
    found.check(
        "Larger η at fixed D",
        "suppresses aggregation",
        f"Q_std(100) from {listed(table[:, 0], '.2g')} to {listed(table[:, -1], '.2g')}",
        "falls along every row",
        (np.diff(table) < 0).all(),
    )
    diagonal = [key for key in results if np.isclose(key[0] * key[1], 0.0005)]
    along = [spread[key] for key in diagonal]
    found.check(
        "Larger D at fixed ηD = 0.0005",
        "leads to the dissipative phase",
        f"Q_std(100) = {listed(along, '.2g')} for D = {listed(D for D, _ in diagonal)}",
        "falls",
        (np.diff(along) < 0).all(),
    )
    compare_waves(found, results, Ds, spread)


def compare_waves(
    found: Findings,
    results: dict[tuple[float, float], sf.Result],
    Ds: tuple[float, ...],
    spread: dict[tuple[float, float], float],
) -> None:
    ode = well_mixed()
    products = sorted({round(D * eta, 9) for D, eta in results})
    products = products[:2] if found.quick else products[1:5]
    figure, (first, second) = panels(2, len(Ds))
    for D, product, upper, lower in zip(Ds, products, first, second, strict=True):
        for key, result in results.items():
            curve = result.series["time"], result.series["carriers"]
            if key[0] == D:
                upper.plot(*curve, label=f"η = {key[1]}")
            if np.isclose(key[0] * key[1], product):
                lower.plot(*curve, label=f"D = {key[0]}")
        upper.set(title=f"D = {D}", xlim=(0, 50))
        lower.set(title=f"ηD = {product:g}", xlim=(50, 200), ylim=(0, 0.12))
        for axes in (upper, lower):
            axes.plot(ode["time"], ode["carriers"], "k--", label="ODE")
            axes.set(xlabel="time (days)", ylabel="share of carriers")
            axes.legend(fontsize=8, loc="upper right")
    found.figure("waves", figure, "The first wave at fixed D, and the second at fixed ηD.")
    peaks, mixed = {key: waves(result.series) for key, result in results.items()}, waves(ode)
    gap = max(abs(peak[0, 1] / mixed[0, 1] - 1) for peak in peaks.values())
    ours = f"up to {gap:.2%} off the ODE's {mixed[0, 1]:.3f} at t = {mixed[0, 0]:.1f}"
    found.check("The first peak", "close to the ODE's", ours, "within 2% in every run", gap < 0.02)
    firsts = np.reshape([peak[0, 1] for peak in peaks.values()], (len(Ds), -1))
    gap = (np.ptp(firsts, axis=1) / firsts.mean(axis=1)).max()
    ours = f"varies by {gap:.2%} at most"
    found.check(
        "The first peak, over η at fixed D", "barely affected", ours, "below 2%", gap < 0.02
    )
    time, height = peaks[max(spread, key=lambda key: spread[key])][1]
    found.check(
        "The second peak, in the most aggregated run",
        "much higher",
        f"{height:.3f} at t = {time:.0f}, and the ODE's {mixed[1, 1]:.3f} at t = {mixed[1, 0]:.0f}",
        "at least 20% higher",
        height > 1.2 * mixed[1, 1],
    )
    R0 = sf.analysis.stability(sf.epidemic()).reproduction_number
    found.check(
        "R₀ from the listed rates", "8.2", f"{R0:.2f}", "within 5%", abs(R0 / 8.2 - 1) < 0.05
    )


if __name__ == "__main__":
    main(epidemic_phases)
