"""A run that crawls says so. The clock is a stand-in, which moves on whenever it is read."""

import itertools

import pytest
from helpers import mpirun

import spimex_fem as sf
from spimex_fem.base.notices import held_back
from spimex_fem.stepping import pace

SIGNED = {name: sf.Field(minimum=-10) for name in "uv"}
SPRING = {"slow": "-slow", "u": "1e5*v", "v": "-1e5*u"}


def warnings_of(equations, end=100, seconds=1.0, steps=600, **settings):
    """`seconds` pass between two readings of the clock."""
    clock = itertools.count(step=seconds)
    model = sf.from_equations(equations, fields={k: SIGNED[k] for k in SIGNED if k in equations})
    simulation = sf.Simulation(model, sf.box([1], 4), dict.fromkeys(equations, 1), **settings)
    simulation.add_callback(lambda s: s.steps and s.stop(), sf.Every(steps=steps))
    with pytest.MonkeyPatch.context() as patch, held_back() as messages:
        patch.setattr(pace, "monotonic", lambda: next(clock))
        simulation.run(end)
    return [message for message in messages if "crawls" in message], next(clock)


@pytest.mark.parametrize(
    ("equations", "settings", "words"),
    [
        (SPRING, {}, ["holds them back is", "far faster than the run is long"]),
        ({"slow": "-slow", "u": "1e6*(slow - u)"}, {"scheme": "spimex"}, ["is u,", '"implicit"']),
        ({"slow": "-slow", "u": "where(u > 0.99, -1, 2)"}, {}, ["is u,", "switch"]),
        ({"slow": "-slow", "u": "1e6*(slow - mean(u))"}, {}, ["is u,", "through a mean"]),
        ({"u": "-u"}, {"max_step": 1e-5}, ["max_step", "u changes by 1e-05"]),
        ({"slow": "-slow", "u": "-3*u"}, {"step": 1e-6}, ["field, u, changes by 3e-06"]),
    ],
    ids=["fast", "stiff", "chatter", "mean", "max_step", "fixed"],
)
def test_a_crawl_is_told_once_with_the_field_and_the_cause(equations, settings, words):
    (message,), _ = warnings_of(equations, seconds=4, **settings)
    assert all(word in message for word in words) and "is slow" not in message


def test_a_crawl_is_told_within_a_minute():
    messages, seconds = warnings_of(SPRING, steps=400)
    assert messages and seconds < 60


def test_many_quick_steps_are_no_crawl():
    assert not warnings_of({"u": "-u"}, seconds=0.1, step=1e-3, steps=20_000)[0]


def test_a_few_slow_steps_are_no_crawl():
    assert not warnings_of({"u": "-u"}, seconds=1000)[0]


def test_ranks_with_different_clocks_agree():
    assert mpirun(2, __file__).stdout.count("crawls") == 1


if __name__ == "__main__":
    rank = sf.box([1], 4).comm.rank
    for text in warnings_of(SPRING, seconds=rank)[0]:
        print(text)
