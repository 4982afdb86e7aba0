"""The nearest fields that keep their bounds and their totals."""
