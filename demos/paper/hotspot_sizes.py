"""How the number and the size of hotspots depend on η: a sweep, and two fits."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
from findings import Findings, listed, main, panels
from setups import crime_box, crime_method, crime_simulation

import spimex_fem as sf

PAPERS_COUNT, PAPERS_DIAMETER = (143.40, 32.73, 35.10), (-8.30, 3.15, 0.07)


def decay(eta: Any, height: float, rate: float, floor: float) -> Any:
    return height * np.exp(-rate * eta) + floor


def hotspot_sizes(found: Findings) -> None:
    """Hotspot count and diameter against η"""

    def run(values: dict[str, Any], folder: Path, comm: Any) -> sf.Result:
        simulation = crime_simulation(found, comm, **values)
        return sf.run(simulation, folder, end=800, every=800, resume=True, quiet=True)

    etas = np.array([0.02, 0.03, 0.06, 0.08]) if found.quick else np.arange(1, 11) / 100
    runs = sf.analysis.sweep(run, {"eta": etas}, found.folder)
    if errors := [run.error for run in runs if run.error]:
        raise sf.RunError(errors[0])
    area_share = (crime_box(found)[0] / (2 * np.pi)) ** 2
    counts = np.array([run.figures["A.hotspots"] for run in runs]) / area_share
    diameters = np.array([run.figures["A.diameter"] for run in runs])
    count_fit = scipy.optimize.curve_fit(decay, etas, counts, PAPERS_COUNT)[0]
    diameter_fit = np.polyfit(etas, diameters, 2)
    theirs = decay(etas, *PAPERS_COUNT), np.polyval(PAPERS_DIAMETER, etas)

    found.text(crime_method(found) + " It does not give D for its fits: we take 0.01.")
    found.text(
        "Hotspots are the peaks of A above its mean at T = 800, for one seed, counted per (2π)². "
        "The diameter is that of the disc as large as the part above half height. The paper does "
        "not define its own. Above η = 0.08 the pattern is still forming at T = 800, and its "
        "faint ridges have large diameters, which bend our quadratic upwards."
    )
    header = ["η", "count", "the paper's fit", "diameter", "the paper's fit"]
    columns = etas, counts, theirs[0].round(1), diameters.round(3), theirs[1].round(3)
    found.table(header, zip(*columns, strict=True))
    laws = "{:.2f} exp(−{:.2f} η) + {:.2f}", "{:.2f} η² {:+.2f} η {:+.3f}"
    found.table(
        ["fit", "count", "diameter"],
        [
            ["paper", laws[0].format(*PAPERS_COUNT), laws[1].format(*PAPERS_DIAMETER)],
            ["ours", laws[0].format(*count_fit), laws[1].format(*diameter_fit)],
        ],
    )
    middle = np.isin(etas, (0.03, 0.06, 0.08))
    for subject, ours, paper in (
        ("Count at η = 0.03, 0.06, 0.08", counts[middle], theirs[0][middle]),
        (f"Count at η = {listed(etas[[0, -1]])}", counts[[0, -1]], theirs[0][[0, -1]]),
        ("Diameter at η = 0.03, 0.06, 0.08", diameters[middle], theirs[1][middle]),
    ):
        is_close = abs(ours / paper - 1).max() < 0.15
        found.check(subject, listed(paper), listed(ours), "within 15%", is_close)
    found.check(
        "As η grows",
        "fewer and larger hotspots",
        f"{counts[0]:.0f} to {counts[-1]:.0f}, of diameter "
        f"{diameters[0]:.3f} to {diameters[-1]:.3f}",
        "both monotone",
        (np.diff(counts) <= 0).all() and (np.diff(diameters) > 0).all(),
    )

    figure, (left, right) = panels(1, 2, 5, 3.6)
    fine = np.linspace(etas[0], etas[-1])
    for axes, label, data, ours, paper in (
        (left, "hotspots", counts, decay(fine, *count_fit), decay(fine, *PAPERS_COUNT)),
        (
            right,
            "diameter",
            diameters,
            np.polyval(diameter_fit, fine),
            np.polyval(PAPERS_DIAMETER, fine),
        ),
    ):
        axes.plot(etas, data, "C0o", label="runs")
        axes.plot(fine, ours, "C0", label="our fit")
        axes.plot(fine, paper, "k--", label="the paper's fit")
        axes.set(xlabel="η", ylabel=label)
        axes.legend()
    found.figure("fits", figure, "Count and mean diameter at T = 800.")
    found.figure(
        "sheet",
        sf.plotting.contact_sheet(runs, "A", one_scale=False),
        "A at T = 800, each on its own scale.",
    )


if __name__ == "__main__":
    main(hotspot_sizes)
