"""Parameters of branching processes that know no mesh and no time step."""

import numpy as np
import pytest
from towns import START, branching, town, write_town

import spimex_fem as sf

pytestmark = pytest.mark.slow


def fit(folder, model, size, train):
    options = {"start": START}
    space, keys = town(folder, size), sf.Fit(train)
    return sf.fit(
        model, space, {}, folder / "out", to=keys, options=options, overwrite=True, quiet=True
    )


def test_near_repeat_finds_two_signals_from_its_default_start(tmp_path):
    truth = {"floor": 0.02, "slow_share": 0.5, "slow_days": 150, "slow_spread": 2e-4}
    truth |= {"fast_share": 0.35, "fast_days": 8, "fast_spread": 4e-3}
    kinds = [[truth[f"{u}_{key}"] for key in ("share", "days", "spread")] for u in ("slow", "fast")]
    # As in a real town, events have been happening long before the records begin.
    times, points = branching(0, 1500 + 1096, truth["floor"], kinds)
    write_town(tmp_path, times[times > 1500] - 1500, points[times > 1500])
    found = fit(tmp_path, sf.near_repeat(), 0.1, ["2020-09-01", "2023-01-01"])
    assert found.converged
    assert not found.verdicts
    for name, (low, high) in found.intervals.items():
        # Seven 95% intervals seldom all hold. Three standard errors do.
        assert abs(np.log(found.values[name] / truth[name])) < 3 * np.log(high / low) / 3.92, name


def test_the_intervals_cover_the_truth_at_their_rate(tmp_path):
    truth = {"floor": 0.3, "share": 0.7, "days": 15, "spread": 0.006}
    model = sf.from_equations(
        {"u": "div(spread*grad(u)) + (events - u)/days"},
        {"floor": 0.2, "share": 0.5, "days": 20, "spread": 0.003},
        rate="floor + share*u",
        free=list(truth),
    )
    errors = []
    for seed in range(24):
        floor, *kind = truth.values()
        write_town(tmp_path, *branching(seed, 91, floor, [kind]))
        found = fit(tmp_path, model, 0.15, [START, "2020-04-01"])
        assert found.converged
        widths = np.diff(np.log(list(found.intervals.values())))[:, 0] / 3.92
        errors.append(np.log([found.values[name] / truth[name] for name in truth]) / widths)
    covered = (np.abs(errors) < 1.96).mean()
    print(f"covered {covered:.3f}; mean {np.mean(errors, 0)}; deviation {np.std(errors, 0)}")
    # Of 96 true 95% intervals, fewer than 86% cover less than once in a thousand times.
    assert covered > 0.86
    assert 0.8 < np.sqrt(np.mean(np.square(errors))) < 1.25
