"""What the variables of srun and mpirun are taken to mean."""

import os

from mpi4py import MPI

import pytest
from helpers import ROOT, spimex

import spimex_fem as sf
from spimex_fem.base import launcher

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SHELL = {**STEP, "SLURM_PTY_PORT": "40001"}
PMI = {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "99"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (STEP | {"SLURM_PROCID": "2"}, (4, 2)),
        (SHELL, (1, 0)),
        (SHELL | PMI, (1, 0)),
        (SHELL | {"SLURM_PROCID": "2"}, (4, 2)),
        (SHELL | {"PMI_SIZE": "2", "PMI_RANK": "0", "MPI_LOCALNRANKS": "2"}, (2, 0)),
        (SHELL | {"OMPI_COMM_WORLD_SIZE": "3", "OMPI_COMM_WORLD_RANK": "1"}, (3, 1)),
    ],
)
def test_the_nearest_launcher_counts(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert launcher.announced() == expected


def test_copies_that_srun_started_are_told_its_option(monkeypatch):
    sf.box([1], 4)
    for name, value in STEP.items():
        monkeypatch.setenv(name, value)
    option = "--mpi=pmix" if MPI.get_vendor()[0] == "Open MPI" else "--mpi=pmi2"
    with pytest.raises(sf.InputError, match=f"srun started 4 separate .* {option}") as caught:
        sf.box([1], 4)
    assert "mpirun" not in str(caught.value)
    assert "--mpi=pmix" in launcher.explain_copies("Open MPI")


def test_a_serial_run_in_an_srun_shell(tmp_path):
    done = spimex("run", ROOT / "tests/small.toml", "-o", tmp_path, env=SHELL | PMI)
    assert "1 rank:" in done.stdout
