"""Compiled UFL forms, in a cache that any number of ranks and runs may fill at once.

FFCx marks work in progress by a file that outlives a killed run, and that cannot be told from a
live run's. So it compiles in a private folder, and only ever finds finished forms in the cache.
"""

import sysconfig
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import dolfinx
import ffcx
import ufl

from spimex_fem.base import cache, installation
from spimex_fem.base.parallel import Comm, together

# FFCx's files, in the order in which it must find them.
_ENDINGS = (".so", ".c.cached", ".c")


def compile_form(comm: Comm, form: Any) -> Any:
    """The DOLFINx form. Rank 0 compiles it, and so do ranks that do not share its cache."""
    key = cache.key_of(
        form.signature(),
        [package.__version__ for package in (dolfinx, ffcx, ufl)],
        sysconfig.get_config_vars("CFLAGS", "SOABI"),
        ffcx.get_options(),
        dolfinx.jit.get_options({"cache_dir": ""}),
    )
    for has_turn in (comm.rank == 0, comm.rank > 0):
        with together(comm):
            if has_turn:
                folder = cache.cache_folder("forms") / key
                _provide(form, folder)
    return dolfinx.fem.form(form, jit_options={"cache_dir": folder}, jit_comm=MPI.COMM_SELF)


def _provide(form: Any, folder: Path) -> None:
    if _is_finished(folder):
        return
    with cache.locked(folder.parent), cache.workshop(folder.parent) as own:
        if _is_finished(folder):
            return
        try:
            dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options={"cache_dir": own})
        except (cffi.VerificationError, OSError) as error:
            raise installation.cannot_compile(installation.form_compiler(), error) from None
        folder.mkdir(exist_ok=True)
        for ending in _ENDINGS:
            for built in own.glob(f"*{ending}"):
                cache.publish(built, folder / built.name)


def _is_finished(folder: Path) -> bool:
    """Also false if a clean-up of old files has taken some, or the code is damaged."""
    has_all = all(any(folder.glob(f"*{ending}")) for ending in _ENDINGS)
    # FFCx only asks whether the other two exist.
    return has_all and any(map(cache.is_whole, folder.glob("*.so")))
