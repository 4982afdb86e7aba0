"""What is solved: fields, parameters and reactions. Nothing here knows of PETSc or MPI."""
