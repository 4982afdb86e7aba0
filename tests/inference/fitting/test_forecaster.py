"""Forecasts at other values than the first."""

import numpy as np
import pytest

import spimex_fem as sf
from spimex_fem.inference.fitting.calibration import Forecaster


def test_each_forecast_starts_from_its_own_initial_values():
    model, space = sf.from_equations({"u": "-u/2"}, {"seed": 1}), sf.box([1, 1], 4)

    def build(model):
        return sf.Simulation(model, space, {"u": "seed"}, step=0.05)

    forecast = Forecaster(build, model, "u", np.array([1.0, 2.0]), integrates=False)
    for seed in (3, 0.5):
        assert forecast({"seed": seed}) == pytest.approx(seed * np.exp(-0.5), rel=2e-3)
