"""The nearest non-negative fields."""
