"""Second order in space and time, for the chemotaxis and the epidemic model."""

import numpy as np
from findings import Findings, listed, main, panels
from matplotlib.axes import Axes
from published import CELLS, FINITE_DIFFERENCES, PAPER, STEPS

import spimex_fem as sf

WAVE = "sin(2*pi*(x - 0.5)) * cos(2*pi*(y - 0.5))"


def study(model: sf.Model, kind: str, quick: bool) -> "sf.analysis.Convergence":
    initial = {**dict.fromkeys(model.names, f"0.2 + 0.1*{WAVE}"), "p": f"1 + 0.5*{WAVE}"}

    def build(cells: int, step: float) -> sf.Simulation:
        return sf.Simulation(model, sf.box([1, 1], cells), initial, step=step)

    if kind == "space":
        levels, finest, step = (CELLS[:2], 192, 5e-4) if quick else (CELLS, 512, 1e-4)
        return sf.analysis.convergence_in_space(
            lambda cells: build(cells, step), levels, reference=finest, end=0.1
        )
    steps, shortest, cells = (STEPS[:2], 5e-5, 64) if quick else (STEPS, 1e-5, 128)
    return sf.analysis.convergence_in_time(
        lambda step: build(cells, step), steps, reference=shortest, end=0.2
    )


def compare(found: Findings, model: sf.Model, kind: str, axes: Axes) -> None:
    errors, key, title = (
        study(model, kind, found.quick),
        (model.name, kind),
        f"{model.name}, {kind}",
    )
    species = np.linalg.norm([errors.l2[name] for name in model.names if name != "p"], axis=0)
    ours, size = np.array([species, errors.h1["p"]]), "h" if kind == "space" else "τ"
    paper, orders = np.array(PAPER[key])[:, : len(species)], errors.orders(ours)
    labels = ("φ in L²" if model.name == "chemotaxis" else "Ψ in L²", "p in H¹")
    header, columns = [f"{title}: {size}"], [errors.sizes]
    for row, label in enumerate(labels):
        header += [label, "order", "paper", "ours / paper"]
        columns += [[f"{e:.4e}" for e in ours[row]], ["", *(f"{o:.3f}" for o in orders[row])]]
        columns += [[f"{e:.4e}" for e in paper[row]], [f"{r:.3f}" for r in ours[row] / paper[row]]]
        axes.loglog(errors.sizes, ours[row], f"C{row}o-", label=label)
        axes.loglog(errors.sizes, paper[row], f"C{row}x--", label="paper")
    axes.set(title=title, xlabel=size, ylabel="error")
    axes.tick_params(which="minor", labelbottom=False)
    axes.legend(fontsize=9)
    found.table(header, zip(*columns, strict=True))
    span = f"{orders.min():.2f} to {orders.max():.2f}"
    found.check(f"Order: {title}", "2", span, "all within 0.15", abs(orders - 2).max() < 0.15)
    ratios = ours / paper
    spans = [
        f"{name}: {r.min():.2f} to {r.max():.2f}" for name, r in zip(labels, ratios, strict=True)
    ]
    found.check(
        f"Errors over the paper's: {title}",
        "1",
        "; ".join(spans),
        "all within 10%",
        abs(ratios - 1).max() < 0.1,
    )
    if key in FINITE_DIFFERENCES:
        gaps = abs(ours / np.array(FINITE_DIFFERENCES[key])[:, : len(species)] - 1).max(axis=1)
        found.check(
            f"Against finite differences: {title}",
            "(a separate code of its scheme)",
            f"off by {listed(gaps, '.3%')} at most",
            "within 1%",
            gaps.max() < 0.01,
        )


def convergence(found: Findings) -> None:
    """The four convergence tables"""
    found.text(
        "Quick mode: two levels, against coarser references than the paper's."
        if found.quick
        else "SPIMEX at the paper's sizes: in space τ = 1e-4 up to T = 0.1 against 512², and in "
        "time 128² up to T = 0.2 against τ = 1e-5. One caption of the paper gives 1e-4 for that."
    )
    found.text(
        "Ψ's error is the root of the sum of its compartments' squares. The paper's tables "
        "do not say how they combine them. Our first step is one Euler step, where the paper "
        "divides it finely. "
        "That changes the constant of the error in time, and not its order."
    )
    rates = {**dict.fromkeys(sf.epidemic().parameters, 0.5), "D": 0.01, "eta": 1, "p0": 1 / 30}
    figure, grid = panels(1, 4, height=3.4)
    for model, pair in zip(
        (sf.chemotaxis(), sf.epidemic(**rates)), grid.reshape(2, 2), strict=True
    ):
        for kind, axes in zip(("space", "time"), pair, strict=True):
            compare(found, model, kind, axes)
    found.figure("errors", figure, "Our errors (circles) and the paper's (crosses).")


if __name__ == "__main__":
    main(convergence)
