"""Random small models, each written twice: as text for the package, and in NumPy.

A structure fixes the terms. random_draws.py gives it rates, a schedule, a mesh, data and units.
"""

import math
import re
from collections import defaultdict

import numpy as np

import spimex_fem as sf

SLOW, FAST = (0.1, 10), (1e2, 1e7)

# A rate as text and as a function, its range, and what it does to each of three fields.
REACTIONS = {
    "decay": ("{0}", lambda a, b: a, SLOW, (-1, 0, 0)),
    "conversion": ("{0}", lambda a, b: a, (0.1, 1e4), (-1, 1, 0)),
    "exchange": ("({0} - {1})", lambda a, b: a - b, FAST, (-1, 1, 0)),
    "dimers": ("({0}**2 - {1})", lambda a, b: a * a - b, (1, 1e6), (-2, 1, 0)),
    "binding": ("{0}*{1}", lambda a, b: a * b, (0.1, 1e5), (-1, -1, 1)),
    "infection": ("{0}*{1}", lambda a, b: a * b, SLOW, (-1, 1, 0)),
    "incidence": (
        "{0}*{1}/({0} + {1})",
        lambda a, b: a * b / (abs(a) + abs(b) + 1e-300),
        SLOW,
        (-1, 1, 0),
    ),
    "logistic": ("{0}*(1 - {0})", lambda a, b: a * (1 - a), SLOW, (1, 0, 0)),
    "uptake": ("{1}*{0}/(0.05 + {0})", lambda a, b: b * a / (0.05 + a), SLOW, (-1, 0, 0.5)),
    "activation": ("{0}**2/(1 + {0}**2)", lambda a, b: a * a / (1 + a * a), SLOW, (0, 1, 0)),
    "inhibition": ("exp(-{0})", lambda a, b: np.exp(-a), SLOW, (0, 1, 0)),
    "source": ("1", lambda a, b: 1, SLOW, (1, 0, 0)),
}
TRANSFERS = [name for name, (*_, effects) in REACTIONS.items() if sum(effects) == 0]
# A mobility as text and as a function of the mover, and the range of its strength.
MOBILITIES = {
    "attraction": ("{0}", lambda u: u, (0.01, 1)),
    "repulsion": ("-{0}", lambda u: -u, (0.01, 1)),
    "volume filling": ("{0}*(1 - {0})", lambda u: u * (1 - u), (0.01, 1)),
    "crowding": ("{0}/(1 + {0})", lambda u: u / (1 + u), (0.01, 1)),
    "Burgers": ("{0}**2/2", lambda u: u * u / 2, (0.01, 0.3)),
}
# What spreads a field u, beside another field v: as text, and as the f of Δf(u, v).
SPREADS = {
    "porous": ("div(3*{0}**2*grad({0}))", None),
    "cubic": ("laplace({0}**3)", lambda u, v: u**3),
    "stalling": (
        "div({0}*(1 - {0})**2*grad({0}))",
        lambda u, v: u**2 * (6 - 8 * u + 3 * u**2) / 12,
    ),
    "melting": ("laplace(max({0} - 0.3, 0))", lambda u, v: np.maximum(u - 0.3, 0)),
    "jostling": ("laplace({0}*({0} + {1}))", lambda u, v: u * (u + v)),
}
# A further field w, which a acts on and which acts on b.
EXTRAS = ["steady", "either sign", "bounded"]
UNITS = [1e-9, 1e-6, 1e-3, 1, 1e3, 1e6, 1e9]


