"""The environment of every test, and of the processes that it starts."""

import os

# Conda turns this on, and fixtures that convert maps would then download datum grids.
os.environ["PROJ_NETWORK"] = "OFF"

for name, value in {
    # Two test files run at once, so ranks must not wait busily. First for MPICH.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "32",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Open MPI must be allowed more ranks than cores, and to run in a container as root.
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}.items():
    os.environ.setdefault(name, value)
