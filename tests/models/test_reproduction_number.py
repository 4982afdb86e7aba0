"""R₀ of textbook epidemics, however their rates are written."""

import math

import pytest
from scipy.integrate import solve_ivp

import spimex_fem as sf
from spimex_fem.runner.summary import opening

VALUES = {"b": 3, "g": 0.5, "s": 2, "m": 0.25, "v": 0.4}
SEIR = 3 * 2 / (2.25 * 0.75)
WITH_Z = {"S": "m - m*S - 3*S*I", "Z": "1 - Z"}


@pytest.mark.parametrize(
    ("equations", "infected", "number"),
    [
        ({"I": "2*I*(1 - I) - I"}, "I", 2),
        ({"I": "b*I - b*I^2 - g*I"}, "I", 6),
        ({"I": "I*(b*(1 - I) - g)"}, "I", 6),
        ({"I": "I*(b - g - b*I)"}, "I", 6),
        ({"I": "(b - g)*I/s - I^2"}, "I", 6),
        ({"I": "-m*I*(I - 1) - g*I"}, "I", 0.5),
        ({"I": "b*(1 - v - I)*I - g*I"}, "I", 3.6),
        ({"S": "g*I - b*S*I/(S + I)", "I": "b*S*I/(S + I) - g*I"}, "I", 6),
        ({"S": "m - b*S*I - m*S", "I": "-I*(g + m - b*S)"}, "I", 0.9 * 4),
        ({"S": "m - b*S*I - m*S", "I": "b*S*I - b*v*S*I - g*I"}, "I", 0.9 * 3.6),
        ({"S": "m - b*S*I - m*S", "I": "b*S*mean(I) - g*I"}, "I", 0.9 * 6),
        ({"S": "S*(1 - S - I) - b*S*I", "I": "b*S*I - g*I - (S + I)*I"}, "I", 2.7 / 1.4),
        ({"I": "b*I*(1 - I - S) - g*I", "S": "g*I - m*S"}, "I", 0.1 * 6),
        ({"E": "b*I*(1 - E - I) - (s + m)*E", "I": "s*E - (g + m)*I"}, "EI", SEIR),
        (
            {
                "S": "m - b*S*I/(S + E + I) - m*S",
                "E": "b*S*I/(S + E + I) - (s + m)*E",
                "I": "s*E - (g + m)*I",
            },
            "EI",
            SEIR,
        ),
        # Ross and Macdonald's malaria, and a treatment that saturates.
        ({"I": "b*E*(1 - I) - g*I", "E": "s*I*(1 - E) - m*E"}, "EI", math.sqrt(6 * 8)),
        ({"I": "b*(I + E)*(1 - I - E) - s*I/(1 + I)", "E": "s*I/(1 + I) - g*E"}, "EI", 1.5 + 6),
        # A virus that is shed, and used up by the infection.
        ({"S": "m - m*S - S*E", "I": "S*E - g*I", "E": "b*I - s*E - S*E"}, "EI", 0.9 * 6 / 2.9),
        ({"S": "m - m*S - b*S*c", "I": "b*S*c - g*I", "c": "laplace(c) + I - s*c"}, "I", 2.7),
        ({"S": "-b*S*I", "I": "(1 - v)*b*S*I"}, "I", math.inf),
        # Numbers that algebra would merge.
        ({"I": "I*(3*(1 - I) - 1)"}, "I", 3),
        ({"I": "I*(0.5*(1 - I) - 1)"}, "I", 0.5),
        ({"I": "3*I + laplace(I) - 3*I^2 - I"}, "I", 3),
        ({"I": "3*I*(1 - I - 0.4) - I"}, "I", 1.8),
        ({"S": "m - m*S - 2*S*I", "I": "I*(3*S - S - 1)"}, "I", 1.8),
        ({"I": "I*(3*(1 - I - S) - 1)", "S": "I - S"}, "I", 0.3),
        # Progress and recovery at rates that an uninfected field sets.
        ({**WITH_Z, "E": "3*S*I - E*Z", "I": "E*Z - I"}, "EI", 2.7),
        ({**WITH_Z, "E": "3*S*I - s*E*(1 - v*Z)", "I": "s*E*(1 - v*Z) - I"}, "EI", 2.7),
        ({**WITH_Z, "E": "3*S*I - E*Z/(1 + Z)", "I": "v*E*Z/(1 + Z) - I"}, "EI", 2.7 * 0.4),
        ({**WITH_Z, "I": "3*S*I - I*(1 - 0.5*Z)"}, "I", 5.4),
        ({**WITH_Z, "I": "I*(3*S - (1 - 0.5*Z))"}, "I", 5.4),
        ({**WITH_Z, "I": "3*S*I - I*(3*Z - 1)"}, "I", 1.35),
        ({"S": "m - m*S", "I": "-I*(g - b*S) - I^2"}, "I", 5.4),
        ({"S": "m - m*S", "I": "S*E - g*I - I^2", "E": "b*I - s*E - S*E"}, "EI", 0.9 * 6 / 2.9),
        ({"S": "m - m*S - 3*S*I", "E": "3*S*I - E", "I": "E/(1 + I) - I"}, "EI", 2.7),
    ],
)
def test_the_number_is_the_textbooks(equations, infected, number):
    steady = {"c": sf.Field(steady=True)} if "c" in equations else {}
    model = sf.from_equations(equations, VALUES, steady, infected=list(infected))
    initial = {name: {"S": 0.9, "Z": 1}.get(name, 0.01) for name in equations}
    assert sf.analysis.stability(model, None, initial).reproduction_number == pytest.approx(number)


