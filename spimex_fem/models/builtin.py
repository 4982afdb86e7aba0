"""The built-in models. A parameter is a number, expression, callable, array or Function."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from spimex_fem.models.model import Model, from_equations
from spimex_fem.models.parts import Coefficient, Field, Parameter, Share, Signal, Species, Spread


def _non_negative(**values: Any) -> dict[str, Parameter]:
    return {name: Parameter(value) for name, value in values.items()}


def _signal(name: str, *, diffusivity: Coefficient = 0.0, baseline: Coefficient) -> Signal:
    """A signal with the paper's projection."""
    return Signal(name, diffusivity=diffusivity, baseline=baseline, projection="h1")


def chemotaxis(*, D: Any = 0.1, eta: Any = 1.0, p0: Any = 1 / 30, gamma: Any = 0.0) -> Model:
    """With q = p + p0,

    φ_t = ∇·(D/4 (∇φ − 2 (φ/q) ∇q)) − qφ + γ,    p_t = ∇·(ηD ∇p) + qφ − p.
    """

    def reactions(u: Any, p: Any) -> dict[str, Any]:
        events = (u.p + p.p0) * u.phi
        return {"phi": p.gamma - events, "p": events - u.p}

    return Model(
        "chemotaxis",
        fields=[
            Species("phi", diffusivity=lambda p: p.D / 4, follows="p"),
            _signal("p", diffusivity=lambda p: p.eta * p.D, baseline=lambda p: p.p0),
        ],
        parameters=_non_negative(D=D, eta=eta, p0=p0, gamma=gamma),
        reactions=reactions,
    )


def crime(
    *,
    D: Any = 0.01,
    eta: Any = 0.03,
    A0: Any = 1 / 30,
    omega: Any = 1 / 15,
    kappa: Any = 0.56,
    gamma: Any = 0.019,
) -> Model:
    """Offenders ρ and attractiveness A (Short et al. 2008). With q = A + A0,

    ρ_t = ∇·(D (∇ρ − 2 (ρ/q) ∇q)) − qρ + γ,    A_t = ∇·(ηD ∇A) + κqρ − ωA.
    """

    def reactions(u: Any, p: Any) -> dict[str, Any]:
        burglaries = (u.A + p.A0) * u.rho
        return {"rho": p.gamma - burglaries, "A": p.kappa * burglaries - p.omega * u.A}

    return Model(
        "crime",
        fields=[
            Species("rho", diffusivity=lambda p: p.D, follows="A"),
            _signal("A", diffusivity=lambda p: p.eta * p.D, baseline=lambda p: p.A0),
        ],
        parameters=_non_negative(D=D, eta=eta, A0=A0, omega=omega, kappa=kappa, gamma=gamma),
        reactions=reactions,
    )


def police(
    *, eta: Any = 0.3, A0: Any = 0.02, gamma: Any = 1.5, delay: Any = 5.0, patrol: Any = 0.0
) -> Model:
    """Police P follow a delayed record H of the crime rate c = ρq exp(−P − patrol), q = A + A0:

    A_t = ∇·(η∇A) − A + c,         ρ_t = ∇·(∇ρ − 2ρ∇q/q) − c + γ exp(−P − patrol),
    P_t = ∇·(∇P − 2P∇H/H),         delay H_t = c − H.

    `patrol` is a prescribed deployment, beside the police who move or in their place.
    """

    def reactions(u: Any, p: Any) -> dict[str, Any]:
        undeterred = np.exp(-u.police - p.patrol)
        crimes = u.rho * (u.A + p.A0) * undeterred
        return {
            "A": crimes - u.A,
            "rho": p.gamma * undeterred - crimes,
            "record": (crimes - u.record) / p.delay,
        }

    return Model(
        "police",
        fields=[
            _signal("A", diffusivity=lambda p: p.eta, baseline=lambda p: p.A0),
            Species("rho", diffusivity=1, follows="A"),
            Species("police", diffusivity=1, follows="record", initial=0.5),
            _signal("record", baseline=1e-9),
        ],
        parameters={
            **_non_negative(eta=eta, A0=A0, gamma=gamma, patrol=patrol),
            "delay": Parameter(delay, minimum=1e-9),
        },
        reactions=reactions,
        conserved=[("police",)],
    )


def _epidemic_reactions(u: Any, p: Any) -> dict[str, Any]:
    infection = p.transmission * (p.silent_infectivity * (u.P + u.A) + u.I_minus + u.I_plus) * u.S
    latency = p.latent_rate * u.E
    onset = p.onset_rate * u.P
    symptomatic = p.symptomatic_share * onset
    severe = p.hospital_share * symptomatic
    silent_recovery = p.silent_recovery * u.A
    mild_recovery = p.mild_recovery * u.I_minus
    admission = p.admission_rate * u.I_plus
    discharge = p.discharge_rate * u.H
    waning = p.waning_rate * u.R
    return {
        "S": waning - infection,
        "E": infection - latency,
        "P": latency - onset,
        "A": onset - symptomatic - silent_recovery,
        "I_minus": symptomatic - severe - mild_recovery,
        "I_plus": severe - admission,
        "H": admission - discharge,
        "R": silent_recovery + mild_recovery + discharge - waning,
        "p": p.attraction_gain * (u.S + u.E + u.P + u.A + u.R) - p.attraction_decay * u.p,
    }


