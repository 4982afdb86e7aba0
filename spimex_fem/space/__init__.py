"""Meshes and their operators: K, M, points and periodic folding."""
