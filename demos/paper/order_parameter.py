"""The order parameter Q_std against η, and the later waves in each of the paper's regimes."""

import numpy as np
import scipy.signal
from findings import Findings, listed, main, panels
from setups import epidemic_method, epidemic_run, waves, well_mixed

import spimex_fem as sf

ETAS = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1, 1.5, 2)
SHOWN = (0.1, 0.2, 0.5, 0.6, 1, 2)


def order_parameter(found: Findings) -> None:
    """Q_std(300) against η, with the later waves"""
    found.text(f"D = 0.0005. {epidemic_method(found)}")
    etas = (0.2, 0.6, 1, 2) if found.quick else ETAS
    series = {eta: epidemic_run(found, 0.0005, eta, end=300).series for eta in etas}
    Q, ode = {eta: run["Q_std"][-1] for eta, run in series.items()}, well_mixed()
    rows = [(eta, f"{Q[eta]:.3g}", waves(run)) for eta, run in series.items()]
    found.table(
        ["η", "Q_std(300)", "the waves' peaks: share of carriers (day)"],
        [
            [key, spread, ", ".join(f"{h:.4f} ({t:.1f})" for t, h in peaks)]
            for key, spread, peaks in [("ODE", "0", waves(ode)), *rows]
        ],
    )

    def gap(eta: float, wave: int) -> float:
        """The largest difference from the ODE during its wave, as a share of that wave's peak."""
        time, height = waves(ode)[wave - 1]
        during = abs(ode["time"] - time) < 50
        ours = np.interp(ode["time"], series[eta]["time"], series[eta]["carriers"])
        return abs(ours - ode["carriers"])[during].max() / height

    ours = f"{listed(Q.values(), '.2g')} for η = {listed(etas)}"
    falls = (np.diff(list(Q.values())) < 0).all() and Q[2] < Q[0.2] / 100
    found.check("Q_std(300)", "falls rapidly with η", ours, "monotone, and a hundredfold", falls)
    for eta, claim, expected in (
        (0.2, "the second wave changes", (True, True)),
        (0.6, "only the third wave changes", (False, True)),
        (1, "close to the ODE", (False, False)),
        (2, "close to the ODE", (False, False)),
    ):
        gaps = gap(eta, 2), gap(eta, 3)
        ours = f"the second and third waves are off the ODE's by {listed(gaps, '.1%')}"
        changed = tuple(bool(size > 0.05) for size in gaps)
        found.check(f"η = {eta}", claim, ours, "a change is 5% of the peak", changed == expected)
    if not found.quick:
        slopes = np.diff(list(Q.values())) / np.diff(etas)
        steepest = np.convolve(etas, [0.5, 0.5], "valid")[scipy.signal.argrelmin(slopes)]
        found.check(
            "Two stages of the fall",
            "near η = 0.2 and 0.5",
            f"locally steepest at η = {listed(steepest)}",
            "a steepest interval within 0.1 of each, the outermost apart",
            all((abs(steepest - eta) < 0.1).any() for eta in (0.2, 0.5)),
        )
    outbreak = {"S": 0.999, "E": 0.001}
    critical = sf.analysis.critical_value(
        sf.epidemic(), "eta", sf.box([1, 1], 32), outbreak, in_box=True
    )
    found.text(
        f"On this square the endemic equilibrium is linearly unstable below η = {critical:.3g}. "
        "So a small Q_std(300) below that means slow growth, and not a stable uniform state."
    )

    figure, (left, middle, right) = panels(1, 3, 4.4, 3.6)
    left.plot(etas, list(Q.values()), "o-")
    left.set(xlabel="η", ylabel="Q_std(300)")
    for axes, title, span in ((middle, "second", (50, 200)), (right, "third", (170, 300))):
        for eta in (eta for eta in SHOWN if eta in series):
            during = (span[0] <= series[eta]["time"]) & (series[eta]["time"] <= span[1])
            axes.plot(
                series[eta]["time"][during], series[eta]["carriers"][during], label=f"η = {eta}"
            )
        during = (span[0] <= ode["time"]) & (ode["time"] <= span[1])
        axes.plot(ode["time"][during], ode["carriers"][during], "k--", label="ODE")
        axes.set(title=f"The {title} wave", xlabel="time (days)", ylabel="share of carriers")
    middle.legend(fontsize=8, loc="upper right")
    found.figure("order", figure, "The order parameter, and the later waves against the ODE.")


if __name__ == "__main__":
    main(order_parameter)
