"""Time stepping: predictors, projections, step control and linear solvers."""
