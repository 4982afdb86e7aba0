"""Sign- and mass-preserving finite elements for chemotaxis with singular sensitivity."""
