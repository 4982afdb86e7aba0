"""A case file as checked TOML tables."""

import copy
import dataclasses
import math
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spimex_fem.base.errors import InputError, about, unknown
from spimex_fem.base.expressions import Expression
from spimex_fem.base.text import decode
from spimex_fem.geo.input_keys import PATH_KEYS, DomainFile, Layer, Records
from spimex_fem.inference.fitting.keys import Fit
from spimex_fem.inference.plans.limits import ControlLimits, Objective
from spimex_fem.models.parts import Field

type Tables = dict[str, Any]

MAX_BYTES = 1_000_000
BOX_KEYS = ("box", "cells", "periodic", "origin")
FILE_KEYS = tuple(field.name for field in dataclasses.fields(DomainFile))
_SERIES_KEYS = (
    *("file", "time", "value", "between"),
    *("select", "missing", "date_format", "weeks", "layer"),
)
# None stands for keys that the model, or the user, names.
_KEYS: dict[str, tuple[str, ...] | None] = {
    "equations": None,
    "model": None,
    "fields": None,
    "domain": (*BOX_KEYS, "disc", *FILE_KEYS),
    "layers": None,
    "series": None,
    "records": None,
    "boundary": None,
    "initial": None,
    "objective": tuple(field.name for field in dataclasses.fields(Objective)),
    "control": None,
    "fit": tuple(field.name for field in dataclasses.fields(Fit)),
    "time": (
        "start",
        "end",
        "step",
        "tolerance",
        "max_step",
        "scheme",
        "drift",
        "projection",
        "guard",
    ),
    "output": ("every", "checkpoint_every"),
    "solver": ("path", "petsc"),
    "provenance": None,
}


def read_tables(path: Path) -> Tables:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror}. Name a case file; `spimex new` writes one.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"a case file has at most {MAX_BYTES:,} bytes. Is this one?")
    text = decode(data)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("lists or tables are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}.{_hint(text, str(error))}") from None


def _hint(text: str, complaint: str) -> str:
    """The line that TOML's parser complains of, and the likeliest cure."""
    number = re.search(r"line (\d+)", complaint)
    if not number:
        return ""
    line = text.split("\n")[int(number[1]) - 1].strip()
    if "overwrite" in complaint or "twice" in complaint:
        cure = "Give each key and section once."
    elif re.search("[“”‘’\u00a0]", line):
        cure = "Retype it with straight quotes and ordinary spaces."
    elif "\\" in line:
        cure = "Write paths with / or in 'single quotes'."
    else:
        cure = 'Put expressions and words in "quotes", and write decimals like 0.5.'
    return f" The line is `{line[:100]}`. {cure}"


