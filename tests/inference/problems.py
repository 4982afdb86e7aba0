"""Small problems that between them take every branch of a step."""

import numpy as np
from taylor import Problem, box, wave

import spimex_fem as sf
from spimex_fem.inference.controls import with_controls

SPIMEX, IMPLICIT = {"step": 0.02}, {"step": 0.05, "scheme": "implicit"}
# The solves are made tight, or their error would drown the remainders.
AUTOMATIC = {"tolerance": 1e-5, "petsc": {"predict_ksp_rtol": 1e-13}}


def typed(equations, fields=None, **more):
    return lambda **values: sf.from_equations(equations, values, fields, **more)


def crime(space=None, **options):
    space = space or box()
    values = {
        "D": 0.02,
        "eta": 0.1,
        "gamma": 0.03,
        "A0": 0.1 + 0.03 * wave(space, 1),
        "initial.A": 0.3 + 0.1 * wave(space),
    }
    objective = {"running": "rho*(A + A0)", "final": "A**2"}
    return Problem(space, sf.crime, values, 0.63, objective, options)


def chemotaxis(**options):
    space = box(periodic=False)
    values = {
        "D": 0.1 + 0.03 * wave(space, 2),
        "eta": 0.5,
        "p0": 0.2,
        "initial.phi": 1 + 0.3 * wave(space),
    }
    objective = {"running": "(phi - mean(phi))**2", "final": "x*p"}
    return Problem(space, sf.chemotaxis, values, 0.4, objective, {"initial": {"p": 0.5}, **options})


def police(**options):
    space = box()
    patrol = np.array([0.3 + 0.2 * wave(space, k) for k in range(3)])
    values = {
        "patrol": sf.Control([0.11, 0.25], patrol),
        "delay": 2.0,
        "initial.police": 0.5 + 0.1 * wave(space),
    }
    objective = {"running": "rho*(A + A0)*exp(-police - patrol) + patrol**2"}
    return Problem(space, sf.police, values, 0.4, objective, options)


def epidemic(space=None, **options):
    space = space or box(8)
    space.layers["crowding"] = 1 + 0.3 * wave(space, 1)
    values = {
        "closure": sf.Control([0.5], [0.2 + 0.1 * wave(space, k) for k in range(2)]),
        "crowding": space.layers["crowding"],
        "D": 0.02,
        "latent_rate": 0.8,
        "initial.E": 0.1 + 0.05 * wave(space),
    }

    def build(closure, **others):
        model = sf.epidemic(transmission="crowding*(1 - closure)", **others)
        return with_controls(model, {"closure": closure})

    objective = {"running": "transmission*S*(P + A + I_minus + I_plus)"}
    return Problem(space, build, values, 1.0, objective, options)


def nonlinear_diffusion_and_a_steady_field(space=None, **options):
    space = space or box(periodic=False)
    equations = {
        "u": "div(D*u**m*grad(u) - chi*u*(1 - u/4)*grad(c)) + r*u*(1 - u)",
        "c": "laplace(c) + u - k*c",
    }
    values = {"D": 0.05, "m": 1.5, "chi": 2.0, "r": 0.7, "k": 2.0}
    values["initial.u"] = 1 + 0.4 * wave(space)
    build = typed(equations, {"c": sf.Field(steady=True)})
    return Problem(space, build, values, 0.3, {"running": "u*c", "final": "u**3"}, options)


def means_and_a_floating_field(**options):
    space = box()
    equations = {"u": "div(D*grad(u) - u*grad(c)) + r*u*(1 - mean(u**2))"}
    equations["c"] = "laplace(c) + a*(u - mean(u))"
    values = {"D": 0.05, "r": 0.5, "a": 1.5, "initial.u": 1 + 0.4 * wave(space)}
    build = typed(equations, {"c": sf.Field(steady=True, minimum=-np.inf)})
    return Problem(space, build, values, 0.3, {"final": "u**2 + 9*c*u"}, options)


def coupled_steady_fields(**options):
    space = box(8)
    equations = {
        "u": "0.1*laplace(u) - u*a",
        "a": "div((1 + b)*grad(a))/50 + u - 4*a + 3*b",
        "b": "laplace(b)/50 + k*a - 4*b",
    }
    values = {"k": 3.0, "initial.u": 1 + 0.4 * wave(space)}
    build = typed(equations, dict.fromkeys("ab", sf.Field(steady=True)))
    return Problem(space, build, values, 0.2, {"running": "b**2*u"}, options)


