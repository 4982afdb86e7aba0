"""The baselines, against Green's function in the plane and against the model's likelihood."""

from datetime import datetime

import numpy as np
import pytest
from scipy.special import k0
from towns import START, branching, town, write_town

from spimex_fem.inference.fitting.densities import Density
from spimex_fem.inference.fitting.points import PointLikelihood, edges_of
from spimex_fem.space.space import discretisation_of

DATE = datetime.fromisoformat(START)
VALUES = {"floor": 0.02, "share": 0.8, "days": 9.0, "reach": 0.3}


def density_on(space):
    nodes = discretisation_of(space)
    return Density(nodes.events["events"], DATE, nodes.whole_mesh(), space.weights)


def test_each_earlier_event_adds_its_faded_kernel(tmp_path):
    times, points = np.array([1.5, 4.25, 6]), np.array([[0.1, 0.2], [-0.3, 0], [0, 0]])
    write_town(tmp_path, times, points)
    space = town(tmp_path, 0.1)
    rate = density_on(space).rates(VALUES, np.array([2.0, 3, 6, 7]))[-1]
    distances = np.linalg.norm(space.points[:, None] - points[:2], axis=2)
    fading = np.exp((times[:2] - 6) / 9) / (9 * (1 - np.exp(-6 / 9)))
    exact = 0.8 * k0(distances / 0.3) / (2 * np.pi * 0.3**2) @ fading
    is_clear = (distances.min(axis=1) > 0.3) & (np.abs(space.points).max(axis=1) < 1)
    assert (rate - 0.02)[is_clear] == pytest.approx(exact[is_clear], rel=0.03)
    assert space.integrate(rate - 0.02) == pytest.approx(0.8 * fading.sum())


@pytest.mark.parametrize("horizon", [1, 7, 100])
def test_a_baseline_has_the_likelihood_of_a_model_and_exact_slopes(tmp_path, horizon):
    write_town(tmp_path, *branching(0, 40, 0.2, [(0.5, 5, 0.01)]))
    space, edges = town(tmp_path), edges_of((10, 40), horizon)
    density, events = density_on(space), discretisation_of(space).events["events"]
    likelihood = PointLikelihood(events, DATE, edges, space.weights)

    def as_a_model(values):
        pairs = zip(density.rates(values, edges), likelihood.readers, strict=True)
        seen = np.concatenate([part @ rate for rate, parts in pairs for part in parts])
        return likelihood.evaluate(seen, {})[0]

    value, slopes = density.log_likelihood(VALUES, edges, space.comm)
    assert value == pytest.approx(as_a_model(VALUES), rel=1e-12)
    for name, at in VALUES.items():
        above, below = (as_a_model({**VALUES, name: at * f}) for f in (1 + 1e-5, 1 - 1e-5))
        assert slopes[name] == pytest.approx((above - below) / (2e-5 * at), rel=1e-5)


def test_the_survey_finds_a_brief_memory_beside_a_lasting_one(tmp_path):
    """Events shun the west, and are repeated within days. The likelihood has a peak for each."""
    times, points = branching(2, 140, 0.12, [(0.3, 0.7, 0)])
    write_town(tmp_path, times[points[:, 0] > 0], points[points[:, 0] > 0])
    space, edges = town(tmp_path, 0.4), edges_of((14, 140), 1)
    density = density_on(space)
    starts = density.starts(edges, space.comm)
    heights = [density.log_likelihood(start, edges, space.comm)[0] for start in starts]
    assert heights == sorted(heights, reverse=True)
    brief, lasting = sorted(start["days"] for start in starts[:2])
    assert 0.7 / 4 < brief < 0.7 * 4
    assert lasting > 50