def parse_setting(text: str) -> tuple[str, Any]:
    """`section.key=VALUE`, where VALUE is TOML or else a plain string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write section.key=VALUE, such as time.end=100.")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        parsed = value.strip()
    return key.strip(), parsed


def with_settings(tables: Tables, settings: Mapping[str, Any]) -> Tables:
    """A checked copy with every section, and with values set by dotted keys."""
    tables = copy.deepcopy(tables)
    for key, value in settings.items():
        *sections, name = key.split(".")
        table: Any = tables
        for section in sections:
            table = table.setdefault(section, {}) if isinstance(table, dict) else None
        if not sections or not isinstance(table, dict):
            raise InputError(f"cannot set {key}: write section.key, such as time.end.")
        table[name] = value
    tables = _within_range(tables)
    for section, table in tables.items():
        if section not in _KEYS and isinstance(table, dict):
            raise unknown("section", section, _KEYS)
        if section not in _KEYS:
            raise InputError(f"the key {section!r} must stand under a section such as [model].")
        _check_table(section, table, _KEYS[section])
    _check_table("solver.petsc", tables.get("solver", {}).get("petsc", {}), None)
    for name, table in tables.get("layers", {}).items():
        _check_table(f"layers.{name}", table, tuple(f.name for f in dataclasses.fields(Layer)))
    for name, table in tables.get("records", {}).items():
        if not isinstance(table, dict):
            raise InputError(f"records.{name} must stand under a name, as in [records.events].")
        _check_table(f"records.{name}", table, tuple(f.name for f in dataclasses.fields(Records)))
    for name, table in tables.get("fields", {}).items():
        _check_table(f"fields.{name}", table, tuple(f.name for f in dataclasses.fields(Field)))
    for name, table in tables.get("control", {}).items():
        if not isinstance(table, dict):
            raise InputError(f"control.{name} must stand under a name, as in [control.patrol].")
        keys = tuple(f.name for f in dataclasses.fields(ControlLimits))
        _check_table(f"control.{name}", table, keys)
    for name, table in tables.get("series", {}).items():
        _check_table(f"series.{name}", table, _SERIES_KEYS)
    for name, table in tables.get("boundary", {}).items():
        _check_table(f"boundary.{name}", table, ("field", "where", "value", "inflow"))
    return {section: tables.get(section, {}) for section in _KEYS}


def _within_range(value: Any) -> Any:
    """Whole numbers too large for a float become infinite, which every key refuses."""
    if isinstance(value, dict):
        return {key: _within_range(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_within_range(entry) for entry in value]
    return math.inf if isinstance(value, int) and abs(value) > 1e308 else value


def _check_table(name: str, table: Any, keys: tuple[str, ...] | None) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a section, written [{name}].")
    for key in table:
        if keys is not None and key not in keys:
            homes = [section for section, known in _KEYS.items() if known and key in known]
            if homes and "." not in name:
                raise InputError(f"unknown key '{name}.{key}'. It belongs under [{homes[0]}].")
            with about(f"[{name}]"):
                raise unknown("key", key, keys)


def required(table: Mapping[str, Any], section: str, key: str, example: str) -> Any:
    if key not in table:
        raise InputError(f"{section}.{key} is missing. Under [{section}], add {key} = {example}.")
    return table[key]


def number(key: str, value: Any) -> Any:
    """A constant expression such as "2*pi" as its value. Anything else as it is."""
    with about(key):
        if not isinstance(value, str) or (expression := Expression(value)).names:
            return value
        return float(expression.evaluate({}))


def anchor_files(tables: Tables, folder: Path) -> None:
    """Let the paths, which are relative to the case file, lead through its `folder`."""

    def anchored(path: Any) -> Any:
        if isinstance(path, list):
            return [anchored(entry) for entry in path]
        return str(folder / Path(path).expanduser()) if isinstance(path, str | Path) else path

    records = tables["records"].values()
    for table in (*tables["control"].values(), *records, tables["fit"]):
        table.update({key: anchored(table[key]) for key in ("districts",) if table.get(key)})
    for table in (
        tables["domain"],
        *tables["layers"].values(),
        *tables["series"].values(),
        *records,
    ):
        table.update({key: anchored(table[key]) for key in PATH_KEYS if key in table})


def domain_and_layers(tables: Tables) -> tuple[DomainFile, dict[str, Layer]]:
    """[domain], where it names a file, and each [layers.NAME]."""
    required(tables["domain"], "domain", "file", '"boundary.geojson"')
    if stray := [key for key in BOX_KEYS if key in tables["domain"]]:
        raise InputError(f"domain.{stray[0]} belongs to a box. Remove it, or remove domain.file.")
    if "disc" in tables["domain"]:
        raise InputError("give one of domain.disc and domain.file.")
    layers = {}
    for name, table in tables["layers"].items():
        required(table, f"layers.{name}", "file", '"data.geojson"')
        with about(f"layers.{name}"):
            layers[name] = Layer(**table)
    return DomainFile(**tables["domain"]), layers


def records_of(tables: Tables) -> dict[str, Records]:
    """Each [records.NAME]."""
    records = {}
    for name, table in tables["records"].items():
        required(table, f"records.{name}", "file", '"burglaries.csv"')
        with about(f"records.{name}"):
            records[name] = Records(**table)
    return records