def test_a_run_prints_the_number_or_why_there_is_none():
    def said(equations, initial):
        model = sf.from_equations(equations, infected=["I"])
        return opening(sf.Simulation(model, sf.box([1], 4), initial))[-1], model

    sis = {"S": "I - 2*S*I/(S + I)", "I": "2*S*I/(S + I) - I"}
    assert said(sis, {"S": 0.99, "I": 0.01})[0] == "R0 = 2"
    assert said(sis, {"S": "x < 0.4", "I": 0})[0].endswith("from 0 to 2")
    forgotten = {"S": "1 - S - 3*S*I", "E": "3*S*I - E", "I": "E - I"}
    line, model = said(forgotten, {"S": 1, "E": 0, "I": 0.1})
    found = sf.analysis.stability(model, None, {"S": 1, "E": 0, "I": 0.1})
    assert "names every infected" in line and line in found.notes
    assert found.reproduction_number is None


@pytest.mark.parametrize(
    ("rate", "shown"),
    [
        ("3*S*I - I*(1 - Z/2)", "3*I*S in I"),
        ("3*S*I - I + I*Z/2", "3*I*S + I*Z/2 in I"),
        ("I*(2 - 3*I)", "hidden in a net rate"),
    ],
)
def test_the_terms_taken_as_new_infections_are_shown(rate, shown):
    model = sf.from_equations({**WITH_Z, "I": rate}, {"m": 1}, infected=["I"])
    initial = {"S": 1, "Z": 1, "I": 0.1}
    assert shown in str(sf.analysis.stability(model, None, initial))
    assert shown in "".join(opening(sf.Simulation(model, sf.box([1], 4), initial)))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6, 1e12])
def test_cholera_ends_alike_in_any_unit_of_bacteria(unit):
    infection = f"2*S*W/({unit} + W)"
    equations = {"S": f"-{infection}", "I": f"{infection} - I/2", "W": f"{unit / 1e3}*I - W/3"}
    model = sf.from_equations(equations, infected=["I", "W"])
    found = sf.analysis.stability(model, None, {"S": 1e3, "I": 1, "W": 0})

    def rates(_, u):
        new = 2 * u[0] * u[2] / (1 + u[2])
        return [-new, new - u[1] / 2, u[1] / 1e3 - u[2] / 3]

    left = solve_ivp(rates, (0, 200), [1e3, 1, 0], rtol=1e-10, atol=1e-14).y[0, -1]
    assert found.reproduction_number == pytest.approx(12)
    assert found.equilibrium == {"S": pytest.approx(left, rel=1e-5), "I": 0, "W": 0}
    assert found.branch.startswith("disease-free")