class Structure:
    """`capped` is a field whose maximum of 1 the equations need not keep, so that it has to act."""

    def __init__(self, seed):
        self.seed, random = seed, np.random.default_rng(seed)

        def pick(table):
            return list(table)[random.integers(len(table))]

        def shuffled():
            return random.permutation(list("abc")).tolist()

        self.dim, self.is_periodic = pick([1, 1, 1, 2]), pick([True, False])
        self.is_conserved = pick([True, False, False])
        kinds = TRANSFERS if self.is_conserved else REACTIONS
        self.reactions = [(pick(kinds), shuffled()) for _ in range(random.integers(2, 5))]
        self.drifts = [(pick(MOBILITIES), *shuffled()[:2]) for _ in range(random.integers(3))]
        self.wind = pick([None, (pick(MOBILITIES), pick("abc"))])
        self.spread = pick([None, *[(pick(SPREADS), *shuffled()[:2])] * 2])
        # Without any diffusion of its own.
        self.degenerate = pick([None, self.spread and self.spread[1]])
        self.extra = pick([None, None, *(EXTRAS[:1] if self.is_conserved else EXTRAS)])
        self.averaged = None if self.is_conserved else pick([None, None, None, *"abc"])
        self.capped = pick([None, *"abc"]) if self.is_conserved else None
        is_open = not (self.is_periodic or self.is_conserved)
        self.held, self.fed = (pick([None, name]) if is_open else None for name in shuffled()[:2])
        self.names = list("abcw" if self.extra else "abc")
        self.units = {name: pick(UNITS) for name in self.names}
        if self.is_conserved:
            self.units |= dict.fromkeys("abc", pick(UNITS))

        self.ranges = {f"k{n}": REACTIONS[kind][2] for n, (kind, _) in enumerate(self.reactions)}
        self.ranges |= {f"chi{n}": MOBILITIES[kind][2] for n, (kind, *_) in enumerate(self.drifts)}
        self.ranges |= {f"d{name}": (1e-3, 0.3) for name in self.names if name != self.degenerate}
        optional = {"e": self.spread, "m": self.averaged, "r": self.extra, "g": self.fed}
        optional |= {"speed": self.wind}
        self.ranges |= {name: (0.03, 3) for name, is_used in optional.items() if is_used}

    def equations(self):
        """With each quantity of size 1."""
        terms = {name: [f"d{name}*laplace({name})"] for name in self.names}
        if self.degenerate:
            terms[self.degenerate] = []
        for n, (kind, names) in enumerate(self.reactions):
            text, _, _, effects = REACTIONS[kind]
            for name, effect in zip(names, effects, strict=True):
                terms[name] += [f"({effect})*k{n}*{text.format(*names)}"] if effect else []
        for n, (kind, u, c) in enumerate(self.drifts):
            terms[u].append(f"-div(chi{n}*({MOBILITIES[kind][0].format(u)})*grad({c}))")
        if self.wind:
            kind, u = self.wind
            potential = "speed*x + 0.1*cos(2*pi*(x - phase))" + " + y/2" * (self.dim - 1)
            terms[u].append(f"-div(({MOBILITIES[kind][0].format(u)})*grad({potential}))")
        if self.spread:
            kind, u, v = self.spread
            terms[u].append(f"e/10*{SPREADS[kind][0].format(u, v)}")
        if u := self.averaged:
            terms[u].append(f"m*(mean({u}) - {u})")
        if self.extra == "steady":
            terms["w"].append("a - r*w")
            terms["b"].append("-div(0.02*b*grad(w))")
        elif self.extra == "either sign":
            terms["w"].append("0.05*laplace(a) + r*(w - w**3) + a - c")
            terms["b"].append("tanh(w)*b")
        elif self.extra == "bounded":
            terms["w"].append("10*r*a*(1 - w) - w*c")
            terms["b"].append("-w*b")
        return {name: " + ".join(parts) for name, parts in terms.items()}

    def model(self, values, units, far_bound=math.inf):
        """In `units` of x, t and each field. All maxima that would be infinite are `far_bound`."""
        equations = {
            name: f"unit_{name}/unit_t*({in_units(text)})"
            for name, text in self.equations().items()
        }
        if self.is_conserved:  # Only fields in one unit have a total.
            equations = {k: re.sub(r"unit_[bc]", "unit_a", text) for k, text in equations.items()}
        fields = {}
        for name in self.names:
            kind = self.extra if name == "w" else None
            maximum = 1 if name == self.capped or kind == "bounded" else far_bound
            fields[name] = sf.Field(
                minimum=-far_bound * units[name] if kind == "either sign" else 0,
                maximum=maximum * units[name],
                steady=kind == "steady",
            )
        values = {k: in_units(v) if isinstance(v, str) else v for k, v in values.items()}
        own_units = [name for name in units if not (self.is_conserved and name in "bc")]
        values |= {f"unit_{name}": units[name] for name in own_units}
        conserved = [list("abc")] if self.is_conserved else []
        return sf.from_equations(equations, values, fields, conserved=conserved)

    def boundaries(self, is_mirrored):
        first, last = map(in_units, ["x < 1e-9", "x > 0.999"][:: -1 if is_mirrored else 1])
        value = f"unit_{self.held}*{in_units('(1 + sin(3*t))')}"
        inflow = f"unit_{self.fed}*unit_x/unit_t*{in_units(f'g*(1 - {self.fed})')}"
        held = [sf.Boundary(self.held, where=first, value=value)] if self.held else []
        return held + ([sf.Boundary(self.fed, where=last, inflow=inflow)] if self.fed else [])

    def completed(self, grid, p, t, state):
        """The fields by name, with the boundary value and the steady field put in."""
        u = dict(zip(self.names, state.copy(), strict=True))
        if self.held:
            u[self.held][grid.x[0] == 0] = 1 + math.sin(3 * t)
        if self.extra == "steady":
            u["w"] = p["response"] @ u["a"]
        return u

    def rates(self, grid, p, t, state):
        u = self.completed(grid, p, t, state)
        rates, drifts = defaultdict(float), defaultdict(list)
        for n, (kind, names) in enumerate(self.reactions):
            _, function, _, effects = REACTIONS[kind]
            rate = p[f"k{n}"] * function(u[names[0]], u[names[1]])
            for name, effect in zip(names, effects, strict=True):
                rates[name] += effect * rate
        for n, (kind, mover, c) in enumerate(self.drifts):
            drifts[mover].append((MOBILITIES[kind][1], p[f"chi{n}"] * grid.rise(u[c])))
        if self.wind:
            rise = p["speed"] * grid.lengths_along(0) + grid.lengths_along(1) / 2
            rise += grid.rise(0.1 * np.cos(2 * np.pi * (grid.x[0] - p["phase"])))
            drifts[self.wind[1]].append((MOBILITIES[self.wind[0]][1], rise))
        if name := self.averaged:
            rates[name] += p["m"] * (u[name] @ grid.weights - u[name])
        a, b, c, w = (u.get(name) for name in "abcw")
        if self.extra == "steady":
            drifts["b"].append((lambda u: u, 0.02 * grid.rise(w)))
        elif self.extra == "either sign":
            rates["w"] += 0.05 * grid.laplace(a) + p["r"] * (w - w**3) + a - c
            rates["b"] += np.tanh(w) * b
        elif self.extra == "bounded":
            rates["w"] += 10 * p["r"] * a * (1 - w) - w * c
            rates["b"] -= w * b
        for name, field in u.items():
            flux, diffusivity = self._diffusion(grid, p, u, name)
            if drifts[name]:
                flux += grid.drift_flux(field, diffusivity, drifts[name])
            rates[name] = rates[name] + grid.divergence(flux)
        if self.fed:
            inflow = p["g"] * (1 - u[self.fed]) * 2 / grid.spacings[0]
            rates[self.fed] += np.where(grid.x[0] > 0.999, inflow, 0)
        if self.held:
            rates[self.held][grid.x[0] == 0] = 0
        if self.extra == "steady":
            rates["w"][:] = 0
        return [rates[name] for name in self.names]

    def _diffusion(self, grid, p, fields, name):
        """Its flux, and the least diffusivity on each edge."""
        d, u = p.get(f"d{name}", 0.0), fields[name]
        if not self.spread or self.spread[1] != name:
            return d * grid.rise(u), d
        f, v = SPREADS[self.spread[0]][1], fields[self.spread[2]]
        if f is None:
            d += p["e"] / 10 * grid.middle(3 * u**2)
            return d * grid.rise(u), d
        slopes = [grid.secant(lambda u, end=end: f(u, v[end]), u) for end in (grid.near, grid.far)]
        flux = d * grid.rise(u) + p["e"] / 10 * grid.rise(f(u, v))
        return flux, d + p["e"] / 10 * np.minimum(*slopes)


def in_units(text):
    """Each quantity over its unit, and each second derivative times the square of that of x."""
    text = re.sub(r"\b[abcwxt]\b", lambda name: f"({name[0]}/unit_{name[0]})", text)
    return re.sub(r"\b(div|laplace)\b", r"unit_x**2*\1", re.sub(r"\by\b", "(y/unit_x)", text))
