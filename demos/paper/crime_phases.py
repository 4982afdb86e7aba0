"""Where the crime model's uniform state is unstable, over A0 and η."""

import numpy as np
from findings import Findings, main

import spimex_fem as sf


def critical_eta(A0: np.ndarray) -> np.ndarray:
    """The paper's condition 3κρ − ηQ − ω = 2√(ηωQ), solved for η."""
    omega, kappa, gamma = (sf.crime().values[name] for name in ("omega", "kappa", "gamma"))
    Q = kappa * gamma / omega + A0
    return np.maximum(np.sqrt(3 * kappa * gamma / Q) - np.sqrt(omega), 0) ** 2 / Q


def crime_phases(found: Findings) -> None:
    """The crime model's phase diagram over A0 and η"""
    count = 15 if found.quick else 71
    values = {"A0": np.linspace(0.005, 0.3, count), "eta": np.linspace(0.002, 0.25, count)}
    diagram = sf.analysis.phase_diagram(sf.crime(), values)
    boundary = critical_eta(diagram.x)
    wrong = (diagram.unstable != (diagram.y[:, None] < boundary)).sum()
    found.check(
        "The unstable region",
        "the analytical condition",
        f"{wrong} of {count**2} points on the other side",
        "none",
        wrong == 0,
    )
    ours, exact = sf.analysis.critical_value(sf.crime(), "eta"), critical_eta(np.array(1 / 30))
    is_close = abs(ours / exact - 1) < 1e-6
    found.check("Critical η at A0 = 1/30", f"{exact:.6f}", f"{ours:.6f}", "within 1e-6", is_close)
    case_a, case_b = (sf.analysis.stability(sf.crime(eta=eta)) for eta in (0.2, 0.03))
    found.check(
        "Cases A and B",
        "stable, unstable",
        f"fastest growth {case_a.fastest.growth:.4f}, {case_b.fastest.growth:.4f}",
        "the signs",
        case_b.is_unstable and not case_a.is_unstable,
    )

    figure = sf.plotting.phase_figure(diagram)
    axes = figure.axes[0]
    axes.plot(diagram.x, boundary, "r--", label="the paper's condition")
    for name, eta in (("Case A", 0.2), ("Case B", 0.03)):
        axes.plot(1 / 30, eta, "wo", markeredgecolor="k")
        box = {"facecolor": "w", "edgecolor": "none", "alpha": 0.8}
        axes.annotate(name, (1 / 30, eta), (10, -3), textcoords="offset points", bbox=box)
    axes.set(xlabel="A0", ylabel="η")
    axes.legend(loc="upper right")
    found.figure("phases", figure, "The largest growth rate over all waves, and both boundaries.")
    found.figure("dispersion", sf.plotting.dispersion_figure(case_b), "Case B's dispersion curve.")


if __name__ == "__main__":
    main(crime_phases)
