"""Outbreaks from next to nothing: second waves, and fronts into a state that is not zero."""

import numpy as np
import pytest
from helpers import mpirun
from scipy.integrate import solve_ivp

import spimex_fem as sf
from spimex_fem.base.notices import held_back

SIRS = {"S": "-3*S*I/N + w*(N - S - I)", "I": "D*laplace(I) + 3*S*I/N - I"}
SEIRS = {"S": "-3*S*I + w*(1 - S - E - I)", "E": "3*S*I - 2*E", "I": "2*E - I"}


def warnings_of(simulation, end):
    with held_back() as messages:
        simulation.run(end)
    return " ".join(messages)


def sirs(waning, diffusivity=0.0, people=1.0, **settings):
    model = sf.from_equations(SIRS, {"w": waning, "D": diffusivity, "N": people})
    start = {"S": 0.999 * people, "I": 0.001 * people}
    return sf.Simulation(model, sf.box([1], 8), start, **settings)


def susceptible(waning, end):
    """By SciPy, in ln I."""

    def rates(t, y):
        infected = np.exp(y[1])
        return [-3 * y[0] * infected + waning * (1 - y[0] - infected), 3 * y[0] - 1]

    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-12, "max_step": 1}
    return solve_ivp(rates, [0, end], [0.999, np.log(1e-3)], **options).y[0, -1]


@pytest.mark.parametrize("options", [{"diffusivity": 0.1, "people": 1e-9}, {"step": 0.05}])
def test_a_second_wave_comes_back_from_1e_minus_59(options):
    simulation = sirs(1e-3, **options)
    assert not warnings_of(simulation, 1000)
    found = simulation.field("S") / options.get("people", 1)
    assert found == pytest.approx(susceptible(1e-3, 1000), abs=1e-3)


@pytest.mark.parametrize("tolerance", [1e-6, 2e-6])
def test_a_second_wave_comes_back_beside_a_region_where_the_disease_stays(tolerance):
    """Without it, S would reach 0.65. Just after a wave it is sensitive to that wave's time."""
    simulation = sirs("where(x < 0.5, 1e-3, 0.1)", tolerance=tolerance)
    simulation.run(1000)
    assert simulation.field("S")[0] == pytest.approx(susceptible(1e-3, 1000), abs=0.005)


def test_a_wave_that_is_lost_is_named_once_it_is_due():
    """I falls to 1e-290, and the second wave comes near t = 3,900."""
    simulation = sirs(2e-4)
    assert not warnings_of(simulation, 2500)
    assert simulation.field("S") == pytest.approx(susceptible(2e-4, 2500), abs=1e-3)
    assert "I fell too low for the run to follow" in warnings_of(simulation, 5000)


def test_a_wave_that_needs_two_fields_is_named():
    start = {"S": 0.999, "E": 1e-3, "I": 1e-3}
    simulation = sf.Simulation(sf.from_equations(SEIRS, {"w": 1e-4}), sf.box([1], 4), start)
    assert "E fell too low" in warnings_of(simulation, 1e4)


def on_a_line(equations, start, **settings):
    space = sf.box([200], 400, periodic=False)
    return sf.Simulation(sf.from_equations(equations), space, start, **settings)


@pytest.mark.parametrize(
    ("rate", "start", "state"),
    [("-u*(1 - u)", "x >= 5", "u = 1 "), ("(u - 0.3)*(1.3 - u)", "0.3 + (x < 5)", "u = 0.3 ")],
)
def test_a_front_into_a_state_that_is_not_zero_is_named_before_it_runs_away(rate, start, state):
    simulation = on_a_line({"u": f"laplace(u) + {rate}"}, {"u": start})
    assert not warnings_of(simulation, 8)
    assert f"rested at the unstable state {state}" in warnings_of(simulation, 15)


def test_a_predator_that_invades_its_prey_starts_from_zero():
    equations = {"u": "laplace(u) + u*(1 - u) - u*v", "v": "laplace(v) + 2*u*v - v"}
    assert not warnings_of(on_a_line(equations, {"u": 1, "v": "0.1*(x < 5)"}), 40)


@pytest.mark.parametrize(
    ("start", "is_named"),
    [("1 + 0.1*(x < 3)", True), ("1 + noise(1, 1e-8)", False), ("1 + 1e-6*cos(pi*x/5)", False)],
)
def test_a_turing_pattern_is_named_only_where_round_off_seeds_it(start, is_named):
    equations = {"u": "laplace(u) + 0.1 - u + u**2*v", "v": "40*laplace(v) + 0.9 - u**2*v"}
    simulation = on_a_line(equations, {"u": start, "v": 0.9})
    assert ("rested at the unstable state" in warnings_of(simulation, 60)) == is_named


@pytest.mark.slow
def test_seeds_on_two_ranks():
    mpirun(2, __file__)


if __name__ == "__main__":
    front, wave = on_a_line({"u": "laplace(u) - u*(1 - u)"}, {"u": "x >= 5"}), sirs(1e-3, 0.1)
    said = warnings_of(front, 15) + warnings_of(wave, 1000)
    assert ("rested at" in said) == (front.space.comm.rank == 0) and "too low" not in said
    assert wave.field("S") == pytest.approx(susceptible(1e-3, 1000), abs=1e-3)