def epidemic(
    *,
    D: Any = 0.0005,
    eta: Any = 0.2,
    p0: Any = 1 / 30,
    transmission: Any = 1.018,
    silent_infectivity: Any = 1.0,
    latent_rate: Any = 1 / 1.2,
    onset_rate: Any = 1 / 1.8,
    symptomatic_share: Any = 0.745,
    hospital_share: Any = 0.0272,
    admission_rate: Any = 1 / 3.8,
    mild_recovery: Any = 1 / 7.5,
    silent_recovery: Any = 1 / 7.5,
    discharge_rate: Any = 1 / 6,
    waning_rate: Any = 1 / 268,
    attraction_gain: Any = 0.3,
    attraction_decay: Any = 0.36,
) -> Model:
    """Eight compartments, S → E → P → (A | I⁻ | I⁺ → H) → R → S, whose total is held.

    All but H move as ∇·(D/4 (∇u − 2 (u/q) ∇q)) with q = p + p0, towards the popularity
    p_t = ∇·(ηD ∇p) + δ⁺ (S + E + P + A + R) − δ⁻ p. Rates are per day.
    """
    carriers = ("E", "P", "A", "I_minus", "I_plus")
    people = ("S", *carriers, "H", "R")
    mobile = ("S", *carriers, "R")

    def compartment(name: str) -> Species:
        if name not in mobile:
            return Species(name, initial=0)
        return Species(name, diffusivity=lambda p: p.D / 4, follows="p", initial=float(name == "S"))

    return Model(
        "epidemic",
        fields=[
            *map(compartment, people),
            _signal("p", diffusivity=lambda p: p.eta * p.D, baseline=lambda p: p.p0),
        ],
        parameters={
            **_non_negative(
                D=D,
                eta=eta,
                p0=p0,
                transmission=transmission,
                silent_infectivity=silent_infectivity,
                latent_rate=latent_rate,
                onset_rate=onset_rate,
                admission_rate=admission_rate,
                mild_recovery=mild_recovery,
                silent_recovery=silent_recovery,
                discharge_rate=discharge_rate,
                waning_rate=waning_rate,
                attraction_gain=attraction_gain,
                attraction_decay=attraction_decay,
            ),
            "symptomatic_share": Parameter(symptomatic_share, maximum=1),
            "hospital_share": Parameter(hospital_share, maximum=1),
        },
        reactions=_epidemic_reactions,
        conserved=[people],
        observables={"carriers": Share(carriers, of=people), "Q_std": Spread(mobile)},
        infected=carriers,
    )


def near_repeat(
    *,
    floor: Any = 0.005,
    slow_share: Any = 0.7,
    slow_days: Any = 365.0,
    slow_spread: Any = 1e-4,
    fast_share: Any = 0.15,
    fast_days: Any = 20.0,
    fast_spread: Any = 1e-3,
    records: str = "events",
) -> Model:
    """Short's attractiveness, fed by the `records` of that name, as a lasting and a brief signal:

    slow_t = d₁ Δslow + (events − slow)/T₁,    fast_t = d₂ Δfast + (events − fast)/T₂.

    Each is a smoothed rate of past events, per km² and day. New ones come at the rate
    floor + a slow + b fast, so each event is followed by a + b others. A signal that starts empty
    has only filled to 1 − exp(−t/T), by which the rate divides it.
    """
    signals = ("slow", "fast")
    values = {
        "floor": Parameter(floor),
        "slow_share": Parameter(slow_share),
        # Records of a few years cannot tell a longer memory from this one.
        "slow_days": Parameter(slow_days, minimum=1e-9, maximum=3650),
        "slow_spread": Parameter(slow_spread),
        "fast_share": Parameter(fast_share, maximum=1),
        "fast_days": Parameter(fast_days, minimum=1e-9),
        "fast_spread": Parameter(fast_spread),
    }
    return from_equations(
        {u: f"div({u}_spread*grad({u})) + ({records} - {u})/{u}_days" for u in signals},
        values,
        dict.fromkeys(signals, Field(initial=0)),
        name="near_repeat",
        rate=_near_repeat_rate(empty=signals),
        free=list(values),
    )


def _near_repeat_rate(empty: Collection[str]) -> str:
    # The shift spares 0/0 at the start.
    filled = {u: f"/(1 - exp(-(t + 0.001)/{u}_days))" * (u in empty) for u in ("slow", "fast")}
    return "floor" + "".join(f" + {u}_share*{u}{share}" for u, share in filled.items())


def rate_of(model: Model, initial: Mapping[str, Any]) -> str | None:
    """The model's own. A signal of `near_repeat` that is given initial values starts full."""
    if model.name != "near_repeat" or model.rate != _near_repeat_rate(empty=model.names):
        return model.rate
    starts = {u: initial.get(u, 0) for u in model.names}
    blank = [u for u, v in starts.items() if np.isscalar(v) and v in (0, "0", "equilibrium")]
    return _near_repeat_rate(empty=blank)


# For reports: by model and parameter.
MEANINGS = {
    "near_repeat": {
        "floor": "events per km² and day, everywhere alike",
        "slow_share": "events that follow each one, through the lasting signal",
        "slow_days": "days for which the lasting signal remembers an event",
        "slow_spread": "km² per day at which the lasting signal spreads",
        "fast_share": "events that follow each one, through the brief signal",
        "fast_days": "days for which the brief signal remembers an event",
        "fast_spread": "km² per day at which the brief signal spreads",
    }
}

BUILT_IN: dict[str, Callable[[], Model]] = {
    "chemotaxis": chemotaxis,
    "crime": crime,
    "epidemic": epidemic,
    "near_repeat": near_repeat,
    "police": police,
}
