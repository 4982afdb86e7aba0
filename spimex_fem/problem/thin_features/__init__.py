"""Finds what is thinner than a cell, which sampling on the mesh loses. Start at `survey.py`."""