def cross_diffusion_in_time(**options):
    space = box()
    equations = {
        "u": "div(D*grad(u) + e*grad(v)) - u*v",
        "v": "laplace(d*(1 + u)*v) + s*u",
    }
    values = {"D0": 0.05, "e": 0.01, "d": 0.03, "s": sf.Control([0.13], [0.5, 1.0])}
    values["initial.v"] = 1 + 0.4 * wave(space)

    def build(**values):
        return sf.from_equations(equations, {**values, "D": "D0*(1.5 + sin(9*t))"})

    options = {"initial": {"u": "1 + 0.3*sin(2*pi*x)"}, **options}
    return Problem(space, build, values, 0.3, {"running": "exp(-t)*u**2*v"}, options)


def boundaries(**options):
    space = box(periodic=False)
    equations = {"u": "div(D*grad(u) - u*grad(c)) - u**2", "c": "laplace(c) + u - c"}
    values = {"D": 0.2, "g": 1.2, "k": 0.7, "inlet": sf.Control([0.13], [0.5, 0.9])}
    values["initial.u"] = 1 + 0.4 * wave(space)
    options["boundaries"] = [
        sf.Boundary("u", where="x < 1e-9", value="g*(1 + y*t)"),
        sf.Boundary("u", where="x > 1 - 1e-9", inflow="k*(2 - u)"),
        sf.Boundary("c", where="y < 1e-9", value="inlet"),
    ]
    build = typed(equations, {"c": sf.Field(steady=True)})
    return Problem(space, build, values, 0.3, {"running": "u*c", "final": "u**2"}, options)


def fast_reaction(**options):
    """Newton's method, and two totals that share a field."""
    space = box(8)
    rate = "(k*a*b - 300*c)"
    equations = {
        "a": f"div(D*grad(a) - a*grad(b)/20) - {rate}",
        "b": f"0.05*laplace(b) - {rate}",
        "c": f"0.02*laplace(c) + {rate}",
    }
    values = {"k": 400.0, "D": 0.1, "initial.a": 1 + 0.4 * wave(space)}
    options = {"initial": {"b": "1 + 0.3*sin(2*pi*x)", "c": 1.2}, **options}
    return Problem(space, typed(equations), values, 0.2, {"running": "c**2*a"}, options)


def sink(field, conserved=(), **options):
    """A steady drain empties a part of the box, where the projection then acts in every step."""
    space = box()
    equations = {
        "u": "D*laplace(u) - s*(1 + cos(2*pi*x))",
        "v": "0.1*laplace(v) + s*(1 + cos(2*pi*x))",
    }
    if field.maximum < np.inf:
        equations["u"] += " + 1.5*(1 - cos(2*pi*x))" if conserved else " + 3*(1 - cos(2*pi*x))"
        equations["v"] += " - 1.5*(1 - cos(2*pi*x))" if conserved else ""
    values = {"D": 0.02, "s": 2.03, "initial.u": 0.5 + 0.2 * wave(space, 0.3)}
    build = typed(equations, {"u": field}, conserved=conserved)
    options = {"initial": {"v": 1}, "guard": False, **options}
    return Problem(space, build, values, 0.3, {"running": "u**2*(1 + x)", "final": "u*v"}, options)


def sink_beside_a_value(**options):
    space = sf.box([1], 12, periodic=False)
    build = typed({"u": "D*laplace(u) - s*x"}, {"u": sf.Field(projection="h1")})
    boundaries = [sf.Boundary("u", where="x < 0.01", value="0.3*s")]
    values = {"D": 0.1, "s": 2.03, "initial.u": 0.4 + 0.1 * wave(space, 0.3)}
    options = {"boundaries": boundaries, "guard": False, **options}
    return Problem(space, build, values, 0.3, {"running": "u**2*(1 + x)"}, options)


def overflow(conserved, **options):
    """What u cannot hold goes back to all fields, and takes v to its own maximum."""
    space = sf.box([1], 12)
    equations = {
        "u": "D*laplace(u) + s*(1 + cos(2*pi*x))",
        "v": "0.01*laplace(v)",
        "w": "0.1*laplace(w) - s*(1 + cos(2*pi*x))",
    }
    fields = {"u": sf.Field(maximum=1), "v": sf.Field(maximum=1), "w": sf.Field(minimum=-np.inf)}
    values = {"D": 0.02, "s": 2.03, "initial.v": 0.8 + 0.15 * wave(space, 0.3)}
    options = {"initial": {"u": 0.7, "w": "0.1 + sin(2*pi*x)"}, "guard": False, **options}
    objective = {"running": "u**2*(1 + x) + w**2", "final": "x*v**2"}
    build = typed(equations, fields, conserved=conserved)
    return Problem(space, build, values, 0.3, objective, options)
