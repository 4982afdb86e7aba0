"""Classical Keller–Segel: concentrated cells collapse above the mass 8π, and spread below it.

u_t = ∇·(∇u − u∇c),    c_t = Δc − c + u.
"""

import numpy as np

import spimex_fem as sf


def build() -> sf.Model:
    return sf.Model(
        "keller_segel",
        fields=[
            sf.Species("u", diffusivity=1, follows="c", sensitivity=1),
            sf.Signal("c", diffusivity=1),
        ],
        reactions=lambda u, p: {"c": u.u - u.c},
        conserved=[("u",)],
    )


def concentrate(mass: float, cells: int = 192, end: float = 0.5) -> tuple[str, float, float]:
    """How the run ended, when, and by what factor the peak had grown."""
    space = sf.box([3, 3], cells)
    # The shape of a steady aggregate, with the signal that this mass would hold.
    bubble = "1/(0.02 + (x - 1.5)**2 + (y - 1.5)**2)**2"
    initial = {
        "u": f"{mass}/9 * ({bubble})/mean({bubble})",
        "c": f"{mass}/(8*pi) * log(1 + 25*({bubble}))",
    }
    simulation = sf.Simulation(build(), space, initial, scheme="spimex", tolerance=1e-5)
    first_peak = space.gather(simulation.field("u")).max()

    def stop_on_collapse(simulation: sf.Simulation) -> None:
        # No mesh can follow the collapse to its end, so stop when one node holds a tenth of it all.
        if (simulation.field("u") * space.weights > mass / 10).any():
            simulation.stop("collapsed")

    simulation.add_callback(stop_on_collapse, sf.Every(steps=5))
    outcome = simulation.run(end)
    return outcome, simulation.time, space.gather(simulation.field("u")).max() / first_peak


if __name__ == "__main__":
    for share in (0.8, 1.2):
        outcome, time, growth = concentrate(share * 8 * np.pi)
        sf.say(
            f"mass {share} × 8π: {outcome} at t = {time:.3g}, the peak changed {growth:.3g}-fold"
        )
