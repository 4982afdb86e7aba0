"""A spatial SIS model, in which the healthy avoid places that are known for infection.

Run it with `spimex run demos/sis.toml -o out/sis`. With uniform rates, the infected share
settles at 1 − recovery/transmission.
"""

from typing import Any

import spimex_fem as sf


def reactions(u: Any, p: Any) -> dict[str, Any]:
    net_infection = p.transmission * u.S * u.I - p.recovery * u.I
    return {"S": -net_infection, "I": net_infection, "alarm": u.I - u.alarm}


def build() -> sf.Model:
    return sf.Model(
        "sis",
        fields=[
            sf.Species(
                "S",
                diffusivity=lambda p: p.D,
                follows="alarm",
                sensitivity=lambda q, p: -p.caution / q,
                initial=1,
            ),
            sf.Species("I", diffusivity=lambda p: p.D, initial=0),
            sf.Signal("alarm", diffusivity=lambda p: p.D, baseline=0.1),
        ],
        parameters={"D": 0.01, "transmission": 0.5, "recovery": 0.2, "caution": 1.0},
        reactions=reactions,
        conserved=[("S", "I")],
        observables={"prevalence": sf.Share(["I"], of=["S", "I"])},
        infected=["I"],
    )
