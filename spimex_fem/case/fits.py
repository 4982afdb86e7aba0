"""[fit], and the case that a fit leaves."""

import copy
from pathlib import Path

import tomli_w

from spimex_fem.base.errors import about
from spimex_fem.case import tables as toml
from spimex_fem.inference.fitting.keys import Fit
from spimex_fem.models.model import Model


def fit_of(tables: toml.Tables) -> Fit:
    toml.required(tables["fit"], "fit", "train", "[2016-01-01, 2017-01-01]")
    keys = dict(tables["fit"])
    if "horizon" in keys:
        keys["horizon"] = toml.number("fit.horizon", keys["horizon"])
    with about("[fit]"):
        return Fit(**keys)


def fitted_case(written: toml.Tables, way_home: Path, model: Model, step: float) -> str:
    """It runs as the fit did, to the end of the test period unless it has an end of its own.

    `way_home` leads from its folder to that of the case as it was `written`.
    """
    toml.anchor_files(tables := copy.deepcopy(written), way_home)
    if ":" in (source := tables["model"].get("name", "")):  # file.py:function
        tables["model"]["name"] = str(way_home / Path(source).expanduser())
    keys, by_period = dict(tables["fit"]), tables["fit"].get("periods", {})
    if keys.pop("periods", None):  # Each period now has a parameter of its own.
        keys["free"], keys["bounds"] = list(model.free), dict(keys.get("bounds", {}))
        for name in by_period.keys() & keys["bounds"].keys():
            parts = (f"{name}_{number + 1}" for number in range(by_period[name]))
            keys["bounds"] |= dict.fromkeys(parts, keys["bounds"].pop(name))
    values = {name: model.values[name] for name in (*by_period, *model.free)}
    time = {"start": keys["train"][0], "end": keys.get("test", keys["train"])[1]}
    fitted = {
        **tables,
        "model": {**tables["model"], **values},
        "time": {**time, **tables["time"], "step": step},
        "fit": keys,
        "provenance": {},
    }
    return tomli_w.dumps({section: table for section, table in fitted.items() if table})
