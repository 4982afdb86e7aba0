"""The demos of fits."""

import csv
import gzip
import shutil

import pytest
from geo_files import real
from helpers import ROOT, mpirun, spimex

DEMOS = ROOT / "demos" / "records"


def rows_of(path):
    with path.open() as file:
        return {row.pop(next(iter(row))): row for row in list(csv.DictReader(file))}


@pytest.mark.slow
def test_the_simulated_fit_finds_the_truth_and_wins(tmp_path):
    records, out = tmp_path / "simulated.csv", tmp_path / "out"
    mpirun(1, DEMOS / "simulate.py", records)
    setting = f"records.events.file={records}"
    done = spimex("fit", DEMOS / "simulated.toml", "-o", out, "--set", setting, timeout=900)
    assert "The model is only marginally better than the baseline" in done.stdout
    fitted = rows_of(out / "parameters.csv")
    for row, truth in zip(fitted.values(), (0.01, 0.5, 120, 0.004, 0.3, 10, 0.04), strict=True):
        assert truth / 3 < float(row["low"]) < truth < float(row["high"]) < 3 * truth
    assert "ALBANY PARK" in (out / "report.html").read_text()


def test_new_yorks_rates_become_its_counts(tmp_path):
    for name in ("data", "caserate"):
        shutil.copy(real(f"new-york/{name}-by-modzcta.csv"), tmp_path)
    mpirun(1, DEMOS / "new_york_cases.py", tmp_path)
    with gzip.open(tmp_path / "cases.csv.gz", "rt") as file:
        assert sum(int(row["cases"] or 0) for row in csv.DictReader(file)) == 3_616_583
