"""Results: writing, reading and checkpoints."""
