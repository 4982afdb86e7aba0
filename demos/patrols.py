"""Send patrols to established hotspots. Is the crime there suppressed, or only displaced?"""

import numpy as np

import spimex_fem as sf


def experiment(side: float = 12, cells: int = 96, strength: float = 2.0) -> dict[str, float]:
    """Burglaries per unit time in and outside the patrolled area, before and during patrols."""
    space = sf.box([side, side], cells)
    model = sf.police(eta=0.1, gamma=1.5)
    start = {"police": 0, "A": "equilibrium * (1 + noise(seed=1, amplitude=0.1))"}
    before = sf.Simulation(model, space, start, tolerance=1e-4)
    before.run(60)

    A = before.field("A")
    patrolled = 2 * space.mean(A) < A
    patrol = strength * patrolled
    state = {name: before.field(name) for name in model.names}
    during = sf.Simulation(model.with_parameters({"patrol": patrol}), space, state, tolerance=1e-4)
    during.run(60)

    counts = {"area": space.mean(patrolled)}
    for when, simulation in (("before", before), ("during", during)):
        # The record follows the crime rate, and by now has caught up with it.
        crime = simulation.field("record")
        counts[f"inside {when}"] = space.integrate(np.where(patrolled, crime, 0))
        counts[f"outside {when}"] = space.integrate(np.where(patrolled, 0, crime))
    return counts


if __name__ == "__main__":
    counts = experiment()
    prevented = counts["inside before"] - counts["inside during"]
    moved = counts["outside during"] - counts["outside before"]
    sf.say(f"Patrols cover {counts.pop('area'):.0%} of the area.")
    for label, count in counts.items():
        sf.say(f"  crime {label}: {count:.1f}")
    verdict = "displaced" if moved > prevented / 2 else "suppressed"
    sf.say(f"{moved / prevented:.0%} of the prevented crime reappears elsewhere: mostly {verdict}.")
