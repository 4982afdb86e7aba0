"""The paper's convergence tables: the errors of the species in L², and of p in H¹."""

CELLS = (8, 16, 32, 64, 128)
STEPS = (2e-3, 1e-3, 5e-4, 2.5e-4, 1.25e-4)

PAPER = {
    ("chemotaxis", "space"): (
        (2.0727e-4, 5.3142e-5, 1.3330e-5, 3.2985e-6, 7.8566e-7),
        (3.5359e-2, 9.3838e-3, 2.3795e-3, 5.9054e-4, 1.4077e-4),
    ),
    ("chemotaxis", "time"): (
        (4.5715e-7, 1.1399e-7, 2.8453e-8, 7.1002e-9, 1.7660e-9),
        (1.2283e-5, 3.0802e-6, 7.7103e-7, 1.9268e-7, 4.7958e-8),
    ),
    ("epidemic", "space"): (
        (1.7723e-4, 4.5071e-5, 1.1288e-5, 2.7923e-6, 6.6503e-7),
        (7.2969e-3, 1.9624e-3, 4.9928e-4, 1.2401e-4, 2.9568e-5),
    ),
    ("epidemic", "time"): (
        (1.6562e-8, 4.1608e-9, 1.0426e-9, 2.6083e-10, 6.5077e-11),
        (1.2829e-7, 3.2371e-8, 8.1297e-9, 2.0367e-9, 5.0913e-10),
    ),
}

# Not from the paper: the same errors from a separate finite-difference code of its scheme.
FINITE_DIFFERENCES = {
    ("chemotaxis", "space"): (
        (2.2381e-4, 5.7282e-5, 1.4363e-5, 3.5538e-6, 8.4644e-7),
        (3.7448e-2, 9.5421e-3, 2.3901e-3, 5.9122e-4, 1.4081e-4),
    ),
    ("chemotaxis", "time"): (
        (4.7073e-7, 1.1749e-7, 2.9340e-8, 7.3233e-9, 1.8217e-9),
        (1.2369e-5, 3.0913e-6, 7.7254e-7, 1.9290e-7, 4.7992e-8),
    ),
}
