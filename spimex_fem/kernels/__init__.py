"""Loops over the nodes, generated from formulas and compiled."""
